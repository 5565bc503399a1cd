"""A sheet from the gridded heights that `read_section` reads."""

from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy  # which loads `ndimage`, a slow import, at its first use

from ..errors import InputError
from ..fields import projection
from ..fields.averaging import subdivided
from ..geometry import Sheet
from ..geometry.sheet import DEFAULT_LAYERS, Ground
from ..momentum.memory import require_room_to_read
from ..support import Floats, Mask, mpi, validate
from .gaps import checked_choice, locate
from .grids.heights import Heights
from .grids.roles import Columns, File, open_heights
from .tables.series import Series
from .thickness import bed_and_thickness

_MOST_UNCROPPED = 250_000  # points of a map that is read whole before `margin` crops it


def read_sheet(
    source: File | None = None,
    spacing: float = 64e3,
    nz: int = DEFAULT_LAYERS,
    *,
    bed: File | None = None,
    surface: File | None = None,
    thickness: File | None = None,
    margin: float | None = None,
    columns: Columns | None = None,
    time: int | None = None,
    sea_level: float | None = 0.0,
    gaps: str | None = None,
    ice_free: bool = False,
    quiet: bool = False,
) -> Sheet:
    """Sample grids in NetCDF, GeoTIFF, ESRI ASCII or rows of x y z, to make a sheet.

    The sheet covers the first grid. It lies on the first of the grids' maps that is true in metres.
    Grids that are finer than the sheet are averaged, so that the ice keeps its volume.

    Parameters
    ----------
    source : path, optional
        A grid whose names say which of bed, surface and thickness it has, such as BedMachine. Two
        of the three are needed, from it or from the grids below.
    spacing : float, default 64e3
        The metres between the sheet's points.
    nz : int, optional
        The number of layers in the mesh. By default it suits the model, as for a `Sheet`.
    bed, surface, thickness : path, optional
        A grid of its own for any of them, on any cells and in any projection. Around the ice, a
        thickness needs no data.
    margin : float, optional
        Crop the sheet to the ice and so many metres of ground around it, which the ice may enter.
        By default it may enter all ground that has a bed.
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
        Take only the bed.
    quiet : bool, default False
        Do not print which grid was taken as what. `sheet.source` says so too.

    Returns
    -------
    Sheet

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> x = xr.DataArray(np.arange(0, 10_001, 500), dims="x")
    >>> y = x.rename(x="y")
    >>> ice = (200 - np.hypot(x - 5000, y - 5000) / 20).clip(0)
    >>> xr.Dataset({"bed": 0 * ice + 1000, "thickness": ice}, {"x": x, "y": y}).to_netcdf("cone.nc")
    >>> sheet = sia.read_sheet("cone.nc", spacing=500, quiet=True)
    >>> sheet.bed.shape, round(sheet.surface.max())
    ((21, 21), 1200)
    """
    ranks, spacing = mpi.world(), validate.positive("spacing", spacing)
    validate.count("nz", nz, 1)
    margin = None if margin is None else validate.positive("margin", margin, or_zero=True)
    if ice_free and margin is not None:
        raise InputError(
            "margin= is measured from the ice, and ice_free=True leaves none. Drop one of the two."
        )
    given, gaps = {"bed": bed, "surface": surface, "thickness": thickness}, checked_choice(gaps)
    with ExitStack() as stack:
        heights = open_heights(source, given, columns, time, sea_level, ice_free, stack)
        crs, x, y = _map_axes(heights, spacing, margin, nz)
        ground, ice = _averaged(heights, x, y, crs, gaps)
    is_known = np.isfinite(ground)
    if not (is_known if ice_free else ice > 0)[1:-1, 1:-1].any():
        raise InputError(
            f"None of the points {spacing:g} m apart has {'a bed' if ice_free else 'ice'} inside "
            f"the edges of {heights.first.name}. Lower the spacing, or check the heights: "
            f"{heights.names}."
        )
    heights.first.check_scale(max(np.ptp(x), np.ptp(y)), ice.max())
    nearest = scipy.ndimage.distance_transform_edt(~is_known, None, False, return_indices=True)
    ground = ground[tuple(nearest)]

    name = f"sheet from {heights.names}"
    if all(crs is not one.crs for one in heights.rasters.values()):
        name += f", on the map {crs.srs}"
    extent: Mask | Ground = is_known if ice_free else Ground(is_known)
    rows, across = slice(None), slice(None)
    if margin is not None:
        cells_from_ice = scipy.ndimage.distance_transform_edt(ice == 0)
        near = is_known & (cells_from_ice <= margin / spacing + 1e-9)
        meshed = scipy.ndimage.binary_dilation(near)
        ((rows, across),) = scipy.ndimage.find_objects(meshed.astype(int))
        extent, name = near[rows, across], f"{name}, with a margin of {margin:g} m"
    mapped = x[across], y[rows], ground[rows, across], (ground + ice)[rows, across]
    crs = crs if crs is not None and crs.geodetic_crs else None  # a local map places nothing
    sheet = Sheet(*mapped, nz, extent=extent, source=name, crs=crs, sea_level=heights.sea_level)
    if not quiet and ranks.rank == 0:
        true = sheet.thickness * sheet.ground_per_map_area
        km3 = np.trapezoid(np.trapezoid(true, sheet.x), sheet.y) / 1e9
        print(
            f"Read a {name}. It has {sheet.cells.sum():,} cells of {spacing:g} m, and "
            f"{km3:,.{0 if km3 > 1e3 else 4}f} km³ of ice."
        )
    return sheet


