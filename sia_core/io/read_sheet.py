"""A sheet from the gridded heights that `read_section` reads."""

from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import ndimage

from ..errors import InputError
from ..geometry import Sheet
from ..momentum.memory import require_room_to_read
from ..support import Floats, Mask, mpi, validate
from .grids import projection
from .grids.rasters import Raster
from .grids.roles import File, open_heights
from .heights import bed_and_thickness
from .tables.find_table import warn
from .tables.series import Series

_OUTLINE_POINTS = 33  # on each side of the grid


def read_sheet(
    source: File | None,
    spacing: float = 64e3,
    nz: int = 3,
    *,
    surface: File | None = None,
    thickness: File | None = None,
    sea_level: float | None = 0.0,
    quiet: bool = False,
) -> Sheet:
    """Sample grids in NetCDF, GeoTIFF, ESRI ASCII or rows of x y z every `spacing` metres.

    The sheet covers the first grid, in its projection if that is in metres. The other arguments
    are as in `read_section`. Where a height has no data, there is no ice.
    """
    ranks, spacing = mpi.world(), validate.positive("spacing", spacing)
    nz = validate.count("nz", nz, 1)
    sea_level = None if sea_level is None else validate.finite("sea_level", sea_level)
    with ExitStack() as stack:
        rasters = open_heights(source, surface, thickness, False, None, stack)
        first = next(iter(rasters.values()))
        crs, x, y = _map_axes(first, spacing, nz)
        maps = {role: _sampled(raster, x, y, crs) for role, raster in rasters.items()}
    names = ", ".join(f"{role} = {raster.name}" for role, raster in rasters.items())
    bed, ice = _bed_and_ice(maps, rasters, np.dstack(np.meshgrid(x, y)), sea_level)
    if not ice[1:-1, 1:-1].any():
        raise InputError(
            f"None of the points {spacing:g} m apart has ice inside the edges of {first.name}. "
            f"Lower the spacing, or check the heights: {names}."
        )
    first.check_scale(max(np.ptp(x), np.ptp(y)), ice.max())
    new_map = "" if crs is first.crs else f", on the map {crs.srs}"
    sheet = Sheet(x, y, bed, bed + ice, nz, source=f"sheet from {names}{new_map}")
    if not quiet and ranks.rank == 0:
        print(f"Read a {sheet.source}. It has {sheet.cells.sum():,} cells of {spacing:g} m.")
    return sheet


def _map_axes(raster: Raster, spacing: float, nz: int) -> tuple[Any, Floats, Floats]:
    """A projection in metres, and even axes on it that span the grid."""
    along = np.linspace(0, 1, _OUTLINE_POINTS)[:, None, None]
    corners = np.array(raster.corners)
    outline = (corners + along * (np.roll(corners, 1, axis=0) - corners)).reshape(-1, 2)
    crs = projection.map_in_metres(corners, raster.crs)
    outline = projection.transformed(outline, raster.crs, crs)
    start, size = outline.min(axis=0), np.ptp(outline, axis=0)
    if size.min() < 2 * spacing * (1 - 1e-9):
        unit = " if x and y are in metres, which it does not state" * (not raster.states_map_unit)
        raise InputError(
            f"{raster.name} spans {size[0]:g} by {size[1]:g} m{unit}. That is too little for a "
            f"spacing of {spacing:g} m. Try spacing={float(f'{size.min() / 40:.2g}'):g}."
        )
    counts = np.floor(size / spacing + 1e-9) + 1
    require_room_to_read(spacing, float(counts.prod()), nz)
    x, y = (first + spacing * np.arange(count) for first, count in zip(start, counts, strict=True))
    return crs, x, y


def _sampled(raster: Raster, x: Floats, y: Floats, crs: Any) -> Floats:
    """A map with NaN for no data. It is read row by row, so a large file never fills the memory."""
    places = np.dstack(np.meshgrid(x, y)).reshape(-1, 2)
    rows = projection.transformed(places, crs, raster.crs).reshape(y.size, x.size, 2)
    if raster.crs is not None and raster.crs.is_geographic:  # its longitudes may run beyond 180
        middle, turn = np.mean(raster.corners, axis=0)[0], 360 / projection.unit_of(raster.crs)
        rows[..., 0] -= turn * np.round((rows[..., 0] - middle) / turn)
    values = np.array([raster.sample(row[:, 0], row[:, 1], window=x.size) for row in rows])
    return np.where(raster.covers(rows[..., 0], rows[..., 1]), values, np.nan)


@dataclass
class _MapSeries(Series):
    """The points of a map in one row, so that `bed_and_thickness` can reconcile them."""

    places: Floats = field(kw_only=True)

    def at(self, x: Floats) -> Floats:
        return self.values

    def locate(self, where: Mask) -> str:
        x, y = self.places[where][0]
        return f"{self.file}, at {where.sum():,} points such as ({x:.8g}, {y:.8g})"


def _bed_and_ice(
    maps: dict[str, Floats], rasters: dict[str, Raster], places: Floats, sea_level: float | None
) -> tuple[Floats, Floats]:
    """The bed everywhere, and the thickness of the ice."""

    def series(role: str, kept: Mask) -> _MapSeries:
        order = np.arange(kept.sum(), dtype=float)
        return _MapSeries(rasters[role].name, order, maps[role][kept], None, places=places[kept])

    everywhere = np.ones(places.shape[:2], dtype=bool)
    # A stated thickness decides, since a coarse grid mixes a bare coast's surface with the sea's.
    stated_ice = np.nan_to_num(maps["thickness"]) != 0 if "thickness" in maps else None
    known = everywhere.copy() if stated_ice is None else stated_ice.copy()
    for role, values in maps.items():
        gaps = np.isnan(values)
        if stated_ice is not None and (under_ice := gaps & stated_ice).any():
            raise InputError(
                f"{series(role, everywhere).locate(under_ice.ravel())}: there is ice but no data. "
                "Fill the grid, or crop the thickness."
            )
        known &= ~gaps
    bed, ice = maps["bed" if "bed" in maps else "surface"].copy(), np.zeros(known.shape)
    if not known.any():
        return bed, ice
    under, above = bed_and_thickness({role: series(role, known) for role in maps}, sea_level)
    bed[known], ice[known] = under.values, above.values
    for role, values in maps.items():
        if (holes := np.isnan(values) & ndimage.binary_fill_holes(ice > 0)).any():
            warn(
                f"{series(role, everywhere).locate(holes.ravel())}: there is no data, with ice all "
                "around. It was taken as bare ground. If it is a gap in the survey, fill the grid."
            )
    nearest = ndimage.distance_transform_edt(np.isnan(bed), None, False, return_indices=True)
    return bed[tuple(nearest)], ice
