"""Where to sample data that is finer than a mesh, so that each point gets the mean around it."""

import numpy as np

from ..support import Floats

_MOST_SAMPLES, _MOST_A_POINT = 2e6, 2500  # of a whole mesh, and around one of its points
_ABOUT_EQUAL = 0.05  # cells that are only so much finer need no averaging


def subdivided(axes: list[Floats], cells: Floats, keeps_integral: bool = False) -> list[Floats]:
    """Along each axis, the samples by [point, sample]: about one for each of the `cells` a step.

    A point at an end has ground on one side only. The mean of that side `keeps_integral`, but on a
    slope it is not the value at the point. So by default an end is not averaged.
    """
    parts = np.ceil(cells - _ABOUT_EQUAL).clip(min=1)
    room = min(_MOST_SAMPLES / np.prod([axis.size for axis in axes]), _MOST_A_POINT) / parts.prod()
    parts = (parts * min(room, 1) ** (1 / len(axes))).astype(int).clip(min=1)
    found = []
    for axis, count in zip(axes, parts, strict=True):
        offsets, whole = (np.arange(count) + 0.5) / count - 0.5, np.arange(axis.size)
        index = whole[:, None] + offsets
        inward = (0.25 + offsets / 2) * (keeps_integral and count > 1)
        index[0], index[-1] = inward, whole[-1] - inward
        found.append(np.interp(index, whole, axis))
    return found
