"""Turn a table's columns into clean series in metres."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy  # which loads `interpolate`, a slow import, at its first use
from pyproj import Geod

from ...errors import InputError, warn
from ...support import Floats, Indices, Mask
from . import headers
from .columns import GEOGRAPHIC, PROJECTED, Columns, choose_columns, stated_unit
from .find_table import Table, name_rows
from .numerals import decimal_mark, to_numbers

HIGHEST = 9000.0  # m; no height or thickness on Earth is beyond this
_FILL_VALUES = (-9999, -9999.9, 9999, -99999, -999999, -32768, -32767)
_PLAUSIBLE_FILL_VALUES = (-999, -999.9, -999.99, -99, -99.9, -99.99, 999, 999.9)
_SLIVER = 0.02  # of the line's length: the longest gap that is bridged unasked
_MOST_NAMES = 30  # of the ignored columns, to list


@dataclass
class Series:
    """One quantity over increasing x, in metres, with the file row of each point."""

    file: str
    x: Floats
    values: Floats
    rows: Indices | None  # None for a section through a grid

    def at(self, x: Floats) -> Floats:
        """Interpolate by monotone cubics, which stay between the two points around them."""
        with np.errstate(over="ignore"):
            return scipy.interpolate.PchipInterpolator(self.x, self.values)(
                x.clip(self.x[0], self.x[-1])
            )

    def part(self, kept: slice | Mask) -> "Series":
        rows = None if self.rows is None else self.rows[kept]
        return Series(self.file, self.x[kept], self.values[kept], rows)

    def locate(self, where: Mask) -> str:
        if self.rows is None:
            km = self.x[where] / 1e3
            return f"{self.file}, between {km[0]:.4g} and {km[-1]:.4g} km along the line"
        return f"{self.file}, {name_rows(self.rows[where].tolist())}"


@dataclass
class ParsedColumns:
    """The series that one table supplies, for `read_flowline` to combine and resample."""

    series: dict[str, Series]
    assumed: set[str]  # the roles whose unit nobody stated
    summary: str
    origin: tuple[float, float] | None  # of a distance that was measured on the map


def read_columns(
    table: Table,
    wanted: tuple[str, ...],
    columns: Columns,
    units: Mapping[str, str],
    decimal: str | None,
    gaps: str | None,
) -> ParsedColumns:
    """`wanted` lists the heights that this file is to supply."""
    chosen = choose_columns(table, wanted, columns)
    cells = {role: table.columns[index] for role, index in chosen.items()}
    mark = decimal or decimal_mark(table.file, list(cells.values()), table.rows, table.semicolons)
    raw = {
        role: to_numbers(f"{table.file}, {role}", c, table.rows, mark) for role, c in cells.items()
    }
    _refuse_radar_ranges(table, chosen, mark)

    labels = {r: repr(table.names[i]) if table.names else f"column {i}" for r, i in chosen.items()}
    stated = {r: _unit(table, r, i, units) for r, i in chosen.items()}
    heights = set(chosen) & set(headers.HEIGHTS)
    assumed = {role for role, unit in stated.items() if unit is None}
    if assumed & heights and {stated[role] for role in heights} - {None, "m"}:
        raise InputError(
            f"{table.file} gives no unit for {', '.join(sorted(assumed))}, and another height is "
            "not in metres. State it with units=, such as units={'surface': 'ft'}."
        )
    if assumed and headers.mentions_other_units(table.title):
        as_metres = dict.fromkeys(sorted(assumed), "m")
        raise InputError(
            f"{table.file} mentions another unit than metres above its columns, which state none. "
            f"Pass `units={as_metres}`, with 'ft' or 'km' where that is right."
        )

    scale = {role: headers.METRES.get(unit or "m", 1.0) for role, unit in stated.items()}
    if "x" in raw:
        x = np.where(is_fill(raw["x"], 1e8) & ~_in_order(raw["x"]), np.nan, raw["x"] * scale["x"])
        origin = None
    else:
        x, origin = _along_track(table, raw, scale, stated)
    series = {}
    for role in (role for role in raw if role in (*heights, "width")):
        values = raw[role]
        gap = _is_gap(values, scale[role]) if role in heights else ~(values < 1e20) | (values < 0)
        # Beside bed and surface, the thickness is only a check on them.
        spare = role == "width" or (role == "thickness" and len(heights) == len(wanted) > 1)
        if not spare or (~gap).sum() >= 2:
            values = np.where(gap, np.nan, values * scale[role])
            series[role] = _clean(table, role, x, values, spare, gaps)
    parts = (f"{r} = {labels[r]} in {stated[r] or 'm (assumed)'}" for r in chosen)
    summary = f"{table.file}: {', '.join(parts)}{_ignored(table, chosen)}"
    assumed = {"x" if role in PROJECTED else role for role in assumed}
    return ParsedColumns(series, assumed, summary, origin)


def _ignored(table: Table, chosen: dict[str, int]) -> str:
    names = [
        repr(table.names[i]) if table.names and table.names[i] else f"column {i}"
        for i, cells in enumerate(table.columns)
        if i not in chosen.values() and any(cell != "" for cell in cells)
    ]
    more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
    return f" (ignored: {', '.join(names[:_MOST_NAMES])}{more})" if names else ""


def _refuse_radar_ranges(table: Table, chosen: dict[str, int], mark: str) -> None:
    """A radar measures down from its aircraft, so that its bottom is a greater number."""
    names = table.names or []
    words = [headers.core_words(name) for name in names]
    if ["surface"] not in words or ["bottom"] not in words:
        return
    top, bottom = words.index(["surface"]), words.index(["bottom"])
    if chosen.get("surface") != top and chosen.get("bed") != bottom:
        return
    near, far = (to_numbers(table.file, table.columns[i], table.rows, mark) for i in (top, bottom))
    depth = (far - near)[~is_fill(near, np.inf) & ~is_fill(far, np.inf)]
    if (depth > 0).sum() > 9 * (depth < 0).sum():
        raise InputError(
            f"{table.file}: {names[bottom]!r} is greater than {names[top]!r}, so they are ranges "
            "down from an aircraft, as in the radar files of CReSIS, and not heights. Subtract "
            "each from the aircraft's elevation, and pass the result as a DataFrame."
        )


def _unit(table: Table, role: str, index: int, units: Mapping[str, str]) -> str | None:
    if role in GEOGRAPHIC:
        return "degrees"
    key = "x" if role in PROJECTED and role not in units else role
    return units.get(key) or stated_unit(table, role, index)


def _along_track(
    table: Table, raw: dict[str, Floats], scale: dict[str, float], stated: dict[str, str | None]
) -> tuple[Floats, tuple[float, float]]:
    """The distance from the first row, and that row's coordinates."""
    degrees = "longitude" in raw
    roles = GEOGRAPHIC if degrees else PROJECTED
    east, north = (
        np.where(is_fill(raw[r], 1e8) & ~_in_order(raw[r]), np.nan, raw[r] * scale[r])
        for r in roles
    )
    in_range = not ((abs(east) > 360) | (abs(north) > 90)).any()
    if degrees and not in_range:
        raise InputError(
            f"{table.file}: the longitudes or latitudes are not degrees. If they are metres, name "
            "them with columns={'easting': ..., 'northing': ...}."
        )
    if in_range and not degrees and not any(stated[role] for role in roles):
        raise InputError(
            f"{table.file}: the map coordinates are too small for metres. Pass "
            "units={'x': 'km'}, or for degrees columns={'longitude': ..., 'latitude': ...}."
        )
    if _is_grid(east, north):
        raise InputError(f"{table.file} is a grid. Cut a line out of it with read_section.")
    if (back := _reversals(east, north, degrees)).any():
        rows = name_rows(np.array(table.rows)[back].tolist())
        warn(f"{table.file}, {rows}: the track turns back. The distance follows the rows' order.")
    first = int(np.isfinite(east + north).argmax())
    return _distance_along(east, north, degrees), (east[first], north[first])


