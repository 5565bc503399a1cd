"""The grid of a sheet, whose slopes and systems need sparse matrices."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..support import Floats, Indices
from .ends import Ends
from .grid import Grid, Operator
from .sheet import Sheet

# Integrals over a cell of length 1, of each of its two hat functions times another, or its slope.
_MASS = np.array([[2, 1], [1, 2]]) / 6
_LUMPED_MASS = np.eye(2) / 2
_SLOPE = np.array([[-1, 1], [-1, 1]]) / 2
_MOST_TERMS, _ROUND_OFF = 20, 1e-14


class MapGrid(Grid):
    """Holds the sparse matrices of a sheet, beside all that a `Grid` has.

    They act on the values at the `distinct` points. Any result is zero outside the mesh.
    """

    def __init__(self, sheet: Sheet, ends: Ends) -> None:
        self._dx, self._dy = sheet.dx, sheet.dy
        spacings = [np.full(sheet.nx, sheet.dx), np.full(sheet.ny, sheet.dy)]
        super().__init__(spacings, sheet.cells, sheet.periodic, ends, width=None)

    def cell_mean(self, values: Floats) -> Floats:
        return _mean_along_x(_mean_along_y(values))

    def cell_slope(self, values: Floats, less: Floats | None = None) -> Floats:
        rise_x, rise_y = np.diff(_mean_along_y(values)), np.diff(_mean_along_x(values), axis=0)
        slope = np.array([rise_x / self._dx, rise_y / self._dy])
        if less is not None:
            slope[:, self.cells] -= self._gradients(_MASS).sum(axis=1) @ less / self._dx / self._dy
        return slope

    def onto_faces(self, cells: Floats) -> Floats:
        cells = self._padded(cells)
        return np.append(self._dy * _mean_along_y(cells), self._dx * _mean_along_x(cells))

    def through_faces(self, flux: Floats) -> Floats:
        """The flux through the faces, of one that is a vector at the points and bilinear between.

        A cell shares its flux between its two edges by their hat functions.
        """
        x_edges, y_edges = _mean_along_x(flux[0]), _mean_along_y(flux[1])
        south, north = self._padded(x_edges[:-1]), self._padded(x_edges[1:])
        west, east = self._padded(y_edges[:, :-1]), self._padded(y_edges[:, 1:])
        along_x = (2 * south + north)[1:] + (south + 2 * north)[:-1]
        along_y = (2 * west + east)[:, 1:] + (west + 2 * east)[:, :-1]
        return np.append(self._dy * along_x, self._dx * along_y) / 6

    def centred_slope(self, values: Floats, less: Floats | None = None) -> Floats:
        rise = self.section * (values.take(self.right) - values.take(self.left))
        loads = (rise[self.before] + rise[self.after]) / 2
        if less is not None:
            loads -= [self._on_map(part) for part in self._loads(less, _LUMPED_MASS)]
        return np.asarray(loads / self.weights)

    def projected_slope(self, values: Floats, less: Floats | None = None) -> Floats:
        loads = np.array([part @ values.take(self.distinct) for part in self._weak_gradient])
        if less is not None:
            loads -= self._loads(less, _MASS)
        return np.array([self._on_map(self._mass.solve(load)) for load in loads])

    def inverse(self, stencil: Floats) -> Operator:
        entries = stencil.reshape(2 * len(stencil), -1)[:, self.distinct].T
        reach, size = len(stencil) // 2, self.distinct.size
        columns = self._columns[:, 4 - 2 * reach : 6 + 2 * reach].ravel()
        rows = len(entries.T) * np.arange(size + 1)
        solve = _SparseInverse(sparse.csr_array((entries.ravel(), columns, rows), (size, size)))
        return lambda load: self._on_map(solve(load.take(self.distinct)))

    def _gradients(self, mass: Floats) -> Floats:
        """By [axis, i, j], a cell's integral of the hat function i times the slope of j."""
        return np.array([np.kron(self._dy * mass, _SLOPE), np.kron(_SLOPE, self._dx * mass)])

    def _loads(self, at_corners: Floats, mass: Floats) -> list[Floats]:
        """Along each axis, the integrals of the cells' own slopes times each hat function."""
        numbers = self.numbers.take(self.corners).ravel()
        return [np.bincount(numbers, part.ravel()) for part in self._gradients(mass) @ at_corners]

    def _padded(self, cells: Floats) -> Floats:
        """With zero outside the mesh, and one more cell all round."""
        return np.append(cells, 0.0)[self._cells_with_rim]

    def _on_map(self, values: Floats) -> Floats:
        return np.append(values, 0.0)[self.numbers]

    @cached_property
    def _cells_with_rim(self) -> Indices:
        numbers = np.where(self.cells, np.arange(self.cells.size).reshape(self.cells.shape), -1)
        return (
            np.pad(numbers, 1, "wrap") if self.periodic else np.pad(numbers, 1, constant_values=-1)
        )

    @cached_property
    def _columns(self) -> Indices:
        """For each distinct point, the numbers of its stencil's. Beyond a wall, any will do."""
        numbers = self.numbers.take(self.neighbours.reshape(10, -1)[:, self.distinct].T)
        return np.where(numbers >= 0, numbers, np.arange(self.distinct.size)[:, None])

    @cached_property
    def _weak_gradient(self) -> list[sparse.csr_array]:
        return [self._assembled(part) for part in self._gradients(_MASS)]

    @cached_property
    def _mass(self) -> Any:
        mass = self._assembled(np.kron(self._dy * _MASS, self._dx * _MASS))
        return splu(mass.tocsc(), "MMD_AT_PLUS_A")

    def _assembled(self, cell: Floats) -> sparse.csr_array:
        """Add up one cell's matrix over all cells."""
        corners = self.numbers.take(self.corners.T)
        rows, columns = corners.repeat(4, axis=1), np.tile(corners, 4)
        entries = np.tile(cell.ravel(), len(rows))
        matrix = sparse.csr_array((entries, (rows.ravel(), columns.ravel())))
        matrix.eliminate_zeros()
        return matrix


class _SparseInverse:
    """Solves with a matrix I - T, which it holds, and factorises it once if it must.

    In a short step T is small, and the series I + T + T^2 + ... beats a factorisation.
    """

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._matrix = matrix
        self._factors: Any = None

    def __call__(self, load: Floats) -> Floats:
        if self._factors is None:
            solution = term = load
            negligible = _ROUND_OFF * abs(load).max()
            for _ in range(_MOST_TERMS):
                term = term - self._matrix @ term
                solution = solution + term
                if abs(term).max() <= negligible:
                    return solution
            self._factorise()
        return np.asarray(self._factors.solve(load))

    def _factorise(self) -> None:
        matrix = self._matrix.tocsc()
        matrix.eliminate_zeros()
        try:
            self._factors = splu(matrix, "MMD_AT_PLUS_A")
        except RuntimeError as error:
            raise np.linalg.LinAlgError("singular matrix") from error


def _mean_along_x(values: Floats) -> Floats:
    return (values[:, :-1] + values[:, 1:]) / 2


def _mean_along_y(values: Floats) -> Floats:
    return (values[:-1] + values[1:]) / 2
