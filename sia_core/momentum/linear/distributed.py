"""MUMPS on a matrix whose rows are divided among the ranks."""

from typing import Any

import numpy as np

from ...support.arrays import Floats, Indices
from ...support.mpi import Ranks
from ..backend import MPI, PETSc
from .direct import METIS, Mumps


class DistributedLU(Mumps):
    """Holds the Jacobian of a `SheetSystem` on its unknowns, and MUMPS' factors of it.

    PETSc takes `of_dof` as its map from the degrees of freedom to the rows. It drops the entries of
    a negative number and adds up those of a repeated one, which gives walls and periodic edges.
    """

    def __init__(
        self, of_dof: Indices, row_lengths: Indices, symmetric: bool, ranks: Ranks
    ) -> None:
        comm, size = ranks.comm or MPI.COMM_SELF, row_lengths.size
        PETSc.garbage_cleanup(comm)  # the ranks must free the factors of earlier solvers together
        self._ranks, self._own = ranks, ranks.share(size)
        lengths = row_lengths[self._own].astype(PETSc.IntType)
        room = (lengths.clip(max=lengths.size), lengths.clip(max=size - lengths.size))
        matrix = PETSc.Mat().createAIJ([(lengths.size, size)] * 2, nnz=room, comm=comm)
        numbering = PETSc.LGMap().create(of_dof.astype(PETSc.IntType), comm=comm)
        matrix.setLGMap(numbering, numbering)
        super().__init__(matrix, symmetric, METIS)

    def factorise(self, form: Any) -> None:
        from dolfinx.fem.petsc import assemble_matrix

        self._matrix.zeroEntries()
        assemble_matrix(self._matrix, form)
        self._matrix.assemble()
        self._factorise(is_finite=np.isfinite(self._matrix.norm()))

    def solve(self, load: Floats) -> Floats:
        """Every rank gives the whole load, and gets the whole solution."""
        self._load.array[:] = load[self._own]
        self._lu.apply(self._load, self._solution)
        return np.concatenate(self._ranks.gathered(self._solution.array_r))
