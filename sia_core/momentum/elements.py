"""The finite elements that solve a weak form. The Stokes forms and W-SIA each hold them."""

import ufl

from .. import forms
from ..geometry import Sheet
from ..model import Model
from ..support import Floats
from .base import Flow, Momentum, SolverOptions, SurfaceLoad
from .border import Border, FluxBorder, KinematicBorder, LayerWeight
from .equations import TOLERANCE, Equations, WeakForm
from .flux import FaceFlux
from .mesh import Mesh
from .solvers.direct import FlowlineLU
from .solvers.sheet_solver import SheetSolver
from .solvers.solver import Solver
from .unknowns import Unknowns


class FiniteElements(Momentum):
    """A model whose weak form is solved by its `elements`."""

    elements: "Elements"

    def forget(self) -> None:
        self.elements.solver.forget()

    def set_tolerance(self, share: float) -> None:
        self.elements.solver.equations.tolerance = max(share, TOLERANCE)

    def _follow_bed(self) -> None:
        super()._follow_bed()
        self.elements.lay_bed(self.bed.height)


class Elements:
    """Holds the mesh, the unknown velocity and pressure on it, and the solver that finds them."""

    def __init__(
        self, mesh: Mesh, model: Model, options: SolverOptions, form: WeakForm, layer: LayerWeight
    ) -> None:
        """`layer` is FSSA's term, for when the thickness of its layer must be a further unknown."""
        self.mesh, self.unknowns = mesh, Unknowns(mesh, model)
        ice = mesh.ice(model, *ufl.split(self.unknowns.function))
        # In W-SIA no stress ties one column to the next, so each must feel only its own drag.
        self._ice = forms.drag_at_vertices(ice) if model.is_hydrostatic else ice
        self._flux = FaceFlux(self.unknowns, self._ice)
        self.border: Border | None = None
        if model.coupled:
            self.border = FluxBorder(self._flux, self._ice, layer)
        elif model.fssa_weight and model.is_hydrostatic:
            self.border = KinematicBorder(self.unknowns, self._ice, layer)
        equations = Equations(form, self._ice, self.unknowns, model, self.border)
        if isinstance(mesh.geometry, Sheet):
            self.solver = Solver(equations, SheetSolver(equations, mesh.geometry, options))
        else:
            self.solver = Solver(equations, FlowlineLU(equations))

    def lay_bed(self, height: Floats) -> None:
        self.mesh.lay_bed(height)
        self.unknowns.follow_bed()

    def solve(self, surface: Floats, load: SurfaceLoad) -> Flow:
        """Solve the weak form on the mesh, which must already follow the `surface`."""
        self._ice.dt.value = load.dt
        self.mesh.spread(load.mass_balance, self._ice.mass_balance)
        if self.border:
            self.border.prepare(surface, load)
        self.solver.solve(surface, load.dt)
        u, w = self.unknowns.at_surface()
        return Flow(u, w, self._flux.through_faces())
