"""SIA in the paper's scheme: the closed-form velocities of the paper's appendix.

On a sheet the slope S is a vector, and |S|^2 S stands for S^3. The formulas are so cheap that every
rank evaluates all of them. Powers above two are written as products, since NumPy takes many times
as long over a power.
"""

from typing import NamedTuple

import numpy as np

from ..geometry import Geometry, layers_of
from ..geometry.map_grid import MapGrid
from ..model import Model
from ..support import Floats
from .base import Fields, Flow, Momentum, SurfaceLoad

_FLAT = 1e-200  # stands in for a squared slope of zero


class _Setting(NamedTuple):
    """What the formulas need to know of the ice and its bed, at the points or in the cells."""

    k: Floats  # A (rho g)^3 / 2
    beta: Floats  # the friction; infinite without sliding
    stretch: Floats  # 1 + the bed's slope squared


class ClosedForm(Momentum):
    """Evaluates SIA's formulas, and holds all in them that the surface does not change."""

    _surface: Floats
    _thickness: Floats

    def __init__(self, geometry: Geometry, model: Model) -> None:
        super().__init__(geometry, model)
        grid, bed = self.grid, geometry.bed
        k = model.rate_factor_at(geometry) * model.specific_weight**3 / 2 * grid.meshed
        beta = model.friction_at(geometry)
        beta = np.where(grid.meshed, np.inf if beta is None else beta, np.inf)
        self._grad_b, self._bed_slope = self.nodal_slope(bed), grid.centred_slope(bed)
        self._points = _Setting(k, beta, 1 + grid.over_axes(self._bed_slope**2))
        cell_stretch = 1 + grid.over_axes(grid.cell_slope(bed) ** 2)
        self._cells = _Setting(grid.cell_mean(k), grid.cell_mean(beta), cell_stretch)
        self._slides = model.slides

        # W is the flowband's width.
        self._widening = grid.centred_slope(grid.width) / np.where(grid.width, grid.width, np.inf)
        self._grad_k = grid.centred_slope(k) + self._widening * k  # (W k)' / W
        self._k_varies = self._grad_k.any()
        # With slope="mean", only one of the three factors of S^3 varies along the line.
        self._k_times_power = k * (1 if model.slope == "mean" else 3)
        self._cell_width = grid.cell_mean(grid.width)

    def solve(self, surface: Floats, load: SurfaceLoad) -> Flow:
        self._surface, self._thickness = surface, surface - self.geometry.bed
        u, w = self._velocity(1.0)
        if isinstance(self.grid, MapGrid):
            # The budget then counts what these very velocities carry into the margin.
            slide = self._velocity(0.0)[0] if self._slides else 0
            flux = self.grid.scale * self._thickness * (0.8 * u + 0.2 * slide)
            return Flow(u, w, self.grid.through_faces(flux))
        return Flow(u, w, self._flux())

    def fields(self) -> Fields:
        levels = np.linspace(0, 1, layers_of(self.geometry) + 1)
        u, w = zip(*map(self._velocity, levels), strict=True)
        depth = np.multiply.outer(1 - levels, self._thickness * self.grid.meshed)
        pressure = -self._up * self.model.specific_weight * depth
        return Fields(np.stack(u, axis=self.grid.axes - 1), np.stack(w), pressure)

    def _velocity(self, level: float) -> tuple[Floats, Floats]:
        """u = -k S^3 (H^4 - d^4) at the depth d, and w = -(integral of (W u)'/W from the bed).

        `level` is the height above the bed as a share of the thickness H, so d = (1 - level) H.
        """
        H, grad_h, total = self._thickness, self.nodal_slope(self._surface), self.grid.over_axes
        grad_H, S = grad_h - self._grad_b, self.true_slope(grad_h)
        shape, shape_integral = 1 - (1 - level) ** 4, level - (1 - (1 - level) ** 5) / 5
        common = self._slope_squared(S) * np.square(H * H)
        speed = self._points.k * S * common  # at the surface
        u = -shape * speed
        stretching = self._k_times_power * self._curvature(S)
        if self._k_varies:
            stretching += total(self._grad_k * S)
        w = shape_integral * H * (common * stretching) + total(
            speed * (4 * level * grad_H - shape * grad_h)
        )
        if self._slides:
            slide = -self._sliding_per_slope(H, S, self._points) * S
            u = u + slide
            spreading = self._divergence(slide) + total(self._widening * slide)
            w = w + total(slide * self._bed_slope) - level * H * spreading
        return u, w

    def _slope_squared(self, S: Floats) -> Floats:
        """Two of the three factors of S^3. With slope="mean" they are the tilt's."""
        S = self.true_slope(0 * S) if self.model.slope == "mean" else S
        return self.grid.over_axes(S * S)

    def _curvature(self, S: Floats) -> Floats:
        """div(|S|^2 S) / (3 |S|^2), which on a flowline is just S'."""
        if self.grid.axes == 1:
            return self.nodal_slope(S)
        (S_xx, S_xy), (S_yx, S_yy) = map(self.nodal_slope, S)
        along_flow = S[0] * S[0] * S_xx + S[0] * S[1] * (S_xy + S_yx) + S[1] * S[1] * S_yy
        return np.asarray(S_xx + S_yy + 2 * along_flow / (self._slope_squared(S) + _FLAT)) / 3

    def _divergence(self, vector: Floats) -> Floats:
        if self.grid.axes == 1:
            return self.nodal_slope(vector)
        return np.asarray(self.nodal_slope(vector[0])[0] + self.nodal_slope(vector[1])[1])

    def _flux(self) -> Floats:
        """q = -D S W in each cell of a flowline, with D = 4/5 k S^2 H^5 and what sliding adds."""
        grid, cells = self.grid, self._cells
        H, S = grid.cell_mean(self._thickness), self.true_slope(grid.cell_slope(self._surface))
        D = 0.8 * cells.k * self._slope_squared(S) * np.square(H * H) * H
        if self._slides:
            D += H * self._sliding_per_slope(H, S, cells)
        return grid.onto_faces(-self._cell_width * D * S)

    def _sliding_per_slope(self, H: Floats, S: Floats, setting: _Setting) -> Floats:
        """-u / S, for a slide along the bed whose drag balances the driving stress."""
        m, (_, beta, stretch) = self.model.friction_exponent, setting
        per_slope = (self.model.specific_weight * H / (stretch * beta)) ** m / stretch**0.5
        return per_slope * (self.grid.over_axes(S * S) + _FLAT) ** ((m - 1) / 2)
