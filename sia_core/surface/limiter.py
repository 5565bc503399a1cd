"""The flux limiter, which keeps a point from giving away more ice than it has."""

from typing import NamedTuple

import numpy as np

from ..geometry import Grid
from ..support import Floats, Mask


class ActiveSet(NamedTuple):
    """Which points end a step on the thickness floor, and how that limits the flux.

    A face's donor is the point upstream of it. A point that is not free is either drained or dry. A
    drained one passes on all that it has or gets, which is less than is asked. A dry one has none.
    """

    free: Mask  # the points that keep some ice
    limiter_factor: Floats  # the share of each face's flux that its donor can supply
    # For the neighbours before and after each point: how much the point sinks for each metre of ice
    # that such a neighbour, if it is drained, fails to pass on. It is None if none is drained.
    shortfall: Floats | None = None


class Limiter:
    """Scales down the flux out of each point that would end below the floor.

    The conservative scheme uses it. Melt is subtracted before the outflow is limited. No ice enters
    through an open end, since its thickness there would be unknown, and none climbs a rock wall.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self.all_free = ActiveSet(np.ones(grid.shape, dtype=bool), np.ones(grid.length.size))
        self._entries = np.zeros((2, grid.length.size), bool)  # to the right and to the left
        self._entries[grid.ends.open, grid.ends.open] = True
        # By [side, point]: each face of a point, the sign of what enters there, and who is beyond.
        self._faces = grid.faces.reshape(2 * grid.axes, -1)
        self._inward = np.repeat([[1.0], [-1.0]], grid.axes, axis=0)
        self._beyond = grid.neighbours[[1, 3]].reshape(self._faces.shape)
        self._most_rounds = 10 * sum(grid.whole.shape)

    def __call__(self, wanted: Floats, supply: Floats, walls: Mask) -> ActiveSet:
        """`wanted` is the volume through each face, and `supply` each point's own, after melt.

        `walls` has the faces that no ice may cross to the right, and those to the left.
        """
        grid, rightward, barred = self._grid, wanted > 0, walls | self._entries
        passes = 1.0 - (barred[0] & rightward | barred[1] & (wanted < 0))
        entering = self._inward * (passes * wanted).take(self._faces)
        offered, supply = np.maximum(entering, 0), supply.ravel()
        asked = (offered - entering).sum(axis=0)
        if not np.count_nonzero(supply + offered.sum(axis=0) <= asked):
            return ActiveSet(self.all_free.free, passes)

        # Only a point that cannot meet the demand from its own ice depends on its neighbours.
        (short,) = (supply <= asked).nonzero()
        own, demand = supply.take(short), asked.take(short) + 1e-300
        inflows, donors = offered.take(short, axis=1), self._beyond.take(short, axis=1)
        # The factors rise from below, so that no iterate takes more ice than there is.
        scale, better = np.ones(supply.size), _share_supplied(own, demand)
        for _ in range(self._most_rounds):
            scale[short] = share = better
            available = own + (inflows * scale.take(donors)).sum(axis=0)
            better = _share_supplied(available, demand)
            if not np.count_nonzero(rising := better > share):
                break
        # Ice that goes round a ring never runs out, so the factors there go on rising. A point that
        # has yet to pass some on keeps it. A ring of drained points would make the matrix singular.
        free = np.ones(grid.shape, bool)
        free.flat[short] = keeps = (available > demand) | rising
        factor = passes * scale.take(np.where(rightward, grid.left, grid.right))
        if not (drained := short[~keeps & (available > 0)]).size:
            return ActiveSet(free, factor)
        area_per_outflow = np.zeros(supply.size)
        area_per_outflow[drained] = grid.areas.take(drained) / asked.take(drained)
        shortfall = offered * area_per_outflow.take(self._beyond)
        return ActiveSet(free, factor, shortfall.reshape(grid.faces.shape) / grid.areas)


def _share_supplied(available: Floats, asked: Floats) -> Floats:
    return np.minimum(np.maximum(available, 0), asked) / asked
