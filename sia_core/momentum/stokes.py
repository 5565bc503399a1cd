"""W-SIAStokes and W-Stokes: the Stokes equations, with SIA's viscosity or with Glen's."""

from ufl import Form
from ufl.core.expr import Expr

from .. import forms
from ..forms import Ice
from ..geometry import Geometry, Sheet
from ..model import Model
from ..support import Floats, Mask
from .backend import reporting_memory
from .bare_ground import cells_to_mesh, first_cells, skips_bare_ground
from .base import Fields, Flow, SolverOptions, SurfaceLoad
from .elements import Elements, FiniteElements
from .memory import require_room
from .mesh import Mesh


class Stokes(FiniteElements):
    """States the weak form, and holds the finite `elements` that solve it."""

    @reporting_memory()
    def solve(self, surface: Floats, load: SurfaceLoad) -> Flow:
        """Stretch the mesh to the surface, solve `weak_form`, and return the surface velocity."""
        self._reach_the_ice(surface, load)
        excess = self.rock_excess(surface)
        self.elements.mesh.follow(
            surface, self.viscosity_slope(surface, excess), self.slabs, excess
        )
        return self.elements.solve(surface, load)

    def weak_form(self, ice: Ice, mu: Expr, beta: Expr, v: Expr, q: Expr) -> Form:
        """The velocity and the pressure make this zero for all their test functions v and q.

        mu is the viscosity, and beta the drag on the bed.
        """
        form = (
            forms.viscous_stress(ice, mu, v)
            + forms.basal_drag(ice, beta, v)
            + forms.pressure_by_parts(ice, v, q)
            + forms.gravity(ice, v)
            + self._ice_beyond_the_ends(ice, mu, beta, v)
        )
        if self.model.is_conservative:
            form += forms.rock_support(ice, v)
            if self.model.slides and isinstance(self.geometry, Sheet):
                form += forms.bed_support(ice, v)
        # The paper's FSSA is a term in the velocity. The conservative one needs more unknowns.
        return form if self.model.coupled else form + ice.theta * forms.fssa(ice, v)

    @reporting_memory()
    def __init__(self, geometry: Geometry, model: Model, options: SolverOptions) -> None:
        super().__init__(geometry, model)
        self._options = options
        self._build(
            first_cells(geometry, model) if isinstance(geometry, Sheet) else self.grid.cells
        )

    def _build(self, cells: Mask) -> None:
        mesh, layer = Mesh(self.geometry, self.grid, cells), forms.surface_load
        mesh.lay_bed(self.bed.height)
        self.elements = Elements(mesh, self.model, self._options, self.weak_form, layer)

    def _reach_the_ice(self, surface: Floats, load: SurfaceLoad) -> None:
        """Mesh a sheet again, if its ice and the coming step's snow lie on quite other cells."""
        if isinstance(self.geometry, Sheet) and skips_bare_ground(self.model):
            snow, meshed = load.dt * load.mass_balance.clip(min=0), self.elements.mesh.cells
            cells = cells_to_mesh(self.geometry, surface + snow - self.bed.height, meshed)
            if cells is not meshed:
                require_room(self.geometry, self.model, cells)
                tolerance = self.elements.solver.equations.tolerance
                self._build(cells)
                self.set_tolerance(tolerance)

    def fields(self) -> Fields:
        return Fields(*self.elements.unknowns.at_vertices())

    def _ice_beyond_the_ends(self, ice: Ice, mu: Expr, beta: Expr, v: Expr) -> Form:
        """The forces on the ends that ice flows through. The paper's cases have no such ends."""
        form = Form([])
        if self.grid.ends.cut:
            form += forms.shear_beyond(ice, mu, v) + forms.overburden(ice, v)
        if self.slabs:
            form += forms.slab_shear(ice, mu, v) + forms.slab_drag(ice, beta, v)
            # In a steep slab, the shear along the vertical is less than that across the bed.
            form += forms.slab_gravity(ice, ice.slope_beyond / (1 + ice.slope_beyond**2) ** 2, v)
        return form
