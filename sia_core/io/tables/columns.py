"""Decide which column of a table holds what, and in which unit."""

import re
from collections.abc import Mapping
from itertools import product
from numbers import Integral

from ...errors import InputError
from . import headers
from .find_table import Table
from .numerals import is_missing

Columns = Mapping[str, str | int | None]

PROJECTED, GEOGRAPHIC = ("easting", "northing"), ("longitude", "latitude")
_TOO_LARGE_FOR_A_COUNT = re.compile(r"-?\d{6}")


def choose_columns(table: Table, wanted: tuple[str, ...], columns: Columns) -> dict[str, int]:
    """The column's index for the position, each `wanted` height, and the width if there is one."""
    roles, count = ("x", *wanted), len(table.columns)
    one_height = "bed" not in wanted or len(wanted) == 1
    allowed = (*roles, *PROJECTED, *GEOGRAPHIC, *["width"] * ("bed" in wanted))
    chosen = {r: _index(table, c) for r, c in columns.items() if r in allowed and c is not None}
    chosen |= _other_heights(table, wanted, chosen, 1 if one_height else 2, columns)
    if "width" in allowed and "width" not in columns:
        chosen |= _only(table, "width", _named(table, "width", chosen))
    chosen |= _position(table, chosen)
    positions = set(chosen) - {*wanted, "width"}

    if table.names is None and not columns and (count == 2 if one_height else count in (3, 4)):
        chosen, positions = dict(zip(roles, range(2 if one_height else 3), strict=False)), {"x"}
    elif one_height and count == len(chosen) + 1 and set(chosen) == positions and table.names:
        (other,) = set(range(count)) - set(chosen.values())
        if not headers.core_words(table.names[other]):  # plain "z" or "elevation"
            chosen[wanted[0]] = other
    if not positions or len(set(chosen) & set(wanted)) < (1 if one_height else 2):
        has = f"the columns {table.names}" if table.names else f"{count} columns and no header"
        example = {role: i for i, role in enumerate(roles[: 2 if one_height else 3])}
        found = f" We found {', '.join(chosen)}." if chosen else ""
        raise InputError(
            f"{table.file} has {has}, and it is not clear which are {', '.join(roles)}.{found} "
            f"Pass names or indices, as in columns={example}; 'easting' and 'northing', or "
            "'longitude' and 'latitude', can stand for x. Bed and surface in two files: surface=. "
            "A bed alone, for a glacier that starts from nothing: ice_free=True."
        )
    if len(set(chosen.values())) < len(chosen):
        raise InputError(f"columns={dict(columns)} uses one column twice. Give each its own.")
    return dict(sorted(chosen.items(), key=lambda item: headers.KEYS.index(item[0])))


def _other_heights(
    table: Table, wanted: tuple[str, ...], given: dict[str, int], needed: int, columns: Columns
) -> dict[str, int]:
    """The heights that `columns` does not mention, found by their names.

    Two kinds are taken only if too few heights are found without them: a name of one letter, and
    the surface or thickness if the user has named the other of the two.
    """
    roles = [role for role in wanted if role not in columns]
    outranked = {"surface", "thickness"} if {"surface", "thickness"} & set(given) else set()
    found: dict[str, int] = {}

    def take(role: str, letters: bool) -> None:
        named = _named(table, role, given | found)
        found.update(_only(table, role, [i for i in named if letters or not _is_letter(table, i)]))

    for role in roles:
        if role not in outranked:
            take(role, letters=False)
    for letters, role in product((False, True), roles):
        if role not in found and len({*given, *found} & set(wanted)) < needed:
            take(role, letters)
    return found


def _is_letter(table: Table, index: int) -> bool:
    return table.names is not None and headers.is_one_letter(table.names[index])


def _named(table: Table, role: str, taken: dict[str, int]) -> list[int]:
    names = enumerate(table.names or [])
    return [i for i, name in names if headers.role_of(name) == role and i not in taken.values()]


def _only(table: Table, role: str, found: list[int]) -> dict[str, int]:
    if len(found) > 1 and table.names:
        raise InputError(
            f"{table.file}: {' and '.join(repr(table.names[i]) for i in found)} could each be "
            f"{role}. Choose with columns={{{role!r}: name or index}}."
        )
    return dict(zip([role], found, strict=False))


def _position(table: Table, chosen: dict[str, int]) -> dict[str, int]:
    """A distance, or else a pair of coordinates. A bare x is a distance only if it has no y."""
    given = set(chosen) & {"x", *PROJECTED, *GEOGRAPHIC}
    if given in ({"x"}, set(PROJECTED), set(GEOGRAPHIC)):
        return {}
    if given:
        raise InputError(
            f"columns= names {' and '.join(sorted(given))}. Give x, or easting and northing, or "
            "longitude and latitude."
        )
    found = {role: _named(table, role, chosen) for role in ("x", *PROJECTED, *GEOGRAPHIC)}
    bare = [i for i in found["x"] if table.names and headers.is_bare_x(table.names[i])]
    if distances := [i for i in found["x"] if i not in bare]:
        return _only(table, "x", distances)
    _drop_lone_letters(table, found, bare)
    if len(found["northing"]) > len(found["easting"]) or (found["longitude"] and found["latitude"]):
        found["easting"], bare = found["easting"] or bare, []
    for first, second in (PROJECTED, GEOGRAPHIC):
        if found[first] and found[second] and not bare:
            return _only(table, first, found[first]) | _only(table, second, found[second])
    return _only(table, "x", bare)


def _drop_lone_letters(table: Table, found: dict[str, list[int]], bare: list[int]) -> None:
    """An 'e' or an 'n' may be an error or a count. It is a coordinate only for want of another."""
    names = table.names or []
    letters = {
        role: [i for i in found[role] if headers.core_words(names[i]) == [role[0]]]
        for role in PROJECTED
    }
    others = {role: [i for i in found[role] if i not in letters[role]] for role in PROJECTED}
    has_degrees = found["longitude"] and found["latitude"]
    if has_degrees or (others["northing"] and (others["easting"] or bare)):
        found |= others
    elif bare and letters["northing"] and not (found["easting"] or others["northing"]):
        x, n = bare[0], letters["northing"][0]
        cells = (str(cell) for cell in table.columns[n] if not is_missing(cell))
        if not all(_TOO_LARGE_FOR_A_COUNT.match(cell) for cell in cells):
            raise InputError(
                f"{table.file}: {names[n]!r} could be the northing that belongs to {names[x]!r}, "
                f"or something else. Pass columns={{'easting': {x}, 'northing': {n}}}, or "
                f"columns={{'x': {x}}} if {names[x]!r} is the distance."
            )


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


def stated_unit(table: Table, role: str, index: int) -> str | None:
    text = headers.unit_text(table.names[index]) if table.names else None
    if text is not None and headers.unit_named(text) is None:
        raise InputError(
            f"{table.file}: {text!r}, given for {role}, is not one of {', '.join(headers.METRES)}. "
            f"Convert the column, or state its unit with units={{{role!r}: 'm'}}."
        )
    return text and headers.unit_named(text)
