"""W-SIA: the weak form that keeps only the vertical shear, on P1 velocities and pressures.

The pressure gradient is left as it is, since integrating it by parts gives spurious pressure modes.
Instead the surface nodes replace their continuity equation by p = theta dt rho g (w - u S + a),
where S is the surface slope. Without FSSA that is p = 0.
"""

import numpy as np
import ufl
from scipy import sparse
from scipy.linalg import lapack
from ufl import Form
from ufl.core.expr import Expr

from .. import forms
from ..errors import SolveError
from ..forms import Ice
from ..geometry import Flowline, Geometry, lattice
from ..model import Model
from ..support import Floats, Mask
from .assembly import Assembled
from .backend import reporting_memory
from .base import Fields, Flow, Momentum, SolverOptions, SurfaceLoad
from .elements import Elements, FiniteElements
from .mesh import Mesh
from .solvers.banded import NEIGHBOURS, CoupledColumns, factorise
from .unknowns import expansion, free_values


class WeakSIA(FiniteElements):
    """W-SIA as one system, for any physics. It holds the finite `elements` that solve it."""

    @reporting_memory()
    def solve(self, surface: Floats, load: SurfaceLoad) -> Flow:
        excess = self.rock_excess(surface)
        self.elements.mesh.follow(
            surface, self.viscosity_slope(surface, excess), self.slabs, excess
        )
        return self.elements.solve(surface, load)

    def weak_form(self, ice: Ice, mu: Expr, beta: Expr, v: Expr, q: Expr) -> Form:
        """With pressure="by-parts" it is the form that serves to reproduce the paper."""
        form = forms.vertical_shear(ice, mu, v) + forms.basal_drag(ice, beta, v)
        form += forms.gravity(ice, v)
        if self.model.is_conservative:
            form += forms.rock_support(ice, v)
        if self.slabs:
            form += forms.slab_shear(ice, mu, v) + forms.slab_drag(ice, beta, v)
            form += forms.slab_gravity(ice, ice.slope_beyond, v)
        if self.model.is_hydrostatic:
            return form + forms.pressure_gradient(ice, v, q)
        return form + forms.pressure_by_parts(ice, v, q) + ice.theta * forms.fssa(ice, v)

    @reporting_memory()
    def __init__(self, geometry: Geometry, model: Model, options: SolverOptions) -> None:
        super().__init__(geometry, model)
        mesh = Mesh(geometry, self.grid)
        self.elements = Elements(mesh, model, options, self.weak_form, forms.hydrostatic_load)

    def fields(self) -> Fields:
        """The unknown pressure is zero at the surface, so that of FSSA's layer is added to it."""
        u, w, pressure = self.elements.unknowns.at_vertices()
        if border := self.elements.border:
            weight = -self.geometry.down[1] * self.model.specific_weight
            pressure = pressure + self.model.fssa_weight * weight * border.thickness()
        return Fields(u, w, pressure)


