"""The paper's surface step: semi-implicit and centred."""

from functools import cached_property

import numpy as np

from ..momentum import Flow
from ..support.arrays import Floats
from .scheme import Scheme, Solve
from .state import Move, State, settle_on_floor


class PaperScheme(Scheme):
    def step(self, solve: Solve, state: State, a: Floats, dt: float) -> Move:
        grid, h = self.grid, state.surface
        # FSSA must not foresee more melt than there is ice: it would draw the margin into the hole.
        flow = solve(h, dt, np.maximum(a, (self.floor - h) / dt))
        outflow = -dt * sum(_inflow(flow.flux, end) for end in self.pinned)
        moved = h + self.change_under(flow, h, a, dt)
        surface, budget = settle_on_floor(grid, moved, self.floor, dt * a, outflow)
        return Move(surface, flow, budget)

    def change(self, solve: Solve, state: State, a: Floats, dt: float) -> Floats:
        return self.change_under(solve(state.surface, dt, a), state.surface, a, dt)

    def change_under(self, flow: Flow, h: Floats, a: Floats, dt: float) -> Floats:
        """(I + dt diag(u) Dx) h+ = h + dt (w + a). UV adds dx |u| / 2 times the curvature of h+."""
        grid, travel = self.grid, dt * flow.u
        load = dt * (flow.w + a) - travel * grid.centred_slope(h)
        stencil = travel * self._centred
        if self.model.upwind:
            viscosity = self.model.damping * abs(travel) / 2
            viscosity[self._ends] = 0
            load += viscosity * grid.slope_jump(h)
            stencil -= viscosity * self._jump
        stencil[1] += 1.0
        for end in self.pinned:
            load[end] = 0
        change = grid.solve(stencil, load)
        for end in self.pinned:
            change[end] = 0  # exactly, whatever the pivoting did
        return change

    @cached_property
    def _centred(self) -> Floats:
        """The stencil of Dx. It is empty at the walls, which stand still."""
        stencil = np.outer([-1, 0, 1], 1 / (2 * self.grid.weights))
        stencil[:, self._ends] = 0
        return stencil


def _inflow(flux: Floats, end: int) -> float:
    """Into the first point (0) or the last (-1), through its two faces."""
    left = 0 if end == 0 else -2
    return float(flux[left] - flux[left + 1])
