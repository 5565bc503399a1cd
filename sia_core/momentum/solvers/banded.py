"""W-SIA's narrow systems, on which LAPACK's banded LU beats a general sparse solver."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ...errors import SolveError
from ...geometry.grid import Operator
from ...support import Floats, Indices
from ..mesh import Mesh

NEIGHBOURS = np.array([-1, 0, 1])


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


class CoupledColumns:
    """The part of `SplitWeakSIA` that FSSA ties together: w, and the load on each column.

    A load is a pressure, and moves only the ice of its own column and the two beside it. So u at
    a node is `u[0]` plus `u[1:]` times the loads of its `NEIGHBOURS`, and can be eliminated.
    """

    def __init__(
        self,
        mesh: Mesh,
        dofs: Indices,
        spreading: sparse.csr_array,
        d_dy: sparse.csr_array,
        rise: Floats,
    ) -> None:
        """The matrices `spreading` and `d_dy` give du/dx and dw/dy, and `rise` is w/u on the bed.

        `dofs` is indexed [level, column]. The caller reassembles `spreading` for each surface.
        """
        n, layers, column = mesh.grid.distinct.size, mesh.layers, mesh.point_of_p1
        self._spreading, self._top = spreading, dofs[-1, :n]
        # Numbering a periodic line from both ends inward keeps its band narrow.
        place = np.arange(n)
        if mesh.geometry.periodic:
            place = np.minimum(2 * place, 2 * (n - place) - 1)
        # The load has the most distant couplings, so it is numbered in the middle of its column.
        numbers = (layers + 1) * place + np.arange(layers + 1)[:, None]
        self._load, levels = numbers[layers // 2], np.delete(numbers, layers // 2, axis=0)
        self._w, self._equation = np.full((2, column.size), -1)
        self._w[dofs[1:]] = levels[:, column[dofs[0]] % n]
        self._equation[dofs[:-1]] = self._w[dofs[1:]]
        self._loads = self._load[mesh.grid.neighbours[1:4, column]]

        by_u, by_w = spreading.tocoo(), d_dy.tocoo()
        by_bed = sparse.coo_array(d_dy * rise)
        by_bed.eliminate_zeros()
        self._by_w, self._by_bed = by_w.data, by_bed.data
        # The terms in u: the equation that each is in, and the node whose u it multiplies.
        self._rows: Indices = np.append(self._equation[np.append(by_u.row, by_bed.row)], self._load)
        self._nodes: Indices = np.concatenate([by_u.col, by_bed.col, self._top])
        rows = [np.tile(self._rows, 3), self._equation[by_w.row], self._load, self._load]
        columns = [self._loads[:, self._nodes].ravel(), self._w[by_w.col]]
        columns += [self._w[self._top], self._load]
        self._band = Band(np.concatenate(rows), np.concatenate(columns))

    def solve(
        self, u: Floats, gain: float, slope: Floats, mass_balance: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """u, w above the bed and the load at each node, for load = gain (w - u slope + a)."""
        ones = np.ones(self._load.size)
        by_u = np.concatenate([self._spreading.data, self._by_bed, gain * slope[: ones.size]])
        known, *by_load = by_u * u[:, self._nodes]
        inverse = self._band.factorise(np.concatenate([*by_load, self._by_w, -gain * ones, ones]))
        right = -np.bincount(self._rows + 1, known)[1:]
        right[self._load] += gain * mass_balance[: ones.size]
        z = np.append(inverse(right), 0)
        loads = z[self._loads]
        return u[0] + (u[1:] * loads).sum(axis=0), z[self._w], loads[1]
