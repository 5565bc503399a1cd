"""The momentum balance as one system for velocity and pressure, linear or not."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import ufl
from ufl.core.expr import Expr

from ..errors import SolveError
from ..flowline.geometry import Flowline
from ..flowline.sheet import ranks_of
from ..support.arrays import Floats
from .base import Fields, Flow, FlowlineMomentum, Momentum
from .equations import Equations
from .flux import FaceFlux
from .ice import Ice
from .laws import Laws, depends_on
from .linear.direct import ConstrainedLU
from .linear.iteration import Operator, Predictor, StaleFactors
from .linear.newton import damped_newton
from .mesh import Assembled, ExtrudedMesh, Mesh
from .surface_load import SurfaceLoad
from .unknowns import Unknowns

# With these in place of the tiny regularisations, a flow law gives a fair first guess from rest.
_TYPICAL_STRAIN_RATE, _TYPICAL_SPEED = 1e-2, 10.0  # 1/yr, m/yr
# Factors from much thinner ice are too stiff there: their small corrections would look converged.
_MOST_THICKENING = 10.0


class MixedSystem(Momentum):
    """Solves W-SIAStokes, W-Stokes or any other `Equations`.

    It holds the mesh, the compiled residual and Jacobian, and the last factorisation and solutions,
    which make the next solve cheap. Below, z is the vector of the unknowns.
    """

    factorisation_cost: ClassVar[int]  # in iterations with old factors

    def __init__(self, equations: Equations, mesh: Mesh, unknowns: Any) -> None:
        super().__init__(equations.line, equations.model)
        self.equations, self.mesh, self.unknowns = equations, mesh, unknowns
        self.ranks = ranks_of(self.line)
        u, p = ufl.split(unknowns.function)
        self.ice = equations.with_own_quadrature(mesh.ice(self.model, u, p))
        self.laws = Laws(self.model, self.ice, self.ranks)

        self._newton_weight = mesh.constant(1.0)
        self.residual_form, self.jacobian_form = self._forms()
        self._nonlinear = depends_on(self.jacobian_form, unknowns.function)
        self._residual_vector = Assembled(self.residual_form, self.ranks)
        self.forget()

    @abstractmethod
    def flow(self) -> Flow:
        """What the surface scheme needs of the present solution."""

    @abstractmethod
    def _factorise(self) -> Operator:
        """Assemble and factorise the Jacobian, and return the function that solves with it."""

    def solve(self, surface: Floats, load: SurfaceLoad) -> Flow:
        self.prepare(surface, load)
        if (self.mesh.thickness > _MOST_THICKENING * self._factorised_thickness).any():
            self._stale.discard()
        look_ahead = load.dt * self.model.looks_ahead
        guess = self._predictor.guess(surface.ravel(), look_ahead)
        self._assign_and_check(guess)
        try:
            z = self._solve_nonlinear(guess) if self._nonlinear else self._solve_linear(guess)
        except SolveError:
            self._stale.discard()
            raise
        self._predictor.remember(surface.ravel(), look_ahead, z)
        self._assign_and_check(z)
        return self.flow()

    def prepare(self, surface: Floats, load: SurfaceLoad) -> None:
        """Stretch the mesh to the surface, and set the coefficients of the forms."""
        self.mesh.follow(surface, self.viscosity_slope(surface))
        self.mesh.spread(load.mass_balance, self.ice.mass_balance)
        self.ice.dt.value = load.dt

    def fields(self) -> Fields:
        return Fields(*self.unknowns.at_vertices())

    def forget(self) -> None:
        self._stale = StaleFactors(self.unknowns.velocities, self.factorisation_cost)
        self._factorised_thickness = self.mesh.thickness
        self._predictor = Predictor(self.unknowns.expand.shape[1])

    def weak_form(self, ice: Ice, v: Expr, q: Expr) -> ufl.Form:
        """The residual. With the viscosity and the drag held fixed, it is linear in u and p."""
        return (
            self.equations.viscous_terms(ice, self.laws.viscosity, v)
            + self.equations.basal_drag(ice, self.laws.drag, v)
            + self.equations.pressure_and_gravity(ice, v, q)
            + self._fssa(ice, v)
        )

    def _fssa(self, ice: Ice, v: Expr) -> ufl.Form:
        return self.equations.fssa(ice, v)

    def _forms(self) -> tuple[ufl.Form, ufl.Form]:
        """The residual, and a Jacobian that is Picard's at weight 0 and Newton's at weight 1."""
        ice, laws, solution = self.ice, self.laws, self.unknowns.function
        trial = ufl.TrialFunction(self.unknowns.space)
        v, q = ufl.TestFunctions(self.unknowns.space)
        extra = laws.extra_term(v)
        residual = self.weak_form(ice, v, q) + extra

        du, dp = ufl.split(trial)
        jacobian = ufl.lhs(self.weak_form(replace(ice, u=du, p=dp), v, q))
        terms = (self.equations.viscous_terms, self.equations.basal_drag)
        for law, term in zip((laws.viscosity, laws.drag), terms, strict=True):
            if depends_on(law, solution):
                jacobian += term(ice, self._newton_weight * ufl.derivative(law, solution, trial), v)
        if depends_on(extra, solution):
            jacobian += ufl.algorithms.expand_derivatives(ufl.derivative(extra, solution, trial))
        return self.mesh.weighted(residual), self.mesh.weighted(jacobian)

    def _solve_linear(self, guess: Floats) -> Floats:
        """Iterate with an earlier step's factors if that is cheap, and otherwise factorise."""
        z, converged = self._stale.attempt(self.residual, guess)
        return z if converged else z + self._correction(z)

    def _solve_nonlinear(self, guess: Floats) -> Floats:
        """Iterate with an earlier step's factors if that is cheap, and otherwise use Newton."""
        z, converged = self._stale.iterate(self.residual, guess)
        if converged:
            return z
        from_rest = self._predictor.is_empty
        if from_rest:
            z = z + self._first_correction(z)
        return damped_newton(self.residual, self._correction, self._stale, z, float(not from_rest))

    def _first_correction(self, z: Floats) -> Floats:
        strain_rate, speed = self.ice.least_strain_rate, self.ice.least_speed
        regularisations = float(strain_rate.value), float(speed.value)
        strain_rate.value, speed.value = _TYPICAL_STRAIN_RATE, _TYPICAL_SPEED
        try:
            return self._correction(z, newton_weight=0.0)
        finally:
            strain_rate.value, speed.value = regularisations

    def _correction(self, z: Floats, newton_weight: float = 1.0) -> Floats:
        """Factorise the Jacobian at z, and solve for the change of z that removes the residual."""
        residual = self.residual(z)
        self._newton_weight.value = newton_weight
        inverse = self._factorise()
        self._stale.renew(inverse)
        self._factorised_thickness = self.mesh.thickness
        correction = -inverse(residual)
        if not np.isfinite(correction).all():
            raise SolveError("the velocity is not finite")
        return correction

    def residual(self, z: Floats) -> Floats:
        self._assign(z)
        return self.ranks.sum(self.unknowns.restrict @ self._residual_vector())

    def _assign(self, z: Floats) -> None:
        self.unknowns.assign(z)

    def _assign_and_check(self, z: Floats) -> None:
        self.unknowns.assign(z)
        self.laws.check()


