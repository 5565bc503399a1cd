"""A flowline along any polyline through gridded heights."""

from contextlib import ExitStack
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..fields.projection import distance_on_map
from ..fields.rasters import Raster
from ..geometry import Flowline
from ..support import Floats, Mask, validate
from .gaps import checked_choice
from .grids.roles import Columns, File, open_heights
from .read_flowline import resampled
from .tables.series import Series

_COARSE_SAMPLES = 64  # on each leg, to count the cells that it crosses
_MOST_SAMPLES = 1e6  # on each leg


def read_section(
    source: File | None = None,
    points: ArrayLike = (),
    nx: int = 200,
    ny: int = 12,
    *,
    bed: File | None = None,
    surface: File | None = None,
    thickness: File | None = None,
    crs: Any = None,
    columns: Columns | None = None,
    time: int | None = None,
    sea_level: float | None = 0.0,
    gaps: str | None = None,
    ice_free: bool = False,
    quiet: bool = False,
) -> Flowline:
    """Cut a flowline out of grids in NetCDF, GeoTIFF, ESRI ASCII or rows of x y z.

    Parameters
    ----------
    source : path, optional
        A grid whose names say which of bed, surface and thickness it has, such as BedMachine. Two
        of the three are needed, from it or from the grids below.
    points : array
        The corners of the line, as pairs (x, y) in the map's unit, or (longitude, latitude).
    nx : int, default 200
        The number of cells along the line.
    ny : int, default 12
        The number of layers in the mesh.
    bed, surface, thickness : path, optional
        A grid of its own for any of them, on any cells and in any projection. Around the ice, a
        thickness needs no data.
    crs : optional
        The projection of the points, such as "EPSG:4326". By default it is the first grid's.
    columns : dict, optional
        For any of "bed", "surface" and "thickness", the name of its variable, band or column, or
        its index from 0 among the file's maps. None leaves that height out.
    time : int, optional
        The index of the record, if a NetCDF variable has several.
    sea_level : float or None, default 0
        In metres, to tell ocean and floating ice from grounded ice. With None there is no sea.
    gaps : {"fill", "bare"}, optional
        Interpolate the thickness across a gap in the ice, or take it as rock. Else it is refused.
    ice_free : bool, default False
        Take only the bed, for a glacier that starts from nothing.
    quiet : bool, default False
        Do not print which grid was taken as what. `line.source` says so too.

    Returns
    -------
    Flowline

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> x = xr.DataArray(np.arange(0, 10_001, 500), dims="x")
    >>> y = x.rename(x="y")
    >>> ice = (200 - np.hypot(x - 5000, y - 5000) / 20).clip(0)
    >>> xr.Dataset({"bed": 0 * ice + 1000, "thickness": ice}, {"x": x, "y": y}).to_netcdf("cone.nc")
    >>> line = sia.read_section("cone.nc", [(0, 5000), (10_000, 5000)], nx=20, quiet=True)
    >>> line.dx, round(line.thickness.max())
    (500.0, 200)
    """
    validate.count("nx", nx, 3)
    corners = _corners(points)
    given, gaps = {"bed": bed, "surface": surface, "thickness": thickness}, checked_choice(gaps)
    with ExitStack() as stack:
        heights = open_heights(source, given, columns, time, sea_level, ice_free, stack, crs)
        first = heights.first
        line = _samples(
            first.on_own_map(corners, first.crs if crs is None else crs), heights.rasters
        )
        distance = distance_on_map(line, first.crs)
        values = heights.at(line, first.crs)
        for role, raster in heights.rasters.items():
            if role != "thickness":
                _require_data(raster, line, first.crs, distance)
        if ice_free:
            values["thickness"] = 0 * distance
        elif "thickness" in heights.rasters:
            if (heights.ice.sample(line, first.crs).missing == 1).all():
                raise InputError(f"{heights.ice.name} has no data on the line. Check the points.")
            (filled,) = heights.in_gaps(line[None], first.crs, gaps)
            values["thickness"] = np.where(np.isnan(filled), values["thickness"], filled)
    series = {role: Series(heights.name_of(role), distance, values[role], None) for role in values}
    section = resampled(series, nx, ny, heights.sea_level, f"section through {heights.names}")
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
        if role != "thickness":
            _require_inside(raster, coarse, raster.covers(coarse, crs))
        crossed.append(np.hypot(*np.diff(raster.indices(coarse, crs))))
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


def _require_data(raster: Raster, line: Floats, crs: Any, distance: Floats) -> None:
    """The bed or the surface must be known all along the line."""
    _require_inside(raster, line, raster.covers(line, crs))
    if (gaps := raster.sample(line, crs).missing > 0).any():
        raise InputError(
            f"{raster.name} has no data at {_place(line, gaps)}, {distance[gaps][0] / 1e3:.4g} km "
            "along the line. Move or shorten the line, or fill the grid."
        )
