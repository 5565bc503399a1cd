"""The flux through the faces of the grid, from a finite-element velocity."""

from functools import cached_property

import numpy as np
import ufl

from ..support.arrays import Floats, Indices
from .backend import dolfinx
from .ice import Ice
from .mesh import Assembled, ExtrudedMesh
from .unknowns import Unknowns

# The trapezoidal rule and Simpson's, by the degree that each integrates exactly across a layer.
_LAYER_RULES = {1: np.array([1, 1]) / 2, 2: np.array([1, 4, 1]) / 6}


class FaceFlux:
    """Computes the flux of a `FlowlineSystem`'s present velocity, and its derivative.

    With the width W, a cell's flux is the integral of u W over its column of triangles, divided by
    the cell's length. An open end's flux is the integral of u W up that end.
    """

    def __init__(
        self, mesh: ExtrudedMesh, ice: Ice, unknowns: Unknowns, open_ends: list[int]
    ) -> None:
        self._mesh, self._open_ends = mesh, open_ends
        self._solution, self._u_dofs = unknowns.function, unknowns.u_dofs
        cells = dolfinx.fem.functionspace(mesh.domain, ("DG", 0))
        self._form = mesh.weighted(ice.u[0] * ufl.TestFunction(cells) * mesh.dx)
        self._integrals = Assembled(self._form)
        self._columns = np.empty_like(mesh.column_of_cell)
        self._columns[cells.dofmap.list.ravel()] = mesh.column_of_cell
        degree = unknowns.degree
        layer_starts = np.arange(len(self._u_dofs) - degree) % degree == 0
        self._depth_mean = np.convolve(layer_starts, _LAYER_RULES[degree]) / mesh.line.ny

    def _end_weights(self, end: int) -> Floats:
        return self._mesh.thickness[end] * self._mesh.grid.width[end] * self._depth_mean

    def __call__(self) -> Floats:
        grid, values = self._mesh.grid, self._solution.x.array
        ends = {e: self._end_weights(e) @ values[self._u_dofs[:, e]] for e in self._open_ends}
        return grid.faces(np.bincount(self._columns, self._integrals()) / grid.spacing, ends)

    @cached_property
    def _matrix(self) -> tuple[Assembled, Indices, Indices, Indices]:
        matrix = Assembled(ufl.derivative(self._form, self._solution))
        pattern = matrix.value.tocoo()
        kept = np.flatnonzero(np.isin(pattern.col, self._u_dofs))
        return matrix, kept, self._columns[pattern.row[kept]], pattern.col[kept]

    def pattern(self) -> tuple[Indices, Indices]:
        """The face and the degree of freedom of each of `entries`."""
        _, _, columns, dofs = self._matrix
        last, levels = self._mesh.line.nx + 1, len(self._u_dofs)
        faces = [np.full(levels, last if end else 0) for end in self._open_ends]
        at_ends = [self._u_dofs[:, end] for end in self._open_ends]
        return np.concatenate([columns + 1, *faces]), np.concatenate([dofs, *at_ends])

    def entries(self) -> Floats:
        """The derivative of the flux by the velocity."""
        matrix, kept, columns, _ = self._matrix
        inside = matrix().data[kept] / self._mesh.grid.spacing[columns]
        return np.concatenate([inside, *map(self._end_weights, self._open_ends)])
