"""LAPACK's banded LU, which beats a general sparse solver on W-SIA's narrow systems."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ...errors import SolveError
from ...support.arrays import Floats, Indices
from .iteration import Operator


class Band:
    """The pattern of a banded matrix, which can then be factorised with any values.

    Entries at the same place add up, and one with a negative row or column is dropped.
    """

    def __init__(self, rows: Indices, columns: Indices) -> None:
        self._kept = np.flatnonzero((rows >= 0) & (columns >= 0))
        self._rows, columns = rows[self._kept].astype(int), columns[self._kept].astype(int)
        offsets = self._rows - columns
        self._widths = below, above = int(offsets.max()), -int(offsets.min())
        self._height = 2 * below + above + 1
        self._slots = below + above + offsets + self._height * columns

    def factorise(self, values: Floats) -> Operator:
        """The function that solves with these entries."""
        values = values[self._kept]
        # The rows differ in scale by many orders, which would mislead the pivoting.
        scale = 1 / np.bincount(self._rows, abs(values))
        bands = np.bincount(self._slots, values * scale[self._rows], self._height * scale.size)
        bands = bands.reshape(scale.size, -1).T
        factors, pivots, failed = lapack.dgbtrf(bands, *self._widths, overwrite_ab=True)
        if failed:
            raise SolveError("the matrix is singular")
        return lambda load: lapack.dgbtrs(factors, *self._widths, scale * load, pivots)[0]


def factorise(matrix: sparse.csr_array) -> Operator:
    """Reorder into a band, factorise, and return the function that solves."""
    order = reverse_cuthill_mckee(sparse.csr_array(matrix))
    position, entries = np.argsort(order), matrix.tocoo()
    solve = Band(position[entries.row], position[entries.col]).factorise(entries.data)
    return lambda load: solve(load[order])[position]
