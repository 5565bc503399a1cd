"""A weak form as a system of equations: its residual and its Jacobian."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import ufl
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.core.expr import Expr

from ..forms import Ice
from ..model import Model
from ..support import Floats
from .assembly import Assembled
from .border import Border
from .laws import Laws
from .unknowns import Unknowns

WeakForm = Callable[[Ice, Expr, Expr, Expr, Expr], ufl.Form]  # of (ice, mu, beta, v, q)

TOLERANCE = 1e-7  # of an exact solve
# With these in place of the tiny regularisations, a flow law gives a fair first guess from rest.
_TYPICAL_STRAIN_RATE, _TYPICAL_SPEED = 1e-2, 10.0  # 1/yr, m/yr


class Equations:
    """A model's weak form as equations for z, the vector of its unknowns.

    Attributes:
        residual_form: the weak form with the model's viscosity, drag and extra term, and
            with the weight of the border's layer.
        jacobian_form: its derivative by the velocity and the pressure.
        newton_weight: a constant in that derivative. At 1 it gives Newton's method. At 0 it gives
            Picard's, which holds the viscosity and the drag fixed.
        border: the further unknowns that FSSA may need.
        tolerance: the last correction that a solve may leave, relative to the velocity.
    """

    def __init__(
        self, weak_form: WeakForm, ice: Ice, unknowns: Unknowns, model: Model, border: Border | None
    ) -> None:
        self.unknowns, self.mesh, self.model, self.border = unknowns, unknowns.mesh, model, border
        v, _ = ufl.TestFunctions(unknowns.space)
        self._ice, self._laws = ice, Laws(model, ice, v, self.mesh.ranks)
        self.tolerance = TOLERANCE
        self.newton_weight = self.mesh.constant(1.0)
        self.residual_form, self.jacobian_form = map(self.mesh.weighted, self._forms(weak_form))
        self._residual = Assembled(self.residual_form, self.mesh.ranks)
        self.is_linear = not self._depends_on_flow(self.jacobian_form)
        # FSSA, the stress on a cut end and W-SIA's pressure gradient each break the symmetry.
        self.is_symmetric = not (
            model.looks_ahead or self.mesh.grid.ends.cut or model.is_hydrostatic
        )

    def residual(self, z: Floats) -> Floats:
        """How far z is from solving each equation. The Jacobian is then taken at z too."""
        self.unknowns.assign(z)
        if self.border:
            self.border.follow_flow()
        return self.unknowns.restrict(self._residual())

    def accept(self, z: Floats) -> None:
        """Make z the present flow, and refuse a user's law that is out of range for it."""
        self.unknowns.assign(z)
        if self.model.has_own_physics:
            self._laws.check()

    @contextmanager
    def as_if_moving(self) -> Iterator[None]:
        """Give ice at rest the viscosity and the drag of ice that moves at a typical rate."""
        strain_rate, speed = self._ice.least_strain_rate, self._ice.least_speed
        regularisations = float(strain_rate.value), float(speed.value)
        strain_rate.value, speed.value = _TYPICAL_STRAIN_RATE, _TYPICAL_SPEED
        try:
            yield
        finally:
            strain_rate.value, speed.value = regularisations

    def _forms(self, weak_form: WeakForm) -> tuple[ufl.Form, ufl.Form]:
        """The residual and the Jacobian. `ufl.lhs` keeps the terms that hold the trial function."""
        ice, flow, laws = self._ice, self.unknowns.function, self._laws
        trial = ufl.TrialFunction(self.unknowns.space)
        v, q = ufl.TestFunctions(self.unknowns.space)
        extra = laws.extra_term
        residual = weak_form(ice, laws.viscosity, laws.drag, v, q) + extra
        if self.border:
            residual += ice.theta * self.border.weight(v)

        du, dp = ufl.split(trial)
        jacobian = ufl.lhs(weak_form(replace(ice, u=du, p=dp), laws.viscosity, laws.drag, v, q))
        if self._depends_on_flow(laws.viscosity) or self._depends_on_flow(laws.drag):
            d_viscosity, d_drag = (
                self.newton_weight * ufl.derivative(law, flow, trial)
                for law in (laws.viscosity, laws.drag)
            )
            jacobian += ufl.lhs(weak_form(ice, d_viscosity, d_drag, v, q))
        if self._depends_on_flow(extra):
            jacobian += expand_derivatives(ufl.derivative(extra, flow, trial))
        return residual, jacobian

    def _depends_on_flow(self, expression: Any) -> bool:
        return self.unknowns.function in extract_coefficients(expression)
