"""Reconcile bed, surface and thickness, and tell ice from water and bare rock."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..geometry.flowline import without_round_off
from ..support import Floats, Mask
from ..support.constants import DENSITY, SEA_WATER_DENSITY
from .tables.series import Series

_ROUNDING = 1.0  # m; heights are often stored as whole metres
_OVERLAP = 10.0  # m by which two surveys of the same bare rock or the same sea may differ
_STEEP_ROCK = 0.1  # the share of a grid on which they may differ by more
_MOST_DISAGREEMENT = 0.05  # of the volume, between a thickness and the surface less the bed


def floats(bed: Floats, thickness: Floats, sea_level: float | None) -> Mask:
    if sea_level is None:
        return np.zeros(bed.shape, bool)
    return DENSITY * (thickness + _ROUNDING) < SEA_WATER_DENSITY * (sea_level - bed)


def ice_between(bed: Floats, surface: Floats, sea_level: float | None) -> Floats:
    """Ice that is too thin to reach the sea floor is only as thick as its freeboard says."""
    freeboard = surface - (sea_level or 0)
    afloat = freeboard * (freeboard > 2 * _ROUNDING) / (1 - DENSITY / SEA_WATER_DENSITY)
    return np.where(floats(bed, surface - bed, sea_level), afloat, surface - bed).clip(min=0)


def bed_and_thickness(
    series: Mapping[str, Series], sea_level: float | None
) -> tuple[Series, Series]:
    """The thickness is that of the ice once it rests on the bed, and zero where there is none."""
    surface, stated = series.get("surface"), series.get("thickness")
    if stated and not (surface and "bed" in series) and (stated.values < 0).any():
        raise InputError(f"{stated.locate(stated.values < 0)}: negative thickness. Set it to 0.")
    if surface is None:
        return series["bed"], series["thickness"]
    given = stated.at(surface.x) if stated else 0 * surface.x
    bed = series.get("bed") or replace(surface, values=surface.values - given)
    b = bed.at(surface.x)
    top = without_round_off(b, surface.values)
    is_stated = np.isin(surface.x, stated.x if stated else []) | ("bed" not in series)
    given = np.where(is_stated, given, top - b)

    if (
        sea_level is not None
        and (is_low := (top < sea_level - _OVERLAP) & (given > _OVERLAP)).any()
    ):
        raise InputError(
            f"{surface.locate(is_low)}: the ice's surface is down to {top[is_low].min():.4g} m, "
            "below the sea. Give the sea's height as sea_level=, or pass `sea_level=None`."
        )
    # A thickness that only repeats the surface less the bed says nothing of what floats.
    says_more = ("bed" not in series) | (abs(given - (top - b)) > 2 * _ROUNDING)
    is_afloat = floats(b, top - b, sea_level) | (given > 0) & floats(b, given, sea_level)
    is_bare = (given == 0) & ~says_more
    thickness = np.where(is_afloat, ice_between(b, top, sea_level), top - b)
    thickness = np.where(is_afloat & says_more | is_bare, given, thickness)
    _check(surface, thickness, np.where(says_more, given, thickness), np.isin(surface.x, bed.x))
    return bed, replace(surface, values=np.where(thickness < 1e-9, 0, thickness))


def _check(points: Series, thickness: Floats, given: Floats, on_bed_points: Mask) -> None:
    # An interpolated bed can poke through thin ice without either file being wrong.
    slack = _OVERLAP if on_bed_points.all() else max(_OVERLAP, 0.05 * thickness.max())
    wrong = (thickness < -slack) & (given != 0)
    is_table = points.rows is not None
    if wrong.mean() > (0 if is_table else _STEEP_ROCK):
        units = "units=" if is_table else "the units"
        raise InputError(
            f"{points.locate(wrong)}: the surface is below the bed, by up to "
            f"{-thickness[wrong].min():.4g} m. Check columns= and {units}, or set it to the "
            "bed there."
        )
    differences = abs(thickness.clip(0) - given.clip(0))
    if differences.sum() > _MOST_DISAGREEMENT * thickness.clip(0).sum():
        raise InputError(
            f"{points.locate(differences > 0)}: the surface less the bed differs from the "
            f"thickness by up to {differences.max():.4g} m. Leave one of them out, with "
            "`columns={'thickness': None}` or `columns={'surface': None}`."
        )
