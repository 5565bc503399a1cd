"""The heights of a user's grids at any points, with no ice lost or made up at an edge.

Between two cells the heights are interpolated. That must not mix ice with no data, or the sea's
surface with a coast's. So near either, the ice's thickness is found cell by cell first.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...fields.rasters import Raster
from ...support import Floats
from ..gaps import settled
from ..thickness import floats, ice_between

_MOST_SURVEYED = 500  # rows, and columns


class Heights:
    """Holds the open grids by role, and the sea's level, which is None if there is no sea."""

    def __init__(self, rasters: dict[str, Raster], sea_level: float | None) -> None:
        self.rasters, self.sea_level = rasters, sea_level
        self.first = next(iter(rasters.values()))
        self.names = ", ".join(f"{role} = {raster.name}" for role, raster in rasters.items())

    def name_of(self, role: str) -> str:
        """That of the grid which tells this height, even if it does not state it."""
        return self.rasters.get(role, self.rasters.get("surface", self.first)).name

    def at(self, points: Floats, crs: Any) -> dict[str, Floats]:
        """The values by role. Where there is no data, a thickness is zero, and a height NaN."""
        samples = {role: raster.sample(points, crs) for role, raster in self.rasters.items()}
        values = {role: sample.of_known_cells() for role, sample in samples.items()}
        if "thickness" in values:
            values["thickness"] = samples["thickness"].total
        if not {"bed", "surface"} <= set(values):
            return values

        bed, surface, sea = values["bed"], values["surface"], self._share_of_sea(points, crs)
        is_on_coast = (sea > 0) & (sea < 1 - 1e-9)
        if "thickness" in values:  # where it has ice, all three heights are reconciled later
            is_on_coast &= values["thickness"] == 0
        is_beside_gap = samples["bed"].missing + samples["surface"].missing > 0
        if (is_mixed := (is_on_coast | is_beside_gap) & np.isfinite(bed + surface)).any():
            ice, lowest = np.zeros_like(bed), -np.inf if self.sea_level is None else self.sea_level
            ice[is_mixed] = self.ice.sample(points[is_mixed], crs).total
            top = np.where(ice > 0, np.maximum(bed + ice, lowest), bed)  # lower ice floats
            values["surface"] = np.where(is_mixed, top, surface)
            values["thickness"] = np.where(is_mixed, ice, values.get("thickness", surface - bed))
        return values

    @cached_property
    def ice(self) -> Raster:
        """The thickness: as it is stated, or else on the cells of the surface."""
        return self.rasters.get("thickness") or self._derived(ice_between)

    def _share_of_sea(self, points: Floats, crs: Any) -> Floats:
        """That of the cells around each point which are open water or floating ice."""
        bed, level = self.rasters["bed"], self.sea_level or 0
        is_low = replace(bed, window=lambda *part: np.where(bed.window(*part) < level, 1.0, 0))
        sea = self._derived(_is_sea)
        share = is_low.sample(points, crs).total
        share[share > 0] = sea.sample(points[share > 0], crs).total
        return share

    def _derived(self, of_heights: Callable[[Floats, Floats, float | None], Floats]) -> Raster:
        """A function of the bed, the surface and the sea level, on the cells of the surface."""
        bed, surface = self.rasters["bed"], self.rasters["surface"]

        def window(rows: slice, columns: slice) -> Floats:
            under = bed.sample(surface.points(np.r_[rows], np.r_[columns]), surface.crs)
            return of_heights(under.of_known_cells(), surface.window(rows, columns), self.sea_level)

        return replace(surface, window=window)

    def points_with_ice(self) -> Floats:
        """Some of the ice's cells within the first grid, on the map of `ice`."""
        ice, axes = self.ice, []
        reach = ice.indices(self.first.outline, self.first.crs)
        for index, size in zip(reach.round(6), ice.placement.shape, strict=True):
            first, last = np.clip([np.floor(index.min()), np.ceil(index.max())], 0, size - 1)
            axes.append(np.arange(first, last + 1, (last - first) // _MOST_SURVEYED + 1))
        points = ice.points(*axes)
        return points[(ice.sample(points, ice.crs).total > 0) & self.first.covers(points, ice.crs)]

    def in_gaps(self, points: Floats, crs: Any, choice: str | None) -> Floats:
        """The thickness that fills the gaps in the ice at a map of points, and NaN elsewhere."""
        found = self.ice.sample(points, crs)
        ice = np.where(found.missing > 0, np.nan, found.total)
        is_beyond = ~self.ice.covers(points, crs)
        ice[~self.first.covers(points, crs)] = np.nan
        return settled(self.names, points, ice, is_beyond, choice)


def _is_sea(bed: Floats, surface: Floats, level: float | None) -> Floats:
    return (floats(bed, surface - bed, level) & (surface > bed)).astype(float)
