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
    through an open end, since its thickness there would be unknown, and none climbs a rock wall.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        points, faces = np.ones(grid.shape, dtype=bool), np.ones(grid.length.size, dtype=bool)
        self.all_free = ActiveSet(points, ~points, 1.0 * faces, 0.0 * faces, faces)
        self._entries = np.zeros((2, faces.size), bool)  # to the right and to the left
        self._entries[grid.ends.open, grid.ends.open] = True

    def __call__(self, wanted: Floats, supply: Floats, walls: Mask) -> ActiveSet:
        """`wanted` is the volume through each face, and `supply` each point's own, after melt.

        `walls` has the faces that no ice may cross to the right, and those to the left.
        """
        grid, rightward, barred = self._grid, wanted > 0, walls | self._entries
        passes = 1.0 - (barred[0] & rightward | barred[1] & (wanted < 0))
        wanted = passes * wanted
        to_right, to_left = np.maximum(wanted, 0), np.maximum(-wanted, 0)
        asked = grid.over_axes(to_right[grid.after] + to_left[grid.before])
        if (supply + self._inflow(to_right, to_left) > asked).all():
            return self.all_free._replace(limiter_factor=passes)

        donor = np.where(rightward, grid.left, grid.right)
        # The factors rise from below, so that no iterate takes more ice than there is.
        scale = _share_supplied(supply, asked)
        for _ in range(10 * sum(grid.shape)):
            factor = scale.take(donor)
            available = supply + self._inflow(factor * to_right, factor * to_left)
            before, scale = scale, _share_supplied(available, asked)
            if not (rising := scale > before).any():
                break
        # Ice that goes round a ring never runs out, so the factors there go on rising. A point that
        # has yet to pass some on keeps it. A ring of drained points would make the matrix singular.
        free = (available > asked) | rising
        drained = ~free & (available > 0)
        outflow_share = drained.take(donor) * wanted / (asked.take(donor) + 1e-300)
        return ActiveSet(free, drained, passes * factor, outflow_share, rightward)

    def _inflow(self, to_right: Floats, to_left: Floats) -> Floats:
        return self._grid.over_axes(to_right[self._grid.before] + to_left[self._grid.after])


def _share_supplied(available: Floats, asked: Floats) -> Floats:
    is_short = available < asked
    return np.divide(np.maximum(available, 0), asked + 1e-300, np.ones(asked.shape), where=is_short)
