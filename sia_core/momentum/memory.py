"""The memory that a sheet needs with each of its solvers, and the memory that it may have."""

from dataclasses import dataclass, replace
from math import ceil, log2

from ..errors import InputError
from ..geometry import Sheet, ranks_of
from ..geometry.sheet import GLACIER_AREA, GLACIER_LAYERS
from ..model import Model
from ..support import Mask, machine
from ..support.defaults import is_default
from ..support.mpi import ALONE, Ranks

# Peak bytes, fitted to runs of Greenland. Each rank holds the maps, and the ranks share the rest.
_PER_POINT, _PER_CELL = 400, 3000
_PER_HEXAHEDRON, _BORDER_PER_HEXAHEDRON = 50_000, 35_000
_PER_ENTRY = 16  # in the matrix and in its factors
_MATRIX_PER_HEXAHEDRON, _FACTORS = 60_000, 50  # of the direct solver
_FILL_WHEN_SHARED, _FILL_WHEN_PERIODIC = 1.3, 1.5
_MOST_ENTRIES = 0.9 * 2**31  # on a rank; the cells on the mesh's edge have more than their share
_MARGIN = 0.7  # of the free memory, since a coarser mesh has relatively more cells on its margin


@dataclass(frozen=True)
class Needs:
    """Holds the size of a sheet's problem. All bytes are summed over the ranks.

    Attributes:
        points, cells: how many the map has, and how many of its cells are meshed.
        layers: of the mesh, or 0 for SIA, which solves nothing on them.
    """

    points: float
    cells: float
    layers: int
    ranks: Ranks = ALONE
    periodic: bool = False
    slides: bool = False
    has_border: bool = False

    @classmethod
    def of(cls, sheet: Sheet, model: Model, cells: Mask) -> "Needs":
        size = sheet.bed.size, int(cells.sum()), sheet.nz if model.traits.is_weak else 0
        return cls(*size, ranks_of(sheet), sheet.periodic, model.slides, model.coupled)

    def without_solver(self) -> float:
        """The bytes of the maps, the mesh and the vectors."""
        maps = _PER_POINT * self.points * (1 + self.layers) + _PER_CELL * self.cells
        per_hexahedron = _PER_HEXAHEDRON + _BORDER_PER_HEXAHEDRON * self.has_border
        return self.ranks.size * maps + per_hexahedron * self.layers * self.cells

    def entries(self) -> float:
        """Those that couple the velocities: for each cell, 64 blocks between two columns."""
        velocities_in_a_column = 3 * (2 * self.layers + self.slides) if self.layers else 0
        return 64 * velocities_in_a_column**2 * self.cells

    def iterative(self) -> float:
        return _PER_ENTRY * self.entries()

    def direct(self) -> float:
        """Nested dissection fills n log n blocks, each of the unknowns on one side of a cell."""
        on_a_side = 13 * self.layers + 1 + 4 * self.slides + 2 * self.has_border
        factors = _FACTORS * on_a_side**2 * self.cells * log2(self.cells + 2)
        factors *= _FILL_WHEN_PERIODIC**self.periodic * _FILL_WHEN_SHARED ** (self.ranks.size > 1)
        return _MATRIX_PER_HEXAHEDRON * self.layers * self.cells + factors

    def free(self) -> float:
        """The rank with the least free memory decides, since each has an equal share of work."""
        ranks = self.ranks
        return min(
            ranks.gathered(machine.available_memory() * ranks.size / ranks.on_this_machine())
        )

    def require(self, spacing: float) -> None:
        """Refuse a sheet that would fit with neither solver, or in no matrix, with a remedy."""

        def needed(coarser: float) -> float:
            needs = replace(self, points=self.points / coarser**2, cells=self.cells / coarser**2)
            return needs.without_solver() + needs.iterative()

        if needed(1) > (free := self.free()):
            coarser = 1.0
            while needed(coarser) > _MARGIN * free and coarser**2 < self.points:
                coarser *= 1.05
            others = ", or perhaps with a smaller nz or on more machines" if self.layers else ""
            raise InputError(
                f"At a spacing of {spacing:g} m this sheet needs about {needed(1) / 1e9:,.1f} GB "
                f"of memory, and {free / 1e9:.1f} GB is free. It would fit with "
                f"spacing={float(f'{1.05 * coarser * spacing:.2g}'):g}{others}."
            )
        if (excess := self.entries() / _MOST_ENTRIES) > self.ranks.size and _has_short_indices():
            finest = spacing * (excess / self.ranks.size) ** 0.5
            raise InputError(
                f"At a spacing of {spacing:g} m a rank's matrix would have more entries than "
                f"PETSc's 32-bit indices can count. Start it with mpiexec -n {ceil(excess)} or "
                f"more, or take a smaller nz or spacing={float(f'{1.06 * finest:.2g}'):g}."
            )


def _has_short_indices() -> bool:
    from .backend import PETSc  # imported late, so that SIA does not start MPI

    return bool(PETSc.IntType().itemsize == 4)


def require_room(sheet: Sheet, model: Model, cells: Mask) -> None:
    """Refuse to solve on these cells if they do not fit in memory."""
    Needs.of(sheet, model, cells).require(spacing=(sheet.dx * sheet.dy) ** 0.5)


def require_room_to_read(spacing: float, points: float, layers: int) -> None:
    """If a map full of ice is too large even for SIA, name a spacing at which all models fit."""
    if Needs(points, points, layers=0).without_solver() > machine.available_memory():
        if is_default(layers) and points * spacing**2 < GLACIER_AREA:
            layers = GLACIER_LAYERS
        Needs(points, points, layers).require(spacing)
