"""W-SIAStokes and W-Stokes: the Stokes equations, with SIA's viscosity or with Glen's."""

import ufl
from ufl import Form
from ufl.core.expr import Expr

from .. import forms
from ..forms import Ice
from ..geometry import Geometry, Sheet
from ..model import Model
from ..support import Floats, Mask
from .assembly import Equations
from .backend import reporting_memory
from .bare_ground import cells_to_mesh
from .base import Fields, Flow, Momentum, SurfaceLoad
from .border import Border, FluxBorder
from .flux import FaceFlux
from .mesh import Mesh
from .solvers.direct import FlowlineLU
from .solvers.sheet_solver import SheetSolver
from .solvers.solver import Solver
from .unknowns import Unknowns


class Stokes(Momentum):
    """Holds the mesh, the unknown velocity and pressure on it, and the solver that finds them."""

    @reporting_memory()
    def solve(self, surface: Floats, load: SurfaceLoad) -> Flow:
        """Stretch the mesh to the surface, solve `weak_form`, and return the surface velocity."""
        self._reach_the_ice(surface, load)
        self.mesh.follow(surface, self.viscosity_slope(surface))
        self._set_coefficients(surface, load)
        self.solver.solve(surface, load.dt)
        u, w = self.unknowns.at_surface()
        return Flow(u, w, self.flux.through_faces())

    def weak_form(self, ice: Ice, mu: Expr, beta: Expr, v: Expr, q: Expr) -> Form:
        """The velocity and the pressure make this zero for all their test functions v and q.

        mu is the viscosity, and beta the drag on the bed.
        """
        return (
            forms.viscous_stress(ice, mu, v)
            + forms.basal_drag(ice, beta, v)
            + forms.pressure_by_parts(ice, v, q)
            + forms.gravity(ice, v)
            + ice.theta * (self.border.weight(v) if self.border else forms.fssa(ice, v))
            + self._ice_beyond_the_ends(ice, mu, beta, v)
        )

    @reporting_memory()
    def __init__(self, geometry: Geometry, model: Model) -> None:
        super().__init__(geometry, model)
        # A user's law may hold on to parts of the mesh, which then must stay as it is.
        self._skips_bare_ground = isinstance(geometry, Sheet) and not model.has_own_physics
        cells = self.grid.cells
        if self._skips_bare_ground:
            cells = cells_to_mesh(self.grid, geometry.thickness.clip(model.min_thickness), cells)
        self._build(cells)

    def _build(self, cells: Mask) -> None:
        geometry, model = self.geometry, self.model
        self.mesh = Mesh(geometry, cells)
        self.unknowns = Unknowns(self.mesh, model)
        self.ice = self.symbols()
        self.flux = FaceFlux(self.unknowns, self.ice, model)
        self.border = self.fssa_border()
        equations = Equations(self.weak_form, self.ice, self.unknowns, model, self.border)
        if isinstance(geometry, Sheet):
            self.solver = Solver(equations, SheetSolver(equations, geometry))
        else:
            self.solver = Solver(equations, FlowlineLU(equations))

    def _reach_the_ice(self, surface: Floats, load: SurfaceLoad) -> None:
        """Mesh a sheet again, if its ice and the coming step's snow lie on quite other cells."""
        if self._skips_bare_ground:
            snow = load.dt * load.mass_balance.clip(min=0)
            cells = cells_to_mesh(self.grid, surface + snow - self.geometry.bed, self.mesh.cells)
            if cells is not self.mesh.cells:
                self._build(cells)

    def symbols(self) -> Ice:
        """The expressions that the weak form is written in."""
        return self.mesh.ice(self.model, *ufl.split(self.unknowns.function))

    def fssa_border(self) -> Border | None:
        """The paper's FSSA is a term in the velocity. The conservative one needs more unknowns."""
        if self.model.coupled:
            return FluxBorder(self.flux, self.ice, forms.surface_load)
        return None

    def fields(self) -> Fields:
        return Fields(*self.unknowns.at_vertices())

    def forget(self) -> None:
        self.solver.forget()

    def _set_coefficients(self, surface: Floats, load: SurfaceLoad) -> None:
        self.solver.equations.is_tight = self.is_tight
        self.ice.dt.value = load.dt
        self.mesh.spread(load.mass_balance, self.ice.mass_balance)
        if self.border:
            self.border.prepare(surface, load)
        if self.slabs:
            self.mesh.spread(self.length_beyond(surface), self.ice.length_beyond)

    def _ice_beyond_the_ends(self, ice: Ice, mu: Expr, beta: Expr, v: Expr) -> Form:
        """The forces on the ends that ice flows through. The paper's cases have no such ends."""
        form = Form([])
        if self.model.cut_ends(self.geometry):
            form += forms.shear_beyond(ice, mu, v) + forms.overburden(ice, v)
        if self.slabs:
            form += forms.slab_shear(ice, mu, v) + forms.slab_drag(ice, beta, v)
            # In a steep slab, the shear along the vertical is less than that across the bed.
            form += forms.slab_gravity(ice, ice.slope / (1 + ice.slope**2) ** 2, v)
        return form
