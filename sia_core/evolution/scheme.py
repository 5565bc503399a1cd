"""What both schemes for the free surface, dh/dt = -u dh/dx + w + a, have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from ..flowline.geometry import Flowline
from ..flowline.grid import Grid
from ..momentum import Flow
from ..momentum.model import Model
from ..support.arrays import Floats
from .state import Move, State

Solve = Callable[..., Flow]  # Momentum.solve, or a stand-in that remembers its answers


class Scheme(ABC):
    def __init__(self, line: Flowline, model: Model) -> None:
        self.line, self.model, self.grid = line, model, Grid(line)
        self.floor = line.bed + model.min_thickness
        self.pinned = model.ends_that_are("pinned", line)
        self._ends = [] if line.periodic else [0, -1]
        none, inverse = np.zeros(line.nx), 1 / self.grid.spacing
        left, right = self.grid.gather(none, inverse), self.grid.gather(inverse, none)
        self._jump = np.array([left, -left - right, right])  # the stencil of Grid.slope_jump

    @abstractmethod
    def step(self, solve: Solve, state: State, a: Floats, dt: float) -> Move:
        """One step under the mass balance `a`, which must vanish at pinned ends."""

    @abstractmethod
    def change(self, solve: Solve, state: State, a: Floats, dt: float) -> Floats:
        """h+ - h of a first-order step with no thickness floor, for the stability analysis."""
