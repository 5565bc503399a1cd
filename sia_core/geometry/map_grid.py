"""The grid of a sheet, whose slopes and systems need sparse matrices."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..support import Floats, Indices
from ..support.sparse_system import SparseInverse, SparsePattern, factorised
from .ends import Ends
from .grid import Grid, Operator
from .sheet import Sheet

# Integrals over a cell of length 1, of each of its two hat functions times another, or its slope.
_MASS = np.array([[2, 1], [1, 2]]) / 6
_LUMPED_MASS = np.eye(2) / 2
_SLOPE = np.array([[-1, 1], [-1, 1]]) / 2
_MEAN = np.full(2, 0.5)


class MapGrid(Grid):
    """Holds the matrices of one cell of a sheet, which act on the values at its four corners.

    Any result is zero outside the mesh.
    """

    def __init__(self, sheet: Sheet, ends: Ends) -> None:
        dx, dy = self._dx, self._dy = sheet.dx, sheet.dy
        # By [axis, i, j], the integral of the hat function i times the slope of j.
        self._gradients, self._lumped_gradients = (
            np.array([np.kron(dy * mass, _SLOPE), np.kron(_SLOPE, dx * mass)])
            for mass in (_MASS, _LUMPED_MASS)
        )
        self._mean_gradient = self._gradients.sum(axis=1) / (dx * dy)
        self._patterns: dict[int, SparsePattern] = {}  # by the length of the stencil
        spacings = [np.full(sheet.nx, dx), np.full(sheet.ny, dy)]
        super().__init__(
            spacings, sheet.cells, sheet.periodic, ends, scale=sheet.ground_per_map_area
        )

    def cell_mean(self, values: Floats) -> Floats:
        return np.asarray(values.take(self.corners).sum(axis=0) / 4)

    def cell_slope(self, values: Floats) -> Floats:
        return self._mean_gradient @ self._at_corners(values, None)

    def onto_faces(self, cells: Floats) -> Floats:
        return self._from_edges(np.outer(np.repeat([self._dy, self._dx], 2) / 2, cells))

    def through_faces(self, flux: Floats) -> Floats:
        """The flux through the faces, of one that is a vector at the points and bilinear between.

        A cell shares its flux between its two edges by their hat functions.
        """
        along_x = np.kron(self._dy * _MASS, _MEAN) @ flux[0].take(self.corners)
        along_y = np.kron(_MEAN, self._dx * _MASS) @ flux[1].take(self.corners)
        return self._from_edges(np.vstack([along_x, along_y]))

    def centred_slope(self, values: Floats, less: Floats | None = None) -> Floats:
        loads = self._loads(self._lumped_gradients @ self._at_corners(values, less))
        return np.asarray(self._on_map(loads) / self.weights)

    def projected_slope(self, values: Floats, less: Floats | None = None) -> Floats:
        loads = self._loads(self._gradients @ self._at_corners(values, less))
        return self._on_map(self._mass.solve(loads.T).T)

    def inverse(self, stencil: Floats, residual: float = 0.0) -> Operator:
        if (length := len(stencil)) not in self._patterns:
            self._patterns[length] = self._pattern(reach=length // 2)
        solve = SparseInverse(self._patterns[length], stencil, residual)
        return lambda load: self._on_map(solve(load.take(self.distinct)))

    def _at_corners(self, values: Floats, less: Floats | None) -> Floats:
        at_corners = values.take(self.corners)
        if less is not None:
            at_corners -= less
        return np.asarray(at_corners - at_corners[0])  # so that a level cell has no round-off

    def _loads(self, by_corner: Floats) -> Floats:
        """Along each axis, the sum of the cells' parts at each distinct point."""
        return np.array([np.bincount(self._numbers_of_corners, part.ravel()) for part in by_corner])

    def _from_edges(self, by_edge: Floats) -> Floats:
        """The sum of the cells' parts at each face."""
        return np.bincount(self._edges, by_edge.ravel(), self.length.size).take(self.original_face)

    def _on_map(self, values: Floats) -> Floats:
        """Values at the distinct points, laid out like the points."""
        return np.asarray(values.take(self.numbers, axis=-1) * self.meshed)

    def _pattern(self, reach: int) -> SparsePattern:
        """Where a stencil's entries go. Those of a point outside the mesh are dropped."""
        rows = np.full(self.meshed.size, -1)
        rows[self.distinct] = np.arange(self.distinct.size)
        columns = self.numbers.take(self.neighbours[2 - reach : 3 + reach]).reshape(-1, rows.size)
        return SparsePattern(np.tile(rows, len(columns)), columns.ravel(), self.distinct.size)

    @cached_property
    def _numbers_of_corners(self) -> Indices:
        return self.numbers.take(self.corners).ravel()

    @cached_property
    def _edges(self) -> Indices:
        """The face on the southern, northern, western and eastern edge of each cell."""
        faces = self.after[0].take(self.corners[[0, 2]]), self.after[1].take(self.corners[:2])
        return self.original_face[np.ravel(faces)]

    @cached_property
    def _mass(self) -> Any:
        corners = self.numbers.take(self.corners.T)
        rows, columns = corners.repeat(4, axis=1).ravel(), np.tile(corners, 4).ravel()
        entries = np.tile(np.kron(self._dy * _MASS, self._dx * _MASS).ravel(), len(corners))
        return factorised(sparse.csc_array((entries, (rows, columns))))
