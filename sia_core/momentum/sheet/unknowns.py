"""The unknowns of a sheet: all values of Q2-Q1 elements that no wall or bed fixes."""

import numpy as np

from ...flowline import lattice
from ...support.arrays import Floats, Indices
from ..backend import dolfinx
from ..linear.constraints import expansion
from ..unknowns import mixed_space
from .mesh import SheetMesh


class SheetUnknowns:
    """Numbers the unknowns on the lattice of the nodes, in the same way on any number of ranks.

    Every rank holds the whole vector of the unknowns, and expands it to its own strip.

    Attributes:
        function, expand, restrict: as in `Unknowns`, for this rank's strip.
        numbers: of the unknowns, by [row, column, level, component]. The components are u, v, w
            and p, and -1 stands for a value that is fixed or does not exist.
        of_dof: the number of the unknown that each entry of `function` stands for.
        velocities: which of the unknowns are velocities.
    """

    def __init__(self, mesh: SheetMesh) -> None:
        sheet = mesh.line
        enclosed = lattice.points_of(sheet.cells, sheet.periodic, degree=2).enclosed
        free = np.zeros((*enclosed.shape, 2 * sheet.nz + 1, 4), dtype=bool)
        free[enclosed, 1:, :3] = True
        free[::2, ::2, ::2, 3] = sheet.meshed[:, :, None]
        self.numbers = lattice.numbered(free, sheet.periodic)
        self._values = np.zeros(self.numbers.max() + 1)
        self.velocities = np.ones(self._values.size, dtype=bool)
        self.velocities[self.numbers[..., 3][free[..., 3]]] = False

        self.space = mixed_space(mesh.domain, degree=2)
        self.function = dolfinx.fem.Function(self.space)
        self.of_dof = np.empty(self.function.x.array.size, dtype=int)
        parts = [*map(self.space.sub(0).sub, range(3)), self.space.sub(1)]
        for component, part in enumerate(parts):
            scalar_space, dofs = part.collapse()
            self.of_dof[np.ravel(dofs)] = self.numbers[*mesh.nodes(scalar_space, 2), component]
        shape = (self.of_dof.size, self._values.size)
        self.expand = expansion(np.arange(self.of_dof.size), self.of_dof, shape)
        self.restrict = self.expand.T.tocsr()

    def assign(self, values: Floats) -> None:
        self._values = values
        self.function.x.array[:] = self.expand @ values

    def at_vertices(self) -> tuple[Floats, Floats, Floats]:
        """(u, v), w and p, by [level, y, x]. They are zero outside the mesh."""
        values = np.append(self._values, 0.0)[self.numbers[::2, ::2, ::2].transpose(3, 2, 0, 1)]
        return values[:2], values[2], values[3]

    def row_lengths(self) -> Indices:
        """For each unknown, the most that can share a cell with it."""
        rows, columns, levels = (2 - np.arange(size) % 2 for size in self.numbers.shape[:3])
        levels[[0, -1]] = 1  # these count the cells that a node touches along each axis
        j, i, k = np.ix_(rows, columns, levels)
        most = 3 * (2 * j + 1) * (2 * i + 1) * (2 * k + 1) + (j + 1) * (i + 1) * (k + 1)
        lengths = np.empty(self._values.size + 1, dtype=int)
        lengths[self.numbers] = most[..., None]
        return lengths[:-1]
