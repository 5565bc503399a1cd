"""Convert the units that a field states into ours. UDUNITS reads them, through cf-units."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from math import isclose
from typing import Any, NamedTuple

from ..errors import InputError, warn_of_physics
from ..support.constants import DENSITY, WATER_DENSITY
from .series import TimeSeries

# What glaciologists write and UDUNITS does not know: water or ice equivalent, and "a" for the year.
_WATER = re.compile(r"[._(]?(w\.? ?e(q\w*)?\b\.?|(of )?water([ _-]eq\w*\.?)?)\)?", re.IGNORECASE)
_ICE = re.compile(r"[._(]?((of )?ice([ _-]eq\w*\.?)?|\bi\.? ?e\b\.?)\)?", re.IGNORECASE)
_YEAR = re.compile(r"\b(a|y|annum)\b")
_INHERITED = ("m", "1")  # what arithmetic on our own heights and masks leaves behind
_DAYS_IN_A_YEAR = 365.242198781  # as UDUNITS has it


class Units(NamedTuple):
    """Those that we need a quantity in."""

    text: str
    density: float | None = None  # of the ice, if the quantity is a mass balance
    exponent: float = 1.0  # Weertman's m, if it is a friction


def factor(name: str, stated: dict[Any, Any], ours: Units, series: TimeSeries) -> Any:
    """What turns values with these attributes into our units: a number, or one for each record."""
    text = str(stated.get("units", "")).strip()
    if text in ("", ours.text):
        return _as_ice(stated, "", ours) if text else 1.0
    plain = unicodedata.normalize("NFKC", text).translate(str.maketrans("−", "-", "{}"))
    plain = _YEAR.sub("year", _ICE.sub(" ", _WATER.sub(" ", plain))).strip()
    found = _of_balance(plain, stated, ours, series) if ours.density else _of_other(plain, ours)
    if found is not None:
        return found
    remedy = f"Convert it to {ours.text}, or change its attribute 'units'."
    if text in _INHERITED:
        warn_of_physics(
            f"{name} has the units {text!r}, and was taken to be in {ours.text}. {remedy}"
        )
        return 1.0
    if ours.density and _in(plain, "m", "kg m-2"):
        raise InputError(
            f"{name} is in {text!r}, and no time bounds tell in what time that falls. Add the time "
            f"to its 'units', as in '{text} year-1', or pass a Dataset of it and its time bounds."
        )
    raise InputError(f"{name} has the units {text!r}, which we cannot convert. {remedy}")


def in_words(stated: dict[Any, Any], ours: Units) -> str:
    """What a conversion did, for the run file."""
    is_water = _as_ice(stated, stated["units"], ours) != 1
    return f"from {'water in ' * is_water}{stated['units']} to {ours.text}"


def _of_balance(plain: str, stated: dict[Any, Any], ours: Units, series: TimeSeries) -> Any:
    per_kg, per_metre = 1 / (ours.density or DENSITY), _as_ice(stated, stated["units"], ours)
    if found := _in(plain, "m year-1", "kg m-2 year-1"):
        rate = found[0] * (per_kg if "kg" in found[1] else per_metre)
        if "month" in plain.lower() and series.is_monthly:  # UDUNITS' months are all of one length
            return rate / 12 / series.durations
        if series.days_in_year and not re.search("year|yr|month", plain, re.IGNORECASE):
            return rate * series.days_in_year / _DAYS_IN_A_YEAR  # the calendar's year is ours
        return rate
    if series.has_bounds and (found := _in(plain, "m", "kg m-2")):
        return found[0] * (per_kg if "kg" in found[1] else per_metre) / series.durations
    return None


def _as_ice(stated: dict[Any, Any], text: str, ours: Units) -> float:
    """The metres of ice in one metre of this field, which its units or its names may call water."""
    names = f"{stated.get('standard_name', '')} {stated.get('long_name', '')}".lower()
    is_named_water = re.search(r"lwe_|water.eq|\bw\.e\.", names) and "ice eq" not in names
    is_water = (_WATER.search(text) or is_named_water) and not _ICE.search(text)
    return WATER_DENSITY / ours.density if ours.density and is_water else 1.0


def _of_other(plain: str, ours: Units) -> float | None:
    """UDUNITS has no roots, so a friction in Pa (s/m)^(1/m) is read as one in Pa s/m."""
    if ours.exponent == 1:
        return found[0] if (found := _in(plain, ours.text)) else None
    root = rf"(?:\^|\*\*)?(?:\((-?)1/{ours.exponent:g}\)|(-?)1/{ours.exponent:g})"
    linear, roots = re.subn(root, r"^\g<1>\g<2>1", plain)
    whole, stress = _in(linear, "MPa year m-1"), _in(re.split(r"\W", plain)[0], "MPa")
    if not (roots and whole and stress):
        return None
    return float(stress[0] * (whole[0] / stress[0]) ** (1 / ours.exponent))


def _in(text: str, *targets: str) -> tuple[float, str] | None:
    """The size of these units in the first target that they can be converted to, and that one."""
    import cf_units  # slow to import

    for spelling in _spellings(text):
        for target in targets:
            with suppress(ValueError), cf_units.suppress_errors():
                one, two = (cf_units.Unit(spelling).convert(size, target) for size in (1.0, 2.0))
                if isclose(two, 2 * one):  # UDUNITS would convert a unit to its reciprocal too
                    return float(one), target
    return None


def _spellings(text: str) -> Iterator[str]:
    """A remark in brackets may follow the units, and some files have them in capitals."""
    for one in (text, text.lower()):
        yield from (re.sub(r"\s+\([^()]*\)$", "", one), one)
