"""W-SIAStokes and W-Stokes on a sheet, with each solve shared by all ranks."""

import numpy as np

from ...flowline.sheet import Sheet
from ..backend import dolfinx
from ..base import Flow
from ..compiler import compile_form
from ..equations import Stokes
from ..linear.distributed import DistributedLU
from ..linear.iteration import Operator
from ..mixed import MixedSystem
from ..model import Model
from .mesh import SheetMesh
from .unknowns import SheetUnknowns


class SheetSystem(MixedSystem):
    """A `MixedSystem` on hexahedra, whose matrix is assembled and factorised across the ranks."""

    factorisation_cost = 40  # on Greenland, with the assembly

    def __init__(self, sheet: Sheet, model: Model) -> None:
        mesh = SheetMesh(sheet)
        unknowns = SheetUnknowns(mesh)
        super().__init__(Stokes(sheet, model), mesh, unknowns)
        self._jacobian = compile_form(self.jacobian_form, self.ranks)
        symmetric = self.equations.is_symmetric
        self._lu = DistributedLU(unknowns.of_dof, unknowns.row_lengths(), symmetric, self.ranks)
        margin = mesh.field(np.where(sheet.extent, 0.0, 1.0))
        horizontal = sum(self.ice.u[axis] * margin.dx(axis) for axis in (0, 1))
        self._into_margin = compile_form(horizontal * mesh.dx, self.ranks)

    def flow(self) -> Flow:
        u, w, _ = self.fields()
        outflow = np.array([dolfinx.fem.assemble_scalar(self._into_margin)])
        return Flow(u[:, -1], w[-1], self.ranks.sum(outflow))

    def _factorise(self) -> Operator:
        self._lu.factorise(self._jacobian)
        return self._lu.solve
