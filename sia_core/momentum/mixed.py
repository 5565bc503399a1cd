"""A momentum balance as one system for velocity and pressure, linear or not."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar

import basix.ufl
import numpy as np
import ufl
from scipy import sparse

from ..errors import SolveError
from ..flowline.geometry import Flowline
from ..support.arrays import Floats, Indices, Mask
from . import forms
from .backend import dolfinx
from .base import Fields, Flow, Momentum, SurfaceEquation
from .border import Border, FluxBorder
from .flux import FaceFlux
from .ice import Ice
from .laws import Laws, depends_on
from .linear.constraints import expansion, number_unknowns, velocity_mask
from .linear.direct import ConstrainedLU
from .linear.iteration import Predictor, StaleFactors
from .linear.newton import damped_newton
from .mesh import Assembled, ExtrudedMesh
from .model import Model

# They stand in for the regularisations in the very first guess, which is then a linear flow.
_TYPICAL_STRAIN_RATE, _TYPICAL_SPEED = 1e-2, 10.0  # 1/yr, m/yr


class MixedSystem(Momentum):
    degree: ClassVar[int]  # of the velocity; the pressure is P1

    def __init__(self, line: Flowline, model: Model) -> None:
        super().__init__(line, model)
        self.mesh = mesh = ExtrudedMesh(line)
        cell, dimension = mesh.domain.basix_cell(), mesh.domain.geometry.dim
        elements = [
            basix.ufl.element("Lagrange", cell, self.degree, shape=(dimension,)),
            basix.ufl.element("Lagrange", cell, 1),
        ]
        space = dolfinx.fem.functionspace(mesh.domain, basix.ufl.mixed_element(elements))
        components = (space.sub(0).sub(i) for i in (0, 1))
        self.u_dofs, self.w_dofs = (self._lattice(one, self.degree) for one in components)
        self.p_dofs = self._lattice(space.sub(1), 1)
        self._expand, self._velocities = self._constraints()
        self._restrict = self._expand.T.tocsr()

        self.state = dolfinx.fem.Function(space)
        self.ice = self.adapt(mesh.ice(model, *ufl.split(self.state)))
        self.laws = Laws(model, self.ice)
        self._flux = FaceFlux(mesh, self.ice, self.state, self.u_dofs, self.open_ends)
        self._change, self._newton_weight = mesh.field(), mesh.constant(1.0)
        self.residual_form, jacobian = self._forms()
        self._nonlinear = depends_on(jacobian, self.state)
        self._residual_vector, self._jacobian = Assembled(self.residual_form), Assembled(jacobian)

        self._border = self.border() if self.has_border else None
        pattern, expand = self._jacobian.value.tocoo(), self._expand
        rows, columns = pattern.row, pattern.col
        if self._border:
            rows, columns = (
                np.append(rows, self._border.rows),
                np.append(columns, self._border.columns),
            )
            expand = sparse.block_diag([expand, sparse.eye_array(self.grid.distinct)], "csr")
        self._lu = ConstrainedLU(rows, columns, expand, self.is_symmetric)
        self.forget()

    def forget(self) -> None:
        self._stale = StaleFactors(self._velocities)
        self._predictor = Predictor(self._expand.shape[1])

    @abstractmethod
    def free_unknowns(self) -> tuple[Mask, Mask]:
        """Where w and p are unknown."""

    @abstractmethod
    def resistance(self, ice: Ice, mu: Any, v: Any) -> ufl.Form:
        """The terms that are proportional to the viscosity."""

    @abstractmethod
    def forcing(self, ice: Ice, v: Any, q: Any) -> ufl.Form:
        """Pressure, incompressibility and gravity."""

    @abstractmethod
    def load(self, change: Any, v: Any) -> ufl.Form:
        """The weight of a change of the surface."""

    @property
    def has_border(self) -> bool:
        """Whether the surface's change is an unknown."""
        return self.model.coupled

    @property
    def is_symmetric(self) -> bool:
        return False

    def adapt(self, ice: Ice) -> Ice:
        return ice

    def border(self) -> Border:
        return FluxBorder(self.mesh, self.load_derivative(), self._flux)

    def load_derivative(self) -> ufl.Form:
        v, _ = ufl.TestFunctions(self.state.function_space)
        return self.mesh.weighted(self.load(ufl.TrialFunction(self.mesh.p1), v))

    def _lattice(self, component: Any, degree: int) -> Indices:
        scalar_space, parent_dofs = component.collapse()
        return np.ravel(parent_dofs)[self.mesh.lattice(scalar_space, degree)]

    def _constraints(self) -> tuple[sparse.csr_array, int]:
        """The expansion matrix, and how many of its unknowns are velocities."""
        periodic, shape = self.line.periodic, self.u_dofs.shape
        u_free = velocity_mask(shape, periodic, self.model.slides, self.open_ends)
        u, w, p = (number_unknowns(free, periodic) for free in (u_free, *self.free_unknowns()))
        w[w >= 0] += u.max() + 1
        velocities = int(w.max()) + 1
        p[p >= 0] += velocities
        size = (2 * self.u_dofs.size + self.p_dofs.size, int(p.max()) + 1)

        # On the bed w = u db/dx. With the centred slope at the vertices, no ice crosses it.
        bed_slope = np.append(self.grid.cell_slope(self.line.bed).repeat(self.degree), 0)
        bed_slope[:: self.degree] = self.bed_slope
        expand = expansion(self.w_dofs[0], u[0], size, bed_slope)
        for dofs, numbers in ((self.u_dofs, u), (self.w_dofs, w), (self.p_dofs, p)):
            expand += expansion(dofs, numbers, size)
        return expand, velocities

    def _forms(self) -> tuple[ufl.Form, ufl.Form]:
        """The residual, and a Jacobian that is Picard's at weight 0 and Newton's at weight 1."""
        ice, laws, space = self.ice, self.laws, self.state.function_space
        trial, (v, q) = ufl.TrialFunction(space), ufl.TestFunctions(space)

        def with_laws_frozen(ice: Ice) -> ufl.Form:
            friction = forms.basal_drag(ice, laws.drag, v)
            return self.resistance(ice, laws.viscosity, v) + friction + self.forcing(ice, v, q)

        extra, (du, dp) = laws.extra_term(v), ufl.split(trial)
        residual = with_laws_frozen(ice) + extra
        if self.has_border:
            residual += self.load(self._change, v)
        jacobian = ufl.lhs(with_laws_frozen(replace(ice, u=du, p=dp)))
        for law, term in ((laws.viscosity, self.resistance), (laws.drag, forms.basal_drag)):
            if depends_on(law, self.state):
                slope = self._newton_weight * ufl.derivative(law, self.state, trial)
                jacobian += term(ice, slope, v)
        if depends_on(extra, self.state):
            jacobian += ufl.algorithms.expand_derivatives(ufl.derivative(extra, self.state, trial))
        return self.mesh.weighted(residual), self.mesh.weighted(jacobian)

    def prepare(self, surface: Floats, dt: float, mass_balance: Floats) -> None:
        """Move the mesh and set the coefficients of the forms."""
        self.mesh.follow(surface, self.viscosity_slope(surface))
        self.mesh.spread(mass_balance, self.ice.mass_balance)
        self.ice.dt.value = dt

    def solve(
        self,
        surface: Floats,
        dt: float,
        mass_balance: Floats,
        equation: SurfaceEquation | None = None,
    ) -> Flow:
        self.prepare(surface, dt, mass_balance)
        if self._border:
            self._border.prepare(surface, dt, mass_balance, equation)
        look_ahead = dt * self.model.looks_ahead
        z = self._predictor.guess(surface, look_ahead)
        self._check_laws(z)
        try:
            if self._nonlinear:
                z, converged = self._stale.iterate(self._residual, z)
                z = z if converged else self._newton(z)
            else:
                z, converged = self._stale.attempt(self._residual, z)
                z = z if converged else z + self._correction(z)
        except SolveError:
            self._stale.discard()
            raise
        self._predictor.remember(surface, look_ahead, z)
        self._check_laws(z)
        return self.flow()

    def flow(self) -> Flow:
        top = np.s_[-1, :: self.degree]
        values = self.state.x.array
        return Flow(values[self.u_dofs[top]], values[self.w_dofs[top]], self._flux())

    def fields(self) -> Fields:
        vertices = np.s_[:: self.degree, :: self.degree]
        dofs = (self.u_dofs[vertices], self.w_dofs[vertices], self.p_dofs)
        return Fields(*(self.state.x.array[one] for one in dofs))

    def _check_laws(self, z: Floats) -> None:
        self.state.x.array[:] = self._expand @ z
        self.laws.check()

    def _residual(self, z: Floats) -> Floats:
        self.state.x.array[:] = self._expand @ z
        if self._border:
            self.mesh.spread(self._border.change(), self._change)
        return self._restrict @ self._residual_vector()

    def _correction(self, z: Floats, newton_weight: float = 1.0) -> Floats:
        """Factorise the Jacobian at z and solve with it."""
        residual = self._residual(z)
        self._newton_weight.value = newton_weight
        values = self._jacobian().data
        self._lu.factorise(np.append(values, self._border.values()) if self._border else values)
        self._stale.renew(self._lu.solve)
        correction = -self._lu.solve(residual)
        if not np.isfinite(correction).all():
            raise SolveError("the velocity is not finite")
        return correction

    def _newton(self, z: Floats) -> Floats:
        cold = self._predictor.is_empty
        if cold:
            strain_rate, speed = self.ice.least_strain_rate, self.ice.least_speed
            kept = float(strain_rate.value), float(speed.value)
            strain_rate.value, speed.value = _TYPICAL_STRAIN_RATE, _TYPICAL_SPEED
            try:
                z = z + self._correction(z, newton_weight=0.0)
            finally:
                strain_rate.value, speed.value = kept
        return damped_newton(self._residual, self._correction, self._stale, z, float(not cold))