class FlowlineSystem(MixedSystem, FlowlineMomentum):
    """A `MixedSystem` on the triangles of a flowline."""

    factorisation_cost = 6
    mesh: ExtrudedMesh
    unknowns: Unknowns

    def __init__(self, line: Flowline, equations: Equations) -> None:
        mesh = ExtrudedMesh(line)
        super().__init__(equations, mesh, Unknowns(mesh, equations))
        self.flux = FaceFlux(mesh, self.ice, self.unknowns, self.open_ends)
        self._jacobian = Assembled(self.jacobian_form)
        self._lu = self._set_up_lu()

    def prepare(self, surface: Floats, load: SurfaceLoad) -> None:
        super().prepare(surface, load)
        if self.open_ends:
            self.mesh.spread(self.length_beyond(surface), self.mesh.length_beyond)

    def flow(self) -> Flow:
        return Flow(*self.unknowns.at_surface(), self.flux())

    def _factorise(self) -> Operator:
        self._lu.factorise(self._jacobian_entries())
        return self._lu.solve

    def _jacobian_entries(self) -> Floats:
        return np.asarray(self._jacobian().data)

    def _set_up_lu(self) -> ConstrainedLU:
        pattern, symmetric = self._jacobian.value.tocoo(), self.equations.is_symmetric
        return ConstrainedLU(pattern.row, pattern.col, self.unknowns.expand, symmetric)
