"""The finite-element space of velocity and pressure, and the unknowns that it leaves to find."""

from typing import Any

import basix.ufl
import numpy as np

from ..support.arrays import Floats, Indices
from .backend import dolfinx
from .equations import Equations
from .linear.constraints import expansion, number_unknowns, velocity_mask
from .mesh import ExtrudedMesh


def mixed_space(domain: Any, degree: int) -> Any:
    """A velocity of this degree, and a pressure of degree 1."""
    cell, dimension = domain.basix_cell(), domain.geometry.dim
    velocity = basix.ufl.element("Lagrange", cell, degree, shape=(dimension,))
    pressure = basix.ufl.element("Lagrange", cell, 1)
    return dolfinx.fem.functionspace(domain, basix.ufl.mixed_element([velocity, pressure]))


class Unknowns:
    """Applies the boundary conditions of a `FlowlineSystem`, by leaving out the values they fix.

    Attributes:
        function: the velocity and the pressure, as one DOLFINx function.
        u_dofs, w_dofs, p_dofs: where each lies in that function's array, by [level, column].
        expand: the sparse matrix that turns a vector of the unknowns into that array.
        velocities: which of the unknowns are velocities. The pressures follow them.
    """

    def __init__(self, mesh: ExtrudedMesh, equations: Equations) -> None:
        self._mesh, self.degree = mesh, equations.degree
        self.space = mixed_space(mesh.domain, self.degree)
        self.u_dofs = self._lattice(self.space.sub(0).sub(0), self.degree)
        self.w_dofs = self._lattice(self.space.sub(0).sub(1), self.degree)
        self.p_dofs = self._lattice(self.space.sub(1), 1)
        self._number(equations)
        self.function = dolfinx.fem.Function(self.space)

    def _lattice(self, component: Any, degree: int) -> Indices:
        scalar_space, parent_dofs = component.collapse()
        return np.ravel(parent_dofs)[self._mesh.lattice(scalar_space, degree)]

    def _number(self, equations: Equations) -> None:
        line, grid = self._mesh.line, self._mesh.grid
        slides, cut_ends = equations.model.slides, equations.cut_ends
        u_free = velocity_mask(self.u_dofs.shape, line.periodic, slides, cut_ends)
        w_free, p_free = equations.free_w_and_p(self.w_dofs.shape, self.p_dofs.shape)
        u, w, p = (number_unknowns(free, line.periodic) for free in (u_free, w_free, p_free))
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
        self.restrict = self.expand.T.tocsr()

    def assign(self, values: Floats) -> None:
        """Give `function` these values of the unknowns."""
        self.function.x.array[:] = self.expand @ values

    def at_surface(self) -> tuple[Floats, Floats]:
        """u and w at the surface's vertices."""
        top, values = np.s_[-1, :: self.degree], self.function.x.array
        return values[self.u_dofs[top]], values[self.w_dofs[top]]

    def at_vertices(self) -> tuple[Floats, Floats, Floats]:
        """u, w and p, by [level, column]."""
        vertices, values = np.s_[:: self.degree, :: self.degree], self.function.x.array
        return values[self.u_dofs[vertices]], values[self.w_dofs[vertices]], values[self.p_dofs]
