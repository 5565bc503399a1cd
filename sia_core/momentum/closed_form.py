"""SIA: the closed-form velocities of the paper's appendix."""

import numpy as np

from ..support.arrays import Floats
from .base import Fields, Flow, Momentum


class ClosedForm(Momentum):
    _surface: Floats

    def solve(self, surface: Floats, dt: float, mass_balance: Floats) -> Flow:
        self._surface = surface
        u, w = self._velocity(np.ones(1))
        return Flow(u, w, self._flux())

    def fields(self) -> Fields:
        level = np.linspace(0, 1, self.line.ny + 1)[:, None]
        depth = (1 - level) * (self._surface - self.line.bed)
        pressure = -self.line.down[1] * self.model.specific_weight * depth
        return Fields(*self._velocity(level), pressure)

    @property
    def _k(self) -> float:
        return self.model.rate_factor * self.model.specific_weight**3 / 2

    def _velocity(self, level: Floats) -> tuple[Floats, Floats]:
        """u = -k S^3 (H^4 - d^4) at the depth d, and w = -(integral of du/dx from the bed)."""
        H = self._surface - self.line.bed
        h_x, H_x = self.nodal_slope(self._surface), self.nodal_slope(H)
        S = self.true_slope(h_x)
        height, d = level * H, (1 - level) * H
        u = -self._k * S**3 * (H**4 - d**4)
        w = self._k * (
            3 * S**2 * self.nodal_slope(S) * (H**4 * height - (H**5 - d**5) / 5)
            + S**3 * (4 * H**3 * H_x * height - (H**4 - d**4) * h_x)
        )
        if self.friction is not None:
            slide = self._sliding(H, S, self.friction, self.bed_slope)
            u = u + slide
            w = w + slide * self.bed_slope - height * self.nodal_slope(slide)
        return u, w

    def _flux(self) -> Floats:
        """q = -4/5 k S^3 H^5, from each cell's own slope, which damps the grid-scale mode."""
        grid = self.grid
        H = grid.cell_mean(self._surface - self.line.bed)
        S = self.true_slope(grid.cell_slope(self._surface))
        flux = -0.8 * self._k * S**3 * H**5
        if self.friction is not None:
            beta, bed_slope = grid.cell_mean(self.friction), grid.cell_slope(self.line.bed)
            flux += H * self._sliding(H, S, beta, bed_slope)
        return flux

    def _sliding(self, H: Floats, S: Floats, beta: Floats, bed_slope: Floats) -> Floats:
        """The horizontal part of a slide along the bed whose drag balances the driving stress."""
        return -self.model.specific_weight * H * S / (beta * (1 + bed_slope**2) ** 1.5)
