"""One step of the free-surface equation dh/dt = -u dh/dx + w + a, from a given flow."""

from typing import NamedTuple

import numpy as np

from ..flowline.geometry import Flowline
from ..flowline.grid import Grid
from ..momentum import Flow
from ..momentum.model import Model
from ..support.arrays import Floats


class Budget(NamedTuple):
    """Volumes per unit width, in m^2. Each is signed as a gain, so outflow is negative."""

    mass_balance: float = 0.0
    floor: float = 0.0
    outflow: float = 0.0


class SurfaceStep:
    """Both schemes solve (I + dt L) (h+ - h) = dt (rate at h), with L their implicit part."""

    def __init__(self, line: Flowline, model: Model) -> None:
        self.grid, self.model = Grid(line), model
        self.floor = line.bed + model.min_thickness
        self._ends = [] if line.periodic else [0, -1]
        self.pinned = self._ends if model.pinned else []
        none, inverse_width = np.zeros(line.nx), 1 / self.grid.widths
        self._left = self.grid.gather(none, inverse_width)
        self._right = self.grid.gather(inverse_width, none)
        self._jump = np.array([self._left, -self._left - self._right, self._right])

    def __call__(self, h: Floats, flow: Flow, a: Floats, dt: float) -> tuple[Floats, Budget]:
        """The new surface and the step's budget. `a` must vanish at pinned ends."""
        grid, conservative = self.grid, self.model.scheme == "conservative"
        moved = h + self.change(h, flow, a, dt)
        # Melt that finds no ice has not happened: it counts neither as loss nor as the floor's.
        lift, melt = np.maximum(self.floor - moved, 0), np.maximum(-dt * a, 0)
        unmelted, outflow = np.minimum(lift, melt), 0.0
        if self.pinned:
            flux = flow.flux + self._damping_flux(moved, flow) if conservative else flow.flux
            leaving = dt * grid.convergence(flux)
            outflow = -float(grid.weights[self.pinned] @ leaving[self.pinned])
        budget = Budget(grid.integral(dt * a + unmelted), grid.integral(lift - unmelted), outflow)
        return np.maximum(moved, self.floor), budget

    def change(self, h: Floats, flow: Flow, a: Floats, dt: float) -> Floats:
        """h+ - h before the thickness floor acts."""
        scheme = self._conservative if self.model.scheme == "conservative" else self._paper
        rate, stencil = scheme(h, flow)
        stencil, load = dt * stencil, dt * (rate + a)
        stencil[:, self.pinned], load[self.pinned] = 0, 0
        stencil[len(stencil) // 2] += 1
        change = self.grid.solve(stencil, load)
        change[self.pinned] = 0  # exactly, whatever the pivoting did
        return change

    def _paper(self, h: Floats, flow: Flow) -> tuple[Floats, Floats]:
        """(I + dt diag(u) Dx) h+ = h + dt w. UV adds dx |u| / 2 times the curvature of h+."""
        advection = flow.u / (2 * self.grid.weights)
        viscosity = self.model.upwind * self.model.damping * abs(flow.u) / 2
        advection[self._ends] = viscosity[self._ends] = 0  # the walls stand still
        rate = flow.w - flow.u * self.grid.centred_slope(h) + viscosity * self.grid.slope_jump(h)
        return rate, np.outer([-1, 0, 1], advection) - viscosity * self._jump

    def _conservative(self, h: Floats, flow: Flow) -> tuple[Floats, Floats]:
        """Lumped mass, the load of u.N written as the flux it equals, and implicit damping."""
        grid, strength = self.grid, self._damping_strength(flow)
        if self.model.upwind:
            none, link = np.zeros_like(strength), strength / grid.widths
            left, right = grid.gather(none, link), grid.gather(link, none)
            stencil = np.array([-left, left + right, -right])
        else:
            # B^T C B, where B takes the slope jumps: row i gathers from nodes i - 1, i and i + 1.
            n, stencil = grid.distinct, np.zeros((5, h.size))
            for k in range(3):
                stencil[k : k + 3, :n] += np.roll(
                    (strength * self._jump[2 - k] * self._jump)[:, :n], 1 - k, axis=1
                )
        return grid.convergence(flow.flux + self._damping_flux(h, flow)), stencil / grid.weights

    def _damping_strength(self, flow: Flow) -> Floats:
        """dx |u| / 2 in the cells with UV; else dx^2 |u| / 2 at the nodes, for the slope jumps."""
        half_speed = self.model.damping * abs(flow.u) / 2
        if self.model.upwind:
            return self.grid.widths * self.grid.cell_mean(half_speed)
        half_speed[self._ends] = 0
        return self.grid.weights**2 * half_speed

    def _damping_flux(self, h: Floats, flow: Flow) -> Floats:
        strength = self._damping_strength(flow)
        if self.model.upwind:
            return -strength * self.grid.cell_slope(h)
        return self.grid.cell_slope(strength * self.grid.slope_jump(h))
