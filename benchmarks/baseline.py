"""The plain way to take a step: the same forms and mesh, and a new LinearProblem for each solve."""

import basix.ufl
import numpy as np
import ufl

from sia_core import Flowline, Model, Sheet, forms
from sia_core.geometry import grid_of, lattice
from sia_core.momentum.backend import dolfinx, jit_options
from sia_core.momentum.base import DEFAULT_OPTIONS, Flow, SurfaceLoad
from sia_core.momentum.closed_form import ClosedForm
from sia_core.momentum.equations import TOLERANCE, Equations
from sia_core.momentum.mesh import Mesh
from sia_core.momentum.solvers.solver import line_search
from sia_core.momentum.stokes import Stokes
from sia_core.support import Floats, Indices
from sia_core.support.files import cache_folder

MUMPS = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
NO_FLUX = np.zeros(0)  # only the budget needs it


def solve(a: ufl.Form, L: ufl.Form, space: object, fixed: list[Indices]) -> Floats:
    from dolfinx.fem.petsc import LinearProblem

    dofs = np.unique(np.concatenate([part.ravel() for part in fixed])).astype(np.int32)
    condition = dolfinx.fem.dirichletbc(dolfinx.fem.Function(space), dofs)
    problem = LinearProblem(
        a, L, bcs=[condition], petsc_options=MUMPS, petsc_options_prefix="plain_",
        jit_options=jit_options(cache_folder("benchmarks")),
    )  # fmt: skip
    return np.array(problem.solve().x.array)


class PlainSolver:
    """W-Stokes takes Newton steps from the last time step's solution, to the same tolerance."""

    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self.jacobian = ufl.derivative(equations.residual_form, equations.unknowns.function)

    def solve(self, surface: Floats, dt: float) -> None:
        equations, unknowns = self.equations, self.equations.unknowns
        velocities = unknowns.dofs.component < 2
        fixed = [np.flatnonzero(unknowns.numbering.of(unknowns.dofs) < 0)]
        values = unknowns.function.x.array
        for _ in range(100):
            step = solve(self.jacobian, -equations.residual_form, unknowns.space, fixed)
            size = np.linalg.norm(step[velocities]) / np.linalg.norm(values[velocities])
            if equations.is_linear or size < TOLERANCE:
                unknowns.assign(unknowns.restrict(values + step))
                return
            # Undamped Newton can cycle on Glen's law. The line search costs no linear solve.
            z, correction = unknowns.restrict(values), unknowns.restrict(step)
            z, _ = line_search(equations.residual, z, correction, unknowns.velocities)
            unknowns.assign(z)
        raise RuntimeError("The baseline's Newton iteration did not converge.")


class PlainStokes(Stokes):
    def __init__(self, line: Flowline, model: Model) -> None:
        super().__init__(line, model, DEFAULT_OPTIONS)

    def warm_up(self, surface: Floats, load: SurfaceLoad) -> None:
        """Our solver finds the first flow, from rest. The plain one then takes its place."""
        self.solve(surface, load)
        self.elements.solver = PlainSolver(self.elements.solver.equations)


class PlainWeakSIA:
    """One mixed system. Fixing p at the surface replaces the continuity equation there."""

    def __init__(self, line: Flowline, model: Model) -> None:
        self.slope = ClosedForm(line, model).viscosity_slope
        self.mesh = mesh = Mesh(line, grid_of(line))
        p1 = basix.ufl.element("Lagrange", "triangle", 1)
        self.space = dolfinx.fem.functionspace(mesh.domain, basix.ufl.mixed_element([p1] * 3))
        self.u, self.w, self.p = by_level = np.empty((3, line.ny + 1, line.nx + 1), dtype=int)
        for component in range(3):
            scalar_space, dofs = self.space.sub(component).collapse()
            column, level = mesh.nodes(scalar_space, 1)
            by_level[component, level, column] = np.ravel(dofs)
        (u, w, p), (v, z, q) = ufl.TrialFunctions(self.space), ufl.TestFunctions(self.space)
        ice, v = mesh.ice(model, ufl.as_vector([u, w]), p), ufl.as_vector([v, z])
        shear = forms.vertical_shear(ice, forms.sia_viscosity(ice), v)
        self.a, self.L = shear + forms.pressure_gradient(ice, v, q), -forms.gravity(ice, v)

    def warm_up(self, surface: Floats, load: SurfaceLoad) -> None:
        pass

    def solve(self, surface: Floats, load: SurfaceLoad) -> Flow:
        self.mesh.follow(surface, self.slope(surface), slabs={})
        fixed = [self.u[0], self.u[:, [0, -1]], self.w[0], self.p[-1]]
        values = solve(self.a, self.L, self.space, fixed)
        return Flow(values[self.u[-1]], values[self.w[-1]], NO_FLUX)


class PlainSheet:
    """W-SIAStokes between walls, on the usual vector element."""

    def __init__(self, sheet: Sheet, model: Model) -> None:
        self.slope = ClosedForm(sheet, model).viscosity_slope
        self.mesh = mesh = Mesh(sheet, grid_of(sheet))
        velocity = basix.ufl.element("Lagrange", "hexahedron", 2, shape=(3,))
        pressure = basix.ufl.element("Lagrange", "hexahedron", 1)
        element = basix.ufl.mixed_element([velocity, pressure])
        self.space = dolfinx.fem.functionspace(mesh.domain, element)
        enclosed = lattice.points_of(sheet.cells, periodic=False, degree=2).enclosed
        self.fixed, self.top = [], np.full((3, *enclosed.shape), -1)
        for component in range(3):
            scalar_space, dofs = self.space.sub(0).sub(component).collapse()
            dofs, (row, column, level) = np.ravel(dofs), mesh.nodes(scalar_space, 2)
            self.fixed.append(dofs[(level == 0) | ~enclosed[row, column]])
            on_top = level == 2 * sheet.nz
            self.top[component, row[on_top], column[on_top]] = dofs[on_top]
        (u, p), (v, q) = ufl.TrialFunctions(self.space), ufl.TestFunctions(self.space)
        self.ice = ice = mesh.ice(model, u, p)
        form = forms.viscous_stress(ice, forms.sia_viscosity(ice), v) + forms.gravity(ice, v)
        form += forms.pressure_by_parts(ice, v, q) + ice.theta * forms.fssa(ice, v)
        self.a, self.L = ufl.system(form)

    def solve(self, surface: Floats, load: SurfaceLoad) -> Flow:
        self.mesh.follow(surface, self.slope(surface), slabs={})
        self.ice.dt.value = load.dt
        values = solve(self.a, self.L, self.space, self.fixed)
        at_surface = np.append(values, 0)[self.top[:, ::2, ::2]]
        return Flow(at_surface[:2], at_surface[2], NO_FLUX)
