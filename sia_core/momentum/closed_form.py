"""SIA: the closed-form velocities of the paper's appendix.

Powers above two are written as products, since NumPy takes many times as long over a power.
"""

from typing import Any

import numpy as np

from ..geometry import Flowline, Grid, MapGrid, Sheet
from ..model import Model
from ..support import Floats
from .base import Fields, Flow, Momentum, SurfaceLoad


def column_shapes(level: Floats | float) -> tuple[Any, Any]:
    """u over its value at the surface, at this share of the thickness, and the integral of that."""
    return 1 - (1 - level) ** 4, level - (1 - (1 - level) ** 5) / 5


class FlowlineSIA(Momentum):
    """Evaluates SIA's formulas, in which k = A (rho g)^3 / 2 and W is the flowband's width."""

    geometry: Flowline
    grid: Grid
    _surface: Floats
    _thickness: Floats

    def __init__(self, line: Flowline, model: Model) -> None:
        super().__init__(line, model)
        grid = self.grid
        self.friction, self.bed_slope = model.friction_at(line.x), grid.centred_slope(line.bed)
        self._k = model.rate_factor_at(line.x) * model.specific_weight**3 / 2
        self._widening = grid.centred_slope(grid.width) / np.where(grid.width, grid.width, np.inf)
        self._k_x = grid.centred_slope(self._k) + self._widening * self._k  # (W k)' / W
        # With slope="mean", only one of the three factors of S^3 varies along the line.
        self._k_times_power = self._k * (1 if model.slope == "mean" else 3)
        self._bed_x = self.nodal_slope(line.bed)
        self._flux_factor = -0.8 * grid.face_mean(self._k) * grid.face_width

    def solve(self, surface: Floats, load: SurfaceLoad) -> Flow:
        self._surface, self._thickness = surface, surface - self.geometry.bed
        u, w = self._velocity(1.0)
        return Flow(u, w, self._flux())

    def fields(self) -> Fields:
        level = np.linspace(0, 1, self.geometry.ny + 1)[:, None]
        depth = (1 - level) * self._thickness
        pressure = -self.geometry.down[1] * self.model.specific_weight * depth
        return Fields(*self._velocity(level), pressure)

    def _velocity(self, level: Floats | float) -> tuple[Floats, Floats]:
        """u = -k S^3 (H^4 - d^4) at the depth d, and w = -(integral of (W u)'/W from the bed).

        `level` is the height above the bed as a share of the thickness H, so d = (1 - level) H.
        """
        H, h_x = self._thickness, self.nodal_slope(self._surface)
        H_x, S = h_x - self._bed_x, self.true_slope(h_x)
        shape, shape_integral = column_shapes(level)
        common = self._slope_squared(S) * np.square(H * H)
        speed = self._k * S * common  # at the surface
        u = -shape * speed
        stretching = common * (self._k_x * S + self._k_times_power * self.nodal_slope(S))
        w = shape_integral * H * stretching + speed * (4 * level * H_x - shape * h_x)
        if self.friction is not None:
            slide = self._sliding(H, S, self.friction, self.bed_slope)
            u = u + slide
            spreading = self.nodal_slope(slide) + self._widening * slide
            w = w + slide * self.bed_slope - level * H * spreading
        return u, w

    def _slope_squared(self, S: Floats) -> Floats:
        """Two of the three factors of S^3. With slope="mean" they are the tilt's."""
        return np.square(self.true_slope(0 * S) if self.model.slope == "mean" else S)

    def _flux(self) -> Floats:
        """q = -4/5 k S^3 H^5 W, from each cell's own slope, which damps the grid-scale mode.

        An open end has its own thickness, and the slope of the slab beyond it.
        """
        grid, thickness = self.grid, self._thickness
        H, S = grid.cell_mean(thickness), self.true_slope(grid.cell_slope(self._surface))
        ends = {
            end: self._flux_through(end, thickness[end], slab.slope(self._surface))
            for end, slab in self.slabs.items()
        }
        return grid.faces(self._flux_through(slice(1, -1), H, S), ends)

    def _flux_through(self, faces: slice | int, H: Any, S: Any) -> Any:
        flux = self._flux_factor[faces] * self._slope_squared(S) * S * np.square(H * H) * H
        if self.friction is not None:
            grid = self.grid
            beta, bed_slope = grid.face_mean(self.friction), grid.face_slope(self.geometry.bed)
            flux += grid.face_width[faces] * H * self._sliding(H, S, beta[faces], bed_slope[faces])
        return flux

    def _sliding(self, H: Floats, S: Floats, beta: Floats, bed_slope: Floats) -> Floats:
        """The horizontal part of a slide along the bed whose drag balances the driving stress."""
        stretch = 1 + bed_slope**2
        stress = -self.model.specific_weight * H * S / stretch
        return np.sign(stress) * abs(stress / beta) ** self.model.friction_exponent / stretch**0.5


class SheetSIA(Momentum):
    """The same formulas on a sheet, where the slope S is a vector and |S|^2 S stands for S^3.

    They are so cheap that every rank evaluates all of them.
    """

    geometry: Sheet
    grid: MapGrid

    def __init__(self, sheet: Sheet, model: Model) -> None:
        super().__init__(sheet, model)
        self._k = model.rate_factor_at(sheet.x)[0] * model.specific_weight**3 / 2
        self._grad_b = self.nodal_slope(sheet.bed)

    def solve(self, surface: Floats, load: SurfaceLoad) -> Flow:
        self._H = H = (surface - self.geometry.bed) * self.geometry.meshed
        self._grad_h = self.nodal_slope(surface)
        S = self.true_slope(self._grad_h)
        (S_xx, S_xy), (S_yx, S_yy) = map(self.nodal_slope, S)
        S_squared, k_H4 = (S * S).sum(axis=0), self._k * np.square(H * H)
        bend_along_flow = S[0] * S[0] * S_xx + S[0] * S[1] * (S_xy + S_yx) + S[1] * S[1] * S_yy
        self._surface_velocity = -k_H4 * S_squared * S
        self._stretching = k_H4 * (S_squared * (S_xx + S_yy) + 2 * bend_along_flow)
        outflow = self.grid.into_margin(0.8 * H * self._surface_velocity)
        return Flow(*self._velocity(1.0), into_margin=outflow)

    def fields(self) -> Fields:
        levels = np.linspace(0, 1, self.geometry.nz + 1)
        u, w = zip(*map(self._velocity, levels), strict=True)
        depth = np.multiply.outer(1 - levels, self._H)
        pressure = -self.geometry.down[-1] * self.model.specific_weight * depth
        return Fields(np.stack(u, axis=1), np.stack(w), pressure)

    def _velocity(self, level: float) -> tuple[Floats, Floats]:
        """(u, v) at this share of the thickness, and w = -(integral of its divergence)."""
        shape, shape_integral = column_shapes(level)
        rise = shape * self._grad_h - 4 * level * (self._grad_h - self._grad_b)
        w = shape_integral * self._H * self._stretching + (self._surface_velocity * rise).sum(0)
        return shape * self._surface_velocity, w
