"""Refuse what cannot be solved, or would not fit in memory, before any work."""

import hashlib
import json
from dataclasses import replace

from ..errors import InputError
from ..geometry import Flowline, Geometry, Sheet, ranks_of
from ..geometry.flowline import ROUND_OFF
from ..geometry.sheet import GLACIER_AREA, GLACIER_LAYERS
from ..model import Model, as_model
from ..support import machine
from ..support.defaults import is_default
from .bare_ground import first_cells
from .memory import require_room


def check_problem(geometry: Geometry, model: Model | str) -> tuple[Geometry, Model]:
    """Refuse what cannot be solved. Return the geometry as it suits the model, and that Model."""
    model = as_model(model)
    if isinstance(geometry, Sheet):
        geometry = _suited(geometry, model)
        _check_sheet(geometry, model)
        return geometry, model
    if not isinstance(geometry, Flowline):
        raise InputError(
            f"Expected a Flowline or a Sheet, not {type(geometry).__name__}. Make one with slab(), "
            "ice_cap(), greenland(), read_flowline(), read_sheet() or Flowline(x, bed, surface)."
        )
    _check_flowline(geometry, model)
    return geometry, model


def _suited(sheet: Sheet, model: Model) -> Sheet:
    """Choose the extent and the layers, if the user did not."""
    has_ice = sheet.thickness > ROUND_OFF
    if sheet.has_default_extent and not model.is_conservative:
        return replace(sheet, extent=has_ice)
    # The SIA viscosity rises steeply toward the surface. It then takes many layers to resolve ice
    # that is stretched or sheared sideways, as a glacier's is.
    has_stiff_lid = model.traits.is_weak and not model.traits.has_glens_viscosity
    if is_default(sheet.nz) and has_stiff_lid and model.is_conservative:
        area = (has_ice.sum() or sheet.extent.sum()) * sheet.dx * sheet.dy
        if area < GLACIER_AREA:
            return replace(sheet, nz=GLACIER_LAYERS)
    return sheet


def _check_flowline(line: Flowline, model: Model) -> None:
    fixed, per_layer = _bytes_per_cell(model)
    fill = per_layer * min(line.ny, line.nx, 100)
    machine.require_memory(line.nx, line.ny, line.nx * line.ny * (fixed + fill))
    if model.slope == "mean" and not (line.periodic and line.tilt_degrees):
        raise InputError("slope='mean' needs a periodic, tilted flowline. Use slope='projected'.")
    if line.periodic and model.ends and "open" in model.end_kinds:
        raise InputError("A periodic flowline has no ends to open. Drop ends=, or periodic=True.")
    if line.width is not None and not line.width[model.ends_on(line).open].all():
        raise InputError("No ice can leave through an end of zero width. Make that end 'closed'.")
    model.friction_at(line.x)
    model.rate_factor_at(line.x)


def _bytes_per_cell(model: Model) -> tuple[int, int]:
    """The peak memory for each cell of a flowline: a fixed part, and a part for each layer."""
    if not model.traits.is_weak:
        return 100, 0
    if model.traits.has_all_stresses:
        return 40_000, 600
    return (4_000, 100) if splits_in_three(model) else (12_000, 200)


def splits_in_three(model: Model) -> bool:
    """Whether W-SIA is linear, and in the form that `SplitWeakSIA` solves fast."""
    linear = not model.has_own_physics and model.friction_exponent == 1
    return linear and model.is_hydrostatic and not model.coupled


def _check_sheet(sheet: Sheet, model: Model) -> None:
    if not model.traits.takes_sheets:
        raise InputError(f"A sheet cannot have {model.family}. Use SIA, W-SIAStokes or W-Stokes.")
    if model.slope == "mean":
        raise InputError("A sheet cannot have slope='mean'. Use 'projected' or 'centred'.")
    if model.ends and set(model.end_kinds) not in ({"closed"}, {"pinned"}):
        raise InputError(
            f"A sheet cannot have ends={model.ends!r}. Its whole margin is either 'closed', which "
            "keeps the ice, or 'pinned', which lets it leave."
        )
    _require_same_on_all_ranks(sheet, model)
    require_room(sheet, model, first_cells(sheet, model))


def _require_same_on_all_ranks(sheet: Sheet, model: Model) -> None:
    ranks = ranks_of(sheet)
    described = ranks.each(lambda: model.describe(sheet))
    if ranks.size > 1:
        settings = [sheet.nz, sheet.periodic, sheet.tilt_degrees, described]
        digest = hashlib.sha256(json.dumps(settings).encode())
        for array in (sheet.x, sheet.y, sheet.bed, sheet.surface, sheet.extent):
            digest.update(array.tobytes())
        ranks.require_same("sheets or models", digest.digest())
