"""From a user's file to a flowline."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
from scipy.interpolate import PchipInterpolator

from ..errors import InputError
from ..flowline.geometry import Flowline, even_points
from ..support import validate
from ..support.arrays import Floats
from ..support.constants import DENSITY, MIN_THICKNESS
from . import headers
from .columns import Series, read_columns
from .find_table import warn
from .formats import open_table

SEA_WATER_DENSITY = 1028.0  # kg m^-3
_ROUNDING = 1.0  # m; heights are often stored as whole metres


def read_flowline(
    source: str | PathLike[str],
    nx: int = 200,
    ny: int = 12,
    *,
    surface: str | PathLike[str] | None = None,
    columns: Mapping[str, str | int] | None = None,
    units: Mapping[str, str] | str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    sea_level: float | None = 0.0,
    quiet: bool = False,
) -> Flowline:
    """Read a profile from a text table, xlsx or NetCDF file, and resample it to `nx` even cells.

    Args:
        source: distance, bed, and surface or thickness; with `surface`, distance and bed alone.
        surface: a second file with distance and surface (or thickness), on any grid.
        columns: a name or an index from 0 for any of "x", "bed", "surface" and "thickness".
        units: m, km, cm, mm, ft or mi, for all columns or by the same keys. Overrides the header.
        decimal: "." or ",", where the numbers could be read either way.
        sheet: the name of a workbook's sheet.
        sea_level: in metres, to tell ocean and floating ice from grounded ice. None for no sea.
        quiet: do not print which columns and units were taken. `line.source` says so too.
    """
    validate.count("nx", nx, 3)
    columns, units = _by_role("columns", columns), _check_units(units)
    decimal = None if decimal is None else validate.choice("decimal mark", decimal, ".,")
    sea_level = None if sea_level is None else validate.finite("sea_level", sea_level)
    heights = headers.ROLES[1:]
    files = (
        [(source, heights)] if surface is None else [(source, heights[:1]), (surface, heights[1:])]
    )
    if not all(isinstance(path, str | PathLike) for path, _ in files):
        raise InputError("Give a path to one file, or two as read_flowline(bed, surface=other).")
    readings = [
        read_columns(open_table(Path(path).expanduser(), sheet), wanted, columns, units, decimal)
        for path, wanted in files
    ]
    series = {role: one for reading in readings for role, one in reading.series.items()}
    start, stop = _overlap(list(series.values()))
    series = {role: _around(one, start, stop) for role, one in series.items()}

    bed, ice = _bed_and_thickness(series, sea_level)
    _check_scale(bed, ice, set().union(*(reading.assumed for reading in readings)))
    x = even_points(start, stop, nx)
    top = _resample(replace(ice, values=_resample(bed, ice.x) + ice.values), x)
    bed_heights = _resample(bed, x)
    top = np.where(np.interp(x, ice.x, ice.values) > 0, np.maximum(top, bed_heights), bed_heights)

    summary = "; ".join(reading.summary for reading in readings)
    if not quiet:
        print(f"Read {summary}. {ice.x.size:,} points over {(stop - start) / 1e3:.4g} km.")
    return Flowline(x, bed_heights, top, ny, source=summary)


def _by_role[T](name: str, given: Mapping[str, T] | None) -> dict[str, T]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{name} must be a dictionary with keys from {headers.ROLES}.")
    return {
        validate.choice(f"key of {name}", k, headers.ROLES): v for k, v in (given or {}).items()
    }


def _check_units(units: Mapping[str, str] | str | None) -> dict[str, str]:
    given = _by_role(
        "units", dict.fromkeys(headers.ROLES, units) if isinstance(units, str) else units
    )
    return {
        role: validate.choice("unit", headers.unit_named(str(unit)) or unit, headers.METRES)
        for role, unit in given.items()
    }


def _resample(series: Series, x: Floats) -> Floats:
    """Monotone cubics, which never leave the range of the two points around them."""
    with np.errstate(over="ignore"):
        return PchipInterpolator(series.x, series.values)(x.clip(series.x[0], series.x[-1]))


def _overlap(series: list[Series]) -> tuple[float, float]:
    start, stop = max(s.x[0] for s in series), min(s.x[-1] for s in series)
    span = max(s.x[-1] for s in series) - min(s.x[0] for s in series)
    ranges = " and ".join(f"{s.x[0]:g} to {s.x[-1]:g} m in {s.file}" for s in series)
    if stop - start < 0.1 * span:
        raise InputError(f"The heights hardly overlap: x runs {ranges}. Check origins and units.")
    if stop - start < 0.99 * span and len({s.file for s in series}) > 1:
        warn(f"x runs {ranges}. Only the common part was kept.")
    return float(start), float(stop)


def _around(series: Series, start: float, stop: float) -> Series:
    """The points that bear on the range from `start` to `stop`."""
    kept = slice(np.searchsorted(series.x, start, "right") - 1, np.searchsorted(series.x, stop) + 1)
    return Series(series.file, series.x[kept], series.values[kept], series.rows[kept])


def _bed_and_thickness(series: dict[str, Series], sea_level: float | None) -> tuple[Series, Series]:
    """The thickness is that of the ice once it rests on the bed, and zero where there is none."""
    surface, stated = series.get("surface"), series.get("thickness")
    if stated and (stated.values < 0).any():
        raise InputError(f"{stated.locate(stated.values < 0)}: negative thickness. Set it to 0.")
    if "bed" not in series:
        assert surface and stated
        series["bed"] = replace(surface, values=surface.values - _resample(stated, surface.x))
    bed, points = series["bed"], surface or stated
    assert points
    b = _resample(bed, points.x)
    top = surface.values if surface else b + points.values
    given = _resample(stated, points.x) if stated else top - b
    afloat = np.zeros(b.size, dtype=bool)
    # An ice surface below sea level means that heights are measured from somewhere else.
    if sea_level is not None and not (surface and ((top < sea_level) & (given > _ROUNDING)).any()):
        ocean = (b < sea_level) & (top == sea_level) & (stated is None)
        if ocean.any():
            warn(f"{points.locate(ocean)}: the surface is at sea level, so taken as open water.")
        given = np.where(ocean, 0, given)
        afloat = (given > 0) & (DENSITY * (given + _ROUNDING) < SEA_WATER_DENSITY * (sea_level - b))
    if afloat.any():
        warn(
            f"{points.locate(afloat)}: the ice is thin enough to float. The models have no "
            "shelves, so it was put on the bed. Cut it off, or pass sea_level=None if dry."
        )
    thickness = np.where(afloat | (given == 0), given, top - b)
    _check_heights(points, thickness, given, bool(np.isin(points.x, bed.x).all()))
    return bed, replace(points, values=np.where(abs(thickness) < 1e-9, 0, thickness.clip(0)))


def _check_heights(points: Series, thickness: Floats, given: Floats, on_bed_points: bool) -> None:
    # An interpolated bed can poke through thin ice without either file being wrong.
    slack = _ROUNDING if on_bed_points else max(_ROUNDING, 0.05 * thickness.max())
    if (thickness < -slack).any():
        raise InputError(
            f"{points.locate(thickness < -slack)}: the surface is below the bed, by up to "
            f"{-thickness.min():.4g} m. Check columns= and units=, or set it to the bed there."
        )
    if (below := thickness < -1e-9).any():
        warn(f"{points.locate(below)}: the surface is just below the bed, so taken as ice-free.")
    if (differs := abs(thickness - given) > 2 * _ROUNDING + 0.01 * abs(given)).any():
        warn(
            f"{points.locate(differs)}: surface minus bed differs from the thickness by up to "
            f"{abs(thickness - given).max():.4g} m. The surface was used; columns= can choose."
        )


def _check_scale(bed: Series, ice: Series, assumed: set[str]) -> None:
    """Catch kilometres that were taken for metres."""
    length, height = np.ptp(bed.x), max(ice.values.max(), np.ptp(bed.values))
    if "x" in assumed and length < 2 * height:
        raise InputError(
            f"{bed.file} gives no unit for x. In metres it would be {length:g} m long and "
            f"{height:g} m high. Pass units={{'x': 'km'}}, or 'm' if that is so."
        )
    if assumed - {"x"} and 0 < height < MIN_THICKNESS:
        raise InputError(
            f"{bed.file} gives no unit for its heights. In metres they would span {height:g} m. "
            "Pass units='km', or 'm' if that is so."
        )
