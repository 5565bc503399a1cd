"""The direct solver, MUMPS. A Jacobian's pattern never changes, so it is analysed once."""

import weakref
from typing import Any

import numpy as np
from scipy import sparse

from ...errors import SolveError
from ...geometry.grid import Operator
from ...support import Floats, Indices
from ..assembly import Assembled
from ..backend import MPI, PETSc
from ..equations import Equations
from .sheet_matrix import SheetMatrix

# MUMPS' controls (ICNTL) by number, and our values for them.
_ORDERING, AMD, METIS = 7, 0, 5  # AMD fills in least on a flowline's thin mesh, METIS on a sheet
_SCALING, _ROWS_AND_COLUMNS = 8, 4  # as accurate here as the iterative default, and cheaper
_EXTRA_MEMORY_PERCENT, _USUAL_EXTRA, _MOST_EXTRA = 14, 200, 5000
_TOO_LITTLE_WORKSPACE = -9


class Mumps:
    """Holds a PETSc matrix, its factors, and a vector each for the load and the solution."""

    def __init__(self, matrix: Any, symmetric: bool, ordering: int) -> None:
        self._matrix, self._symmetric, self._ordering = matrix, symmetric, ordering
        self._solution, self._load = matrix.createVecs()
        self._free_with_self(matrix, self._solution, self._load)
        self._start()

    def _start(self, extra_percent: int = _USUAL_EXTRA) -> None:
        self._lu = PETSc.PC().create(self._matrix.comm)
        self._lu.setOperators(self._matrix)
        self._lu.setType("cholesky" if self._symmetric else "lu")  # MUMPS' "cholesky" is LDL^T
        self._lu.setFactorSolverType("mumps")
        self._lu.setFactorSetUpSolverType()
        factors = self._lu.getFactorMatrix()
        factors.setMumpsIcntl(_ORDERING, self._ordering)
        if not self._symmetric:
            factors.setMumpsIcntl(_SCALING, _ROWS_AND_COLUMNS)
        factors.setMumpsIcntl(_EXTRA_MEMORY_PERCENT, extra_percent)
        self._free_with_self(factors, self._lu)

    def _free_with_self(self, *handles: Any) -> None:
        """Several ranks must free a matrix together, and so cannot leave that to Python."""
        if self._matrix.comm.size == 1:
            for handle in handles:
                weakref.finalize(self, handle.destroy).atexit = False

    def factorise(self) -> None:
        code = self._failure()
        if code == _TOO_LITTLE_WORKSPACE:  # very uneven viscosities make it pivot much more
            self._start(_MOST_EXTRA)
            code = self._failure()
        if code is not None:
            self._start()  # after one failure, PETSc would skip every later factorisation
            raise SolveError(f"MUMPS could not factorise the matrix (INFOG(1) = {code})")

    def _failure(self) -> int | None:
        """Factorise, and return MUMPS' code if that fails."""
        self._lu.setUp()
        return self._lu.getFactorMatrix().getMumpsInfog(1) if self._lu.getFailedReason() else None

    def solve(self, load: Floats) -> Floats:
        """This rank's rows of the solution. The border's equations hold, so they need no load."""
        self._load.array[: load.size], self._load.array[load.size :] = load, 0
        self._lu.apply(self._load, self._solution)
        return np.array(self._solution.array_r[: load.size])


class FlowlineLU:
    """The `LinearSolver` of a flowline. It factorises P^T A P, the Jacobian A on the unknowns.

    P is the matrix `expand`, each of whose rows has at most one entry on a flowline.
    """

    cost, keeps_cells = 6, False

    def __init__(self, equations: Equations) -> None:
        self._jacobian, self._border = Assembled(equations.jacobian_form), equations.border
        self._equations = equations
        self._lay_out()

    def _lay_out(self) -> None:
        self._expand = expand = self._equations.unknowns.expand
        rows, columns = self._jacobian.value.tocoo().coords
        if self._border:
            rows, columns = np.hstack([[rows, columns], self._border.pattern()])
            expand = sparse.block_diag([expand, sparse.eye_array(self._border.size)], "csr")
        self._fold, self._values, self._matrix = _on_unknowns(rows, columns, expand)
        self._mumps = Mumps(self._matrix, self._equations.is_symmetric, AMD)

    def renew(self) -> Operator:
        if self._equations.unknowns.expand is not self._expand:  # a sliding bed has moved
            self._lay_out()
        entries = self._jacobian().data
        if self._border:
            entries = np.append(entries, self._border.entries())
        if not np.isfinite(entries).all():
            raise SolveError("the matrix is not finite")
        self._values[:] = self._fold @ entries  # PETSc shares this array
        self._matrix.stateIncrease()
        self._mumps.factorise()
        return self._mumps.solve


class SheetLU:
    """The direct `LinearSolver` of a sheet. It holds the matrix in one piece, and its factors."""

    cost, keeps_cells = 30, False

    def __init__(self, equations: Equations) -> None:
        self._matrix = SheetMatrix(equations, by_columns=False)
        self._mumps = Mumps(self._matrix.blocks[0][0], equations.is_symmetric, METIS)

    def renew(self) -> Operator:
        self._matrix.assemble()
        self._mumps.factorise()
        return self._mumps.solve


def _on_unknowns(
    rows: Indices, columns: Indices, expand: sparse.csr_array
) -> tuple[sparse.csr_array, Floats, Any]:
    """The map from the entries of A to those of P^T A P, the array of those, and their matrix.

    The entries of A stand at `rows` and `columns`, and those at the same place add up. Those at -1
    are dropped.
    """
    size, entries = expand.shape[1], expand.tocoo()
    unknown, weight = np.full(expand.shape[0] + 1, -1), np.zeros(expand.shape[0])
    unknown[entries.row], weight[entries.row] = entries.col, entries.data

    count, kept = rows.size, np.flatnonzero((unknown[rows] >= 0) & (unknown[columns] >= 0))
    rows, columns = rows[kept], columns[kept]
    keys, slots = np.unique(unknown[rows] * size + unknown[columns], return_inverse=True)
    fold = sparse.csr_array(
        (weight[rows] * weight[columns], (slots.astype(np.int32), kept.astype(np.int32))),
        shape=(keys.size, count),
    )
    indptr = np.searchsorted(keys, size * np.arange(size + 1)).astype(PETSc.IntType)
    indices, values = (keys % size).astype(PETSc.IntType), np.zeros(keys.size)
    matrix = PETSc.Mat().createAIJWithArrays(
        (size, size), (indptr, indices, values), comm=MPI.COMM_SELF
    )
    return fold, values, matrix