class SplitWeakSIA(Momentum):
    """Linear `WeakSIA`, several times faster: three systems, solved in turn for p, u and w.

    It holds their matrices, two of them factorised once. Each set of unknowns has a matrix that
    expands it to all nodes, and the transpose, `_rows`, which picks its equations.
    """

    _last: tuple[Floats, Floats, Floats]

    def __init__(self, line: Flowline, model: Model) -> None:
        super().__init__(line, model)
        self.mesh = mesh = Mesh(line, self.grid)
        f, v = ufl.TrialFunction(mesh.p1), ufl.TestFunction(mesh.p1)
        ice = mesh.ice(model, ufl.as_vector([f, 0]), f)
        mu = forms.sia_viscosity(ice)
        along = ufl.as_vector([v, 0])
        shear = forms.vertical_shear(ice, mu, along)
        if self.slabs:
            shear += forms.slab_shear(ice, mu, along)
            self._slab_gravity = Assembled(forms.slab_gravity(ice, ice.slope_beyond, along))
        if model.is_conservative:
            self._rock_support = Assembled(forms.rock_support(ice, along))
        self._shear = Assembled(shear)
        self._d_dx = self._spreading = Assembled(f.dx(0) * v * mesh.dx)
        if line.width is not None:
            self._spreading = Assembled(forms.divergence(ice, ice.u) * v * mesh.dx)
        self._d_dx_transposed = self._d_dx.value.T  # shares the entries
        self._volume = Assembled(v * mesh.dx)
        self._weight = model.specific_weight * np.array(line.down)

        self._nodes = column, level = mesh.nodes(mesh.p1, 1)
        self._dofs = np.empty((line.ny + 1, line.nx + 1), dtype=int)
        self._dofs[level, column] = np.arange(column.size)
        across, up = free_values(mesh, model, degree=1)
        free = across[:, None] & up
        self._u, self._u_rows = self._unknowns(free[..., 0])
        index = np.arange(self._u.shape[1])
        self._combs = self._u @ np.eye(3)[index % 3]  # each is 1 at every third unknown
        self._on_diagonals = 3 * index + (index + NEIGHBOURS[:, None]) % 3
        self._above_bed, self._above_bed_rows = self._unknowns(free[..., 1])
        self._below_top, self._below_top_rows = self._unknowns(free[..., 2])
        self.friction, self.bed_slope = model.friction_at(line.x), self.grid.centred_slope(line.bed)
        self._bed_rise, self._drag = self._bed_terms(self.grid.weights)

        # Vertical mesh lines make this matrix the same for every surface.
        mesh.follow(line.bed + 1.0, np.zeros_like(line.x), slabs={})
        self._d_dy = sparse.csr_array(Assembled(f.dx(1) * v * mesh.dx)().copy())
        self._d_dy.data[abs(self._d_dy.data) < 1e-7 * line.dx] = 0
        self._d_dy.eliminate_zeros()
        self._solve_p = factorise(self._above_bed_rows @ self._d_dy @ self._below_top)
        self._solve_w = factorise(self._below_top_rows @ self._d_dy @ self._above_bed)

        if model.fssa_weight:
            matrices = self._spreading.value, self._d_dy
            self._coupled = CoupledColumns(mesh, self._dofs, *matrices, self._bed_rise)
            pattern = self._d_dx.value.tocoo()
            side = column[pattern.col] - column[pattern.row] - NEIGHBOURS[0]
            # For each entry of d/dx: its node, and whether it lies in the column before or after.
            self._by_side = pattern.row * NEIGHBOURS.size + side

    def _follow_bed(self) -> None:
        super()._follow_bed()
        self.mesh.lay_bed(self.bed.height)
        self.bed_slope = self.grid.centred_slope(self.bed.height)
        self._bed_rise, self._drag = self._bed_terms(self.grid.weights)

    def _unknowns(self, free: Mask) -> tuple[sparse.csr_array, sparse.csr_array]:
        numbers = lattice.numbered(free, self.geometry.periodic, per_point=1)
        expand = expansion(numbers[self._nodes], numbers.max() + 1)
        return expand, expand.T.tocsr()

    def _bed_terms(self, lengths: Floats) -> tuple[Floats, Floats]:
        """At each node on the bed, the ratio w/u, and the drag over u on these lengths of line."""
        bed, size = self._dofs[0], self._dofs.size
        rise, drag = np.zeros(size), np.zeros(size)
        if self.friction is not None:
            rise[bed] = self.bed_slope
            lumped = self.friction * (1 + self.bed_slope**2) ** 1.5 * lengths
            drag[bed[self.grid.distinct]] = lumped[self.grid.distinct]
        return rise, drag

    def solve(self, surface: Floats, load: SurfaceLoad) -> Flow:
        excess = self.rock_excess(surface)
        self.mesh.follow(surface, self.viscosity_slope(surface, excess), self.slabs, excess)
        if self.slabs:
            length_beyond = self.mesh.length_beyond.x.array[self._dofs[0]]
            self._drag = self._bed_terms(self.grid.weights + length_beyond)[1]
        self._shear()
        d_dx, volume = self._d_dx(), self._volume()
        spreading = d_dx if self._spreading is self._d_dx else self._spreading()
        p = self._below_top @ self._solve_p(self._above_bed_rows @ (self._weight[1] * volume))
        driving = self._u_rows @ (self._weight[0] * volume - d_dx @ p)
        if self.slabs:
            driving -= self._u_rows @ self._slab_gravity()
        if excess is not None:
            driving -= self._u_rows @ self._rock_support()
        theta_dt = self.model.fssa_weight * load.dt
        if theta_dt == 0:
            u = self._u @ self._solve_u(driving)
            w = self._bed_rise * u
            divergence = spreading @ u + self._d_dy @ w
            w -= self._above_bed @ self._solve_w(self._below_top_rows @ divergence)
        else:
            u, w, top_pressure = self._solve_coupled(surface, theta_dt, load.mass_balance, driving)
            p += top_pressure
        if not (np.isfinite(u).all() and np.isfinite(w).all()):
            raise SolveError("the velocity is not finite")
        self._last = u, w, p
        top = self._dofs[-1]
        return Flow(u[top], w[top], self._flux(u))

    def _flux(self, u: Floats) -> Floats:
        """The flux through each cell, from the integrals of u dr/dx over the hat functions r."""
        dofs, H = self._dofs, self.mesh.thickness
        cells = -np.cumsum((self._d_dx_transposed @ u)[dofs].sum(axis=0))[:-1]
        flux = self.grid.onto_faces(cells)
        for end in self.slabs:
            flux[end] = np.trapezoid(u[dofs[:, end]]) * H[end] / self.mesh.layers
        return self.grid.face_mean(self.grid.width) * flux

    def fields(self) -> Fields:
        return Fields(*(values[self._dofs] for values in self._last))

    def _solve_u(self, driving: Floats) -> Floats:
        """Vertical shear ties a node only to those above and below, so the matrix is tridiagonal.

        Its three diagonals are read off from its products with the three `_combs`.
        """
        products = self._u_rows @ (
            self._shear.value @ self._combs + self._drag[:, None] * self._combs
        )
        below, diagonal, above = products.take(self._on_diagonals)
        *_, u, failed = lapack.dgtsv(below[1:], diagonal, above[:-1], driving)
        if failed:
            raise SolveError("the matrix is singular")
        return np.asarray(u)

    def _solve_coupled(
        self, surface: Floats, theta_dt: float, mass_balance: Floats, driving: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """With FSSA: u, w and the pressure at the surface, which adds to that of its column."""
        shape = (self._bed_rise.size, NEIGHBOURS.size)
        pushes = np.bincount(self._by_side, self._d_dx.value.data, np.prod(shape)).reshape(shape)
        responses = self._u @ self._solve_u(np.column_stack([driving, -self._u_rows @ pushes]))
        gain, slope = -theta_dt * self._weight[1], self.grid.centred_slope(surface)
        u, w, top_pressure = self._coupled.solve(responses.T, gain, slope, mass_balance)
        return u, w + self._bed_rise * u, top_pressure
