"""SIA on a sheet: the flowline's closed form, with |S|^2 S in place of S^3."""

import numpy as np

from ...flowline.map_grid import MapGrid
from ...flowline.sheet import Sheet
from ...support.arrays import Floats
from ..base import Fields, Flow, Momentum
from ..closed_form import column_shapes
from ..model import Model
from ..surface_load import SurfaceLoad


class SheetClosedForm(Momentum):
    """Evaluates SIA's formulas, in which k = A (rho g)^3 / 2 and the slope S is a vector.

    They are so cheap that every rank evaluates all of them.
    """

    line: Sheet
    grid: MapGrid

    def __init__(self, sheet: Sheet, model: Model) -> None:
        super().__init__(sheet, model)
        self._k = model.rate_factor_at(sheet.x)[0] * model.specific_weight**3 / 2
        self._grad_b = self.nodal_slope(sheet.bed)

    def solve(self, surface: Floats, load: SurfaceLoad) -> Flow:
        self._H = H = (surface - self.line.bed) * self.line.meshed
        self._grad_h = self.nodal_slope(surface)
        S = self.true_slope(self._grad_h)
        (S_xx, S_xy), (S_yx, S_yy) = map(self.nodal_slope, S)
        S_squared, k_H4 = (S * S).sum(axis=0), self._k * np.square(H * H)
        bend_along_flow = S[0] * S[0] * S_xx + S[0] * S[1] * (S_xy + S_yx) + S[1] * S[1] * S_yy
        self._surface_velocity = -k_H4 * S_squared * S
        self._stretching = k_H4 * (S_squared * (S_xx + S_yy) + 2 * bend_along_flow)
        outflow = self.grid.into_margin(0.8 * H * self._surface_velocity)
        return Flow(*self._velocity(1.0), np.array([outflow]))

    def fields(self) -> Fields:
        levels = np.linspace(0, 1, self.line.nz + 1)
        u, w = zip(*map(self._velocity, levels), strict=True)
        depth = np.multiply.outer(1 - levels, self._H)
        pressure = -self.line.down[-1] * self.model.specific_weight * depth
        return Fields(np.stack(u, axis=1), np.stack(w), pressure)

    def _velocity(self, level: float) -> tuple[Floats, Floats]:
        """(u, v) at this share of the thickness, and w = -(integral of its divergence)."""
        shape, shape_integral = column_shapes(level)
        rise = shape * self._grad_h - 4 * level * (self._grad_h - self._grad_b)
        w = shape_integral * self._H * self._stretching + (self._surface_velocity * rise).sum(0)
        return shape * self._surface_velocity, w
