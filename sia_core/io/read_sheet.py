"""A sheet from the gridded heights that `read_section` reads."""

from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import ndimage

from ..errors import InputError, warn
from ..fields import projection
from ..geometry import Sheet
from ..geometry.sheet import DEFAULT_LAYERS, Ground
from ..momentum.memory import require_room_to_read
from ..support import Floats, Mask, mpi, validate
from .grids.heights import Heights, Survey
from .grids.ice_checks import check_gaps, check_volume, locate
from .grids.roles import Columns, File, open_heights
from .tables.series import Series
from .thickness import bed_and_thickness

_MOST_UNCROPPED = 250_000  # points of a map that is read whole before `margin` crops it


def read_sheet(
    source: File | None,
    spacing: float = 64e3,
    nz: int = DEFAULT_LAYERS,
    *,
    surface: File | None = None,
    thickness: File | None = None,
    margin: float | None = None,
    columns: Columns | None = None,
    time: int | None = None,
    sea_level: float | None = 0.0,
    ice_free: bool = False,
    quiet: bool = False,
) -> Sheet:
    """Sample grids in NetCDF, GeoTIFF, ESRI ASCII or rows of x y z, to make a sheet.

    The sheet covers the first grid. It lies on the first of the grids' maps that is true in metres.

    Parameters
    ----------
    source : path or None
        A grid with two of bed, surface and thickness, such as BedMachine. With `surface` or
        `thickness` it gives the bed, and with both of them it may be None.
    spacing : float, default 64e3
        The metres between the sheet's points.
    nz : int, optional
        The number of layers in the mesh. By default it suits the model, as for a `Sheet`.
    surface, thickness : path, optional
        A grid of its own for either, on any cells and in any projection. Where the thickness has
        no data, there is no ice.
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
    >>> sheet = sia.read_sheet("cone.nc", spacing=1000, quiet=True)
    >>> sheet.bed.shape, round(sheet.surface.max())
    ((11, 11), 1200)
    """
    ranks, spacing = mpi.world(), validate.positive("spacing", spacing)
    validate.count("nz", nz, 1)
    margin = None if margin is None else validate.positive("margin", margin, or_zero=True)
    if ice_free and margin is not None:
        raise InputError(
            "margin= is measured from the ice, and ice_free=True leaves none. Drop one of the two."
        )
    with ExitStack() as stack:
        heights = open_heights(
            source, surface, thickness, columns, time, sea_level, ice_free, stack
        )
        survey = None if ice_free else heights.survey()
        crs, x, y = _map_axes(heights, survey, spacing, margin, nz)
        points = np.dstack(np.meshgrid(x, y))
        bed, ice, sea_level = _bed_and_ice(heights, points, crs)
    is_known = np.isfinite(bed)
    if not (is_known if ice_free else ice > 0)[1:-1, 1:-1].any():
        raise InputError(
            f"None of the points {spacing:g} m apart has {'a bed' if ice_free else 'ice'} inside "
            f"the edges of {heights.first.name}. Lower the spacing, or check the heights: "
            f"{heights.names}."
        )
    heights.first.check_scale(max(np.ptp(x), np.ptp(y)), ice.max())
    bed = bed[tuple(ndimage.distance_transform_edt(~is_known, None, False, return_indices=True))]

    name = f"sheet from {heights.names}"
    if all(crs is not one.crs for one in heights.rasters.values()):
        name += f", on the map {crs.srs}"
    extent: Mask | Ground = is_known if ice_free else Ground(is_known)
    rows, across = slice(None), slice(None)
    if margin is not None:
        extent = _near(ice > 0, margin / spacing, is_known, points, heights.first.name)
        ((rows, across),) = ndimage.find_objects(ndimage.binary_dilation(extent).astype(int))
        extent, name = extent[rows, across], f"{name}, with a margin of {margin:g} m"
    bed, top = bed[rows, across], (bed + ice)[rows, across]
    crs = crs if crs is not None and crs.geodetic_crs else None  # a local map places nothing
    sheet = Sheet(
        x[across], y[rows], bed, top, nz, extent=extent, source=name, crs=crs, sea_level=sea_level
    )

    def volume(thickness: Floats) -> float:
        return float(np.trapezoid(np.trapezoid(thickness, sheet.x), sheet.y))

    if survey:
        check_gaps(heights, survey)
        check_volume(heights, survey, sheet, volume(sheet.thickness))
    if not quiet and ranks.rank == 0:
        km3 = volume(sheet.thickness * sheet.ground_per_map_area) / 1e9
        print(
            f"Read a {name}. It has {sheet.cells.sum():,} cells of {spacing:g} m, and "
            f"{km3:,.{0 if km3 > 1e3 else 4}f} km³ of ice."
        )
    return sheet


def _map_axes(
    heights: Heights, survey: Survey | None, spacing: float, margin: float | None, nz: int
) -> tuple[Any, Floats, Floats]:
    """A projection in metres, and even axes on it that span the first grid, or at least its ice."""
    first = heights.first
    ice, own = first.outline, first.crs  # the points at which the map must be true, and their map
    if survey and (survey.thickness > 0).any():
        ice, own = survey.points[survey.thickness > 0], heights.ice.crs
    maps = [one.crs for one in heights.rasters.values()]
    crs = projection.map_in_metres(ice, own, maps, first.outline)
    outline = projection.transformed(first.outline, first.crs, crs)
    start, size = outline.min(axis=0), np.ptp(outline, axis=0)
    if size.min() < 2 * spacing * (1 - 1e-9):
        unit = " if x and y are in metres, which it does not state" * (not first.states_map_unit)
        raise InputError(
            f"{first.name} spans {size[0]:g} by {size[1]:g} m{unit}. That is too little for a "
            f"spacing of {spacing:g} m. Try spacing={float(f'{size.min() / 40:.2g}'):g}."
        )
    low, high = np.zeros(2), np.floor(size / spacing + 1e-9)
    if margin is not None and high.prod() > _MOST_UNCROPPED:
        ice = projection.transformed(ice, own, crs) - start
        room = margin + 3 * spacing + 0.02 * size.max()  # for ice that a thinned survey has missed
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


def _bed_and_ice(heights: Heights, points: Floats, crs: Any) -> tuple[Floats, Floats, float | None]:
    """The bed, or NaN where it is unknown, the thickness of the ice, and the sea level."""
    maps, sea_level = heights.at(points, crs), heights.sea_level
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
        under, above, sea_level = bed_and_thickness(series, sea_level)
        bed[kept], ice[kept] = under.values, above.values
    return bed, ice, sea_level


def _near(ice: Mask, reach: float, has_bed: Mask, points: Floats, name: str) -> Mask:
    """The ice, and the known ground within `reach` points of it."""
    near = ndimage.distance_transform_edt(~ice) <= reach + 1e-9
    if (unknown := near & ~has_bed).any():
        warn(f"{locate(name, points, unknown)}: the margin has no data, so no ice may go there.")
    return np.asarray(near & has_bed)
