"""MUMPS on a constrained matrix whose pattern never changes, so it is analysed once."""

import weakref
from typing import Any

import numpy as np
from scipy import sparse

from ...errors import SolveError
from ...support.arrays import Floats, Indices
from ..backend import MPI, PETSc

# MUMPS' controls (ICNTL) by number, and our values for them.
_ORDERING, AMD, METIS = 7, 0, 5  # AMD fills in least on a flowline's thin mesh, METIS on a sheet
_SCALING, _ROWS_AND_COLUMNS = 8, 4  # as accurate here as the iterative default, and cheaper
_EXTRA_MEMORY_PERCENT = 14


class Mumps:
    """Holds a PETSc matrix, its factors, and a vector each for the load and the solution."""

    def __init__(self, matrix: Any, symmetric: bool, ordering: int) -> None:
        self._matrix, self._symmetric, self._ordering = matrix, symmetric, ordering
        self._solution, self._load = matrix.createVecs()
        self._free_with_self(matrix, self._solution, self._load)
        self._start()

    def _start(self) -> None:
        self._lu = PETSc.PC().create(self._matrix.comm)
        self._lu.setOperators(self._matrix)
        self._lu.setType("cholesky" if self._symmetric else "lu")  # MUMPS' "cholesky" is LDL^T
        self._lu.setFactorSolverType("mumps")
        self._lu.setFactorSetUpSolverType()
        factors = self._lu.getFactorMatrix()
        factors.setMumpsIcntl(_ORDERING, self._ordering)
        if not self._symmetric:
            factors.setMumpsIcntl(_SCALING, _ROWS_AND_COLUMNS)
        factors.setMumpsIcntl(_EXTRA_MEMORY_PERCENT, 200)
        self._free_with_self(factors, self._lu)

    def _free_with_self(self, *handles: Any) -> None:
        """Several ranks must free a matrix together, and so cannot leave that to Python."""
        if self._matrix.comm.size == 1:
            for handle in handles:
                weakref.finalize(self, handle.destroy).atexit = False

    def _factorise(self, is_finite: bool) -> None:
        if not is_finite:
            raise SolveError("the matrix is not finite")
        self._lu.setUp()
        if self._lu.getFailedReason():
            code = self._lu.getFactorMatrix().getMumpsInfog(1)
            self._start()  # after one failure, PETSc would skip every later factorisation
            raise SolveError(f"MUMPS could not factorise the matrix (INFOG(1) = {code})")


class ConstrainedLU(Mumps):
    """Holds MUMPS' factors of P^T A P, the Jacobian A of a `FlowlineSystem` on its unknowns alone.

    P is the matrix `expand`, each of whose rows has at most one entry. The entries of A stand at
    `rows` and `columns`, and those at the same place add up.
    """

    def __init__(
        self, rows: Indices, columns: Indices, expand: sparse.csr_array, symmetric: bool
    ) -> None:
        size = expand.shape[1]
        entries = expand.tocoo()
        unknown, weight = np.full(expand.shape[0], -1), np.zeros(expand.shape[0])
        unknown[entries.row], weight[entries.row] = entries.col, entries.data

        count, kept = rows.size, np.flatnonzero((unknown[rows] >= 0) & (unknown[columns] >= 0))
        rows, columns = rows[kept], columns[kept]
        keys, slots = np.unique(unknown[rows] * size + unknown[columns], return_inverse=True)
        self._fold = sparse.csr_array(
            (weight[rows] * weight[columns], (slots.astype(np.int32), kept.astype(np.int32))),
            shape=(keys.size, count),
        )
        indptr = np.searchsorted(keys, size * np.arange(size + 1)).astype(PETSc.IntType)
        indices, self._values = (keys % size).astype(PETSc.IntType), np.zeros(keys.size)

        matrix = PETSc.Mat().createAIJWithArrays(
            (size, size), (indptr, indices, self._values), comm=MPI.COMM_SELF
        )
        super().__init__(matrix, symmetric, AMD)

    def factorise(self, values: Floats) -> None:
        """`values` are the stored entries of A."""
        self._values[:] = self._fold @ values  # PETSc shares this array
        self._matrix.stateIncrease()
        self._factorise(is_finite=bool(np.isfinite(values).all()))

    def solve(self, load: Floats) -> Floats:
        """A right-hand side that is too short is padded with zeros, and the answer cut to match."""
        self._load.array[: load.size], self._load.array[load.size :] = load, 0
        self._lu.apply(self._load, self._solution)
        return np.array(self._solution.array_r[: load.size])
