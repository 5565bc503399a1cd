"""Where a run stands."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..support.arrays import Floats

FIRST_STEP = 1.0  # yr


class Budget(NamedTuple):
    """The volumes that the ice has gained, by cause. Outflow is therefore negative."""

    mass_balance: float = 0.0
    floor: float = 0.0
    outflow: float = 0.0


@dataclass(frozen=True)
class State:
    """All that a `Simulation` needs to go on, and so all that a run file must store.

    The profiles other than `surface` are those of the last step.
    """

    time: float
    surface: Floats
    rate: Floats  # of the surface, m/yr
    mass_balance: Floats
    budget: Budget  # since the start
    u: Floats | None  # horizontal surface velocity; None until the first solve
    u_rate: Floats
    flux: Floats  # through the grid's faces
    dt: float = 0.0  # the last step
    next_dt: float = FIRST_STEP  # the step that dt="auto" would try next
    steps: int = 0
    solves: int = 0  # steps tried, rejected ones included

    @classmethod
    def initial(cls, surface: Floats, mass_balance: Floats) -> "State":
        zeros = np.zeros_like(surface)
        return cls(0.0, surface, zeros, mass_balance, Budget(), None, zeros, np.append(zeros, 0))
