"""Solve the sparse systems of a sheet's surface step, which all have one pattern."""

from copy import copy
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import bicgstab, splu

from . import Floats, Indices

_MOST_ITERATIONS, _ROUND_OFF = 150, 1e-14


class SparsePattern:
    """Holds the place of each entry in a square matrix. Those in row or column -1 are dropped."""

    def __init__(self, rows: Indices, columns: Indices, size: int) -> None:
        dropped = size**2
        places = np.where((rows >= 0) & (columns >= 0), rows * size + columns, dropped)
        places, self._slots = np.unique(places, return_inverse=True)
        kept = np.array(np.divmod(places[places < dropped], size), np.int32)
        self._matrix = sparse.csr_array((np.ones(kept.shape[1]), kept), (size, size))

    def matrix(self, entries: Floats) -> sparse.csr_array:
        """Entries that share a place are added up."""
        sums = np.bincount(self._slots, entries.ravel())
        return _with_entries(self._matrix, sums[: self._matrix.nnz])


class SparseInverse:
    """Solves with a matrix, which it holds, to the relative residual `tolerance`.

    For one right-hand side, BiCGStab with the diagonal as its preconditioner is many times faster
    than a factorisation. So it factorises only for a second one, or if that iteration fails.
    """

    def __init__(self, matrix: sparse.csr_array, tolerance: float) -> None:
        self._matrix, self._tolerance, self._is_new = matrix, tolerance, True
        self._factors: Any = None

    def __call__(self, load: Floats) -> Floats:
        if self._is_new:
            self._is_new, matrix = False, self._matrix
            scale = 1 / matrix.diagonal()
            solution, failed = bicgstab(
                _with_entries(matrix, matrix.data * scale.take(matrix.indices)),
                load,
                rtol=max(self._tolerance, _ROUND_OFF),
                maxiter=_MOST_ITERATIONS,
            )
            if not failed:
                return np.asarray(scale * solution)
        if self._factors is None:
            self._factors = factorised(self._matrix.tocsc())
        return np.asarray(self._factors.solve(load))


def factorised(matrix: sparse.csc_array) -> Any:
    """SuperLU's factors. With so few entries in a row, its blocks would only slow it down."""
    matrix.eliminate_zeros()
    try:
        return splu(matrix, "MMD_AT_PLUS_A", relax=1, panel_size=1)
    except RuntimeError as error:
        raise np.linalg.LinAlgError("singular matrix") from error


def _with_entries(matrix: sparse.csr_array, entries: Floats) -> sparse.csr_array:
    """A new matrix of the same pattern, which SciPy would otherwise check all over again."""
    matrix = copy(matrix)
    matrix.data = entries
    return matrix
