"""The finite elements of velocity and pressure, and the boundary conditions on them.

A value that a boundary condition fixes is left out. The others are the unknowns, z, and a sparse
matrix expands them to all the degrees of freedom.
"""

from typing import Any

import basix.ufl
import numpy as np
import ufl
from scipy import sparse

from ..geometry import lattice
from ..model import Model
from ..support import Floats, Indices, Mask
from .assembly import Assembled
from .backend import dolfinx
from .mesh import Mesh

_W, _P = -2, -1  # the last two components; those before them are horizontal


class Unknowns:
    """Holds the velocity and the pressure: quadratic and linear, or both linear for W-SIA.

    They are numbered on the lattice of the nodes, in the same way on any number of ranks. Every
    rank holds the whole of z, and expands it to its own strip.

    Attributes:
        function: the velocity and the pressure, as one DOLFINx function.
        numbers: of the values, by [row (on a sheet), column, level, component]. The components are
            u, v (on a sheet), w and p, and -1 stands for a value that is zero or does not exist.
        size: the number of unknowns. The values of w on a sliding bed are numbered after them.
        extend: the sparse matrix that turns z into all the numbered values.
        of_dof, component_of_dof: the number and the component of each entry of `function`.
        expand: the sparse matrix that turns z into those entries.
        velocities: which of the unknowns are velocities.
        on_surface: the numbers of the velocity's components at the surface's vertices.
    """

    def __init__(self, mesh: Mesh, model: Model) -> None:
        self.mesh, degree = mesh, 1 if model.family == "W-SIA" else 2
        self.space = _mixed_space(mesh.domain, degree)
        self.function = dolfinx.fem.Function(self.space)
        self._number(free_values(mesh, model, degree))
        self._find_dofs(degree)

        self.extend = sparse.eye_array(self.size, format="csr")
        if model.slides:
            self.extend = sparse.vstack([self.extend, self._along_the_bed()], "csr")
        self.expand = expansion(self.of_dof, self.extend.shape[0]) @ self.extend
        self._restrict = self.expand.T.tocsr()
        self._z = np.zeros(self.size)

        vertices = self.numbers[(slice(None, None, degree),) * (mesh.grid.axes + 1)]
        self._on_vertices = np.moveaxis(vertices, (-1, -2), (0, 1))
        self.on_surface = self._on_vertices[:_P, -1]

    def _number(self, free: Mask) -> None:
        tied = np.zeros_like(free)
        tied[..., 0, _W] = free[..., 0, :_W].any(axis=-1)
        own, later = (
            lattice.numbered(m, self.mesh.grid.periodic, per_point=2) for m in (free, tied)
        )
        self.size = int(own.max()) + 1
        self.numbers = np.where(tied, self.size + later, own)
        self.velocities = np.ones(self.size, dtype=bool)
        self.velocities[own[..., _P][free[..., _P]]] = False

    def _find_dofs(self, degree: int) -> None:
        self.of_dof, self.component_of_dof = np.empty((2, self.function.x.array.size), dtype=int)
        velocity, pressure = self.space.sub(0), self.space.sub(1)
        parts = [*map(velocity.sub, range(velocity.num_sub_spaces)), pressure]
        for component, part in enumerate(parts):
            scalar_space, dofs = part.collapse()
            nodes = self.mesh.nodes(scalar_space, degree)
            self.of_dof[np.ravel(dofs)] = self.numbers[*nodes, component]
            self.component_of_dof[np.ravel(dofs)] = component

    def _along_the_bed(self) -> sparse.csr_array:
        """The matrix that gives w = u db/dx + v db/dy at each node of the bed where ice slides.

        A node's slope is the mean over its basis function, so that no ice crosses the bed.
        """
        mesh, (v, _) = self.mesh, ufl.TestFunctions(self.space)
        mesh.follow(mesh.geometry.bed + 1.0, np.zeros(mesh.grid.at_wall.shape))
        normals = Assembled(ufl.dot(v, ufl.FacetNormal(mesh.domain)) * mesh.on_bed, mesh.ranks)()
        count = int(self.numbers.max()) + 1
        normals = mesh.ranks.sum(expansion(self.of_dof, count).T @ normals)
        horizontal, w = np.broadcast_arrays(
            self.numbers[..., 0, :_W], self.numbers[..., 0, _W, None]
        )
        w, horizontal = np.unique([w[horizontal >= 0], horizontal[horizontal >= 0]], axis=1)
        slopes = -normals[horizontal] / normals[w]
        return sparse.csr_array(
            (slopes, (w - self.size, horizontal)), (count - self.size, self.size)
        )

    def assign(self, z: Floats) -> None:
        """Give `function` these values of the unknowns."""
        self._z = z
        self.function.x.array[:] = self.expand @ z

    def restrict(self, residual: Floats) -> Floats:
        """From each rank's residual for its degrees of freedom, the one for each unknown."""
        return self.mesh.ranks.sum(self._restrict @ residual)

    def at_surface(self) -> tuple[Floats, Floats]:
        """The horizontal velocity and w at the surface's vertices."""
        *horizontal, w = np.where(self.on_surface >= 0, self._z[self.on_surface], 0.0)
        return self.mesh.grid.vector(horizontal), w

    def at_vertices(self) -> tuple[Floats, Floats, Floats]:
        """The horizontal velocity, w and p, level by level. They are zero outside the mesh."""
        *horizontal, w, p = np.append(self.extend @ self._z, 0.0)[self._on_vertices]
        return self.mesh.grid.vector(horizontal), w, p


def _mixed_space(domain: Any, degree: int) -> Any:
    """A velocity of this degree, and a pressure of degree 1."""
    cell, dimension = domain.basix_cell(), domain.geometry.dim
    velocity = basix.ufl.element("Lagrange", cell, degree, shape=(dimension,))
    pressure = basix.ufl.element("Lagrange", cell, 1)
    return dolfinx.fem.functionspace(domain, basix.ufl.mixed_element([velocity, pressure]))


def free_values(mesh: Mesh, model: Model, degree: int) -> Mask:
    """The values that no boundary condition decides, indexed as `Unknowns.numbers` is."""
    grid, geometry = mesh.grid, mesh.geometry
    touched = lattice.points_of(grid.cells, grid.periodic, degree).touched
    free = np.zeros((*touched.shape, degree * mesh.layers + 1, grid.axes + 2), dtype=bool)
    free[touched, 1:, :_P] = True
    free[touched, 0, :_W] = model.slides
    free[(slice(None, None, degree),) * (grid.axes + 1)][grid.meshed, :, _P] = True

    for axis in range(grid.axes):
        for end in {0, -1} - {*model.cut_ends(geometry)}:
            # No ice crosses a wall. At a divide it may still move along it, and up and down.
            # W-SIA fixes w on the bed only, or it would be singular.
            is_divide = end in model.ends_without_shear(geometry) or model.family == "W-SIA"
            wall = lattice.wall(grid.cells, grid.periodic, degree, axis, end)
            free[wall, :, axis if is_divide else slice(_P)] = False
    if model.family == "W-SIA" and model.pressure == "gradient":
        free[..., -1, _P] = False  # p = 0 takes the place of the continuity equation on the surface
    return free


def expansion(numbers: Indices, count: int) -> sparse.csr_array:
    """The matrix that picks the values of these `numbers` out of so many, and zero for -1."""
    rows = np.flatnonzero(numbers >= 0)
    return sparse.csr_array((np.ones(rows.size), (rows, numbers[rows])), (numbers.size, count))
