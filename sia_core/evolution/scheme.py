"""What both schemes for the free surface, dh/dt = -u dh/dx + w + a, have in common.

h is the height of the surface, (u, w) the velocity there, and a the mass balance.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..flowline.map_grid import grid_of
from ..flowline.sheet import Geometry
from ..momentum import Flow, SurfaceLoad, build_momentum
from ..momentum.model import Model
from ..support.arrays import Floats
from .state import Budget, State

Solve = Callable[[Floats, SurfaceLoad], Flow]  # Momentum.solve, or a cached version of it


class StepResult(NamedTuple):
    surface: Floats
    flow: Flow
    gained: Budget


class Scheme(ABC):
    """Moves the surface by one step, for a `Simulation`.

    It holds the momentum solver, the grid, the thickness floor as heights, and the pinned points.
    """

    most_halvings = 0  # of a fixed step that fails or floods the margin

    def __init__(self, line: Geometry, model: Model) -> None:
        self.line, self.model, self.grid = line, model, grid_of(line)
        self.floor, self.pinned = model.floor(line), model.pinned_points(line)
        self._ends = [] if line.periodic else [0, -1]
        self.momentum = build_momentum(line, model)

    @abstractmethod
    def step(self, state: State, a: Floats, dt: float) -> StepResult:
        """One step under the mass balance `a`, which must be zero at pinned points."""

    @abstractmethod
    def change(self, solve: Solve, state: State, a: Floats, dt: float) -> Floats:
        """The change of h in a first-order step with no thickness floor, for stability analysis."""

    def floods_margin(self, before: State, after: State) -> bool:
        """Whether the step between these states was too long for an advancing margin."""
        return False

    def ready_to_step(self, state: State) -> State:
        """The state with all that `step` and `change` need of it."""
        return state

    def with_velocity(self, state: State) -> State:
        """The state with its surface velocity, for which the first state needs a solve."""
        if state.u is not None:
            return state
        return replace(state, u=self.momentum.solve_unloaded(state.surface).u)

    def flow_ahead(self, state: State, dt: float) -> Flow:
        """The flow that a step of `dt` would use."""
        return self.momentum.solve(state.surface, SurfaceLoad(dt, state.mass_balance))

    def greatest_thickness(self, surface: Floats) -> float:
        return float((surface - self.line.bed).max())

    def lift_to_floor(self, moved: Floats, gain: Floats, outflow: float) -> tuple[Floats, Budget]:
        """The surface raised to the thickness floor, and the step's volume budget.

        `gain` is the mass balance that `moved` contains, in metres. Melt in excess of the ice that
        was there counts neither as a loss nor as ice that the floor added.
        """
        surface, integral = np.maximum(moved, self.floor), self.grid.integral
        lift = surface - moved
        if not np.count_nonzero(gain):
            return surface, Budget(0.0, integral(lift), outflow)
        excess_melt = np.minimum(lift, np.maximum(-gain, 0))
        return surface, Budget(integral(gain + excess_melt), integral(lift - excess_melt), outflow)