def _map_axes(
    heights: Heights, spacing: float, margin: float | None, nz: int
) -> tuple[Any, Floats, Floats]:
    """A projection in metres, and even axes on it that span the first grid, or at least its ice."""
    first = heights.first
    ice, own = first.outline, first.crs  # the points at which the map must be true, and their map
    if len(heights.rasters) > 1 and (with_ice := heights.points_with_ice()).size:
        ice, own = with_ice, heights.ice.crs
    maps = [one.crs for one in heights.rasters.values()]
    crs = projection.map_in_metres(ice, own, maps, first.outline)
    outline = projection.transformed(first.outline, first.crs, crs)
    start, size = outline.min(axis=0), np.ptp(outline, axis=0)
    if size.min() < 2 * spacing * (1 - 1e-9):
        unit = "" if first.states_map_unit else " if x and y are in metres, which it does not state"
        raise InputError(
            f"{first.name} spans {size[0]:g} by {size[1]:g} m{unit}. That is too little for a "
            f"spacing of {spacing:g} m. Try spacing={float(f'{size.min() / 40:.2g}'):g}."
        )
    low, high = np.zeros(2), np.floor(size / spacing + 1e-9)
    if margin is not None and high.prod() > _MOST_UNCROPPED:
        ice = projection.transformed(ice, own, crs) - start
        room = margin + 3 * spacing + 0.02 * size.max()  # for ice between the cells that were tried
        low = np.floor((ice.min(axis=0) - room) / spacing).clip(0, high)
        high = np.ceil((ice.max(axis=0) + room) / spacing).clip(0, high)
    require_room_to_read(spacing, float((high - low + 1).prod()), nz)
    x, y = (start[axis] + spacing * np.arange(low[axis], high[axis] + 1) for axis in range(2))
    return crs, x, y


@dataclass
class _MapSeries(Series):
    """The points of a map in one row, so that `bed_and_thickness` can reconcile them."""

    points: Floats = field(kw_only=True)

    def at(self, x: Floats) -> Floats:
        return self.values

    def locate(self, where: Mask) -> str:
        return locate(self.file, self.points, where)


def _averaged(
    heights: Heights, x: Floats, y: Floats, crs: Any, gaps: str | None
) -> tuple[Floats, Floats]:
    """The bed, or NaN where it is unknown, and the thickness, as means around each point."""
    cells = np.max([one.cells_per_step(x, y, crs) for one in heights.rasters.values()], axis=0)
    east, north = subdivided([x, y], cells.astype(float))
    points = np.dstack(np.meshgrid(east, north))
    bed, ice = _bed_and_ice(heights, points, crs)
    if len(heights.rasters) > 1:
        added = np.nan_to_num(heights.in_gaps(points, crs, gaps) - ice)
        bed, ice = bed - added * ("bed" not in heights.rasters), ice + added
    blocks, within = (*north.shape, *east.shape), (1, 3)
    known = np.ma.masked_invalid(bed.reshape(blocks)).mean(axis=within)
    return known.filled(np.nan), ice.reshape(blocks).mean(axis=within)


def _bed_and_ice(heights: Heights, points: Floats, crs: Any) -> tuple[Floats, Floats]:
    maps = heights.at(points, crs)
    # A stated thickness decides, since a coarse grid mixes a bare coast's surface with the sea's.
    is_stated = "thickness" in heights.rasters
    kept = maps["thickness"] != 0 if is_stated else np.full(points.shape[:2], len(maps) > 1)
    for role, raster in heights.rasters.items():
        if is_stated and (under_ice := np.isnan(maps[role]) & kept).any():
            raise InputError(
                f"{locate(raster.name, points, under_ice)}: there is ice but no data. Fill the "
                "grid, or crop the thickness."
            )
        kept &= np.isfinite(maps[role])
    bed, ice = maps["bed" if "bed" in maps else "surface"].copy(), np.zeros(kept.shape)
    if kept.any():
        order = np.arange(kept.sum(), dtype=float)
        series = {
            role: _MapSeries(heights.name_of(role), order, values[kept], None, points=points[kept])
            for role, values in maps.items()
        }
        under, above = bed_and_thickness(series, heights.sea_level)
        bed[kept], ice[kept] = under.values, above.values
    return bed, ice
