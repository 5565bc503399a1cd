"""Refuse what cannot be solved, or would not fit in memory, before any work."""

import hashlib
import json
from math import log2

from ..errors import InputError
from ..geometry import Flowline, Geometry, Sheet, ranks_of
from ..model import Model, as_model
from ..support import machine
from ..support.mpi import ALONE, Ranks

# Peak memory in bytes for each cell of a flowline: a fixed part, and a part for each layer.
_BYTES_PER_CELL = {
    "SIA": (100, 0),
    "W-SIA": (4_000, 100),
    "W-SIAStokes": (40_000, 600),
    "W-Stokes": (40_000, 600),
}

# The same on a sheet, fitted to runs of Greenland. Every rank holds the maps and some vectors.
_PER_POINT, _PER_CELL, _VECTORS_PER_HEXAHEDRON = 400, 3000, 30_000
# The ranks share the matrix and its factors, which then take more room in all.
_MATRIX_PER_HEXAHEDRON, _FACTORS, _WHEN_SHARED = 110_000, 50, 1.3
_PERIODIC_FILL = 1.5  # joined edges give the factors more entries
_WITH_BORDER, _WITH_SLIDING = 1.35, 1.4  # factors on the matrix and its factors
_MARGIN = 0.7  # of the free memory, since a coarser mesh has relatively more cells on its margin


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
    whole_system = model.family == "W-SIA" and not splits_in_three(model)
    fixed, per_layer = (12_000, 200) if whole_system else _BYTES_PER_CELL[model.family]
    fill = per_layer * min(line.ny, line.nx, 100)
    machine.require_memory(line.nx, line.ny, line.nx * line.ny * (fixed + fill))
    if model.slope == "mean" and not (line.periodic and line.tilt_degrees):
        raise InputError("slope='mean' needs a periodic, tilted flowline. Use slope='projected'.")
    if line.periodic and "open" in model.end_kinds:
        raise InputError("A periodic flowline has no ends to open. Drop ends=, or periodic=True.")
    if line.width is not None and not line.width[model.ends_that_are("open", line)].all():
        raise InputError("No ice can leave through an end of zero width. Make that end 'closed'.")
    model.friction_at(line.x)
    model.rate_factor_at(line.x)
    return model


def splits_in_three(model: Model) -> bool:
    """Whether W-SIA is linear, and in the form that `SplitWeakSIA` solves fast."""
    linear = not model.has_own_physics and model.friction_exponent == 1
    return linear and model.pressure == "gradient" and not model.coupled


def _check_sheet(sheet: Sheet, model: Model) -> Model:
    if model.family == "W-SIA":
        raise InputError("A sheet cannot have W-SIA. Use SIA, W-SIAStokes or W-Stokes.")
    if model.slope == "mean":
        raise InputError("A sheet cannot have slope='mean'. Use 'projected' or 'centred'.")
    if set(model.end_kinds) not in ({"closed"}, {"pinned"}):
        raise InputError(
            f"A sheet cannot have ends={model.ends!r}. Its whole margin is either 'closed', which "
            "keeps the ice, or 'pinned', which lets it leave."
        )
    _require_same_on_all_ranks(sheet, model)
    layers = 0 if model.family == "SIA" else sheet.nz
    spacing, cells = (sheet.dx * sheet.dy) ** 0.5, int(sheet.cells.sum())
    larger = _WITH_BORDER**model.coupled * _WITH_SLIDING**model.slides
    require_room(ranks_of(sheet), spacing, sheet.bed.size, cells, layers, sheet.periodic, larger)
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


def _bytes(points: float, cells: float, layers: int, periodic: bool) -> tuple[float, float]:
    """What each rank needs, and what all share. SIA has no `layers` to solve on."""
    maps = _PER_POINT * points * (1 + layers) + _PER_CELL * cells
    own = maps + _VECTORS_PER_HEXAHEDRON * layers * cells
    if not layers:
        return own, 0
    # Nested dissection fills n log n blocks, each of the unknowns on one vertical face of a cell.
    block = (13 * layers + 1) ** 2
    factors = _FACTORS * block * cells * log2(cells + 2) * (_PERIODIC_FILL if periodic else 1)
    return own, _MATRIX_PER_HEXAHEDRON * layers * cells + factors


def require_room(
    ranks: Ranks,
    spacing: float,
    points: float,
    cells: float,
    layers: int,
    periodic: bool,
    larger: float = 1.0,
) -> None:
    """For a solve on `cells` columns of so many `layers`, on a map of so many `points`.

    Its matrix is `larger` by this factor than that of the paper's scheme without sliding.
    """
    neighbours = ranks.on_this_machine()
    # The rank with the least free memory decides, since each gets an equal share of the work.
    free = min(ranks.gathered(machine.available_memory() * ranks.size / neighbours))

    def needed(coarser: float) -> float:
        own, shared = _bytes(points / coarser**2, cells / coarser**2, layers, periodic)
        return ranks.size * own + larger * shared * (_WHEN_SHARED if ranks.size > 1 else 1)

    if needed(1) > free:
        coarser = 1.0
        while needed(coarser) > _MARGIN * free and coarser**2 < points:
            coarser *= 1.05
        raise InputError(
            f"At a spacing of {spacing:g} m this sheet needs about {needed(1) / 1e9:,.1f} GB of "
            f"memory, and {free / 1e9:.1f} GB is free. It would fit with "
            f"spacing={float(f'{1.05 * coarser * spacing:.2g}'):g}"
            + ", or perhaps with a smaller nz or on more machines" * bool(layers)
            + "."
        )


def require_room_to_read(spacing: float, points: float, layers: int) -> None:
    """If a map full of ice is too large even for SIA, name a spacing at which all models fit."""
    if (_PER_POINT + _PER_CELL) * points > machine.available_memory():
        require_room(ALONE, spacing, points, points, layers, periodic=False)
