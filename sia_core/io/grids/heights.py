"""The heights of a user's grids at any points, with no ice lost or made up at an edge.

Between two cells the heights are interpolated. That must not mix ice with no data, or the sea's
surface with a coast's. So near either, the ice's thickness is found cell by cell first.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...fields.rasters import Raster
from ...support import Floats

_MOST_SURVEYED = 500  # rows, and columns


class Survey(NamedTuple):
    """The ice on its grid's own cells, as far as the first grid reaches, by [row, column]."""

    points: Floats  # on the map of that grid
    thickness: Floats  # NaN where either grid has no data
    is_whole: bool  # or else a large grid was thinned


class Heights:
    """Holds the open grids by role, and the sea's level, which is None if there is no sea."""

    def __init__(self, rasters: dict[str, Raster], sea_level: float | None) -> None:
        self.rasters, self.sea_level = rasters, sea_level
        self.first = next(iter(rasters.values()))
        self.names = ", ".join(f"{role} = {raster.name}" for role, raster in rasters.items())

    def name_of(self, role: str) -> str:
        """That of the grid which tells this height, even if it does not state it."""
        return self.rasters[role if role in self.rasters else "surface"].name

    def at(self, points: Floats, crs: Any) -> dict[str, Floats]:
        """The values by role. Where there is no data, a thickness is zero, and a height NaN."""
        samples = {role: raster.sample(points, crs) for role, raster in self.rasters.items()}
        values = {role: sample.of_known_cells() for role, sample in samples.items()}
        if "thickness" in values:
            values["thickness"] = samples["thickness"].total
        if not {"bed", "surface"} <= set(values):
            return values

        bed, surface, sea = values["bed"], values["surface"], self._sea.sample(points, crs).total
        is_on_coast = (sea > 0) & (sea < 1 - 1e-9)
        if "thickness" in values:  # where it has ice, all three heights are reconciled later
            is_on_coast &= values["thickness"] == 0
        is_beside_gap = samples["bed"].missing + samples["surface"].missing > 0
        if (is_mixed := (is_on_coast | is_beside_gap) & np.isfinite(bed + surface)).any():
            ice = self.ice.sample(points, crs).total
            lowest = (self.sea_level or 0) if self._has_sea else -np.inf  # lower ice floats
            top = np.where(ice > 0, np.maximum(bed + ice, lowest), bed)
            values["surface"] = np.where(is_mixed, top, surface)
            values["thickness"] = np.where(is_mixed, ice, values.get("thickness", surface - bed))
        return values

    @cached_property
    def ice(self) -> Raster:
        """The thickness: as it is stated, or else on the cells of the surface."""
        if "thickness" in self.rasters:
            return self.rasters["thickness"]

        def window(rows: slice, columns: slice) -> Floats:
            bed, top = self._bed_and_surface(rows, columns)
            return np.where(self._is_sea(bed, top), 0, (top - bed).clip(min=0))

        return replace(self.rasters["surface"], window=window)

    @cached_property
    def _sea(self) -> Raster:
        """1 on open water, and 0 elsewhere."""
        surface = self.rasters["surface"]

        def window(rows: slice, columns: slice) -> Floats:
            is_sea = surface.window(rows, columns) == self.sea_level
            if is_sea.any():  # and only then must the bed be read
                is_sea = self._is_sea(*self._bed_and_surface(rows, columns))
            return np.asarray(is_sea, dtype=float)

        return replace(surface, window=window)

    def _bed_and_surface(self, rows: slice, columns: slice) -> tuple[Floats, Floats]:
        """Both on these cells of the surface."""
        bed, surface = self.rasters["bed"], self.rasters["surface"]
        points = surface.points(np.r_[rows], np.r_[columns])
        return bed.sample(points, surface.crs).of_known_cells(), surface.window(rows, columns)

    def _is_sea(self, bed: Floats, surface: Floats) -> Any:
        is_level = (surface == self.sea_level) & (bed < surface)
        return is_level & (is_level.any() and self._has_sea)

    @cached_property
    def _has_sea(self) -> bool:
        """An ice surface below sea level means that heights are measured from somewhere else."""
        grid = self.rasters["surface"]
        points, _ = self._cells_of(grid)
        bed, top = (
            self.rasters[r].sample(points, grid.crs).of_known_cells() for r in ("bed", "surface")
        )
        return self.sea_level is not None and not ((top < self.sea_level) & (top > bed + 1)).any()

    def survey(self) -> Survey:
        ice, first = self.ice, self.first
        points, is_whole = self._cells_of(ice)
        thickness, is_on_first = ice.sample(points, ice.crs), first.covers(points, ice.crs)
        is_beyond_both = ~is_on_first & ~ice.covers(points, ice.crs)
        is_known = is_on_first & (thickness.missing < 0.5) | is_beyond_both
        return Survey(points, np.where(is_known, thickness.total, np.nan), is_whole)

    def _cells_of(self, grid: Raster) -> tuple[Floats, bool]:
        """Those that the first grid covers and a ring around them, and whether they are all."""
        reach = grid.indices(self.first.outline, self.first.crs)
        axes = []
        for index, size in zip(reach.round(6), grid.placement.shape, strict=True):
            first, last = np.clip([np.floor(index.min()), np.ceil(index.max())], 0, size - 1)
            axes.append(np.arange(first - 1, last + 2))
        thinned = [axis[:: -(-axis.size // _MOST_SURVEYED)] for axis in axes]
        return grid.points(*thinned), max(axis.size for axis in axes) <= _MOST_SURVEYED
