"""A flowline along any polyline through gridded bed and surface."""

from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..flowline.geometry import Flowline
from ..support import validate
from ..support.arrays import Floats, Mask
from . import headers
from .profile import resampled
from .rasters import Raster, open_rasters
from .series import Series
from .track import step_lengths

File = str | PathLike[str]

_MOST_DISTORTION = 0.05  # of a map's distances, before those on the ellipsoid are used
_COARSE_SAMPLES = 64  # on each leg, to see whether the line stays on the grids


def read_section(
    source: File,
    points: ArrayLike,
    nx: int = 200,
    ny: int = 12,
    *,
    surface: File | None = None,
    thickness: File | None = None,
    crs: Any = None,
    sea_level: float | None = 0.0,
) -> Flowline:
    """Cut a flowline out of NetCDF or GeoTIFF grids. Only the cells near the line are read.

    Args:
        source: a NetCDF grid with two of bed, surface and thickness, such as BedMachine. With
            `surface` or `thickness`, a grid of the bed alone.
        points: the corners of the line, as pairs (x, y) or (longitude, latitude).
        surface, thickness: a grid of its own for either, on any cells and in any projection.
        crs: that of the points, such as "EPSG:4326". By default it is the source's.
        sea_level: in metres, to tell ocean and floating ice from grounded ice. None for no sea.
    """
    validate.count("nx", nx, 3)
    sea_level = None if sea_level is None else validate.finite("sea_level", sea_level)
    corners = _corners(points)
    others = {"surface": surface, "thickness": thickness}
    others = {role: path for role, path in others.items() if path is not None}
    with ExitStack() as stack:
        roles = ("bed",) if others else headers.HEIGHTS
        rasters = open_rasters(Path(source).expanduser(), roles, stack)
        for role, path in others.items():
            rasters |= open_rasters(Path(str(path)).expanduser(), (role,), stack)
        first = next(iter(rasters.values()))
        if len(rasters) < 2:
            raise InputError(f"{first.name} is one grid of heights. Add surface= or thickness=.")
        _check_projections(list(rasters.values()), crs)
        corners = _transformed(corners, first.crs if crs is None else crs, first.crs)

        coarse = _subdivided(corners, np.full(len(corners) - 1, _COARSE_SAMPLES))
        cells = np.max([_cells_crossed(coarse, first, one) for one in rasters.values()], axis=0)
        per_leg = cells.reshape(-1, _COARSE_SAMPLES).sum(axis=1)
        line = _subdivided(corners, np.ceil(per_leg - 1e-6).clip(1).astype(int))
        distance = _distance(line, first.crs)
        series = {role: _sample(one, line, first, distance) for role, one in rasters.items()}
    names = ", ".join(f"{role} = {raster.name}" for role, raster in rasters.items())
    return resampled(series, nx, ny, sea_level, f"section through {names}")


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


def _check_projections(rasters: list[Raster], crs: Any) -> None:
    unstated = [raster.name for raster in rasters if raster.crs is None]
    if unstated and (crs is not None or len(unstated) < len(rasters)):
        raise InputError(
            f"{unstated[0]} states no projection, so it cannot be matched with "
            f"{'the other grid' if crs is None else 'crs='}. Add one to the file, or give "
            "everything in its coordinates with none stated."
        )


def _transformed(points: Floats, source: Any, target: Any) -> Floats:
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    if source is target:
        return points
    try:
        transformer = Transformer.from_crs(source, target, always_xy=True)
        return np.array(transformer.transform(points[:, 0], points[:, 1], errcheck=True)).T
    except ProjError as error:
        raise InputError(
            f"The points cannot be put in the grid's projection ({error}). Check crs=, and that "
            "each pair is (x, y) or (longitude, latitude)."
        ) from error


def _subdivided(corners: Floats, pieces: np.ndarray) -> Floats:
    legs = zip(corners[:-1], corners[1:], pieces, strict=True)
    return np.vstack([*(np.linspace(a, b, n, endpoint=False) for a, b, n in legs), corners[-1]])


def _on_grid(line: Floats, first: Raster, raster: Raster) -> Floats:
    """The line's x and y in the raster's projection, provided that it stays on the raster."""
    own = _transformed(line, first.crs, raster.crs).T
    if not (inside := raster.covers(*own)).all():
        raise InputError(
            f"The line {'leaves' if inside.any() else 'lies outside'} {raster.name} at "
            f"{_place(line, ~inside)}. Shorten it, or check that the points are (x, y) in the "
            "grid's projection, in metres; for (longitude, latitude) pass crs='EPSG:4326'."
        )
    return own


def _place(line: Floats, where: Mask) -> str:
    return "({:.8g}, {:.8g})".format(*line[where.argmax()])


def _cells_crossed(line: Floats, first: Raster, raster: Raster) -> Floats:
    return np.hypot(*np.diff(raster.indices(*_on_grid(line, first, raster))))


def _distance(line: Floats, crs: Any) -> Floats:
    """The distance on the map, or on the ellipsoid if the map is in degrees or distorted."""
    steps = step_lengths(line[:, 0], line[:, 1], degrees=False)
    if crs is not None and crs.geodetic_crs is not None:
        degrees = _transformed(line, crs, crs.geodetic_crs)
        true = step_lengths(degrees[:, 0], degrees[:, 1], degrees=True)
        steps = steps * crs.axis_info[0].unit_conversion_factor
        if crs.is_geographic or abs(steps.sum() / true.sum() - 1) > _MOST_DISTORTION:
            steps = true
    return np.append(0, steps.cumsum())


def _sample(raster: Raster, line: Floats, first: Raster, distance: Floats) -> Series:
    values = raster.sample(*_on_grid(line, first, raster))
    if (gaps := np.isnan(values)).any():
        raise InputError(
            f"{raster.name} has no data at {_place(line, gaps)}, {distance[gaps][0] / 1e3:.4g} km "
            "along the line. Move or shorten the line, or fill the grid; where a thickness grid "
            "means bare ground by it, fill it with 0."
        )
    return Series(raster.name, distance, values, None)
