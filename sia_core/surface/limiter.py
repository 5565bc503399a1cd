"""The flux limiter, which keeps a point from giving away more ice than it has."""

from typing import NamedTuple

import numpy as np

from ..geometry import Grid
from ..support import Floats, Mask


class ActiveSet(NamedTuple):
    """Which points end a step on the thickness floor, and how that limits the flux.

    A face's donor is the point upstream of it. A point that is neither free nor drained is dry: it
    has no ice to pass on.
    """

    free: Mask  # the points that keep some ice
    drained: Mask  # the points that pass on all that they have or get, which is less than is asked
    limiter_factor: Floats  # the share of each face's flux that its donor can supply
    outflow_share: Floats  # each face's signed share of the outflow of its donor, if that drains
    rightward: Mask  # the faces whose flux goes from the left point to the right


class Limiter:
    """Scales down the flux out of each point that would end below the floor.

    The conservative scheme uses it. Melt is subtracted before the outflow is limited. No ice enters
    through an open end, since its thickness there would be unknown.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        points, faces = np.ones(grid.shape, dtype=bool), np.ones(grid.length.size, dtype=bool)
        self.all_free = ActiveSet(points, ~points, 1.0 * faces, 0.0 * faces, faces)

    def __call__(self, wanted: Floats, supply: Floats) -> ActiveSet:
        """`wanted` is the volume through each face, and `supply` each point's own, after melt."""
        grid, rightward = self._grid, wanted > 0
        to_right, to_left = np.maximum(wanted, 0), np.maximum(-wanted, 0)
        asked = grid.over_axes(to_right[grid.after] + to_left[grid.before])
        entering = [end for end in grid.ends.open if (to_left if end else to_right)[end] > 0]
        if (supply + self._inflow(to_right, to_left) > asked).all() and not entering:
            return self.all_free

        donor = np.where(rightward, grid.left, grid.right)
        # The factors rise from zero, so that no iterate takes more ice than there is.
        scale = np.zeros_like(supply)
        for _ in range(10 * sum(grid.shape)):
            factor = scale.take(donor)
            factor[entering] = 0
            available = supply + self._inflow(factor * to_right, factor * to_left)
            before = scale
            scale = np.where(available < asked, available.clip(0, asked) / (asked + 1e-300), 1.0)
            if (before == scale).all():
                break
        free = available > asked
        drained = ~free & (available > 0)
        outflow_share = drained.take(donor) * wanted / (asked.take(donor) + 1e-300)
        outflow_share[entering] = 0
        return ActiveSet(free, drained, factor, outflow_share, rightward)

    def _inflow(self, to_right: Floats, to_left: Floats) -> Floats:
        return self._grid.over_axes(to_right[self._grid.before] + to_left[self._grid.after])
