"""The flux of ice, from a finite-element velocity. A run's volume budget is made from it."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import ufl
from ufl.core.expr import Expr

from ..forms import Ice
from ..support import Floats, Indices
from .assembly import Assembled
from .backend import dolfinx
from .mesh import Mesh
from .unknowns import Unknowns


class _Integrals(NamedTuple):
    """Integrals of one component of the velocity, each of which adds to the flux through a face."""

    hat: ufl.Argument
    measure: ufl.Measure
    component: int
    faces: Indices
    weights: Floats

    def of(self, velocity: Expr, mesh: Mesh) -> Assembled:
        return Assembled(mesh.weighted(velocity * self.hat * self.measure), mesh.ranks)


class FaceFlux:
    """Computes the flux through the faces of the grid, and its derivative.

    On a flowline of the width W, a cell's flux is the integral of u W over its column of triangles,
    divided by the cell's length. An open end's flux is the integral of u W up that end.

    On a sheet, a cell shares that flux between its two edges along x, by the hat function that is 1
    on one of them and 0 on the other. The same holds for v along y. The fluxes into a point then
    add up to the integral of (u, v) . grad r, where r is that point's hat function.
    """

    def __init__(self, unknowns: Unknowns, ice: Ice) -> None:
        self.unknowns, mesh, grid = unknowns, unknowns.mesh, unknowns.mesh.grid
        self._grid, self._ranks, self._parts = grid, mesh.ranks, []
        space = dolfinx.fem.functionspace(mesh.domain, ("DG", grid.axes - 1))
        hat, cells = ufl.TestFunction(space), mesh.cells_of(space)
        after = grid.original_face[grid.after].reshape(grid.axes, *grid.shape)
        for axis in range(grid.axes):
            *first_point, _ = mesh.nodes(space, 1)
            first_point[-1 - axis] = cells[-1 - axis]
            faces = after[axis, *first_point]
            weights = grid.scale.take(grid.around[1:3, faces]).mean(axis=0) / grid.length[faces]
            self._parts.append(_Integrals(hat, mesh.dx, axis, faces, weights))
        if grid.ends.open:
            ends = np.where(cells[0], -1, 0)
            faces, is_open = grid.original_face[ends], np.isin(ends, grid.ends.open).astype(float)
            self._parts.append(_Integrals(hat, mesh.on_ends, 0, faces, is_open))
        self._vectors = [part.of(ice.u[part.component], mesh) for part in self._parts]

    def through_faces(self) -> Floats:
        flux = np.zeros(self._grid.length.size)
        for part, integrals in zip(self._parts, self._vectors, strict=True):
            flux += np.bincount(part.faces, part.weights * integrals(), flux.size)
        return self._ranks.sum(flux)[self._grid.original_face]

    def pattern(self) -> tuple[Indices, Indices]:
        """The face and the degree of freedom of each of `entries`."""
        faces, dofs = zip(*((one.faces, one.dofs) for one in self._derivatives), strict=True)
        return np.concatenate(faces), np.concatenate(dofs)

    def entries(self) -> Floats:
        """The derivative of the flux by the velocity, on this rank's strip."""
        return np.concatenate([derivative() for derivative in self._derivatives])

    @cached_property
    def _derivatives(self) -> list["_Derivative"]:
        return [_Derivative(part, self.unknowns) for part in self._parts]


class _Derivative:
    """Holds the matrix of some `_Integrals`, and adds up its entries by face and velocity."""

    def __init__(self, part: _Integrals, unknowns: Unknowns) -> None:
        space, dofs = unknowns.components[part.component]
        self._matrix = part.of(ufl.TrialFunction(space), unknowns.mesh)
        self._weights, (rows, columns) = part.weights, self._matrix.value.tocoo().coords
        pairs, slots = np.unique(part.faces[rows] * dofs.size + columns, return_inverse=True)
        self.faces, self.dofs = pairs // dofs.size, dofs[pairs % dofs.size]
        self._slots = slots.astype(np.int32)

    def __call__(self) -> Floats:
        matrix = self._matrix()
        return np.bincount(self._slots, matrix.data * self._weights.repeat(np.diff(matrix.indptr)))
