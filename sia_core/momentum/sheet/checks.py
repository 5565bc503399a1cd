"""Refuse what cannot be solved on a sheet, before any work."""

import hashlib
import json

from ...errors import InputError
from ...flowline.sheet import Sheet, ranks_of
from ...flowline.sheet_memory import require_room
from ..model import Model


def check_sheet_problem(sheet: Sheet, model: Model) -> Model:
    missing = {
        "W-SIA": (model.family == "W-SIA", "Use SIA, W-SIAStokes or W-Stokes"),
        "the conservative scheme": (model.scheme != "paper", "Use scheme='paper'"),
        "sliding": (model.slides, "Drop friction= and drag="),
        "an end that is not pinned": (not model.pinned, "Drop ends="),
        "slope='mean'": (model.slope == "mean", "Use 'projected' or 'centred'"),
        "a rate_factor that varies": (
            not model.has_uniform_rate_factor,
            "Give one number, or let a viscosity= of your own vary",
        ),
    }
    for name, (is_asked, remedy) in missing.items():
        if is_asked:
            raise InputError(f"A sheet cannot have {name}, which only a flowline has. {remedy}.")
    _require_same_on_all_ranks(sheet, model)
    layers = 0 if model.family == "SIA" else sheet.nz
    spacing, cells = (sheet.dx * sheet.dy) ** 0.5, int(sheet.cells.sum())
    require_room(ranks_of(sheet), spacing, sheet.bed.size, cells, layers, sheet.periodic)
    return model


def _require_same_on_all_ranks(sheet: Sheet, model: Model) -> None:
    settings = [sheet.nz, sheet.periodic, sheet.tilt_degrees, model.describe(sheet.x)]
    digest = hashlib.sha256(json.dumps(settings).encode())
    for array in (sheet.x, sheet.y, sheet.bed, sheet.surface, sheet.extent):
        digest.update(array.tobytes())
    if len(set(ranks_of(sheet).gathered(digest.digest()))) > 1:
        raise InputError(
            "The MPI ranks share one solve, but were given different sheets or models. Give all "
            "the same, with a seed for any random numbers."
        )
