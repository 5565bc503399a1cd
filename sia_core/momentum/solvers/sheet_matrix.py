"""The Jacobian of a sheet in PETSc, whole or in blocks, with its rows divided among the ranks."""

from typing import Any

import numpy as np
from scipy import sparse

from ...errors import SolveError
from ...geometry import lattice
from ...support import Floats, Indices, Mask
from ..backend import PETSc
from ..equations import Equations
from ..numbering import Numbering, Places
from ..unknowns import Unknowns
from .cell_matrices import CellMatrices

_BORDER_IN_A_ROW = 9  # the most points of the border that one equation holds


class Part:
    """A set of the matrix's rows, and the same set of its columns.

    It has a row for each value of the flow that `across` and `up` allow, as in a `Numbering`. Where
    such a value is no unknown, its row is one of the identity. On each rank, the rows of the border
    may follow.

    Attributes:
        numbering: of its rows, without the border's.
        border: the one whose rows it has, if any.
        of_dof: the row of each degree of freedom, and then of each point of the border, or -1.
        size: the number of this rank's rows.
        unknowns, rows: which of this rank's unknowns it has, and their places among those rows.
        padding: the rows of the identity.
    """

    def __init__(self, equations: Equations, across: Mask, up: Mask, with_border: bool) -> None:
        flow, border, rank = equations.unknowns, equations.border, equations.mesh.ranks.rank
        strips = flow.numbering.strips
        self.numbering = numbering = Numbering(across, up, strips, rank)
        self.border = border if with_border else None
        layer = np.arange(border.size if border else 0)
        layer_strips = border.strips if border and with_border else 0 * strips

        rows = numbering.of(flow.dofs)
        is_kept = (rows >= 0) & (flow.numbering.of(flow.dofs) >= 0)
        rows += layer_strips[np.searchsorted(strips, flow.dofs.column, "right") - 1]
        if with_border:
            layer += numbering.bounds[np.searchsorted(layer_strips, layer, "right")]
        else:
            layer[:] = -1
        self.of_dof = np.append(np.where(is_kept, rows, -1), layer).astype(PETSc.IntType)

        numbers = flow.numbering.of(numbering.own_places())
        self.rows = np.flatnonzero(numbers >= 0)
        self.unknowns = numbers[self.rows] - flow.numbering.bounds[rank]
        first, last = (numbering.bounds + layer_strips)[rank : rank + 2]
        self.size = int(last - first)
        self.padding = (first + np.flatnonzero(numbers < 0)).astype(PETSc.IntType)


