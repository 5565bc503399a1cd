"""The signs that a fixed step with FSSA was too long, and must be taken again in halves.

`nearby` is the greatest thickness at each point and its neighbours. The `surprise` is how far a
step ended from where the last step's flow would have led. SIA-FSSA is linear in the change, so
that must be small. It is large on a rough measured surface, which first has to settle.
"""

import numpy as np

from ..geometry import Grid
from ..support import Floats
from ..support.constants import MIN_THICKNESS

_FLOOD = 0.5  # of the thickness nearby: the most that may flow onto a thin point in one step
_MOST_SURPRISE = 0.25  # of the thickness nearby
_MOST_TYPICAL, _LEAST_TYPICAL = 0.002, 1.0  # the RMS surprise, over the greatest thickness and in m
# Of the greatest thickness. A smaller surprise, or a smaller step in it, does no harm anywhere.
_HARMLESS, _HARMLESS_STEP = 0.015, 0.002


def floods_margin(thickness: Floats, nearby: Floats, inflow: Floats) -> bool:
    """Whether the step piled a tower of ice on a point that was nearly bare.

    FSSA stops that elsewhere, since the weight of the new ice drives it on. But ice of less than
    10 m hardly deforms under any weight, so there only a shorter step helps.
    """
    most = np.maximum(_FLOOD * nearby, MIN_THICKNESS)
    return bool(((inflow > most) & (thickness < MIN_THICKNESS)).any())


def is_rough(surprise: Floats, nearby: Floats) -> bool:
    """Whether the surprise is large all over. A step takes at most a third off any bump."""
    typical = np.sqrt(np.mean(np.square(surprise)))
    return bool(typical > max(_MOST_TYPICAL * nearby.max(), _LEAST_TYPICAL))


def outruns_thickness(surprise: Floats, nearby: Floats) -> bool:
    """Whether the surprise is a large part of the thickness, whose fifth power is in the flux."""
    harmless = max(_HARMLESS * nearby.max(), MIN_THICKNESS)
    return bool((abs(surprise) > np.maximum(_MOST_SURPRISE * nearby, harmless)).any())


def outruns_slope(grid: Grid, surprise: Floats, surface: Floats, nearby: Floats) -> bool:
    """Whether it is steeper than the surface. The second order would then set that swinging."""

    def greatest_step(values: Floats) -> Floats:
        steps = abs(values.take(grid.right) - values.take(grid.left)) * (grid.section > 0)
        return np.asarray(steps.take(grid.faces).reshape(-1, *grid.shape).max(axis=0))

    harmless = _HARMLESS_STEP * nearby.max()
    return bool((greatest_step(surprise) > np.maximum(greatest_step(surface), harmless)).any())
