"""The extruded mesh of hexahedra that follows the surface of a sheet."""

from dataclasses import replace
from typing import Any

import basix.ufl
import numpy as np
import ufl

from ...flowline import lattice
from ...flowline.sheet import Sheet, ranks_of
from ...support.arrays import Floats, Indices
from ..backend import MPI, dolfinx
from ..ice import Ice
from ..mesh import Mesh
from ..model import Model


class SheetMesh(Mesh):
    """Each rank holds one strip of the map, with all of its layers."""

    line: Sheet

    def __init__(self, sheet: Sheet) -> None:
        super().__init__(sheet, _hexahedra(sheet), sheet.nz)
        self._vertices = np.rint(self.domain.geometry.x).astype(int).T
        self._column_of_p1 = self.nodes(self.p1, 1)[:2]
        self.slope = ufl.as_vector([self.field(), self.field()])

    def nodes(self, space: Any, degree: int) -> tuple[Indices, Indices, Indices]:
        """The row, the column and the level of each degree of freedom of a scalar space."""
        column, row, level = np.rint(degree * space.tabulate_dof_coordinates()).astype(int).T
        return row, column, level

    def ice(self, model: Model, u: Any, p: Any) -> Ice:
        """A sheet does not slide, and a plain zero spares compiling the integrals on its bed."""
        return replace(super().ice(model, u, p), friction=ufl.zero())

    def spread(self, profile: Floats, function: Any) -> None:
        function.x.array[:] = profile[self._column_of_p1]

    def follow(self, surface: Floats, slope: Floats) -> None:
        sheet, (i, j, level) = self.line, self._vertices
        self.thickness = surface - sheet.bed
        height = sheet.bed[j, i] + self.thickness[j, i] * level / sheet.nz
        self.domain.geometry.x[:] = np.column_stack([sheet.x[i], sheet.y[j], height])
        self.spread(surface, self.height)
        for axis in (0, 1):
            self.spread(slope[axis], self.slope[axis])


def _hexahedra(sheet: Sheet) -> Any:
    """The mesh in (column, row, level) coordinates."""
    ranks, levels = ranks_of(sheet), sheet.nz + 1
    feet = levels * lattice.corners(lattice.numbered(sheet.meshed, periodic=False), sheet.cells)
    lowest = np.hstack([feet, feet + 1])[ranks.share(len(feet))]
    cells = (lowest[:, None] + np.arange(sheet.nz)[:, None]).reshape(-1, 8)
    vertices = np.argwhere(np.dstack([sheet.meshed] * levels))[:, [1, 0, 2]].astype(float)

    def stay_here(*_: Any) -> Any:
        """The unknowns are numbered row by row, so a strip's equations stay on its rank too."""
        destinations = np.full((len(cells), 1), ranks.rank, np.int32)
        return dolfinx.cpp.graph.AdjacencyList_int32(destinations)

    element = basix.ufl.element("Lagrange", "hexahedron", 1, shape=(3,))
    own_vertices = vertices[ranks.share(len(vertices))]
    return dolfinx.mesh.create_mesh(
        ranks.comm or MPI.COMM_SELF, cells, element, own_vertices, stay_here if ranks.comm else None
    )
