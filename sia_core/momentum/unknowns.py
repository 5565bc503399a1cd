"""The finite elements of velocity and pressure, and the boundary conditions on them.

A value that a boundary condition fixes is left out. The others are the unknowns, z, and a sparse
matrix expands them to all the degrees of freedom.
"""

from typing import Any

import basix.ufl
import numpy as np
from scipy import sparse

from ..geometry import lattice
from ..model import Model
from ..support import Floats, Indices, Mask
from .backend import dolfinx
from .mesh import FlowlineMesh, SheetMesh


def mixed_space(domain: Any, degree: int) -> Any:
    """A velocity of this degree, and a pressure of degree 1."""
    cell, dimension = domain.basix_cell(), domain.geometry.dim
    velocity = basix.ufl.element("Lagrange", cell, degree, shape=(dimension,))
    pressure = basix.ufl.element("Lagrange", cell, 1)
    return dolfinx.fem.functionspace(domain, basix.ufl.mixed_element([velocity, pressure]))


class FlowlineUnknowns:
    """Holds the velocity and the pressure on a flowline: P2-P1, or P1-P1 for W-SIA.

    Attributes:
        function: the velocity and the pressure, as one DOLFINx function.
        u_dofs, w_dofs, p_dofs: where each lies in that function's array, by [level, column].
        expand: the sparse matrix that turns a vector of the unknowns into that array.
        velocities: which of the unknowns are velocities. The pressures follow them.
    """

    def __init__(self, mesh: FlowlineMesh, model: Model) -> None:
        self.mesh, self.degree = mesh, 1 if model.family == "W-SIA" else 2
        self.space = mixed_space(mesh.domain, self.degree)
        self.u_dofs = self._lattice(self.space.sub(0).sub(0), self.degree)
        self.w_dofs = self._lattice(self.space.sub(0).sub(1), self.degree)
        self.p_dofs = self._lattice(self.space.sub(1), 1)
        self._number(model)
        self.function = dolfinx.fem.Function(self.space)

    def _lattice(self, component: Any, degree: int) -> Indices:
        scalar_space, parent_dofs = component.collapse()
        return np.ravel(parent_dofs)[self.mesh.lattice(scalar_space, degree)]

    def _free(self, model: Model) -> tuple[Mask, Mask, Mask]:
        """Where no boundary condition fixes u, w and p, as masks indexed [level, column]."""
        line, shape, level = self.mesh.geometry, self.u_dofs.shape, np.indices(self.p_dofs.shape)[0]
        u_free = velocity_mask(shape, line.periodic, model.slides, model.cut_ends(line))
        if model.family != "W-SIA":
            w_free = velocity_mask(shape, line.periodic, False, model.ends_without_shear(line))
            return u_free, w_free, level >= 0
        # W-SIA fixes w on the bed only, or it would be singular. In its gradient form, p = 0 on
        # the surface takes the place of the continuity equation there.
        return u_free, level > 0, (level < self.mesh.layers) | (model.pressure == "by-parts")

    def _number(self, model: Model) -> None:
        line, grid = self.mesh.geometry, self.mesh.grid
        u, w, p = (number_unknowns(free, line.periodic) for free in self._free(model))
        w[w >= 0] += u.max() + 1
        self.velocities = slice(int(w.max()) + 1)
        p[p >= 0] += self.velocities.stop
        shape = (2 * self.u_dofs.size + self.p_dofs.size, int(p.max()) + 1)

        # On the bed w = u db/dx. With the centred slope at the vertices, no ice crosses the bed.
        bed_slope = np.append(grid.cell_slope(line.bed).repeat(self.degree), 0)
        bed_slope[:: self.degree] = grid.centred_slope(line.bed)
        self.expand = expansion(self.w_dofs[0], u[0], shape, bed_slope)
        for dofs, numbers in ((self.u_dofs, u), (self.w_dofs, w), (self.p_dofs, p)):
            self.expand += expansion(dofs, numbers, shape)
        self._restrict = self.expand.T.tocsr()

    def assign(self, values: Floats) -> None:
        """Give `function` these values of the unknowns."""
        self.function.x.array[:] = self.expand @ values

    def restrict(self, residual: Floats) -> Floats:
        """From a residual for every degree of freedom, the one for each unknown."""
        return self._restrict @ residual

    def at_surface(self) -> tuple[Floats, Floats]:
        """u and w at the surface's vertices."""
        top, values = np.s_[-1, :: self.degree], self.function.x.array
        return values[self.u_dofs[top]], values[self.w_dofs[top]]

    def at_vertices(self) -> tuple[Floats, Floats, Floats]:
        """u, w and p, by [level, column]."""
        vertices, values = np.s_[:: self.degree, :: self.degree], self.function.x.array
        return values[self.u_dofs[vertices]], values[self.w_dofs[vertices]], values[self.p_dofs]


class SheetUnknowns:
    """Holds the velocity and the pressure on a sheet, as Q2-Q1 elements.

    The unknowns are numbered on the lattice of the nodes, in the same way on any number of ranks.
    Every rank holds the whole vector of them, and expands it to its own strip.

    Attributes:
        function, expand: as on a flowline, for this rank's strip.
        numbers: of the unknowns, by [row, column, level, component]. The components are u, v, w
            and p, and -1 stands for a value that is fixed or does not exist.
        of_dof: the number of the unknown that each entry of `function` stands for.
        velocities: which of the unknowns are velocities.
    """

    def __init__(self, mesh: SheetMesh, model: Model) -> None:
        """Every model has the same conditions on a sheet: no slip on the bed and the margin."""
        self.mesh, sheet = mesh, mesh.geometry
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
        self._restrict = self.expand.T.tocsr()

    def assign(self, values: Floats) -> None:
        self._values = values
        self.function.x.array[:] = self.expand @ values

    def restrict(self, residual: Floats) -> Floats:
        """From each rank's residual on its strip, the one for each unknown."""
        return self.mesh.ranks.sum(self._restrict @ residual)

    def at_surface(self) -> tuple[Floats, Floats]:
        """(u, v) and w at the surface's vertices."""
        u, w, _ = self.at_vertices()
        return u[:, -1], w[-1]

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


def number_unknowns(free: Mask, periodic: bool) -> Indices:
    """Number a [level, column] lattice column by column; -1 marks a value fixed at zero.

    A periodic line's last column shares the numbers of its first.
    """
    own = free.copy()
    if periodic:
        own[:, -1] = False
    numbers = np.full(free.shape, -1)
    numbers.T[own.T] = np.arange(own.sum())
    if periodic:
        numbers[:, -1] = numbers[:, 0]
    return numbers


def velocity_mask(
    shape: tuple[int, ...], periodic: bool, slides: bool, free_ends: list[int]
) -> Mask:
    """Where a velocity component is unknown: off the walls, and off the bed unless it slides."""
    free = np.ones(shape, dtype=bool)
    free[0] = slides
    if not periodic:
        free[:, [end for end in (0, -1) if end not in free_ends]] = False
    return free


def expansion(
    dofs: Indices, numbers: Indices, shape: tuple[int, int], weights: Floats | float = 1.0
) -> sparse.csr_array:
    """The matrix that sets each of `dofs` to its weight times the unknown of that number."""
    free = numbers >= 0
    values = np.broadcast_to(weights, numbers.shape)[free]
    return sparse.csr_array((values, (dofs[free], numbers[free])), shape=shape)
