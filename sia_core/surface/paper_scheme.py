"""The paper's surface step, which is semi-implicit and centred:

    (I + dt diag(u) Dx) h_new = h + dt (w + a),

where Dx takes centred differences. Upwind viscosity (UV) adds dx |u| / 2 times the curvature of
h_new to the rate of change.
"""

from abc import abstractmethod
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..geometry import Grid, MapGrid, Sheet
from ..momentum import Flow, SurfaceLoad
from ..support import Floats
from .scheme import Scheme, Solve, State, StepResult

_MOST_ITERATIONS, _ROUND_OFF = 12, 1e-14

Terms = list[tuple[Floats, sparse.csr_array]]  # each operator, with its weight at each point


class PaperScheme(Scheme):
    """Solves for the flow under the old surface, and then moves the surface with that flow."""

    def step(self, state: State, a: Floats, dt: float) -> StepResult:
        h = state.surface
        # FSSA must not expect more melt than there is ice, or the margin would flow into the hole.
        load = SurfaceLoad(dt, np.maximum(a, (self.floor - h) / dt))
        flow = self.momentum.solve(h, load)
        moved = h + self.change_under(flow, h, a, dt)

        surface, gained = self.lift_to_floor(moved, dt * a, -dt * self.into_pinned(flow))
        return StepResult(surface, flow, gained)

    def change(self, solve: Solve, state: State, a: Floats, dt: float) -> Floats:
        return self.change_under(solve(state.surface, SurfaceLoad(dt, a)), state.surface, a, dt)

    @abstractmethod
    def change_under(self, flow: Flow, h: Floats, a: Floats, dt: float) -> Floats:
        """h_new - h, from the equation above with (I + dt diag(u) Dx) h taken from both sides."""

    @abstractmethod
    def into_pinned(self, flow: Flow) -> float:
        """The net flux into the pinned points, where the ice leaves."""


class FlowlineScheme(PaperScheme):
    """The paper's scheme on a flowline."""

    grid: Grid
    pinned: list[int]

    def change_under(self, flow: Flow, h: Floats, a: Floats, dt: float) -> Floats:
        """The matrix is tridiagonal, and is held as a stencil.

        Its rows multiply the left neighbour, the point itself and the right neighbour.
        """
        grid, distance = self.grid, dt * flow.u
        right_side = dt * (flow.w + a) - distance * grid.centred_slope(h)
        stencil = distance * self._centred_stencil
        if self.model.upwind:
            viscosity = self.model.damping * abs(distance) / 2
            viscosity[self._ends] = 0
            right_side += viscosity * grid.slope_jump(h)
            stencil -= viscosity * grid.slope_jump_stencil
        stencil[1] += 1.0
        for end in self.pinned:
            right_side[end] = 0
        change = grid.solve(stencil, right_side)
        for end in self.pinned:
            change[end] = 0  # exactly, whatever round-off the solve left
        return change

    def into_pinned(self, flow: Flow) -> float:
        return sum(_inflow(flow.flux, end) for end in self.pinned)

    @cached_property
    def _centred_stencil(self) -> Floats:
        """Dx. Its rows at the walls are zero, since the ice stands still there."""
        stencil = np.outer([-1, 0, 1], 1 / (2 * self.grid.weights))
        stencil[:, self._ends] = 0
        return stencil


def _inflow(flux: Floats, end: int) -> float:
    """The net flux into the first point (0) or the last (-1), through its two faces."""
    left = 0 if end == 0 else -2
    return float(flux[left] - flux[left + 1])


class SheetScheme(PaperScheme):
    """The paper's scheme on a sheet, where diag(u) Dx becomes diag(u) Dx + diag(v) Dy.

    UV acts along each axis. The system is small beside the flow's, so every rank solves all of it.
    """

    geometry: Sheet
    grid: MapGrid

    def change_under(self, flow: Flow, h: Floats, a: Floats, dt: float) -> Floats:
        """h_new - h. The matrix is I + T, where T is the sum of the `terms`."""
        grid, moves = self.grid, self.grid.packed(self.geometry.extent)
        distances = [dt * moves * grid.packed(component) for component in flow.u]
        terms = list(zip(distances, grid.differences, strict=True))
        if self.model.upwind:
            viscosities = (-self.model.damping * abs(distance) / 2 for distance in distances)
            terms += zip(viscosities, grid.slope_jumps, strict=True)

        right_side = dt * moves * grid.packed(flow.w + a) - _transport(terms, grid.packed(h))
        change = _solve(terms, right_side)
        return grid.unpacked(moves * change)

    def into_pinned(self, flow: Flow) -> float:
        return flow.into_margin


def _transport(terms: Terms, values: Floats) -> Floats:
    """T times these values."""
    return np.asarray(sum(weight * (operator @ values) for weight, operator in terms))


def _solve(terms: Terms, right_side: Floats) -> Floats:
    """In a short step T is small, and the series I - T + T^2 - ... beats a factorisation."""
    solution = term = right_side
    negligible = _ROUND_OFF * abs(right_side).max()
    for _ in range(_MOST_ITERATIONS):
        term = -_transport(terms, term)
        solution = solution + term
        if abs(term).max() <= negligible:
            return solution
    parts = (sparse.diags_array(weight) @ operator for weight, operator in terms)
    matrix = sparse.csc_array(sum(parts, sparse.eye_array(right_side.size)))
    try:
        return np.asarray(splu(matrix).solve(right_side))
    except RuntimeError as error:
        raise np.linalg.LinAlgError("singular matrix") from error
