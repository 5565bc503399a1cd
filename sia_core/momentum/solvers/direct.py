"""The direct solver, MUMPS. A Jacobian's pattern never changes, so it is analysed once."""

import weakref
from typing import Any

import numpy as np
from scipy import sparse

from ...errors import SolveError
from ...geometry.grid import Operator
from ...support import Floats, Indices
from ..assembly import Assembled, Equations
from ..backend import MPI, PETSc, compile_form
from ..unknowns import Unknowns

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

    def factorise(self, is_finite: bool) -> None:
        if not is_finite:
            raise SolveError("the matrix is not finite")
        self._lu.setUp()
        if self._lu.getFailedReason():
            code = self._lu.getFactorMatrix().getMumpsInfog(1)
            self._start()  # after one failure, PETSc would skip every later factorisation
            raise SolveError(f"MUMPS could not factorise the matrix (INFOG(1) = {code})")

    def solve(self, load: Floats) -> Floats:
        """This rank's rows of the solution, until the next solve. A short load ends in zeros."""
        self._load.array[: load.size], self._load.array[load.size :] = load, 0
        self._lu.apply(self._load, self._solution)
        return self._solution.array_r


class FlowlineLU:
    """The `LinearSolver` of a flowline. It factorises P^T A P, the Jacobian A on the unknowns.

    P is the matrix `extend`, each of whose rows has at most one entry on a flowline.
    """

    cost = 6

    def __init__(self, equations: Equations) -> None:
        self._jacobian, self._border = Assembled(equations.jacobian_form), equations.border
        unknowns, pattern = equations.unknowns, self._jacobian.value.tocoo()
        rows, columns = unknowns.of_dof[pattern.row], unknowns.of_dof[pattern.col]
        extend = unknowns.extend
        if self._border:
            rows, columns = np.hstack([[rows, columns], self._border.pattern()])
            extend = sparse.block_diag([extend, sparse.eye_array(self._border.size)], "csr")
        self._fold, self._values, self._matrix = _on_unknowns(rows, columns, extend)
        self._mumps = Mumps(self._matrix, equations.is_symmetric, AMD)

    def renew(self) -> Operator:
        entries = self._jacobian().data
        if self._border:
            entries = np.append(entries, self._border.entries())
        self._values[:] = self._fold @ entries  # PETSc shares this array
        self._matrix.stateIncrease()
        self._mumps.factorise(is_finite=bool(np.isfinite(entries).all()))
        return self._solve

    def _solve(self, load: Floats) -> Floats:
        """The border's equations already hold, so their load is zero."""
        return np.array(self._mumps.solve(load)[: load.size])


class SheetLU:
    """The `LinearSolver` of a sheet. The rows of its matrix are divided among the ranks.

    PETSc takes `of_dof` as its map from the degrees of freedom to the rows. It drops the entries of
    a negative number and adds up those of a repeated one, which gives walls and periodic edges.

    That map cannot tie w on a sliding bed to both u and v. So the matrix keeps those values, and
    gains an equation and a Lagrange multiplier for each.
    """

    cost = 40  # measured on Greenland

    def __init__(self, equations: Equations) -> None:
        unknowns, ranks, self._border = equations.unknowns, equations.mesh.ranks, equations.border
        self._jacobian = compile_form(equations.jacobian_form, ranks)
        comm = ranks.comm or MPI.COMM_SELF
        PETSc.garbage_cleanup(comm)  # the ranks must free the factors of earlier solvers together
        self._ties = _ties(unknowns, self._border.size if self._border else 0)
        size = self._ties.shape[0]
        self._ranks, self._own = ranks, ranks.share(size)
        places = np.array(self._border.pattern()) if self._border else np.empty((2, 0))
        self._kept = (places >= 0).all(axis=0)
        self._border_places = places[:, self._kept].astype(PETSc.IntType)

        further = self._further_entries(np.ones(self._kept.size))
        lengths = ranks.sum(np.diff(further.indptr).astype(float))
        lengths[: unknowns.extend.shape[0]] += _row_lengths(unknowns)
        lengths = lengths[self._own].astype(PETSc.IntType)
        room = (lengths.clip(max=lengths.size), lengths.clip(max=size - lengths.size))
        self._matrix = PETSc.Mat().createAIJ([(lengths.size, size)] * 2, nnz=room, comm=comm)
        numbering = PETSc.LGMap().create(unknowns.of_dof.astype(PETSc.IntType), comm=comm)
        self._matrix.setLGMap(numbering, numbering)
        self._mumps = Mumps(self._matrix, equations.is_symmetric, METIS)

    def renew(self) -> Operator:
        from dolfinx.fem.petsc import assemble_matrix

        self._matrix.zeroEntries()
        assemble_matrix(self._matrix, self._jacobian)
        further = self._further_entries(self._border.entries() if self._border else np.empty(0))
        indices = (further.indptr, further.indices, np.arange(further.shape[0]))
        starts, columns, rows = (values.astype(PETSc.IntType) for values in indices)
        self._matrix.setValuesIJV(starts, columns, further.data, addv=True, rowmap=rows)
        self._matrix.assemble()
        self._mumps.factorise(is_finite=np.isfinite(self._matrix.norm()))
        return self._solve

    def _further_entries(self, of_border: Floats) -> sparse.csr_array:
        """This rank's part of the ties and the border. Zeros stay, so the pattern never changes."""
        ties = self._ties
        own = self._ranks.share(ties.nnz)
        entries = np.append(ties.data[own], of_border[self._kept])
        places = np.hstack([np.array(ties.coords)[:, own], self._border_places])
        return sparse.csr_array((entries, tuple(places)), ties.shape)

    def _solve(self, load: Floats) -> Floats:
        """Every rank gives the whole load, and gets the whole solution."""
        parts = self._ranks.gathered(self._mumps.solve(load[self._own]))
        return np.concatenate(parts)[: load.size]


def _ties(unknowns: Unknowns, border: int) -> sparse.coo_array:
    """The equations that tie w on the bed to u and v, as the matrix's last rows and columns."""
    slopes = unknowns.extend[unknowns.size :]
    count = slopes.shape[0]
    ties = sparse.hstack([-slopes, sparse.eye_array(count), sparse.coo_array((count, border))])
    return sparse.coo_array(sparse.block_array([[None, ties.T], [ties, None]]))


def _row_lengths(unknowns: Unknowns) -> Indices:
    """For each value of the flow, the most that can share a cell with it."""
    rows, columns, levels = (2 - np.arange(size) % 2 for size in unknowns.numbers.shape[:3])
    levels[[0, -1]] = 1  # these count the cells that a node touches along each axis
    j, i, k = np.ix_(rows, columns, levels)
    most = 3 * (2 * j + 1) * (2 * i + 1) * (2 * k + 1) + (j + 1) * (i + 1) * (k + 1)
    lengths = np.empty(unknowns.extend.shape[0] + 1, dtype=int)
    lengths[unknowns.numbers] = most[..., None]
    return lengths[:-1]


def _on_unknowns(
    rows: Indices, columns: Indices, extend: sparse.csr_array
) -> tuple[sparse.csr_array, Floats, Any]:
    """The map from the entries of A to those of P^T A P, the array of those, and their matrix.

    The entries of A stand at `rows` and `columns`, and those at the same place add up. Those at -1
    are dropped.
    """
    size, entries = extend.shape[1], extend.tocoo()
    unknown, weight = np.full(extend.shape[0] + 1, -1), np.zeros(extend.shape[0])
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