class SheetMatrix:
    """Holds P^T A P and its border: the Jacobian A on the unknowns, where P is their `expand`.

    `blocks[i][j]` has the rows of `parts[i]` and the columns of `parts[j]`. In its vectors, each
    rank has its rows of the first part and then those of the second.
    """

    def __init__(self, equations: Equations, by_columns: bool) -> None:
        """With `by_columns` the velocities are a part of their own, in dense blocks by column."""
        self._unknowns, self._border = flow, _ = equations.unknowns, equations.border
        self._cells = CellMatrices(equations.jacobian_form, equations.mesh)
        self._comm = equations.mesh.ranks.comm or PETSc.COMM_SELF

        across, up = flow.numbering.across, flow.numbering.up
        if by_columns:
            is_velocity = np.arange(4) < 3
            moving = (across & is_velocity).any(axis=1)
            self.parts = [
                Part(equations, np.outer(moving, is_velocity), up, with_border=False),
                Part(equations, across & ~is_velocity, up, with_border=True),
            ]
        else:
            self.parts = [Part(equations, across, up, with_border=True)]
        self.blocks = self._empty_blocks()
        for matrix, _, _ in self._each_block():  # or a rank with no rows would act otherwise
            matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)

        offsets = np.cumsum([0, *(part.size for part in self.parts)])
        self._row_of_unknown = np.empty(flow.size, dtype=int)
        for part, offset in zip(self.parts, offsets, strict=False):
            self._row_of_unknown[part.unknowns] = offset + part.rows
        self._of_border: Floats | None = None

    def _empty_blocks(self) -> list[list[Any]]:
        """Each with room for its entries, since PETSc is slow to find more of it."""
        flow, rank = self._unknowns, self._unknowns.mesh.ranks.rank
        columns_meet = _share_a_cell(lattice.corners(flow.columns, flow.mesh.cells, flow.degree))
        levels_meet = _share_a_cell(2 * np.arange(flow.mesh.layers)[:, None] + np.arange(3))
        is_own = np.zeros(len(flow.numbering.across), dtype=bool)
        is_own[slice(*flow.numbering.strips[rank : rank + 2])] = True

        def empty(rows: Part, columns: Part) -> Any:
            """PETSc counts the entries in this rank's columns apart from those in the others'."""
            across, up = columns.numbering.across, columns.numbering.up
            nearby = [columns_meet @ (across & which[:, None]) for which in (is_own, ~is_own)]
            sizes = [(rows.size, None), (columns.size, None)]
            if rows is columns is not self.parts[-1]:
                room = [one[is_own & across[:, 0], 0].astype(PETSc.IntType) for one in nearby]
                return PETSc.Mat().createBAIJ(sizes, int(up[:, :3].sum()), room, comm=self._comm)
            room = [self._room(rows, columns, one, levels_meet @ up) for one in nearby]
            others = sum(flow.mesh.ranks.gathered(columns.size)) - columns.size
            room = [room[0].clip(max=columns.size), room[1].clip(max=others)]
            return PETSc.Mat().createAIJ(sizes, nnz=room, comm=self._comm)

        return [[empty(rows, columns) for columns in self.parts] for rows in self.parts]

    def _room(self, rows: Part, columns: Part, across: Indices, up: Indices) -> Indices:
        """The entries of each row, from the columns and the levels in reach of each component."""
        column, level, _ = rows.numbering.own_places()
        room = (across[column] * up[level]).sum(axis=1)
        if rows.border:  # the layer at a point depends on the flow at all levels around it
            below = self._unknowns.columns[::2, ::2].take(rows.border.own_points)
            room = np.append(
                room, (below >= 0) * (across[below] @ columns.numbering.up.sum(axis=0))
            )
        return np.asarray(room + _BORDER_IN_A_ROW * bool(columns.border), dtype=PETSc.IntType)

    def _each_block(self) -> list[tuple[Any, Part, Part]]:
        parts = list(enumerate(self.parts))
        return [(self.blocks[i][j], rows, columns) for i, rows in parts for j, columns in parts]

    def assemble(self) -> None:
        """Give the blocks the present Jacobian.

        The passes of one conservative step often differ in the border alone, which costs little.
        """
        PETSc.garbage_cleanup(self._comm)  # several ranks must free what they share together
        if self._cells.have_changed():
            self._of_border = None
            for matrix, _, _ in self._each_block():
                matrix.zeroEntries()
            self._add_cells()
        if self._border:
            entries = self._border.entries()
            self._add_border(entries if self._of_border is None else entries - self._of_border)
            self._of_border = entries
        for matrix, _, _ in self._each_block():
            matrix.assemble()
        if not all(np.isfinite(matrix.norm()) for matrix, _, _ in self._each_block()):
            self._cells.forget()
            raise SolveError("the matrix is not finite")

    def _add_cells(self) -> None:
        flow, blocks = self._unknowns, self._each_block()
        for dofs, matrices in self._cells:
            if flow.bed_slopes is not None:
                _tie_to_the_bed(matrices, Places(*(one[dofs] for one in flow.dofs)), flow)
            values = matrices.reshape(len(dofs), -1)
            for matrix, rows, columns in blocks:
                matrix.setValuesRCV(rows.of_dof[dofs], columns.of_dof[dofs], values, addv=True)
        padding = self.parts[0].padding[:, None]
        self.blocks[0][0].setValuesRCV(padding, padding, np.ones(padding.shape), addv=True)

    def _add_border(self, entries: Floats) -> None:
        """Its zeros stay, so the pattern never changes. It has no entry for w on the bed."""
        assert self._border
        row_dofs, column_dofs = self._border.pattern()
        for matrix, rows, columns in self._each_block():
            i, j = rows.of_dof[row_dofs], columns.of_dof[column_dofs]
            kept = (row_dofs >= 0) & (column_dofs >= 0) & (i >= 0) & (j >= 0)
            matrix.setValuesRCV(i[kept, None], j[kept, None], entries[kept, None], addv=True)

    def to_rows(self, values: Floats, vector: Any) -> None:
        """Fill a PETSc vector from one value for each unknown. The other rows get zero."""
        vector.set(0.0)
        vector.array[self._row_of_unknown] = values

    def from_rows(self, vector: Any) -> Floats:
        return np.asarray(vector.array_r[self._row_of_unknown])


def _share_a_cell(nodes: Indices) -> sparse.csr_array:
    """From the nodes of each cell, the matrix that is 1 for each pair that are in one cell."""
    cells = np.arange(len(nodes)).repeat(nodes.shape[1])
    in_cell = sparse.csr_array((np.ones(cells.size, dtype=np.int32), (cells, nodes.ravel())))
    return (in_cell.T @ in_cell).sign()


def _tie_to_the_bed(matrices: Floats, places: Places, flow: Unknowns) -> None:
    """Add the rows and the columns of w on a sliding bed to those of u and v, times the slopes."""
    assert flow.bed_slopes is not None
    lowest = places.level[0] == places.level[0].min()  # all cells order their nodes alike
    *horizontal, w = (np.flatnonzero(lowest & (places.component[0] == one)) for one in range(3))
    slopes = flow.bed_slopes[places.column[:, w]] * (places.level[:, w, None] == 0)
    for rows in (matrices, matrices.transpose(0, 2, 1)):
        for axis, target in enumerate(horizontal):
            rows[:, target] += slopes[..., axis, None] * rows[:, w]
