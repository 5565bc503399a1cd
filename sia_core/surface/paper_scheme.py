"""The paper's surface step, which is semi-implicit and centred:

    (I + dt diag(u) Dx) h_new = h + dt (w + a),

where Dx takes centred differences. Upwind viscosity (UV) adds dx |u| / 2 times the curvature of
h_new to the rate of change. On a sheet, both terms come once more for v along y.
"""

import numpy as np

from ..momentum.base import Flow, Momentum, SurfaceLoad
from ..support import Floats, Mask
from .scheme import Scheme, Solve, State, StepResult, ice_thickness

_END_POINTS = 8  # within which the disturbance of a pinned end dies out


class PaperScheme(Scheme):
    """Solves for the flow under the old surface, and then moves the surface with that flow.

    It holds Dx and the curvature as stencils. They are zero at a wall, where the ice stands still.
    """

    def __init__(self, momentum: Momentum) -> None:
        super().__init__(momentum)
        moves = ~self.grid.at_wall & ~self.pinned
        self._centred = np.multiply.outer([-1, 0, 1], moves / (2 * self.grid.span))
        self._viscosity_per_distance = moves * self.model.damping / 2

    def step(self, state: State, a: Floats, dt: float, allowed: float = 0.0) -> StepResult:
        h = state.surface
        # FSSA must not expect more melt than there is ice, or the margin would flow into the hole.
        load = SurfaceLoad(dt, np.maximum(a, (state.bed.floor - h) / dt))
        flow = self.momentum.solve(h, load)
        moved = h + self.change_under(flow, h, a, dt)

        outflow = -dt * self.leaving(flow.flux)
        if self.grid.axes == 1 and self.grid.ends.pinned:
            unexplained = moved - h - dt * (a + self.grid.convergence(flow.flux))
            outflow += self.grid.integral(unexplained * self._beside_pinned_ends(h))
        surface, gained = self.lift_to_floor(state, moved, dt * a, outflow)
        return StepResult(surface, flow, gained)

    def _beside_pinned_ends(self, h: Floats) -> Mask:
        """The last few points of any ice that reaches a pinned end.

        Such an end is a wall, which no flux crosses. The ice leaves all the same, because the
        centred differences beside the wall do not keep it. So their loss counts as outflow.
        """
        has_ice = ice_thickness(h - self.geometry.bed, self.model.min_thickness) > 0
        beside, reach = np.zeros(h.size, bool), min(_END_POINTS, h.size // 4)
        for end in self.grid.ends.pinned:
            inward = np.arange(1, reach + 1) if end == 0 else -np.arange(2, reach + 2)
            beside[inward] = np.logical_and.accumulate(has_ice[inward])
        return beside

    def predicted(self, state: State, a: Floats, dt: float) -> Floats:
        return state.surface + dt * state.rate

    def change(self, solve: Solve, state: State, a: Floats, dt: float) -> Floats:
        return self.change_under(solve(state.surface, SurfaceLoad(dt, a)), state.surface, a, dt)

    def change_under(self, flow: Flow, h: Floats, a: Floats, dt: float) -> Floats:
        """h_new - h, from the equation above with (I + dt diag(u) Dx) h taken from both sides."""
        assert flow.w is not None
        grid, distance = self.grid, dt * flow.u
        right_side = dt * (flow.w + a) - grid.over_axes(distance * grid.centred_slope(h))
        stencil = distance * self._centred
        if self.model.upwind:
            viscosity = self._viscosity_per_distance * abs(distance)
            right_side += grid.over_axes(viscosity * grid.slope_jump(h))
            stencil -= viscosity * grid.slope_jump_stencil
        stencil[1] += 1 / grid.axes  # each axis holds its share of I
        right_side[self.pinned] = 0
        change = grid.inverse(stencil)(right_side)
        change[self.pinned] = 0  # exactly, whatever round-off the solve left
        return change
