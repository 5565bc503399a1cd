"""W-SIAStokes and W-Stokes: Taylor-Hood elements, with the SIA viscosity or with Glen's."""

from typing import Any

import basix.ufl
import numpy as np
import ufl
from scipy import sparse

from ..errors import SolveError
from ..flowline.geometry import Flowline
from ..support.arrays import Floats, Indices
from ..support.constants import STRAIN_RATE_REGULARISATION
from . import forms
from .backend import dolfinx
from .base import Fields, Flow, Momentum
from .linear.constraints import expansion, number_unknowns, velocity_mask
from .linear.direct import ConstrainedLU
from .linear.iteration import Predictor, StaleFactors
from .mesh import Assembled, ExtrudedMesh
from .model import Model

_NEWTON_STEPS = 60
_TYPICAL_STRAIN_RATE = 1e-2  # 1/yr; sets the uniform viscosity of the very first guess


class Stokes(Momentum):
    def __init__(self, line: Flowline, model: Model) -> None:
        super().__init__(line, model)
        self.mesh = mesh = ExtrudedMesh(line)
        cell, dimension = mesh.domain.basix_cell(), mesh.domain.geometry.dim
        elements = [
            basix.ufl.element("Lagrange", cell, 2, shape=(dimension,)),
            basix.ufl.element("Lagrange", cell, 1),
        ]
        space = dolfinx.fem.functionspace(mesh.domain, basix.ufl.mixed_element(elements))
        self.u_dofs, self.w_dofs = (self._lattice(space.sub(0).sub(i), 2) for i in (0, 1))
        self.p_dofs = self._lattice(space.sub(1), 1)
        self._expand, self._velocities = self._constraints()
        self._restrict = self._expand.T.tocsr()

        self.state = dolfinx.fem.Function(space)
        self.theta_dt = mesh.constant(0.0)
        self._mass_balance = mesh.field()
        self._regularisation = mesh.constant(STRAIN_RATE_REGULARISATION)
        self._newton_weight = mesh.constant(1.0)
        self.residual_form, jacobian = self._forms()
        self._residual_vector, self._jacobian = Assembled(self.residual_form), Assembled(jacobian)
        r = ufl.TestFunction(mesh.p1)
        self._moments = Assembled(forms.derivative_along(0, r, self.state[0]) * mesh.dx)

        self._lu = ConstrainedLU(self._jacobian.value, self._expand, not model.fssa_weight)
        self._stale = StaleFactors(self._velocities)
        self._predictor = Predictor(self._expand.shape[1])

    def _lattice(self, component: Any, degree: int) -> Indices:
        scalar_space, parent_dofs = component.collapse()
        return np.ravel(parent_dofs)[self.mesh.lattice(scalar_space, degree)]

    def _constraints(self) -> tuple[sparse.csr_array, int]:
        """The expansion matrix, and how many of its unknowns are velocities."""
        periodic, shape = self.line.periodic, self.u_dofs.shape
        u = number_unknowns(velocity_mask(shape, periodic, self.friction is not None), periodic)
        w = number_unknowns(velocity_mask(shape, periodic, False), periodic)
        w[w >= 0] += u.max() + 1
        velocities = int(w.max()) + 1
        p = number_unknowns(np.ones(self.p_dofs.shape, dtype=bool), periodic) + velocities
        size = (2 * self.u_dofs.size + self.p_dofs.size, int(p.max()) + 1)

        # On the bed w = u db/dx. With the centred slope at the vertices, no ice crosses it.
        bed_slope = np.empty(shape[1])
        bed_slope[::2], bed_slope[1::2] = self.bed_slope, self.grid.cell_slope(self.line.bed)
        expand = expansion(self.w_dofs[0], u[0], size, bed_slope)
        for dofs, numbers in ((self.u_dofs, u), (self.w_dofs, w), (self.p_dofs, p)):
            expand += expansion(dofs, numbers, size)
        return expand, velocities

    def viscosity(self, u: Any) -> Any:
        if self.model.family == "W-SIAStokes":
            return self.mesh.sia_viscosity(self.model)
        A = self.mesh.constant(self.model.rate_factor)
        return forms.glen_viscosity(u, A, self._regularisation)

    def weak_form(self, mu: Any, u: Any, p: Any, v: Any, q: Any) -> ufl.Form:
        """The whole momentum balance, as a residual."""
        mesh = self.mesh
        weight = mesh.constant(self.model.specific_weight * np.array(self.line.down))
        normal = ufl.FacetNormal(mesh.domain)
        bulk = forms.viscous_stress(mu, u, v) + forms.incompressibility(u, p, v, q)
        return (
            (bulk - forms.gravity(weight, v)) * mesh.dx
            - forms.fssa(self.theta_dt, weight, u, self._mass_balance, normal, v) * mesh.on_surface
            + forms.basal_drag(mesh.field(self.friction), u, v) * mesh.on_bed
        )

    def _forms(self) -> tuple[ufl.Form, ufl.Form]:
        """The residual, and a Jacobian that is Picard's at weight 0 and Newton's at weight 1."""
        space = self.state.function_space
        (u, p), (du, dp), (v, q) = (
            ufl.split(self.state),
            ufl.TrialFunctions(space),
            ufl.TestFunctions(space),
        )
        mu = self.viscosity(u)
        jacobian = ufl.lhs(self.weak_form(mu, du, dp, v, q))
        if self.model.family == "W-Stokes":
            d_mu = ufl.derivative(mu, self.state, ufl.TrialFunction(space))
            jacobian += self._newton_weight * forms.viscous_stress(d_mu, u, v) * self.mesh.dx
        return self.weak_form(mu, u, p, v, q), jacobian

    def prepare(self, surface: Floats, dt: float, mass_balance: Floats) -> None:
        """Move the mesh and set the coefficients of the forms."""
        self.mesh.follow(surface, self.viscosity_slope(surface))
        self.mesh.spread(mass_balance, self._mass_balance)
        self.theta_dt.value = self.model.fssa_weight * dt

    def solve(self, surface: Floats, dt: float, mass_balance: Floats) -> Flow:
        self.prepare(surface, dt, mass_balance)
        theta_dt = float(self.theta_dt.value)
        z = self._predictor.guess(surface, theta_dt)
        try:
            if self.model.family == "W-Stokes":
                z, converged = self._stale.iterate(self._residual, z)
                z = z if converged else self._newton(z)
            else:
                z, converged = self._stale.attempt(self._residual, z)
                z = z if converged else z + self._correction(z)
        except SolveError:
            self._stale.discard()
            raise
        self._predictor.remember(surface, theta_dt, z)
        self.state.x.array[:] = self._expand @ z
        return self.flow()

    def flow(self) -> Flow:
        u, w = (self.state.x.array[dofs[-1, ::2]] for dofs in (self.u_dofs, self.w_dofs))
        return Flow(u, w, self.mesh.cell_flux(self._moments()))

    def fields(self) -> Fields:
        vertices = (self.u_dofs[::2, ::2], self.w_dofs[::2, ::2], self.p_dofs)
        return Fields(*(self.state.x.array[dofs] for dofs in vertices))

    def _residual(self, z: Floats) -> Floats:
        self.state.x.array[:] = self._expand @ z
        return self._restrict @ self._residual_vector()

    def _correction(self, z: Floats, newton_weight: float = 1.0) -> Floats:
        """Factorise the Jacobian at z and solve with it."""
        residual = self._residual(z)
        self._newton_weight.value = newton_weight
        self._lu.factorise(self._jacobian().data)
        self._stale.renew(self._lu.solve)
        correction = -self._lu.solve(residual)
        if not np.isfinite(correction).all():
            raise SolveError("the velocity is not finite")
        return correction

    def _newton(self, z: Floats) -> Floats:
        """Damped Newton. It leans toward Picard for as long as its steps overshoot."""
        weight = 1.0
        if self._predictor.is_empty:
            self._regularisation.value = _TYPICAL_STRAIN_RATE
            try:
                z = z + self._correction(z, newton_weight=0.0)
            finally:
                self._regularisation.value = STRAIN_RATE_REGULARISATION
            weight = 0.0
        for _ in range(_NEWTON_STEPS):
            correction = self._correction(z, weight)
            if self._stale.is_small(correction, z):
                return z + correction
            z, length = self._line_search(z, correction)
            if weight > 0.85:
                z, converged = self._stale.iterate(self._residual, z)
                if converged:
                    return z
            weight = 1 - (1 - weight) / 3 if length > 0.7 else max(weight - 0.1, 0.0)
        raise SolveError(f"Newton's method did not converge in {_NEWTON_STEPS} steps")

    def _line_search(self, z: Floats, correction: Floats) -> tuple[Floats, float]:
        """Go about as far along the velocity correction as the flow's convex energy falls."""
        direction = correction.copy()
        direction[self._velocities :] = 0
        start = z + correction - direction

        def descent(length: float) -> float:
            return -float(self._residual(start + length * direction) @ direction)

        initial, length = descent(0.0), 1.0
        while length > 0.01 and descent(length) < -0.3 * abs(initial):
            length *= 0.65
        return start + length * direction, length
