"""Where a run stands, and what one step hands back."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..flowline.grid import Grid
from ..momentum import Flow
from ..support.arrays import Floats

FIRST_STEP = 1.0  # yr


class Budget(NamedTuple):
    """Volumes, each signed as a gain, so that outflow is negative."""

    mass_balance: float = 0.0
    floor: float = 0.0
    outflow: float = 0.0


@dataclass(frozen=True)
class State:
    """All that a run needs to go on. The profiles other than `surface` are the last step's."""

    time: float
    surface: Floats
    rate: Floats  # of the surface, m/yr
    mass_balance: Floats
    budget: Budget  # since the start
    u: Floats | None  # horizontal surface velocity; None until the first solve
    u_rate: Floats
    flux: Floats  # through the faces
    dt: float = 0.0  # the last step
    next_dt: float = FIRST_STEP  # the automatic step's proposal
    steps: int = 0
    solves: int = 0  # steps tried, rejected ones included


class Move(NamedTuple):
    surface: Floats
    flow: Flow  # with the flux that really moved the ice
    budget: Budget


def settle_on_floor(
    grid: Grid, moved: Floats, floor: Floats, gain: Floats, outflow: float
) -> tuple[Floats, Budget]:
    """Lift the surface to the floor. `gain` is the mass balance that `moved` contains, in metres.

    Melt that finds no ice has not happened: it counts neither as loss nor as the floor's.
    """
    surface = np.maximum(moved, floor)
    lift = surface - moved
    if not np.count_nonzero(gain):
        return surface, Budget(0.0, grid.integral(lift), outflow)
    unmelted = np.minimum(lift, np.maximum(-gain, 0))
    return surface, Budget(grid.integral(gain + unmelted), grid.integral(lift - unmelted), outflow)
