"""Choose a table's columns and units, and turn them into clean series in metres."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from ..errors import InputError
from ..support.arrays import Floats, Indices, Mask
from . import headers
from .find_table import Table, name_rows, warn
from .numerals import decimal_mark, to_numbers

_HIGHEST = 9000.0  # m; no height or thickness on Earth is beyond this
_FILL_VALUES = (-9999, -9999.9, 9999, -99999, -999999, -32768, -32767)
_PLAUSIBLE_FILL_VALUES = (-999, -999.9, -999.99, -99, -99.9, -99.99, 999, 999.9)


@dataclass
class Series:
    """One quantity over increasing x, in metres, with the file row of each point."""

    file: str
    x: Floats
    values: Floats
    rows: Indices

    def locate(self, where: Mask) -> str:
        return f"{self.file}, {name_rows(self.rows[where].tolist())}"


@dataclass
class Reading:
    series: dict[str, Series]
    assumed: set[str]  # the roles whose unit nobody stated
    summary: str


def read_columns(
    table: Table,
    wanted: tuple[str, ...],
    columns: Mapping[str, str | int],
    units: Mapping[str, str],
    decimal: str | None,
) -> Reading:
    """`wanted` lists the heights that this file is to supply."""
    chosen = _choose(table, wanted, columns)
    cells = {role: table.columns[index] for role, index in chosen.items()}
    mark = decimal or decimal_mark(table.file, list(cells.values()), table.rows, table.semicolons)
    raw = {
        role: to_numbers(f"{table.file}, {role}", c, table.rows, mark) for role, c in cells.items()
    }
    if table.names is None and not columns:
        _check_guess(table, raw, mark)

    labels = {r: repr(table.names[i]) if table.names else f"column {i}" for r, i in chosen.items()}
    stated = {role: units.get(role) or _stated_unit(table, role, i) for role, i in chosen.items()}
    assumed = {role for role, unit in stated.items() if unit is None}
    if assumed - {"x"} and {unit for r, unit in stated.items() if r != "x"} - {None, "m"}:
        raise InputError(
            f"{table.file} gives no unit for {', '.join(sorted(assumed))}, and another height is "
            "not in metres. State it with units=, such as units={'surface': 'ft'}."
        )
    if assumed == set(chosen) and headers.mentions_other_units(table.preamble):
        warn(f"{table.file} mentions km or feet, but its columns were read as metres. See units=.")

    scale = {role: headers.METRES[unit or "m"] for role, unit in stated.items()}
    x = np.where(_is_fill(raw["x"], 1e8) & ~_in_order(raw["x"]), np.nan, raw["x"] * scale["x"])
    series = {
        role: _clean(table, role, x, np.where(_is_gap(v, scale[role]), np.nan, v * scale[role]))
        for role, v in raw.items()
        if role != "x"
    }
    parts = (f"{r} = {labels[r]} in {stated[r] or 'm (assumed)'}" for r in chosen)
    return Reading(series, assumed, f"{table.file}: {', '.join(parts)}")


def _choose(
    table: Table, wanted: tuple[str, ...], columns: Mapping[str, str | int]
) -> dict[str, int]:
    roles, count = ("x", *wanted), len(table.columns)
    one_height = "bed" not in wanted or len(wanted) == 1
    chosen = {role: _index(table, columns[role]) for role in roles if role in columns}
    top_is_chosen = bool({"surface", "thickness"} & set(chosen))
    for role in roles:
        if role in chosen or (top_is_chosen and role in ("surface", "thickness")):
            continue
        names = dict(enumerate(table.names or []))
        found = [i for i in names if headers.role_of(names[i]) == role and i not in chosen.values()]
        if role == "x":
            # Beside a distance, a column called x is a map coordinate.
            found = [i for i in found if headers.core_words(names[i]) != ["x"]] or found
            is_x = found and headers.core_words(names[found[0]]) == ["x"]
            if is_x and any(headers.core_words(name) == ["y"] for name in names.values()):
                warn(f"{table.file} has x and y columns; x was taken as the distance along flow.")
        if len(found) > 1:
            raise InputError(
                f"{table.file}: {' and '.join(repr(names[i]) for i in found)} could each be "
                f"{role}. Choose with columns={{{role!r}: name or index}}."
            )
        chosen |= dict(zip([role], found, strict=False))
    if table.names is None and not columns and (count == 2 if one_height else count in (3, 4)):
        chosen = dict(zip(roles, range(2 if one_height else 3), strict=False))
    elif one_height and count == 2 and list(chosen) == ["x"] and table.names:
        other = 1 - chosen["x"]
        if not headers.core_words(table.names[other]):  # plain "z" or "elevation"
            chosen[wanted[0]] = other
    if "x" not in chosen or len(chosen) < (2 if one_height else 3):
        has = f"the columns {table.names}" if table.names else f"{count} columns and no header"
        example = {role: i for i, role in enumerate(roles[: 2 if one_height else 3])}
        raise InputError(
            f"{table.file} has {has}, and it is not clear which are {', '.join(roles)}. Pass "
            f"names or indices, as in columns={example}. Bed and surface in two files: surface=."
        )
    if len(set(chosen.values())) < len(chosen):
        raise InputError(f"columns={dict(columns)} uses one column twice. Give each its own.")
    return chosen


def _index(table: Table, column: str | int) -> int:
    if isinstance(column, Integral) and 0 <= int(column) < len(table.columns):
        return int(column)
    names, name = table.names or [], str(column).strip()
    for same in (
        lambda full: full == name,
        lambda full: full.lower() == name.lower(),
        lambda full: full.split("[")[0].split("(")[0].strip().lower() == name.lower(),
        lambda full: f"({name})" in full,
    ):
        if len(found := [i for i, full in enumerate(names) if same(full)]) == 1:
            return found[0]
    raise InputError(
        f"{table.file} has no single column {column!r}. Use an index from 0 to "
        f"{len(table.columns) - 1}" + (f" or one of {names}." if names else ".")
    )


def _check_guess(table: Table, raw: dict[str, Floats], mark: str) -> None:
    """Without a header we take x, bed, surface, but only if the numbers bear that out."""
    if len(raw) < 3:
        return
    thickness = raw["surface"] - raw["bed"]
    plausible = np.mean(thickness < 0) < 0.1 and abs(np.nanmean(np.sign(np.diff(raw["x"])))) > 0.5
    if len(table.columns) == 4:
        extra = to_numbers(table.file, table.columns[3], table.rows, mark)
        plausible &= np.isin(extra, (0, 1)).all() or np.allclose(extra, thickness, atol=1)
    remedy = "columns={'x': 0, 'bed': 1, 'surface': 2} (or 'thickness')"
    if not plausible:
        raise InputError(
            f"{table.file} has no header, and its columns do not look like x, bed, surface. "
            f"Say which they are, as in {remedy}."
        )
    warn(f"{table.file} has no header: took x, bed, surface. Confirm or correct with {remedy}.")


def _stated_unit(table: Table, role: str, index: int) -> str | None:
    text = headers.unit_text(table.names[index]) if table.names else None
    if text is not None and headers.unit_named(text) is None:
        raise InputError(
            f"{table.file}: {text!r}, given for {role}, is not one of {', '.join(headers.METRES)}. "
            f"Convert the column, or state its unit with units={{{role!r}: 'm'}}."
        )
    return text and headers.unit_named(text)


def _is_fill(values: Floats, largest: float) -> Mask:
    return np.isin(values, _FILL_VALUES) | (abs(values) > largest)


def _in_order(x: Floats) -> Mask:
    """Where a distance continues the evenly paced run of its neighbours."""
    steps = np.diff(x)
    usual = np.median(steps[np.isfinite(steps)]) if np.isfinite(steps).any() else 0.0
    paced = np.pad((steps * usual > 0) & (abs(steps) < 3 * abs(usual)), 1, constant_values=True)
    return paced[:-1] & paced[1:]


def _is_gap(values: Floats, scale: float) -> Mask:
    """Fill values. One that could be a real height counts only if it sticks out of the profile."""
    gap = _is_fill(values, _HIGHEST / scale) | np.isnan(values)
    suspect, index = np.isin(values, _PLAUSIBLE_FILL_VALUES), np.arange(values.size)
    sound = ~gap & ~suspect
    if suspect.any() and sound.sum() > 1:
        expected = np.interp(index, index[sound], values[sound])
        gap |= suspect & (abs(values - expected) > 2 * abs(np.diff(values[sound])).max())
    return gap


def _clean(table: Table, role: str, x: Floats, values: Floats) -> Series:
    whole = Series(table.file, x, values, np.array(table.rows))
    known = np.isfinite(x + values)
    if known.sum() < max(2, known.size / 2):
        where = whole.locate(~known) if not known.all() else table.file
        raise InputError(
            f"{where}: too few points have both x and {role}. Check the column and its unit "
            f"(heights beyond {_HIGHEST:g} m count as fill values), or fill the gaps."
        )
    if not known.all():
        warn(
            f"{whole.locate(~known)}: x or {role} is missing or a fill value. Inner gaps were "
            "bridged and gaps at the ends cut off."
        )
    x, values, rows = x[known], values[known], whole.rows[known]
    step = np.diff(x) * np.sign(np.sign(np.diff(x)).sum() or 1)
    clash = (step == 0) & (np.diff(values) != 0)
    for wrong, what in ((clash, f"x repeats with another {role}"), (step < 0, "x is out of order")):
        if wrong.any():
            i = int(wrong.argmax())
            raise InputError(
                f"{table.file}, rows {rows[i]} and {rows[i + 1]}: {what} ({x[i]:g} m, then "
                f"{x[i + 1]:g} m). Sort the rows by x and keep one for each x."
            )
    x, first = np.unique(x, return_index=True)
    if x.size < 2:
        raise InputError(f"{table.file} has only one distinct x. Check the distance column.")
    return Series(table.file, x, values[first], rows[first])
