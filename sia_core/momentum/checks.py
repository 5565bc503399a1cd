"""Refuse what cannot be solved, or would not fit in memory, before any work."""

import hashlib
import json

from ..errors import InputError
from ..geometry import Flowline, Geometry, Sheet, ranks_of
from ..model import Model, as_model
from ..support import machine
from .memory import Needs


def check_problem(geometry: Geometry, model: Model | str) -> Model:
    """Refuse what cannot be solved, and return the model as a Model."""
    if isinstance(geometry, Sheet):
        return _check_sheet(geometry, as_model(model))
    if not isinstance(geometry, Flowline):
        raise InputError(
            f"Expected a Flowline or a Sheet, not {type(geometry).__name__}. Make one with slab(), "
            "ice_cap(), greenland(), read_flowline(), read_sheet() or Flowline(x, bed, surface)."
        )
    return _check_flowline(geometry, as_model(model))


def _check_flowline(line: Flowline, model: Model) -> Model:
    fixed, per_layer = _bytes_per_cell(model)
    fill = per_layer * min(line.ny, line.nx, 100)
    machine.require_memory(line.nx, line.ny, line.nx * line.ny * (fixed + fill))
    if model.slope == "mean" and not (line.periodic and line.tilt_degrees):
        raise InputError("slope='mean' needs a periodic, tilted flowline. Use slope='projected'.")
    if line.periodic and "open" in model.end_kinds:
        raise InputError("A periodic flowline has no ends to open. Drop ends=, or periodic=True.")
    if line.width is not None and not line.width[model.ends_on(line).open].all():
        raise InputError("No ice can leave through an end of zero width. Make that end 'closed'.")
    model.friction_at(line.x)
    model.rate_factor_at(line.x)
    return model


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


def _check_sheet(sheet: Sheet, model: Model) -> Model:
    if not model.traits.takes_sheets:
        raise InputError(f"A sheet cannot have {model.family}. Use SIA, W-SIAStokes or W-Stokes.")
    if model.slope == "mean":
        raise InputError("A sheet cannot have slope='mean'. Use 'projected' or 'centred'.")
    if set(model.end_kinds) not in ({"closed"}, {"pinned"}):
        raise InputError(
            f"A sheet cannot have ends={model.ends!r}. Its whole margin is either 'closed', which "
            "keeps the ice, or 'pinned', which lets it leave."
        )
    _require_same_on_all_ranks(sheet, model)
    Needs.of(sheet, model, sheet.cells).require(spacing=(sheet.dx * sheet.dy) ** 0.5)
    return model


def _require_same_on_all_ranks(sheet: Sheet, model: Model) -> None:
    ranks = ranks_of(sheet)
    described = ranks.each(lambda: model.describe(sheet))
    if ranks.size > 1:
        settings = [sheet.nz, sheet.periodic, sheet.tilt_degrees, described]
        digest = hashlib.sha256(json.dumps(settings).encode())
        for array in (sheet.x, sheet.y, sheet.bed, sheet.surface, sheet.extent):
            digest.update(array.tobytes())
        ranks.require_same("sheets or models", digest.digest())