def is_fill(values: Floats, largest: float) -> Mask:
    return np.isin(values, _FILL_VALUES) | (abs(values) > largest)


def _in_order(x: Floats) -> Mask:
    """Where a distance continues the evenly paced run of its neighbours."""
    steps = np.diff(x)
    usual = np.median(steps[np.isfinite(steps)]) if np.isfinite(steps).any() else 0.0
    paced = np.pad((steps * usual > 0) & (abs(steps) < 3 * abs(usual)), 1, constant_values=True)
    return paced[:-1] & paced[1:]


def _is_gap(values: Floats, scale: float) -> Mask:
    """Where there are fill values. One that could be a height counts only if it is a spike."""
    gap = is_fill(values, HIGHEST / scale) | np.isnan(values)
    suspect, index = np.isin(values, _PLAUSIBLE_FILL_VALUES), np.arange(values.size)
    sound = ~gap & ~suspect
    if suspect.any() and sound.sum() > 1:
        expected = np.interp(index, index[sound], values[sound])
        gap |= suspect & (abs(values - expected) > 2 * abs(np.diff(values[sound])).max())
    return gap


def _clean(
    table: Table, role: str, x: Floats, values: Floats, spare: bool, gaps: str | None
) -> Series:
    """Without the rows that have no value. The gaps of a `spare` series are left to the caller."""
    if gaps == "bare" and role == "thickness":
        values = np.nan_to_num(values)
    rows = np.array(table.rows)
    whole = Series(table.file, x, values, rows)
    known = np.isfinite(x + values)
    if known.sum() < max(2, known.size / 2 * (not spare and not gaps)):
        where = whole.locate(~known) if not known.all() else table.file
        raise InputError(
            f"{where}: too few points have both x and {role}. Check the column and its unit "
            f"(heights beyond {HIGHEST:g} m count as fill values), or fill the gaps."
        )
    x, values, rows = x[known], values[known], rows[known]
    is_long = (np.diff(np.flatnonzero(known)) > 2) & (abs(np.diff(x)) > _SLIVER * np.ptp(x))
    if is_long.any() and not (spare or gaps == "fill"):
        raise InputError(
            f"{table.file} has no {role} between the rows {rows[:-1][is_long][0]} and "
            f"{rows[1:][is_long][0]}. To interpolate across such gaps, pass `gaps='fill'`."
        )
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


def _distance_along(east: Floats, north: Floats, degrees: bool) -> Floats:
    """In metres from the first point, on WGS 84 if in `degrees`. It is NaN where a point is."""
    known, distance = np.isfinite(east + north), np.full(east.size, np.nan)
    if known.sum() > 1:
        track = east[known], north[known]
        steps = Geod(ellps="WGS84").line_lengths(*track) if degrees else np.hypot(*np.diff(track))
        distance[known] = np.append(0, np.cumsum(steps))
    return distance


def _is_grid(east: Floats, north: Floats) -> bool:
    """Whether the points share far more eastings and northings than those of one track can."""
    columns, rows = np.unique(east).size, np.unique(north).size
    return min(columns, rows) > 2 and np.unique(east + 1j * north).size > 2 * (columns + rows)


def _reversals(east: Floats, north: Floats, degrees: bool) -> Mask:
    """Where the track turns by more than 120 degrees, as it does when rows are out of order."""
    if degrees:
        east = np.unwrap(np.nan_to_num(east), period=360) * np.cos(np.radians(north))
    steps = np.diff(east + 1j * north)
    return np.pad(abs(np.angle(steps[1:] * steps[:-1].conj() + 0j, deg=True)) > 120, 1)
