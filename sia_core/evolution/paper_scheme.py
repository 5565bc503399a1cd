"""The paper's surface step: semi-implicit and centred."""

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
        outflow = -dt * float((grid.areas * grid.convergence(flow.flux))[self.pinned].sum())
        moved = h + self.change_under(flow, h, a, dt)
        surface, budget = settle_on_floor(grid, moved, self.floor, dt * a, outflow)
        return Move(surface, flow, budget)

    def change(self, solve: Solve, state: State, a: Floats, dt: float) -> Floats:
        return self.change_under(solve(state.surface, dt, a), state.surface, a, dt)

    def change_under(self, flow: Flow, h: Floats, a: Floats, dt: float) -> Floats:
        """(I + dt diag(u) Dx) h+ = h + dt (w + a). UV adds dx |u| / 2 times the curvature of h+."""
        grid = self.grid
        advection = flow.u / (2 * grid.weights)
        viscosity = self.model.upwind * self.model.damping * abs(flow.u) / 2
        advection[self._ends] = viscosity[self._ends] = 0  # the walls stand still
        rate = flow.w - flow.u * grid.centred_slope(h) + viscosity * grid.slope_jump(h)
        stencil = dt * (np.outer([-1, 0, 1], advection) - viscosity * self._jump)
        load = dt * (rate + a)
        stencil[:, self.pinned], load[self.pinned] = 0, 0
        stencil[1] += 1
        change = grid.solve(stencil, load)
        change[self.pinned] = 0  # exactly, whatever the pivoting did
        return change
