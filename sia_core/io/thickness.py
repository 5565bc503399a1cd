"""Reconcile bed, surface and thickness, and tell ice from water and bare rock."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..errors import InputError, warn
from ..geometry.flowline import without_round_off
from ..support import Floats
from ..support.constants import DENSITY, SEA_WATER_DENSITY
from .tables.series import Series

_ROUNDING = 1.0  # m; heights are often stored as whole metres
_OVERLAP = 10.0  # m by which two surveys of the same bare rock may differ
_STEEP_ROCK = 0.1  # the share of a grid on which they may differ by more


def bed_and_thickness(
    series: Mapping[str, Series], sea_level: float | None
) -> tuple[Series, Series, float | None]:
    """The bed, the thickness, and the sea level unless the heights show that it does not apply.

    The thickness is that of the ice once it rests on the bed, and zero where there is none.
    """
    surface, stated = series.get("surface"), series.get("thickness")
    redundant = bool(surface and stated and "bed" in series)
    if stated and not redundant and (stated.values < 0).any():
        raise InputError(f"{stated.locate(stated.values < 0)}: negative thickness. Set it to 0.")
    points = surface or stated
    assert points
    given = stated.at(points.x) if stated else 0 * points.x
    bed = series.get("bed") or replace(points, values=points.values - given)
    b = bed.at(points.x)
    top = without_round_off(b, surface.values) if surface else b + points.values
    if stated is None:
        given = top - b
    elif redundant:
        given = np.where(np.isin(points.x, stated.x), given, top - b)  # skip the gaps

    def floats(thickness: Floats) -> np.ndarray:
        return DENSITY * (thickness + _ROUNDING) < SEA_WATER_DENSITY * ((sea_level or 0) - b)

    water = afloat = np.zeros(b.size, dtype=bool)
    # An ice surface below sea level means that heights are measured from somewhere else.
    if sea_level is not None and surface and ((top < sea_level) & (given > _ROUNDING)).any():
        sea_level = None
    if sea_level is not None:
        ocean = (b < sea_level) & (top == sea_level) & (given > 0) & (given == top - b)
        if ocean.any():
            warn(f"{points.locate(ocean)}: the surface is at sea level, so taken as open water.")
        given = np.where(ocean, 0, given)
        water = ocean | (given == 0) & floats(top - b)
        afloat = (given > 0) & floats(given)
    if afloat.any():
        warn(
            f"{points.locate(afloat)}: the ice is thin enough to float. The models have no "
            "shelves, so it was put on the bed. Cut it off, or pass sea_level=None if dry."
        )
    bare = (given == 0) & (abs(top - b) <= 2 * _ROUNDING)
    thickness = np.where(afloat | water | bare, given, top - b)
    _check(points, thickness, given, bool(np.isin(points.x, bed.x).all()))
    thickness = np.where(abs(thickness) < 1e-9, 0, thickness.clip(0))
    return bed, replace(points, values=thickness), sea_level


def _check(points: Series, thickness: Floats, given: Floats, on_bed_points: bool) -> None:
    # An interpolated bed can poke through thin ice without either file being wrong.
    slack = _OVERLAP if on_bed_points else max(_OVERLAP, 0.05 * thickness.max())
    wrong = (thickness < -slack) & (given != 0)
    is_table = points.rows is not None
    if wrong.mean() > (0 if is_table else _STEEP_ROCK):
        units = "units=" if is_table else "the units"
        raise InputError(
            f"{points.locate(wrong)}: the surface is below the bed, by up to "
            f"{-thickness[wrong].min():.4g} m. Check columns= and {units}, or set it to the "
            "bed there."
        )
    if (below := thickness < -1e-9).any():
        warn(
            f"{points.locate(below)}: the surface is below the bed by up to "
            f"{-thickness.min():.3g} m, so taken as ice-free."
        )
    if (differs := ~below & (abs(thickness - given) > 2 * _ROUNDING + 0.01 * abs(given))).any():
        warn(
            f"{points.locate(differs)}: surface minus bed differs from the thickness by up to "
            f"{abs(thickness - given)[differs].max():.4g} m. The surface was used; columns= can "
            "choose."
        )
