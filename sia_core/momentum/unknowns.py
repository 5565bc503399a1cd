"""The finite elements of velocity and pressure, and the boundary conditions on them.

A value that a boundary condition fixes is left out. The others are the unknowns, z, and a sparse
matrix expands them to all the degrees of freedom.
"""

from functools import cached_property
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
from .numbering import Numbering, P, Places, W


class Unknowns:
    """Holds the velocity and the pressure: quadratic and linear, or both linear for W-SIA.

    Their nodes stand in vertical columns. The unknowns are numbered column by column, in the same
    way on any number of ranks. Each rank holds the part of z that belongs to its own strip.

    Attributes:
        function: the velocity and the pressure, as one DOLFINx function.
        components: for each of u, v (on a sheet), w and p, its space and its entries in `function`.
        columns: the number of the column at each node of the line or the map, or -1.
        dofs: the place of each entry of `function`.
        numbering: of the unknowns.
        size: the number of this rank's unknowns.
        velocities: which of them are velocities.
        bed_slopes: by [column, axis], the factors that give w from u and v on a sliding bed.
        expand: the sparse matrix that turns z into the entries of `function`. On several ranks its
            last columns are for the unknowns that this rank borrows from the next strips.
    """

    def __init__(self, mesh: Mesh, model: Model) -> None:
        self.mesh, self.degree = mesh, 2 if model.traits.has_all_stresses else 1
        self.space = _mixed_space(mesh.domain, self.degree)
        self.function = dolfinx.fem.Function(self.space)

        across, up = free_values(mesh, model, self.degree)
        touched = lattice.points_of(mesh.cells, mesh.grid.periodic, self.degree).touched
        self.columns = lattice.numbered(touched, mesh.grid.periodic)
        nodes = lattice.distinct(self.columns)
        across = across.reshape(touched.size, -1)[nodes]
        self.numbering = Numbering(across, up, mesh.strips(nodes, self.degree), mesh.ranks.rank)
        self.velocities = self.numbering.own_places().component < mesh.grid.axes + 1
        self.size = self.velocities.size

        self._find_dofs()
        self.bed_slopes = self._slopes_of_the_bed() if model.slides else None
        self._connect_dofs_to_unknowns()
        self.z = np.zeros(self.size)

    def _find_dofs(self) -> None:
        """Find each degree of freedom's place, and note those at this rank's own vertices."""
        *on_map, level, component = places = np.empty(
            (self.mesh.grid.axes + 2, self.function.x.array.size), dtype=np.int32
        )
        velocity, pressure = self.space.sub(0), self.space.sub(1)
        parts = [*map(velocity.sub, range(velocity.num_sub_spaces)), pressure]
        self.components = [(space, np.ravel(dofs)) for space, dofs in (p.collapse() for p in parts)]
        for index, (space, dofs) in enumerate(self.components):
            places[:-1, dofs], component[dofs] = self.mesh.nodes(space, self.degree), index
        self.dofs = Places(self.columns[*on_map], level, component)

        owned = places[:-1, : self.space.dofmap.index_map.size_local]
        self._vertex_dofs = np.flatnonzero((owned % self.degree == 0).all(axis=0))
        *point, layer = owned[:, self._vertex_dofs] // self.degree
        self._vertices = component[self._vertex_dofs], layer, *point

    def follow_bed(self) -> None:
        """Tie w to the slopes of the mesh's present bed, if the ice slides."""
        if self.bed_slopes is not None:
            self.bed_slopes = self._slopes_of_the_bed()
            self._connect_dofs_to_unknowns()

    @cached_property
    def _normals_of_the_bed(self) -> Assembled:
        mesh, (v, _) = self.mesh, ufl.TestFunctions(self.space)
        return Assembled(ufl.dot(v, ufl.FacetNormal(mesh.domain)) * mesh.on_bed, mesh.ranks)

    def _slopes_of_the_bed(self) -> Floats:
        """A node's slope is the mean over its basis function, so that no ice crosses the bed."""
        mesh = self.mesh
        mesh.follow(mesh.bed + 1.0, np.zeros(mesh.grid.at_wall.shape), slabs={})
        parts = self._normals_of_the_bed()
        normals, on_bed = np.zeros(self.numbering.across.shape), self.dofs.level == 0
        np.add.at(normals, (self.dofs.column[on_bed], self.dofs.component[on_bed]), parts[on_bed])
        normals = mesh.ranks.sum(normals)
        return np.asarray(-normals[:, :W] / normals[:, W, None])

    def _connect_dofs_to_unknowns(self) -> None:
        """Most degrees of freedom are an unknown. On a sliding bed, w = u db/dx + v db/dy."""
        dofs, axes = self.dofs, self.mesh.grid.axes
        terms = [(np.arange(dofs.level.size), self.numbering.of(dofs), np.ones(dofs.level.size))]
        if self.bed_slopes is not None:
            tied = np.flatnonzero((dofs.level == 0) & (dofs.component == axes))
            for axis, slopes in enumerate(self.bed_slopes[dofs.column[tied]].T):
                sources = Places(dofs.column[tied], dofs.level[tied], np.full(tied.size, axis))
                terms.append((tied, self.numbering.of(sources), slopes))
        rows, numbers, factors = map(np.concatenate, zip(*terms, strict=True))
        rows, numbers, factors = (part[numbers >= 0] for part in (rows, numbers, factors))

        bounds, rank = self.numbering.bounds, self.mesh.ranks.rank
        is_own = (bounds[rank] <= numbers) & (numbers < bounds[rank + 1])
        borrowed, local = np.unique(numbers[~is_own]), numbers - bounds[rank]
        local[~is_own] = self.size + np.searchsorted(borrowed, numbers[~is_own])
        shape = (dofs.level.size, self.size + borrowed.size)
        self.expand = sparse.csr_array((factors, (rows, local)), shape)
        self._restrict = self.expand.T.tocsr()

        owners = np.searchsorted(bounds, borrowed, "right").astype(np.int32) - 1
        layout = dolfinx.common.IndexMap(self.mesh.domain.comm, self.size, borrowed, owners, 0)
        self._exchanged = dolfinx.la.vector(layout)

    def assign(self, z: Floats) -> None:
        """Give `function` these values of the unknowns."""
        self.z = self._exchanged.array[: self.size] = z
        self._exchanged.scatter_forward()
        self.function.x.array[:] = self.expand @ self._exchanged.array

    def restrict(self, residual: Floats) -> Floats:
        """From each rank's residual for its degrees of freedom, the one for its unknowns."""
        self._exchanged.array[:] = self._restrict @ residual
        self._exchanged.scatter_reverse(dolfinx.la.InsertMode.add)
        return np.array(self._exchanged.array[: self.size])

    def at_surface(self) -> tuple[Floats, Floats]:
        """The horizontal velocity and w at the surface's vertices."""
        *horizontal, w, _ = self._on_whole_map(lowest=self.mesh.layers)[:, 0]
        return self.mesh.grid.vector(horizontal), w

    def at_vertices(self) -> tuple[Floats, Floats, Floats]:
        """The horizontal velocity, w and p, level by level. They are zero outside the mesh."""
        *horizontal, w, p = self._on_whole_map(lowest=0)
        return self.mesh.grid.vector(horizontal), w, p

    def _on_whole_map(self, lowest: int) -> Floats:
        """All ranks' values by [component, level, point], from the `lowest` level of vertices."""
        mesh, kept = self.mesh, self._vertices[1] >= lowest
        component, level, *point = (index[kept] for index in self._vertices)
        values = np.zeros((mesh.grid.axes + 2, mesh.layers + 1 - lowest, *mesh.grid.shape))
        values[component, level - lowest, *point] = self.function.x.array[self._vertex_dofs[kept]]
        return mesh.ranks.sum(values)


