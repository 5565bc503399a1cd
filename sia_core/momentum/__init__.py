"""The momentum balance: velocities from a surface. Only this layer imports DOLFINx or PETSc."""

from ..errors import InputError
from ..flowline.geometry import Flowline, require_memory
from ..flowline.sheet import Geometry, Sheet
from .base import Flow, Momentum
from .closed_form import ClosedForm
from .model import Model, as_model
from .sheet.checks import check_sheet_problem
from .sheet.closed_form import SheetClosedForm
from .surface_load import FluxLoad, SurfaceLoad

# Peak memory in bytes for each mesh cell: a fixed part, and a part for each layer of the mesh.
_BYTES_PER_CELL = {
    "SIA": (100, 0),
    "W-SIA": (4_000, 100),
    "W-SIAStokes": (40_000, 600),
    "W-Stokes": (40_000, 600),
}


def check_problem(line: Geometry, model: Model | str) -> Model:
    """Refuse what cannot be solved, before any work, and return the model as a Model."""
    if isinstance(line, Sheet):
        return check_sheet_problem(line, as_model(model))
    if not isinstance(line, Flowline):
        raise InputError(
            f"Expected a Flowline or a Sheet, not {type(line).__name__}. Make one with slab(), "
            "ice_cap(), greenland(), read_flowline(), read_sheet() or Flowline(x, bed, surface)."
        )
    model = as_model(model)
    whole_system = model.family == "W-SIA" and not _splits(model)
    fixed, per_layer = (12_000, 200) if whole_system else _BYTES_PER_CELL[model.family]
    fill = per_layer * min(line.ny, line.nx, 100)
    require_memory(line.nx, line.ny, line.nx * line.ny * (fixed + fill))
    if model.slope == "mean" and not (line.periodic and line.tilt_degrees):
        raise InputError("slope='mean' needs a periodic, tilted flowline. Use slope='projected'.")
    if line.periodic and "open" in model.end_kinds:
        raise InputError("A periodic flowline has no ends to open. Drop ends=, or periodic=True.")
    if line.width is not None and not line.width[model.ends_that_are("open", line)].all():
        raise InputError("No ice can leave through an end of zero width. Make that end 'closed'.")
    model.friction_at(line.x)
    model.rate_factor_at(line.x)
    return model


def _splits(model: Model) -> bool:
    """Whether W-SIA is linear, and in the form that `SplitWeakSIA` solves fast."""
    linear = not model.has_own_physics and model.friction_exponent == 1
    return linear and model.pressure == "gradient" and not model.coupled


def build_momentum(line: Geometry, model: Model) -> Momentum:
    """Choose the solver for this model, and set it up once for any number of surfaces."""
    check_problem(line, model)
    if model.family == "SIA":
        return SheetClosedForm(line, model) if isinstance(line, Sheet) else ClosedForm(line, model)

    # Imported late, so that SIA, the readers and the plots do not start MPI.
    from . import bordered, equations, mixed, weak_sia
    from .sheet.system import SheetSystem

    if isinstance(line, Sheet):
        return SheetSystem(line, model)
    if model.family != "W-SIA":
        system = bordered.FluxBorder if model.coupled else mixed.FlowlineSystem
        return system(line, equations.Stokes(line, model))
    if model.pressure == "by-parts":
        return mixed.FlowlineSystem(line, equations.WeakSIAByParts(line, model))
    if _splits(model):
        return weak_sia.SplitWeakSIA(line, model)
    if not model.fssa_weight:
        return mixed.FlowlineSystem(line, equations.WeakSIA(line, model))
    border = bordered.FluxBorder if model.coupled else bordered.KinematicBorder
    return border(line, equations.WeakSIA(line, model))


__all__ = ["Flow", "FluxLoad", "Momentum", "SurfaceLoad", "build_momentum", "check_problem"]
