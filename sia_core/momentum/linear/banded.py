"""LAPACK's banded LU, which beats a general sparse solver on W-SIA's narrow systems."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ...errors import SolveError
from ...support.arrays import Floats
from .iteration import Operator


def factorise(matrix: sparse.csr_array) -> Operator:
    """Reorder into a band, factorise, and return the function that solves."""
    matrix, size = sparse.csr_array(matrix), matrix.shape[0]
    order = reverse_cuthill_mckee(matrix)
    position = np.argsort(order)
    # The rows differ in scale by many orders, which would mislead the pivoting.
    scale = 1 / abs(matrix).sum(axis=1)
    entries = matrix.tocoo()
    rows, columns = position[entries.row], position[entries.col]
    below, above = int((rows - columns).max()), int((columns - rows).max())
    bands = np.zeros((2 * below + above + 1, size), order="F")
    bands[below + above + rows - columns, columns] = entries.data * scale[entries.row]
    factors, pivots, failed = lapack.dgbtrf(bands, below, above, overwrite_ab=True)
    if failed:
        raise SolveError("the matrix is singular")

    def solve(load: Floats) -> Floats:
        return lapack.dgbtrs(factors, below, above, (scale * load)[order], pivots)[0][position]

    return solve