def _mixed_space(domain: Any, degree: int) -> Any:
    """A velocity of this degree, and a pressure of degree 1."""
    cell, dimension = domain.basix_cell(), domain.geometry.dim
    velocity = basix.ufl.element("Lagrange", cell, degree, shape=(dimension,))
    pressure = basix.ufl.element("Lagrange", cell, 1)
    return dolfinx.fem.functionspace(domain, basix.ufl.mixed_element([velocity, pressure]))


def free_values(mesh: Mesh, model: Model, degree: int) -> tuple[Mask, Mask]:
    """The values that no boundary condition decides are those that both these masks allow.

    The first is by [row (on a sheet), column, component], and the second by [level, component].
    """
    grid, cells = mesh.grid, mesh.cells
    touched = lattice.points_of(cells, grid.periodic, degree).touched
    across = np.zeros((*touched.shape, grid.axes + 2), dtype=bool)
    across[touched, :P] = True
    vertices = (slice(None, None, degree),) * grid.axes
    across[..., P][vertices] = touched[vertices]
    for axis in range(grid.axes):
        for end in {0, -1} - {*grid.ends.cut}:
            # No ice crosses a wall. At a divide it may still move along it, and up and down.
            # W-SIA fixes w on the bed only, or it would be singular.
            is_divide = end in grid.ends.without_shear or not model.traits.has_all_stresses
            wall = lattice.wall(cells, grid.periodic, degree, axis, end)
            across[wall, axis if is_divide else slice(P)] = False

    up = np.zeros((degree * mesh.layers + 1, grid.axes + 2), dtype=bool)
    up[1:, :P] = up[::degree, P] = True
    up[0, :W] = model.slides
    if model.is_hydrostatic:
        up[-1, P] = False  # p = 0 takes the place of the continuity equation on the surface
    return across, up


def expansion(numbers: Indices, count: int) -> sparse.csr_array:
    """The matrix that picks the values of these `numbers` out of so many, and zero for -1."""
    rows = np.flatnonzero(numbers >= 0)
    return sparse.csr_array((np.ones(rows.size), (rows, numbers[rows])), (numbers.size, count))
