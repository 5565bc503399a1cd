"""SIA: the closed-form velocities of the paper's appendix.

On a sheet the slope S is a vector, and |S|^2 S stands for S^3. The formulas are so cheap that every
rank evaluates all of them. Powers above two are written as products, since NumPy takes many times
as long over a power.
"""

from typing import Any

import numpy as np

from ..geometry import Geometry, layers_of
from ..geometry.map_grid import MapGrid
from ..model import Model
from ..support import Floats
from .base import Fields, Flow, Momentum, SurfaceLoad

_FLAT = 1e-200  # stands in for a squared slope of zero


class ClosedForm(Momentum):
    """Evaluates SIA's formulas, in which k = A (rho g)^3 / 2 and W is the flowband's width."""

    _surface: Floats
    _thickness: Floats

    def __init__(self, geometry: Geometry, model: Model) -> None:
        super().__init__(geometry, model)
        grid, bed = self.grid, geometry.bed
        self._k = model.rate_factor_at(geometry) * model.specific_weight**3 / 2 * grid.meshed
        self._widening = grid.centred_slope(grid.width) / np.where(grid.width, grid.width, np.inf)
        self._grad_k = grid.centred_slope(self._k) + self._widening * self._k  # (W k)' / W
        # With slope="mean", only one of the three factors of S^3 varies along the line.
        self._k_times_power = self._k * (1 if model.slope == "mean" else 3)
        self._grad_b, self._bed_slope = self.nodal_slope(bed), grid.centred_slope(bed)
        self._cell_k, self._cell_width = grid.cell_mean(self._k), grid.cell_mean(grid.width)
        self._face_tilt = grid.face_mean(self._along * np.ones(grid.at_wall.shape))

        self._friction = model.friction_at(geometry)
        if self._friction is not None:
            self._bed = (
                np.where(grid.meshed, self._friction, np.inf),
                self._stretch(self._bed_slope),
            )
            self._cell_bed = grid.cell_mean(self._friction), self._stretch(grid.cell_slope(bed))

    def solve(self, surface: Floats, load: SurfaceLoad) -> Flow:
        self._surface, self._thickness = surface, surface - self.geometry.bed
        u, w = self._velocity(1.0)
        if self.model.scheme == "paper" and isinstance(self.grid, MapGrid):
            # The budget then counts what these very velocities carry into the margin.
            slide = 0 if self._friction is None else self._velocity(0.0)[0]
            return Flow(u, w, self.grid.through_faces(self._thickness * (0.8 * u + 0.2 * slide)))
        return Flow(u, w, self._flux())

    def fields(self) -> Fields:
        levels = np.linspace(0, 1, layers_of(self.geometry) + 1)
        u, w = zip(*map(self._velocity, levels), strict=True)
        depth = np.multiply.outer(1 - levels, self._thickness * self.grid.meshed)
        pressure = -self._up * self.model.specific_weight * depth
        return Fields(np.stack(u, axis=-1 - self.grid.axes), np.stack(w), pressure)

    def _velocity(self, level: float) -> tuple[Floats, Floats]:
        """u = -k S^3 (H^4 - d^4) at the depth d, and w = -(integral of (W u)'/W from the bed).

        `level` is the height above the bed as a share of the thickness H, so d = (1 - level) H.
        """
        H, grad_h, total = self._thickness, self.nodal_slope(self._surface), self.grid.over_axes
        grad_H, S = grad_h - self._grad_b, self.true_slope(grad_h)
        shape, shape_integral = 1 - (1 - level) ** 4, level - (1 - (1 - level) ** 5) / 5
        common = self._slope_squared(S) * np.square(H * H)
        speed = self._k * S * common  # at the surface
        u = -shape * speed
        stretching = common * (total(self._grad_k * S) + self._k_times_power * self._curvature(S))
        w = shape_integral * H * stretching + total(speed * (4 * level * grad_H - shape * grad_h))
        if self._friction is not None:
            slide = -self._sliding_per_slope(H, S, *self._bed) * S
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
        """q = -D S W, with each cell's diffusivity D and each edge's own slope S.

        That slope damps the mode at the scale of the grid. An open end has its own thickness, and
        the slope of the slab beyond it.
        """
        grid, surface = self.grid, self._surface
        H, S = grid.cell_mean(self._thickness), self.true_slope(grid.cell_slope(surface))
        bed = () if self._friction is None else self._cell_bed
        conductance = grid.onto_faces(
            self._cell_width * self._diffusivity(H, S, self._cell_k, *bed)
        )
        fall = -grid.face_slope(surface)
        flux = conductance * (
            self._face_tilt - self._up * fall if self.geometry.tilt_degrees else fall
        )
        for end, slab in self.slabs.items():
            slope, bed = slab.slope(surface), () if self._friction is None else self._bed
            D = self._diffusivity(self._thickness[end], slope, self._k[end], *(v[end] for v in bed))
            flux[end] = -D * slope * grid.width[end]
        return flux

    def _diffusivity(self, H: Any, S: Any, k: Any, *bed: Any) -> Any:
        """D = 4/5 k S^2 H^5, and what sliding adds if the `bed` has a friction and a stretch."""
        D = 0.8 * k * self._slope_squared(S) * np.square(H * H) * H
        return D + H * self._sliding_per_slope(H, S, *bed) if bed else D

    def _sliding_per_slope(self, H: Floats, S: Floats, beta: Floats, stretch: Floats) -> Floats:
        """-u / S, for a slide along the bed whose drag balances the driving stress."""
        m, S_squared = self.model.friction_exponent, self.grid.over_axes(S * S) + _FLAT
        per_slope = (self.model.specific_weight * H / (stretch * beta)) ** m / stretch**0.5
        return per_slope if m == 1 else per_slope * S_squared ** ((m - 1) / 2)

    def _stretch(self, bed_slope: Floats) -> Floats:
        """The square of the bed's area over that of the map."""
        return 1 + self.grid.over_axes(bed_slope**2)
