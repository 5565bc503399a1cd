"""Decide which column of a table holds what, and in which unit."""

from collections.abc import Mapping
from numbers import Integral

from ...errors import InputError
from . import headers
from .find_table import Table

Columns = Mapping[str, str | int | None]

PROJECTED, GEOGRAPHIC = ("easting", "northing"), ("longitude", "latitude")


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

    if table.names is None and not columns and one_height and count == 2:
        chosen, positions = {"x": 0, wanted[0]: 1}, {"x"}
    elif one_height and count == len(chosen) + 1 and set(chosen) == positions and table.names:
        (other,) = set(range(count)) - set(chosen.values())
        if not headers.core_words(table.names[other]):  # plain "z" or "elevation"
            chosen[wanted[0]] = other
    if not positions or len(set(chosen) & set(wanted)) < (1 if one_height else 2):
        has = f"the columns {table.names}" if table.names else f"{count} columns and no header"
        example = {role: i for i, role in enumerate(roles[: 2 if one_height else 3])}
        found = f" We found {', '.join(chosen)}." if chosen else ""
        raise InputError(
            f"{table.file} has {has}, and it is not clear which are {', '.join(example)}.{found} "
            f"Pass names or indices, as in `columns={example}`, or with 'thickness' for a height; "
            "'easting' and 'northing', or 'longitude' and 'latitude', can stand for x. For two "
            "files pass surface=, for a bed alone ice_free=True, and for a grid use read_section."
        )
    if len(set(chosen.values())) < len(chosen):
        raise InputError(f"columns={dict(columns)} uses one column twice. Give each its own.")
    return dict(sorted(chosen.items(), key=lambda item: headers.KEYS.index(item[0])))


def _other_heights(
    table: Table, wanted: tuple[str, ...], given: dict[str, int], needed: int, columns: Columns
) -> dict[str, int]:
    """The heights that `columns` does not mention, found by their names.

    If the user has named the surface or the thickness, the other is taken only if it is needed.
    """
    outranked = {"surface", "thickness"} if {"surface", "thickness"} & set(given) else set()
    found: dict[str, int] = {}
    for role in (role for role in wanted if role not in columns):
        if role not in outranked or len({*given, *found} & set(wanted)) < needed:
            found |= _only(table, role, _named(table, role, given | found))
    return found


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
    names = table.names or []
    found = {role: _named(table, role, chosen) for role in ("x", *PROJECTED, *GEOGRAPHIC)}
    bare = [i for i in found["x"] if headers.is_bare_x(names[i])]
    if distances := [i for i in found["x"] if i not in bare]:
        return _only(table, "x", distances)
    # An e or an n may be an error or a count. They are coordinates only together, as a last resort.
    e, n = ([i for i in found[r] if headers.core_words(names[i]) == [r[0]]] for r in PROJECTED)
    east, north = ([i for i in found[role] if i not in e + n] for role in PROJECTED)
    if bare and east and len(north) == len(east):  # the coordinates have a pair of their own
        return _only(table, "x", bare)
    for roles, pair in (
        (PROJECTED, (east or bare, north)),
        (GEOGRAPHIC, (found["longitude"], found["latitude"])),
        (PROJECTED, (e, n)),
    ):
        if all(pair):
            return _only(table, roles[0], pair[0]) | _only(table, roles[1], pair[1])
    if bare and n:
        raise InputError(
            f"{table.file}: {names[n[0]]!r} could be the northing that belongs to "
            f"{names[bare[0]]!r}. Pass `columns={{'easting': {bare[0]}, 'northing': {n[0]}}}`, or "
            f"`columns={{'x': {bare[0]}}}` if that is the distance."
        )
    return _only(table, "x", bare)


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
