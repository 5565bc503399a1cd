"""A flowline along any polyline through gridded heights."""

from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..geometry import Flowline
from ..support import Floats, Mask, validate
from .grids.projection import distance_on_map, transformed
from .grids.rasters import Raster
from .grids.roles import File, open_heights
from .read_flowline import resampled
from .tables.find_table import warn
from .tables.series import Series

_COARSE_SAMPLES = 64  # on each leg, to count the cells that it crosses
_MOST_SAMPLES = 1e6  # on each leg


def read_section(
    source: File | None,
    points: ArrayLike,
    nx: int = 200,
    ny: int = 12,
    *,
    surface: File | None = None,
    thickness: File | None = None,
    crs: Any = None,
    sea_level: float | None = 0.0,
    ice_free: bool = False,
    quiet: bool = False,
) -> Flowline:
    """Cut a flowline out of grids in NetCDF, GeoTIFF, ESRI ASCII or rows of x y z.

    Args:
        source: a grid with two of bed, surface and thickness, such as BedMachine. With `surface`
            or `thickness` it gives the bed, and with both of them it may be None.
        points: the corners of the line, as pairs (x, y) or (longitude, latitude).
        surface, thickness: a grid of its own for either, on any cells and in any projection.
            Where the thickness has no data, there is no ice.
        crs: that of the points, such as "EPSG:4326". By default it is the first grid's.
        sea_level: in metres, to tell ocean and floating ice from grounded ice. None for no sea.
        ice_free: take only the bed, for a glacier that starts from nothing.
        quiet: do not print which grid was taken as what. `line.source` says so too.
    """
    validate.count("nx", nx, 3)
    sea_level = None if sea_level is None else validate.finite("sea_level", sea_level)
    corners = _corners(points)
    with ExitStack() as stack:
        rasters = open_heights(source, surface, thickness, ice_free, crs, stack)
        first = next(iter(rasters.values()))
        line = _samples(transformed(corners, first.crs if crs is None else crs, first.crs), rasters)
        distance = distance_on_map(line, first.crs)
        series = {
            role: (_thickness if role == "thickness" else _height)(one, line, first.crs, distance)
            for role, one in rasters.items()
        }
    if ice_free:
        series["thickness"] = replace(series["bed"], values=0 * distance)
    names = ", ".join(f"{role} = {raster.name}" for role, raster in rasters.items())
    section = resampled(series, nx, ny, sea_level, f"section through {names}")
    first.check_scale(np.ptp(section.x), section.thickness.max())
    if not quiet:
        print(f"Read a {section.source}. It is {distance[-1] / 1e3:.4g} km long.")
    return section


def _corners(points: ArrayLike) -> Floats:
    try:
        corners = np.array(getattr(points, "coords", points), dtype=float)
    except (TypeError, ValueError):
        corners = np.empty(0)
    if corners.ndim != 2 or corners.shape[1] != 2 or not np.isfinite(corners).all():
        raise InputError("points must be pairs of numbers, as in [(x0, y0), (x1, y1)].")
    corners = corners[np.diff(corners, axis=0, prepend=np.nan).any(axis=1)]
    if len(corners) < 2:
        raise InputError("points needs at least two different points.")
    return corners


def _samples(corners: Floats, rasters: dict[str, Raster]) -> Floats:
    """Points along the legs, about one for each cell of the finest grid."""
    crs = next(iter(rasters.values())).crs
    coarse = _subdivided(corners, np.full(len(corners) - 1, _COARSE_SAMPLES))
    crossed = []
    for role, raster in rasters.items():
        x, y = transformed(coarse, crs, raster.crs).T
        if role != "thickness":
            _require_inside(raster, coarse, raster.covers(x, y))
        crossed.append(np.hypot(*np.diff(raster.indices(x, y))))
    per_leg = np.max(crossed, axis=0).reshape(-1, _COARSE_SAMPLES).sum(axis=1)
    return _subdivided(corners, np.ceil(per_leg - 1e-6).clip(1, _MOST_SAMPLES).astype(int))


def _subdivided(corners: Floats, pieces: np.ndarray) -> Floats:
    legs = zip(corners[:-1], corners[1:], pieces, strict=True)
    return np.vstack([*(np.linspace(a, b, n, endpoint=False) for a, b, n in legs), corners[-1]])


def _require_inside(raster: Raster, line: Floats, inside: Mask) -> None:
    if not inside.all():
        unit = "metres" if raster.crs is None else f"its unit, {raster.crs.axis_info[0].unit_name}"
        raise InputError(
            f"The line {'leaves' if inside.any() else 'lies outside'} {raster.name} at "
            f"{_place(line, ~inside)}. Shorten it, or check that the points are (x, y) in the "
            f"grid's projection, in {unit}; for (longitude, latitude) pass crs='EPSG:4326'."
        )


def _place(line: Floats, where: Mask) -> str:
    return "({:.8g}, {:.8g})".format(*line[where.argmax()])


def _height(raster: Raster, line: Floats, crs: Any, distance: Floats) -> Series:
    """The bed or the surface, which must be known all along the line."""
    x, y = transformed(line, crs, raster.crs).T
    _require_inside(raster, line, raster.covers(x, y))
    values = raster.sample(x, y)
    if (gaps := np.isnan(values)).any():
        raise InputError(
            f"{raster.name} has no data at {_place(line, gaps)}, {distance[gaps][0] / 1e3:.4g} km "
            "along the line. Move or shorten the line, or fill the grid."
        )
    return Series(raster.name, distance, values, None)


def _thickness(raster: Raster, line: Floats, crs: Any, distance: Floats) -> Series:
    """Such a grid often ends with its glacier. So no data is no ice, and so is all beyond it."""
    x, y = transformed(line, crs, raster.crs).T
    inside = raster.covers(x, y)
    values = raster.sample(x, y, no_data=0.0) * inside
    at_edge = inside & np.convolve(~inside, [True] * 3)[1:-1]
    if not inside.any() or (values[at_edge] > 0).any():
        _require_inside(raster, line, inside)
    gaps = np.isnan(raster.sample(x, y)) | ~inside
    if gaps.all() and not values.any():
        raise InputError(f"{raster.name} has no data anywhere on the line. Check the points.")
    series = Series(raster.name, distance, values, None)
    ice_so_far = np.cumsum(~gaps & (values > 0))
    if (holes := gaps & (ice_so_far > 0) & (ice_so_far < ice_so_far[-1])).any():
        warn(
            f"{series.locate(holes)}: there is no data, with ice on both sides. It was taken as "
            "bare ground. If it is a gap in the survey, fill the grid."
        )
    return series
