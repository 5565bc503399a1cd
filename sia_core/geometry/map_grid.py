"""Differences and integrals over the map of a sheet."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..support import Floats
from . import lattice
from .grid import Quadrature
from .sheet import Sheet

# Integrals over a cell of length 1, of each of its two hat functions times another, or its slope.
_MASS = np.array([[2, 1], [1, 2]]) / 6
_LUMPED_MASS = np.eye(2) / 2
_SLOPE = np.array([[-1, 1], [-1, 1]]) / 2
_CURVATURE = np.array([[-1, 1], [1, -1]])


class MapGrid(Quadrature):
    """Holds the meshed points of a sheet and the sparse operators on them, as `Grid` does a line's.

    Arrays are whole maps, indexed [y, x]. A vector has a first axis for its x and y components.
    The operators act on `packed` arrays, which hold each meshed point once.
    """

    def __init__(self, sheet: Sheet) -> None:
        self._sheet, self._spacings = sheet, (sheet.dx, sheet.dy)
        self._numbers = lattice.numbered(sheet.meshed, sheet.periodic)
        self._corners = lattice.corners(self._numbers, sheet.cells)
        numbers, places = np.unique(self._numbers, return_index=True)
        self._places = places[numbers >= 0]
        self._areas = np.bincount(self._corners.ravel()) * sheet.dx * sheet.dy / 4
        self.total_area = self._areas.sum()

    def packed(self, values: Any) -> Any:
        return values.ravel()[self._places]

    def unpacked(self, values: Floats) -> Floats:
        """A map, with zero outside the mesh."""
        return np.append(values, 0.0)[self._numbers]

    def integral(self, values: Floats) -> float:
        return float(self._areas @ self.packed(values))

    def rms(self, values: Floats) -> float:
        return float(np.sqrt(self.integral(values**2) / self.total_area))

    def centred_slope(self, values: Floats) -> Floats:
        """Centred differences, one-sided at the margin."""
        return np.array([self.unpacked(D @ self.packed(values)) for D in self.differences])

    def projected_slope(self, values: Floats) -> Floats:
        """The L2 projection of the gradient onto bilinear elements."""
        loads = (gradient @ self.packed(values) for gradient in self._weak_gradient)
        return np.array([self.unpacked(self._mass.solve(load)) for load in loads])

    def into_margin(self, flux: Floats) -> float:
        """The integral of flux . grad r, where r is 1 on the margin and 0 within it."""
        margin = self.packed(~self._sheet.extent)
        pairs = zip(self._weak_gradient, flux, strict=True)
        return float(sum((gradient @ margin) @ self.packed(part) for gradient, part in pairs))

    @cached_property
    def differences(self) -> list[sparse.csr_array]:
        """Dx and Dy."""
        return [self._per_area(matrix) for matrix in self._along_each_axis(_SLOPE, _LUMPED_MASS)]

    @cached_property
    def slope_jumps(self) -> list[sparse.csr_array]:
        """dx times the second difference along x, and the same along y."""
        return [self._per_area(one) for one in self._along_each_axis(_CURVATURE, _LUMPED_MASS)]

    @cached_property
    def _weak_gradient(self) -> list[sparse.csr_array]:
        return self._along_each_axis(_SLOPE, _MASS)

    @cached_property
    def _mass(self) -> Any:
        dx, dy = self._spacings
        return splu(self._assembled(dx * _MASS, dy * _MASS).tocsc(), "MMD_AT_PLUS_A")

    def _per_area(self, matrix: sparse.csr_array) -> sparse.csr_array:
        return sparse.csr_array(sparse.diags_array(1 / self._areas) @ matrix)

    def _along_each_axis(self, along: Floats, across: Floats) -> list[sparse.csr_array]:
        dx, dy = self._spacings
        return [self._assembled(along, dy * across), self._assembled(dx * across, along)]

    def _assembled(self, in_x: Floats, in_y: Floats) -> sparse.csr_array:
        """Add up a cell's matrix, which is a product of one in x and one in y, over all cells."""
        rows, columns = self._corners.repeat(4, axis=1), np.tile(self._corners, 4)
        entries = np.tile(np.kron(in_y, in_x).ravel(), len(rows))
        matrix = sparse.csr_array((entries, (rows.ravel(), columns.ravel())))
        matrix.eliminate_zeros()
        return matrix
