"""The flux of ice, from a finite-element velocity. A run's volume budget is made from it."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import ufl

from ..forms import Ice
from ..model import Model
from ..support import Floats, Indices
from .assembly import Assembled
from .backend import dolfinx
from .unknowns import Unknowns


class _Integrals(NamedTuple):
    """Integrals of one component of the velocity, each of which adds to the flux through a face."""

    form: ufl.Form
    component: int
    faces: Indices
    weights: Floats


class FaceFlux:
    """Computes the flux through the faces of the grid, and its derivative.

    On a flowline of the width W, a cell's flux is the integral of u W over its column of triangles,
    divided by the cell's length. An open end's flux is the integral of u W up that end.

    On a sheet, a cell shares that flux between its two edges along x, by the hat function that is 1
    on one of them and 0 on the other. The same holds for v along y. The fluxes into a point then
    add up to the integral of (u, v) . grad r, where r is that point's hat function.
    """

    def __init__(self, unknowns: Unknowns, ice: Ice, model: Model) -> None:
        self.unknowns, mesh, grid = unknowns, unknowns.mesh, unknowns.mesh.grid
        self._grid, self._ranks, self._parts = grid, mesh.ranks, []
        space = dolfinx.fem.functionspace(mesh.domain, ("DG", grid.axes - 1))
        hat, cells = ufl.TestFunction(space), mesh.cells_of(space)
        after = grid.original_face[grid.after].reshape(grid.axes, *grid.shape)
        for axis in range(grid.axes):
            *first_point, _ = mesh.nodes(space, 1)
            first_point[-1 - axis] = cells[-1 - axis]
            faces, form = after[axis, *first_point], mesh.weighted(ice.u[axis] * hat * mesh.dx)
            self._parts.append(_Integrals(form, axis, faces, 1 / grid.length[faces]))
        if open_ends := model.ends_that_are("open", mesh.geometry):
            ends, form = np.where(cells[0], -1, 0), mesh.weighted(ice.u[0] * hat * mesh.on_ends)
            faces = grid.original_face[ends]
            self._parts.append(_Integrals(form, 0, faces, np.isin(ends, open_ends).astype(float)))
        self._vectors = [Assembled(part.form, mesh.ranks) for part in self._parts]

    def through_faces(self) -> Floats:
        flux = np.zeros(self._grid.length.size)
        for part, integrals in zip(self._parts, self._vectors, strict=True):
            flux += np.bincount(part.faces, part.weights * integrals(), flux.size)
        return self._ranks.sum(flux)[self._grid.original_face]

    def pattern(self) -> tuple[Indices, Indices]:
        """The face and the number of the velocity of each of `entries`."""
        faces, numbers = zip(*((one.faces, one.numbers) for one in self._derivatives), strict=True)
        return np.concatenate(faces), np.concatenate(numbers)

    def entries(self) -> Floats:
        """The derivative of the flux by the velocity, on this rank's strip."""
        return np.concatenate([derivative() for derivative in self._derivatives])

    @cached_property
    def _derivatives(self) -> list["_Derivative"]:
        return [_Derivative(part, self.unknowns) for part in self._parts]


class _Derivative:
    """Holds the matrix of some `_Integrals`, and which of its entries are not always zero."""

    def __init__(self, part: _Integrals, unknowns: Unknowns) -> None:
        self._matrix = Assembled(ufl.derivative(part.form, unknowns.function), unknowns.mesh.ranks)
        rows, dofs = self._matrix.value.tocoo().coords
        self._kept = np.flatnonzero(unknowns.component_of_dof[dofs] == part.component)
        self.faces, self._weights = part.faces[rows[self._kept]], part.weights[rows[self._kept]]
        self.numbers = unknowns.of_dof[dofs[self._kept]]

    def __call__(self) -> Floats:
        return self._weights * self._matrix().data[self._kept]
