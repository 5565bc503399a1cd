"""The part of W-SIA that FSSA ties together: w, and the load (a pressure) on each column."""

import numpy as np
from scipy import sparse

from ..support.arrays import Floats, Indices
from .linear.banded import Band
from .mesh import ExtrudedMesh

NEIGHBOURS = np.array([-1, 0, 1])


class CoupledColumns:
    """Continuity and FSSA as one banded system for `SplitWeakSIA`, with u eliminated.

    A load moves only the ice of its own column and the two beside it. So u at a node is
    `u[0]` plus `u[1:]` times the loads of its `NEIGHBOURS`.
    """

    def __init__(
        self, mesh: ExtrudedMesh, spreading: sparse.csr_array, d_dy: sparse.csr_array, rise: Floats
    ) -> None:
        """The matrices `spreading` and `d_dy` give du/dx and dw/dy, and `rise` is w/u on the bed.

        The caller reassembles `spreading` in place for each surface.
        """
        n, ny, column = mesh.grid.distinct, mesh.line.ny, mesh.column_of_p1
        self._spreading, self._top = spreading, mesh.p1_dofs[-1, :n]
        # Numbering a periodic line from both ends inward keeps its band narrow.
        place = np.arange(n)
        if mesh.line.periodic:
            place = np.minimum(2 * place, 2 * (n - place) - 1)
        # The load has the most distant couplings, so it is numbered in the middle of its column.
        numbers = (ny + 1) * place + np.arange(ny + 1)[:, None]
        self._load, layers = numbers[ny // 2], np.delete(numbers, ny // 2, axis=0)
        self._w, self._equation = np.full((2, column.size), -1)
        self._w[mesh.p1_dofs[1:]] = layers[:, column[mesh.p1_dofs[0]] % n]
        self._equation[mesh.p1_dofs[:-1]] = self._w[mesh.p1_dofs[1:]]
        self._loads = self._load[mesh.grid.node(column + NEIGHBOURS[:, None])]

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
