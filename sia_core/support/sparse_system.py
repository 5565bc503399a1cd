"""Solve the sparse systems of a sheet's surface step, which all have one pattern."""

import weakref
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from . import Floats, Indices, mpi

_MOST_ITERATIONS, _ROUND_OFF = 100, 1e-14
_LEAST_GAIN = 0.1  # a solve cuts its residual by at least this factor, however small that is


class SparsePattern:
    """Holds the place of each entry in a square matrix, and PETSc's BiCGStab with ILU(0) for it.

    Entries in row or column -1 are dropped, and those that share a place are added up.
    """

    def __init__(self, rows: Indices, columns: Indices, size: int) -> None:
        (kept,) = np.nonzero((rows >= 0) & (columns >= 0))
        places, slots = np.unique(rows[kept] * size + columns[kept], return_inverse=True)
        self.sums = sparse.csr_array((np.ones(kept.size), (slots, kept)), (places.size, rows.size))

        PETSc = mpi.start_petsc()
        starts = np.searchsorted(places, size * np.arange(size + 1)).astype(PETSc.IntType)
        self._layout = (places % size).astype(PETSc.IntType), starts
        self._entries = np.ones(places.size)  # PETSc shares this array
        shared = starts, self._layout[0], self._entries
        self._matrix = PETSc.Mat().createAIJWithArrays(size, shared, comm=PETSc.COMM_SELF)
        self._solution, self._load = self._matrix.createVecs()
        self._solver = solver = PETSc.KSP().create(PETSc.COMM_SELF)
        solver.setOperators(self._matrix)
        solver.setType("bcgs")
        solver.pc.setType("ilu")
        solver.setPCSide(PETSc.PC.Side.RIGHT)  # so that it judges the true residual
        for handle in (solver, self._matrix, self._solution, self._load):
            weakref.finalize(self, handle.destroy).atexit = False

    def iterated(self, entries: Floats, load: Floats, residual: float) -> Floats | None:
        """The solution to this RMS residual, or None if the iteration fails."""
        self._entries[:], self._load.array[:] = entries, load
        self._matrix.stateIncrease()
        share = residual / max(float(np.sqrt(load @ load / load.size)), 1e-300)
        rtol = min(_LEAST_GAIN, max(_ROUND_OFF, share))  # finite, even if the load is not
        self._solver.setTolerances(rtol=rtol, max_it=_MOST_ITERATIONS)
        self._solver.solve(self._load, self._solution)
        return np.array(self._solution.array_r) if self._solver.is_converged else None

    def factorised(self, entries: Floats) -> Any:
        return factorised(sparse.csr_array((entries, *self._layout)).tocsc())


class SparseInverse:
    """Solves with a matrix, which it holds, to an RMS `residual`.

    For one right-hand side, the iteration is many times faster than a factorisation. So it
    factorises only for a second one, or if the iteration fails.
    """

    def __init__(self, pattern: SparsePattern, stencil: Floats, residual: float) -> None:
        self._pattern, self._entries = pattern, pattern.sums @ stencil.ravel()
        self._residual, self._is_new = residual, True
        self._factors: Any = None

    def __call__(self, load: Floats) -> Floats:
        if self._is_new:
            self._is_new = False
            solution = self._pattern.iterated(self._entries, load, self._residual)
            if solution is not None:
                return solution
        if self._factors is None:
            self._factors = self._pattern.factorised(self._entries)
        return np.asarray(self._factors.solve(load))


def factorised(matrix: sparse.csc_array) -> Any:
    """SuperLU's factors. With so few entries in a row, its blocks would only slow it down."""
    matrix.eliminate_zeros()
    try:
        return splu(matrix, "MMD_AT_PLUS_A", relax=1, panel_size=1)
    except RuntimeError as error:
        raise np.linalg.LinAlgError("singular matrix") from error
