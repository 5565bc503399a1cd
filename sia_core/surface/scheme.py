"""What both schemes for the free surface, dh/dt = -u dh/dx + w + a, take, give and share.

h is the height of the surface, (u, w) the velocity there, and a the mass balance.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..geometry import Geometry
from ..geometry.bed import Bed
from ..momentum.base import Fields, Flow, Momentum, SurfaceLoad
from ..support import Floats, Mask
from ..support.constants import BARE_GROUND
from .sea import Sea

FIRST_STEP = 1.0  # yr

Solve = Callable[[Floats, SurfaceLoad], Flow]  # Momentum.solve, or a cached version of it


def ice_thickness(thickness: Floats, min_thickness: float) -> Floats:
    """The ice itself, without the floor that stands in for bare ground."""
    return np.where(thickness > BARE_GROUND * min_thickness, thickness, 0.0)


class Budget(NamedTuple):
    """The volumes that the ice has gained, by cause. Outflow and calving are therefore negative."""

    mass_balance: float = 0.0
    floor: float = 0.0
    outflow: float = 0.0
    calving: float = 0.0


@dataclass(frozen=True)
class State:
    """All that a `Simulation` needs to go on, and so all that a run file must store.

    The profiles other than `bed` and `surface` are those of the last step.
    """

    time: float
    bed: Bed
    surface: Floats
    rate: Floats  # of the surface, m/yr
    mass_balance: Floats
    budget: Budget  # since the start
    u: Floats | None  # horizontal surface velocity; None until the first solve
    u_rate: Floats
    flux: Floats  # through the faces of the grid
    dt: float = 0.0  # the last step
    next_dt: float = FIRST_STEP  # the step that the error control would try next
    step_error: float = 0.0  # m, that it estimated for the last step
    steps: int = 0
    solves: int = 0  # steps tried, rejected ones included
    round_off: float = 0.0  # yr, by which the exact sum of the steps exceeds `time`
    at_sea: Mask | None = None  # the points that are sea; None until they have been sought

    @property
    def thickness(self) -> Floats:
        """With that of the floor."""
        return self.surface - self.bed.height

    def geometry_on(self, first: Geometry) -> Geometry:
        """The run's `first` geometry, with the bed and the surface of this state."""
        return replace(first, bed=self.bed.height, surface=self.surface)

    @classmethod
    def initial(cls, bed: Bed, surface: Floats, mass_balance: Floats, time: float = 0.0) -> "State":
        zeros = np.zeros_like(surface)
        flux = np.zeros(sum(surface.size // points * (points + 1) for points in surface.shape))
        return cls(time, bed, surface, zeros, mass_balance, Budget(), None, zeros, flux)


class StepResult(NamedTuple):
    surface: Floats
    flow: Flow
    gained: Budget


class Scheme(ABC):
    """Moves the surface by one step, for a `Simulation`.

    It holds the momentum solver, the grid, the pinned points, and the sea if there is one.
    """

    def __init__(self, momentum: Momentum, sea: Sea | None = None) -> None:
        self.momentum, self.geometry, self.sea = momentum, momentum.geometry, sea
        self.model, self.grid = momentum.model, momentum.grid
        self.pinned = np.zeros(self.grid.shape, bool)
        self.pinned[self.grid.ends.pinned_points] = True
        self._outward = self.grid.into(self.pinned)
        for end in self.grid.ends.open:
            self._outward[end] = 1 if end else -1

    @abstractmethod
    def step(self, state: State, a: Floats, dt: float, allowed: float = 0.0) -> StepResult:
        """One step under the mass balance `a`, which must be zero at pinned points and at sea.

        If the step is `allowed` an RMS error, in metres, its solves need not be exact.
        """

    @abstractmethod
    def change(self, solve: Solve, state: State, a: Floats, dt: float) -> Floats:
        """The change of h in a first-order step with no thickness floor, for stability analysis."""

    @abstractmethod
    def predicted(self, state: State, a: Floats, dt: float) -> Floats:
        """The surface after a step, if the ice went on flowing as it did in the last one."""

    def ready_to_step(self, state: State) -> State:
        """The state with all that `step` and `change` need of it."""
        return state

    def calved(self, state: State) -> State:
        """The state with its points at sea, and without the ice that would float there."""
        if self.sea is None or state.at_sea is not None:
            return state
        at_sea = self.sea.points(state.bed.height, state.surface, state.time)
        if not at_sea.any():
            return replace(state, at_sea=at_sea)
        surface = np.where(at_sea, state.bed.floor, state.surface)
        calving = state.budget.calving + self.grid.integral(surface - state.surface)
        budget, rate = state.budget._replace(calving=calving), state.rate * ~at_sea
        return replace(state, surface=surface, rate=rate, budget=budget, at_sea=at_sea)

    def with_velocity(self, state: State) -> State:
        """The state with its surface velocity, for which the first state needs a solve."""
        if state.u is not None:
            return state
        self.momentum.lay_bed(state.bed)
        return replace(state, u=self.momentum.solve_unloaded(state.surface).u)

    def fields_ahead(self, state: State, dt: float) -> Fields:
        """The velocity and the pressure that a step of `dt` would use."""
        self.momentum.lay_bed(state.bed)
        self.momentum.solve(state.surface, SurfaceLoad(dt, state.mass_balance))
        return self.momentum.fields()

    def leaving(self, flux: Floats) -> float:
        """The net flux into the pinned points and through the open ends."""
        return float(self._outward.dot(flux))

    def lift_to_floor(
        self, state: State, moved: Floats, gain: Floats, outflow: float
    ) -> tuple[Floats, Budget]:
        """The surface raised to the thickness floor, and the step's volume budget.

        `gain` is the mass balance that `moved` contains, in metres. Melt in excess of the ice that
        was there counts neither as a loss nor as ice that the floor added.
        """
        surface, integral = np.maximum(moved, state.bed.floor), self.grid.integral
        lift = surface - moved
        if not np.count_nonzero(gain):
            return surface, Budget(0.0, integral(lift), outflow)
        excess_melt = np.minimum(lift, np.maximum(-gain, 0))
        return surface, Budget(integral(gain + excess_melt), integral(lift - excess_melt), outflow)
