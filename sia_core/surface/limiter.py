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
    rightward: Mask  # the faces whose flux goes to the right


class Limiter:
    """Scales down the flux out of each point that would end below the floor.

    The conservative scheme uses it. Melt is subtracted before the outflow is limited. No ice enters
    through an end, since its thickness there would be unknown.
    """

    def __init__(self, grid: Grid) -> None:
        self._ends = [] if grid.periodic else [0, -1]
        faces = np.arange(grid.weights.size + 1)
        self._left, self._right = grid.node(faces - 1), grid.node(faces)
        everywhere = np.ones(faces.size, dtype=bool)
        self.all_free = ActiveSet(
            everywhere[1:], ~everywhere[1:], 1.0 * everywhere, np.zeros(faces.size), everywhere
        )

    def __call__(self, wanted: Floats, supply: Floats) -> ActiveSet:
        """`wanted` is the volume through each face, and `supply` each point's own, after melt."""
        rightward = wanted > 0
        to_right, to_left = np.maximum(wanted, 0), np.maximum(-wanted, 0)
        asked = to_right[1:] + to_left[:-1]
        entering = [end for end in self._ends if (to_left if end else to_right)[end] > 0]
        if (supply + to_right[:-1] + to_left[1:] > asked).all() and not entering:
            return self.all_free

        donor = np.where(rightward, self._left, self._right)
        # The factors rise from zero, so that no iterate takes more ice than there is.
        scale = np.zeros_like(supply)
        for _ in range(10 * supply.size):
            factor = scale[donor]
            factor[entering] = 0
            available = supply + (factor * to_right)[:-1] + (factor * to_left)[1:]
            before = scale
            scale = np.where(available < asked, available.clip(0, asked) / (asked + 1e-300), 1.0)
            if np.array_equal(before, scale):
                break
        free = available > asked
        drained = ~free & (available > 0)
        outflow_share = drained[donor] * wanted / (asked[donor] + 1e-300)
        outflow_share[entering] = 0
        return ActiveSet(free, drained, factor, outflow_share, rightward)
