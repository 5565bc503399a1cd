"""The flux of ice, from a finite-element velocity. A run's volume budget is made from it."""

from functools import cached_property

import numpy as np
import ufl

from ..forms import Ice
from ..model import Model
from ..support import Floats, Indices
from .assembly import Assembled
from .backend import compile_form, dolfinx
from .base import Flow
from .unknowns import FlowlineUnknowns, SheetUnknowns

# The trapezoidal rule and Simpson's, by the degree that each integrates exactly across a layer.
_LAYER_RULES = {1: np.array([1, 1]) / 2, 2: np.array([1, 4, 1]) / 6}


class FaceFlux:
    """Computes the flux through a flowline's faces, and its derivative.

    With the width W, a cell's flux is the integral of u W over its column of triangles, divided by
    the cell's length. An open end's flux is the integral of u W up that end.
    """

    def __init__(self, unknowns: FlowlineUnknowns, ice: Ice, model: Model) -> None:
        self.unknowns, mesh = unknowns, unknowns.mesh
        self._mesh, self._open_ends = mesh, model.ends_that_are("open", mesh.geometry)
        self._solution, self._u_dofs = unknowns.function, unknowns.u_dofs
        cells = dolfinx.fem.functionspace(mesh.domain, ("DG", 0))
        self._form = mesh.weighted(ice.u[0] * ufl.TestFunction(cells) * mesh.dx)
        self._integrals = Assembled(self._form)
        self._columns = np.empty_like(mesh.column_of_cell)
        self._columns[cells.dofmap.list.ravel()] = mesh.column_of_cell
        degree = unknowns.degree
        layer_starts = np.arange(len(self._u_dofs) - degree) % degree == 0
        self._depth_mean = np.convolve(layer_starts, _LAYER_RULES[degree]) / mesh.layers

    def _end_weights(self, end: int) -> Floats:
        return self._mesh.thickness[end] * self._mesh.grid.width[end] * self._depth_mean

    def add_to(self, flow: Flow) -> Flow:
        return flow._replace(flux=self.through_faces())

    def through_faces(self) -> Floats:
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
        last, levels = self._mesh.geometry.nx + 1, len(self._u_dofs)
        faces = [np.full(levels, last if end else 0) for end in self._open_ends]
        at_ends = [self._u_dofs[:, end] for end in self._open_ends]
        return np.concatenate([columns + 1, *faces]), np.concatenate([dofs, *at_ends])

    def entries(self) -> Floats:
        """The derivative of the flux by the velocity."""
        matrix, kept, columns, _ = self._matrix
        inside = matrix().data[kept] / self._mesh.grid.spacing[columns]
        return np.concatenate([inside, *map(self._end_weights, self._open_ends)])


class MarginFlux:
    """Computes the total flux into a sheet's margin.

    It is the integral of (u, v) . grad r, where r is 1 on the margin and 0 within it.
    """

    def __init__(self, unknowns: SheetUnknowns, ice: Ice, model: Model) -> None:
        mesh = unknowns.mesh
        margin = mesh.field(np.where(mesh.geometry.extent, 0.0, 1.0))
        horizontal = sum(ice.u[axis] * margin.dx(axis) for axis in (0, 1))
        self._ranks, self._form = mesh.ranks, compile_form(horizontal * mesh.dx, mesh.ranks)

    def add_to(self, flow: Flow) -> Flow:
        own_strip = np.array([dolfinx.fem.assemble_scalar(self._form)])
        return flow._replace(into_margin=float(self._ranks.sum(own_strip)[0]))
