"""Units of length, as the attributes of grid files spell them."""

import re
from functools import cache

_COMMON = {"m": 1.0, "meter": 1.0, "km": 1e3, "kilometer": 1e3, "ft": 0.3048, "foot": 0.3048}
_FACTOR_AND_NAME = re.compile(r"\s*(\d[\d.]*(?:e[+-]?\d+)?)?(.*)", re.DOTALL)


def metres_in(unit: str) -> float | None:
    """The length of a unit such as 'km', 'US_survey_foot' or '0.3048 metre'; None if it is none."""
    factor, name = _FACTOR_AND_NAME.findall(unit.lower())[0]
    name = _plain(name)
    metres = _COMMON.get(name) or _units_of_proj().get(name)
    try:
        return metres and metres * float(factor or 1)
    except ValueError:
        return None


def _plain(name: str) -> str:
    words = re.findall(r"[a-z]+", name.lower().replace("metre", "meter").replace("feet", "foot"))
    return " ".join(sorted(word.removesuffix("s") if len(word) > 2 else word for word in words))


@cache
def _units_of_proj() -> dict[str, float]:
    from pyproj.database import get_units_map  # slow to import

    units = get_units_map(auth_name="EPSG", category="linear").values()
    names = ((name, unit) for unit in units for name in (unit.name, unit.proj_short_name))
    known = {_plain(name): unit.conv_factor for name, unit in names if name}
    return known | {"foot us": known["ft us"], "foot international": known["ft"]}
