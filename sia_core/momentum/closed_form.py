"""SIA: the closed-form velocities of the paper's appendix."""

import numpy as np

from ..flowline.geometry import Flowline
from ..support.arrays import Floats
from .base import Fields, Flow, Momentum, SurfaceEquation
from .model import Model


class ClosedForm(Momentum):
    _surface: Floats

    def __init__(self, line: Flowline, model: Model) -> None:
        super().__init__(line, model)
        grid = self.grid
        self._k = model.rate_factor_at(line.x) * model.specific_weight**3 / 2
        self._widening = grid.centred_slope(grid.width) / np.where(grid.width, grid.width, np.inf)
        self._k_x = grid.centred_slope(self._k) + self._widening * self._k  # (W k)' / W

    def solve(
        self,
        surface: Floats,
        dt: float,
        mass_balance: Floats,
        equation: SurfaceEquation | None = None,
    ) -> Flow:
        self._surface = surface
        u, w = self._velocity(np.ones(1))
        return Flow(u, w, self._flux())

    def fields(self) -> Fields:
        level = np.linspace(0, 1, self.line.ny + 1)[:, None]
        depth = (1 - level) * (self._surface - self.line.bed)
        pressure = -self.line.down[1] * self.model.specific_weight * depth
        return Fields(*self._velocity(level), pressure)

    def _velocity(self, level: Floats) -> tuple[Floats, Floats]:
        """u = -k S^3 (H^4 - d^4) at the depth d, and w = -(integral of (W u)'/W from the bed)."""
        H = self._surface - self.line.bed
        h_x, H_x = self.nodal_slope(self._surface), self.nodal_slope(H)
        S = self.true_slope(h_x)
        height, d = level * H, (1 - level) * H
        cubed, by_slope = self._cubed(S)
        u = -self._k * cubed * (H**4 - d**4)
        column = H**4 * height - (H**5 - d**5) / 5
        w = self._k_x * cubed * column + self._k * (
            by_slope * self.nodal_slope(S) * column
            + cubed * (4 * H**3 * H_x * height - (H**4 - d**4) * h_x)
        )
        if self.friction is not None:
            slide = self._sliding(H, S, self.friction, self.bed_slope)
            u = u + slide
            spreading = self.nodal_slope(slide) + self._widening * slide
            w = w + slide * self.bed_slope - height * spreading
        return u, w

    def _cubed(self, S: Floats) -> tuple[Floats, Floats]:
        """S^3 and its derivative. With slope="mean", two of the three factors are the tilt's."""
        if self.model.slope != "mean":
            return S**3, 3 * S**2
        squared = self.true_slope(0 * S) ** 2
        return squared * S, squared

    def _flux(self) -> Floats:
        """q = -4/5 k S^3 H^5 W, from each cell's own slope, which damps the grid-scale mode.

        An open end has its own thickness, and the slope of the cell beside it.
        """
        grid = self.grid
        H = grid.face_mean(self._surface - self.line.bed)
        S = self.true_slope(grid.face_slope(self._surface))
        flux = -0.8 * grid.face_mean(self._k) * self._cubed(S)[0] * H**5
        if self.friction is not None:
            beta, bed_slope = grid.face_mean(self.friction), grid.face_slope(self.line.bed)
            flux += H * self._sliding(H, S, beta, bed_slope)
        flux *= grid.face_width
        return grid.faces(flux[1:-1], {end: flux[end] for end in self.open_ends})

    def _sliding(self, H: Floats, S: Floats, beta: Floats, bed_slope: Floats) -> Floats:
        """The horizontal part of a slide along the bed whose drag balances the driving stress."""
        stretch = 1 + bed_slope**2
        stress = -self.model.specific_weight * H * S / stretch
        return np.sign(stress) * abs(stress / beta) ** self.model.friction_exponent / stretch**0.5
