"""No point gives more ice than it has."""

from typing import NamedTuple

import numpy as np

from ..flowline.grid import Grid
from ..support.arrays import Floats, Mask


class Regime(NamedTuple):
    """Which points end a step on the floor, and what that does to the faces."""

    free: Mask  # points that keep some ice
    drained: Mask  # points that pass on all that they have or get, which is less than is asked
    passed: Floats  # the share of each face's flux that its donor can supply
    split: Floats  # each face's signed share of the outflow of a drained donor
    rightward: Mask  # faces


class Limiter:
    """Scales down the flux out of each point that would end below the floor. Melt is served first.

    Nothing enters through an end, since nothing would say how thick that ice is.
    """

    def __init__(self, grid: Grid) -> None:
        self._ends = [] if grid.periodic else [0, -1]
        faces = np.arange(grid.weights.size + 1)
        self._left, self._right = grid.node(faces - 1), grid.node(faces)
        everywhere = np.ones(faces.size, dtype=bool)
        self.idle = Regime(
            everywhere[1:], ~everywhere[1:], 1.0 * everywhere, np.zeros(faces.size), everywhere
        )

    def __call__(self, wanted: Floats, supply: Floats) -> Regime:
        """`wanted` is the volume through each face, and `supply` each point's own, after melt."""
        rightward = wanted > 0
        to_right, to_left = np.maximum(wanted, 0), np.maximum(-wanted, 0)
        asked = to_right[1:] + to_left[:-1]
        entering = [end for end in self._ends if (to_left if end else to_right)[end] > 0]
        if (supply + to_right[:-1] + to_left[1:] > asked).all() and not entering:
            return self.idle

        donor = np.where(rightward, self._left, self._right)
        # From nothing upward, so that every iterate can be paid for.
        scale = np.zeros_like(supply)
        for _ in range(10 * supply.size):
            passed = scale[donor]
            passed[entering] = 0
            held = supply + (passed * to_right)[:-1] + (passed * to_left)[1:]
            before, scale = scale, np.where(held < asked, held.clip(0) / (asked + 1e-300), 1.0)
            if np.array_equal(before, scale):
                break
        free = held > asked
        drained = ~free & (held > 0)
        split = drained[donor] * wanted / (asked[donor] + 1e-300)
        split[entering] = 0
        return Regime(free, drained, passed, split, rightward)
