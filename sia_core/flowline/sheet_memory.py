"""Refuse a sheet that would not fit in memory, and name a spacing that would."""

from math import log2

from ..errors import InputError
from ..support import machine
from ..support.mpi import ALONE, Ranks

# Peak bytes, fitted to runs of Greenland. Every rank holds the maps and the iteration's vectors.
_PER_POINT, _PER_CELL, _VECTORS_PER_HEXAHEDRON = 400, 3000, 30_000
# The ranks share the matrix and its factors, which then take more room in all.
_MATRIX_PER_HEXAHEDRON, _FACTORS, _WHEN_SHARED = 110_000, 50, 1.3
_PERIODIC_FILL = 1.5  # joined edges give the factors more entries
_MARGIN = 0.7  # of the free memory, since a coarser mesh has relatively more cells on its margin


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
    ranks: Ranks, spacing: float, points: float, cells: float, layers: int, periodic: bool
) -> None:
    """For a solve on `cells` columns of so many `layers`, on a map of so many `points`."""
    neighbours = ranks.on_this_machine()
    # The rank with the least free memory decides, since each gets an equal share of the work.
    free = min(ranks.gathered(machine.available_memory() * ranks.size / neighbours))

    def needed(coarser: float) -> float:
        own, shared = _bytes(points / coarser**2, cells / coarser**2, layers, periodic)
        return ranks.size * own + shared * (_WHEN_SHARED if ranks.size > 1 else 1)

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
