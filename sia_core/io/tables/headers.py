"""What a column's name says about its meaning and its unit."""

import re
from collections.abc import Mapping
from typing import Any

METRES = {"m": 1.0, "km": 1000.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "mi": 1609.344}
HEIGHTS = ("bed", "surface", "thickness")
KEYS = ("x", "easting", "northing", "longitude", "latitude", *HEIGHTS, "width")

_UNIT_WORDS = {unit: unit for unit in METRES} | {
    word: unit
    for unit, words in {
        "m": "meter meters metre metres masl mamsl",
        "km": "kilometer kilometers kilometre kilometres kms",
        "ft": "foot feet",
        "mi": "mile miles",
    }.items()
    for word in words.split()
}
_ROLE_WORDS = {
    word: role
    for role, words in {
        "x": "x distance dist dis profile chainage position xc",
        "bed": "bed bedrock zb zbed topg base basal bottom",
        "surface": "surface surf srf sfc zs zsurf usurf usrf top",
        "thickness": "thickness thick thk thck",
        "width": "width widths",
        "easting": "easting eastings east e utme utmx",
        "northing": "northing northings north n utmn utmy y yc",
        "longitude": "longitude lon long lng",
        "latitude": "latitude lat",
    }.items()
    for word in words.split()
}
_FILLERS = {
    *("ice", "land", "glacier", "elevation", "elev", "height", "altitude", "topography", "topo"),
    *("z", "of", "the", "in", "along", "flow", "line", "flowline", "centerline", "centreline"),
    *("track", "horizontal", "coordinate", "upper", "asl", "flowband", "band"),
}
# Beside an x or a y, these words make it a map coordinate.
_MAP_WORDS = re.compile(
    r"utm\d*\w?|point|coords?|map|proj|projection|projected|epsg\d*|wgs\d*|lv\d*|ps|\d\d+"
)
_BRACKETS = re.compile(r"[\[({]([^\])}]*)[\])}]")
_DEGREES = {"deg", "degree", "degrees", "dd"}
_SEA_LEVEL = re.compile(r"(?<![a-z])(a\.? ?(m\.? ?)?s\.? ?l\.?|above sea level)(?![a-z])")


def _words(text: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text).lower()
    return re.findall(r"[^\W_]+", _SEA_LEVEL.sub(" ", spaced))


def unit_named(text: str) -> str | None:
    """The unit of length that the whole text names, such as 'km' for '[kilometres]'."""
    words = _words(text)
    return _UNIT_WORDS.get(words[0]) if len(words) == 1 else None


def unit_text(name: str) -> str | None:
    """What stands in a name where a unit would: 'm' in 'Bed [m]', 'km' in 'x_km'."""
    bracketed = _BRACKETS.findall(name)
    units = [word for word in _words(_BRACKETS.sub(" ", name)) if word in _UNIT_WORDS]
    return next((t for t in [*filter(unit_named, bracketed), *units, *bracketed] if t), None)


def core_words(name: str) -> list[str]:
    """The words of a name without its unit and fillers."""
    words = _words(_BRACKETS.sub(" ", name))
    return [word for word in words if word not in _FILLERS and word not in _UNIT_WORDS]


def role_of(name: str) -> str | None:
    """What the name means. Every word must fit, so 'bed_error' and 'surface speed' mean nothing."""
    words = core_words(name)
    if words == ["h"] and "ice" in _words(name):
        return "thickness"
    if len(words) == 2 and "h" in words:  # a height, as in OGGM's 'bed_h'
        role = _ROLE_WORDS.get(words[words[0] == "h"])
        return role if role in HEIGHTS else None
    plain = [word for word in words if not _MAP_WORDS.fullmatch(word) and word not in _DEGREES]
    roles = {_ROLE_WORDS.get(word) for word in plain}
    if plain == ["x"] != words:
        return "easting"
    if roles <= {"easting", "northing", "longitude", "latitude"}:
        roles = roles & {"longitude", "latitude"} or roles  # as in 'lon_degrees_east'
    else:
        roles = {_ROLE_WORDS.get(word) for word in words}
    return roles.pop() if len(roles) == 1 else None


def role_of_variable(name: str, attributes: Mapping[Any, Any]) -> str | None:
    return role_of(name) or role_of(str(attributes.get("standard_name", "")))


def mentioned_height(text: str) -> str | None:
    """The height that a free text is about. 'Bedrock surface elevation' is about the bed."""
    roles = {_ROLE_WORDS.get(word.rstrip("0123456789")) for word in _words(text) if len(word) > 1}
    return next((role for role in ("bed", "thickness", "surface") if role in roles), None)


def mentions_base(text: str) -> bool:
    return bool({"base", "basal", "bottom"} & set(_words(text)))


def is_bare_x(name: str) -> bool:
    """Whether the name is just x, which may be a distance or an easting."""
    along = {"along", "flowline", "centerline", "centreline", "track"}
    return core_words(name) in (["x"], ["xc"]) and not along & set(_words(name))


def mentions_other_units(text: str) -> bool:
    return any(_UNIT_WORDS.get(word) not in (None, "m") for word in _words(text))


def spaced_names(line: str, count: int) -> list[str] | None:
    """Split a header such as 'x [km] Ice Thickness [m]' into `count` names, if that is possible."""
    for pattern in (r"\s+(?![\s\[(])", r"\s{2,}|\t", r"(?<=[\])])\s+", r"\s*,\s*"):
        if len(names := re.split(pattern, line)) == count:
            return names
    return None
