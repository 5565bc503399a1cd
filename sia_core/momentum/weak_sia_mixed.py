"""W-SIA as one system, for the physics that `weak_sia` cannot split into three."""

from dataclasses import replace
from typing import Any

import numpy as np
import ufl

from ..support.arrays import Floats, Indices, Mask
from . import forms
from .base import Fields, SurfaceEquation
from .border import Border
from .ice import Ice
from .mixed import MixedSystem


class MixedWeakSIA(MixedSystem):
    """p = 0 takes the place of the continuity equation at the surface. FSSA adds its load to p."""

    degree = 1

    @property
    def has_border(self) -> bool:
        return bool(self.model.fssa_weight)

    def border(self) -> Border:
        return super().border() if self.model.coupled else _KinematicBorder(self)

    def adapt(self, ice: Ice) -> Ice:
        """Lump the drag, since no stress ties one column to the next."""
        return replace(
            ice, ds_bed=ice.ds_bed(metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})
        )

    def free_unknowns(self) -> tuple[Mask, Mask]:
        level = np.indices(self.p_dofs.shape)[0]
        return level > 0, level < self.line.ny

    def resistance(self, ice: Ice, mu: Any, v: Any) -> ufl.Form:
        return forms.vertical_shear(ice, mu, v)

    def forcing(self, ice: Ice, v: Any, q: Any) -> ufl.Form:
        return forms.pressure_gradient(ice, v, q) + forms.gravity(ice, v)

    def load(self, change: Any, v: Any) -> ufl.Form:
        return self.ice.theta * forms.hydrostatic_load(self.ice, change, v)

    def fields(self) -> Fields:
        u, w, pressure = super().fields()
        if self._border:
            weight = -self.line.down[1] * self.model.specific_weight
            pressure = pressure + self.model.fssa_weight * weight * self._border.change()
        return Fields(u, w, pressure)


class _KinematicBorder(Border):
    """The paper's: the change is dt (u.N + a) at each point."""

    def __init__(self, system: MixedWeakSIA) -> None:
        n, self._state = system.grid.distinct, system.state
        self._top: Indices = np.array([system.u_dofs[-1], system.w_dofs[-1]])
        points = np.tile(np.arange(n), 2)
        super().__init__(system.mesh, system.load_derivative(), points, self._top[:, :n].ravel())

    def prepare(
        self, surface: Floats, dt: float, mass_balance: Floats, equation: SurfaceEquation | None
    ) -> None:
        super().prepare(surface, dt, mass_balance, None)
        self.equation = self.equation._replace(free=~self.equation.free, load=dt * mass_balance)
        self._dt_normal = dt * np.array([-self.mesh.grid.centred_slope(surface), 0 * surface + 1])

    def change(self) -> Floats:
        return self.equation.load + (self._dt_normal * self._state.x.array[self._top]).sum(axis=0)

    def response(self) -> Floats:
        return self._dt_normal[:, : self.mesh.grid.distinct].ravel()
