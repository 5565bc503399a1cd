"""Convert the units that a field states into ours. UDUNITS reads them, through cf-units."""

import re
import unicodedata
from contextlib import suppress
from math import isclose
from typing import Any, NamedTuple

from ..errors import InputError
from ..support.constants import WATER_DENSITY
from .series import TimeSeries

# What glaciologists write and UDUNITS does not know: water or ice equivalent, and "a" for the year.
_KINDS = {
    "water": r"w\.? ?e(q[a-z]*)?(?![a-z])\.?|h2o|(of )?water([ _-]?eq[a-z]*\.?)?",
    "ice": r"(of )?ice([ _-]?eq[a-z]*\.?)?|(?<![a-ln-z])i\.? ?e(q[a-z]*)?(?![a-z])\.?",
}
_REMARK = re.compile(rf"[._(]?({'|'.join(_KINDS.values())}|a\.?s\.?l\.?)\)?", re.IGNORECASE)
_YEAR = re.compile(r"(?<![A-Za-z])(a|y|annum)(?![A-Za-z])")
_ROOT = re.compile(r"(?:\^|\*\*)?(?:\((-?)1/([\d.]+)\)|(?<=[A-Za-z)^*])(-?)1/([\d.]+))")
_DAYS_IN_A_YEAR = 365.242198781  # as UDUNITS has it


class Units(NamedTuple):
    """Those that we need a quantity in."""

    text: str
    density: float | None = None  # of the ice, if the quantity is a mass balance
    exponent: float = 1.0  # Weertman's m, if it is a friction


METRES = Units("m")


def factor(name: str, stated: dict[Any, Any], ours: Units, series: TimeSeries) -> Any:
    """What turns values with these attributes into our units: a number, or one for each record."""
    text = str(stated.get("units", "")).strip()
    if text in ("", ours.text):
        return _as_ice(name, stated, ours)
    plain = _plain(text)
    roots = {match[2] or match[4] for match in _ROOT.finditer(plain)}
    if len(roots) == 1 and name == "friction" and float(root := min(roots)) != ours.exponent:
        raise InputError(
            f"friction has the units {text!r}, but its exponent is {ours.exponent:g}. Give the "
            f"model `friction_exponent={root}`."
        )
    found = _of_balance(name, plain, stated, ours, series) if ours.density else _of(plain, ours)
    if found is not None:
        return found
    if ours.density and size_in(plain, "m", "kg m-2"):
        rate = f"as in '{text} {series.period}-1'" if series.period else "or state the right ones"
        raise InputError(
            f"{name} is in {text!r}, and no time bounds tell in what time that falls. Add the time "
            f"to its units with .assign_attrs(units=...), {rate}, or pass a Dataset of it and its "
            f"bounds. If you computed it in metres of ice a year: `.assign_attrs(units='m/yr')`."
        )
    raise InputError(
        f"{name} has the units {text!r}, which we cannot convert. If it is in ours, say so: "
        f"`.assign_attrs(units={ours.text!r})`."
    )


def could_be(text: str, ours: Units) -> bool:
    """Whether a field in these units could be the quantity that we need."""
    if ours.density:
        return bool(size_in(_plain(text), "m year-1", "kg m-2 year-1", "kg m-2"))
    return _of(_plain(text), ours) is not None


def in_words(name: str, stated: dict[Any, Any], ours: Units) -> str:
    """What a conversion did, for the run file."""
    water = "water in " if _as_ice(name, stated, ours) != 1 else ""
    return f"from {water}{stated.get('units') or ours.text} to {ours.text}"


def _plain(text: str) -> str:
    plain = unicodedata.normalize("NFKC", text).translate(str.maketrans("−", "-", "{}"))
    return _YEAR.sub("year", _REMARK.sub(" ", plain)).strip()


def _of_balance(name: str, plain: str, stated: dict[Any, Any], ours: Units, of: TimeSeries) -> Any:
    amounts = ("m", "kg m-2") if of.has_bounds else ()
    if _ROOT.search(plain) or not (found := size_in(plain, "m year-1", "kg m-2 year-1", *amounts)):
        return None
    size, target = found
    size *= 1 / (ours.density or 1) if "kg" in target else _as_ice(name, stated, ours)
    if target in amounts:
        return size / of.durations
    if "month" in plain.lower() and of.period == "month":  # UDUNITS' months are all of one length
        return size / 12 / of.months
    if of.days_in_year is not None and not re.search("year|yr|month", plain, re.IGNORECASE):
        return size * of.days_in_year / _DAYS_IN_A_YEAR  # the calendar's year is ours
    return size


def _as_ice(name: str, stated: dict[Any, Any], ours: Units) -> float:
    """The metres of ice in one metre of this field, which its units or its names may call water."""
    names = " ".join(str(stated.get(key, "")) for key in ("name", "standard_name", "long_name"))
    names, text = names.replace("_", " ").lower(), str(stated.get("units")).lower()
    # In a name, "ice" and "water" tell the unit only after a length, or as an equivalent.
    before = r"(\b[cm]?m|met(re|er)s?|\bl|\b(?=w\.? ?e|\w+[ -]?eq))[ .(]*"
    kinds = [kind for kind, words in _KINDS.items() if re.search(words, text)]
    kinds = kinds or [
        kind for kind, words in _KINDS.items() if re.search(f"{before}({words})", names)
    ]
    if ours.density and len(kinds) > 1:
        raise InputError(
            f"{name} calls itself both water and ice. Say which in its units, as 'm w.e. a-1' or "
            "'m ice a-1' do."
        )
    return WATER_DENSITY / ours.density if ours.density and kinds == ["water"] else 1.0


def _of(plain: str, ours: Units) -> float | None:
    """UDUNITS takes 'm-1/3' for a third of m-1. So Pa (s/m)^(1/m) is read as Pa s/m."""
    linear, roots = _ROOT.subn(r"^\g<1>\g<3>1", plain)
    if bool(roots) != (ours.exponent != 1):
        return None
    if not roots:
        return found[0] if (found := size_in(plain, ours.text)) else None
    whole, stress = size_in(linear, "MPa year m-1"), size_in(re.split(r"\W", plain)[0], "MPa")
    if not (whole and stress):
        return None
    return float(stress[0] * (whole[0] / stress[0]) ** (1 / ours.exponent))


def size_in(text: str, *targets: str) -> tuple[float, str] | None:
    """The size of these units in the first target that they can be converted to, and that one."""
    import cf_units  # slow to import

    # A remark in brackets may follow the units, and some files have them in capitals.
    bare = re.sub(r"\s+\([^()]*\)$", "", text)
    for spelling in (bare, text, bare.lower(), text.lower()):
        for target in targets:
            with suppress(ValueError), cf_units.suppress_errors():
                one, two = (cf_units.Unit(spelling).convert(size, target) for size in (1.0, 2.0))
                if isclose(two, 2 * one):  # UDUNITS would convert a unit to its reciprocal too
                    return float(one), target
    return None


def metres_in(unit: str) -> float | None:
    """The length of a unit such as 'km', 'Foot_US' or '0.3048 metre'; None if it is none."""
    name = _plain(unit.lower())
    if name in ("m", "km"):  # which spares the slow import
        return 1.0 if name == "m" else 1e3
    is_survey_foot = re.fullmatch(r"us\W?_?(survey.)?(ft|foot|feet)|(ft|foot|feet)\W?_?us", name)
    found = size_in("US_survey_foot" if is_survey_foot else name, "m")
    return found[0] if found else None
