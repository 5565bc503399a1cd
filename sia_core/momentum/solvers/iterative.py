"""The iterative solver of a sheet: GMRES, with a preconditioner that knows that ice is thin.

Nearly all of the viscous coupling is along the vertical. So the velocities of each column form one
dense block, and an incomplete LU factorisation of those blocks is almost exact. The pressures and
the border come from a Schur complement, which treats each column as if it stood alone.
"""

from typing import Any

import numpy as np

from ...errors import SolveError
from ...geometry.grid import Operator
from ...support import Floats
from ..backend import PETSc
from ..equations import Equations
from .sheet_matrix import SheetMatrix

MOST_ITERATIONS = 600
_RESTART = 60
_TIGHT = 1e-11  # in place of the tolerance, where a solve must be as exact as a direct one
_SHARE_OF_CORRECTION = 1e-2  # the most error that may stay in a correction
_ROUND_OFF = 1e-13  # of the first residual
_RENEWAL = 10  # iterations that cost as much as a new preconditioner
# A preconditioner is slow once the viscosity has changed anywhere by more than this factor.
# One from much stiffer ice would also shrink the residual, and so hide the error.
_MOST_CHANGE = 1.5


class NoConvergenceError(SolveError):
    """GMRES has failed even with a new preconditioner."""


class ColumnGMRES:
    """A `LinearSolver`. It holds the matrix in four blocks, and PETSc's GMRES for them.

    A preconditioner serves later matrices too, until it has lost as many iterations as a new one
    costs. The loss is counted against the pace at which it converged when it was new.

    Attributes:
        iterations, preconditioners: how many of each it has used.
    """

    cost, keeps_cells = 4, True

    def __init__(self, equations: Equations, is_tight: bool) -> None:
        self._equations, self._is_tight = equations, is_tight
        self._matrix = SheetMatrix(equations, by_columns=True)
        self.iterations = self.preconditioners = 0
        self._gmres: Any = None
        self._is_fresh = False  # whether the matrix was assembled for the load that comes next
        self._credit = 0.0  # the iterations that the preconditioner may yet lose
        self._pace = 0.0  # in iterations for each digit of the residual

    def renew(self) -> Operator:
        self._matrix.assemble()
        self._is_fresh = True
        if self._credit > 0:
            ratios = self._diagonal / self._matrix.blocks[0][0].getDiagonal()
            self._credit *= max(ratios.max()[1], 1 / ratios.min()[1]) < _MOST_CHANGE
        return self._solve

    def _solve(self, load: Floats) -> Floats:
        """A linear problem's solve with its own matrix is final. The `Solver` checks any other."""
        is_final, self._is_fresh = self._is_fresh and self._equations.is_linear, False
        tolerance = _TIGHT if self._is_tight else self._equations.tolerance if is_final else None
        if self._credit > 0:
            test = _VelocityTest(self._equations, self._matrix, tolerance, self._pace)
            solution = self._iterate(load, test, is_new=False)
            self._credit -= max(self._gmres.its - self._pace * test.digits, 0)
            if self._gmres.is_converged:
                return solution

        self._credit = 0
        self._precondition()
        test = _VelocityTest(self._equations, self._matrix, tolerance)
        solution = self._iterate(load, test, is_new=True)
        if not self._gmres.is_converged:
            failed, self._gmres = self._gmres, None  # PETSc would remember a zero pivot
            raise NoConvergenceError(f"GMRES did not converge in {failed.its} iterations")
        self._credit, self._pace = _RENEWAL, self._gmres.its / max(test.digits, 1)
        return solution

    def _precondition(self) -> None:
        blocks = self._matrix.blocks
        schur, self._diagonal = _schur_complement(blocks), blocks[0][0].getDiagonal()
        self._gmres = self._gmres or _gmres(blocks, schur)
        self._gmres.pc.setFieldSplitSchurPreType(PETSc.PC.FieldSplitSchurPreType.USER, schur)
        self._gmres.getOperators()[0].assemble()  # so that PETSc sees a change
        schur.destroy()
        self.preconditioners += 1

    def _iterate(self, load: Floats, test: "_VelocityTest", is_new: bool) -> Floats:
        gmres = self._gmres
        for one in (gmres, *gmres.pc.getFieldSplitSchurGetSubKSP()):
            one.pc.setReusePreconditioner(not is_new)
        gmres.setConvergenceTest(test)
        solution, right_side = gmres.getOperators()[0].createVecs()
        self._matrix.to_rows(load, right_side)
        gmres.solve(right_side, solution)
        self.iterations += gmres.its
        values = self._matrix.from_rows(solution)
        for vector in (solution, right_side):
            vector.destroy()
        return values


def _gmres(blocks: list[list[Any]], schur: Any) -> Any:
    whole = PETSc.Mat().createNest(blocks, comm=schur.comm)
    gmres = PETSc.KSP().create(schur.comm)
    gmres.setOperators(whole)
    gmres.setType("gmres")
    gmres.setGMRESRestart(_RESTART)
    gmres.setTolerances(max_it=MOST_ITERATIONS)
    split = gmres.pc
    split.setType("fieldsplit")
    split.setFieldSplitIS(*zip(("velocity", "rest"), whole.getNestISs()[0], strict=True))
    split.setFieldSplitType(PETSc.PC.CompositeType.SCHUR)
    # The full block factorisation takes twice the work, and saves hardly an iteration.
    split.setFieldSplitSchurFactType(PETSc.PC.FieldSplitSchurFactType.UPPER)
    split.setFieldSplitSchurPreType(PETSc.PC.FieldSplitSchurPreType.USER, schur)
    gmres.setUp()
    for part in split.getFieldSplitSchurGetSubKSP():
        part.setType("preonly")
        part.pc.setType("bjacobi")  # each rank takes an incomplete LU of its own rows
    return gmres


def _schur_complement(blocks: list[list[Any]]) -> Any:
    """A matrix of its own, since a product in PETSc holds on to its factors and its work space."""
    (A, right), (below, rest) = blocks
    inverse = _inverse_of_diagonal_blocks(A)
    left = below.matMult(inverse)
    product = left.matMult(right)
    schur = product.copy()
    for matrix in (product, left, inverse):
        matrix.destroy()  # on several ranks, Python would only queue it to be freed
    schur.aypx(-1.0, rest)
    return schur


def _inverse_of_diagonal_blocks(A: Any) -> Any:
    """PETSc's own `invertBlockDiagonal` goes on returning the first result after A has changed."""
    size = A.block_size
    columns = np.arange(*A.owner_range, dtype=PETSc.IntType).reshape(-1, size)
    blocks = np.reshape([A.getValues(column, column) for column in columns], (-1, size, size))
    starts = size * np.arange(columns.size + 1, dtype=PETSc.IntType)
    entries = starts, columns.repeat(size, axis=0).ravel(), np.linalg.inv(blocks).ravel()
    return PETSc.Mat().createAIJ(A.sizes, csr=entries, comm=A.comm)


class _VelocityTest:
    """Tells GMRES to stop when both its residual and the error of the velocity are small.

    The preconditioned residual alone can hide a far larger error. So each time that it has halved,
    we see how far the velocity has moved meanwhile. The error falls in step with the residual, and
    that move therefore tells how much of it is left.

    It gives up on an old preconditioner that falls far behind its `pace`.

    Attributes:
        digits: by how many powers of ten the residual has fallen.
    """

    def __init__(
        self, equations: Equations, matrix: SheetMatrix, tolerance: float | None, pace: float = 0
    ) -> None:
        self._unknowns, self._matrix = equations.unknowns, matrix
        self._tolerance, self._pace = tolerance, pace
        self._earlier = np.zeros(self._unknowns.velocities.sum())
        self.digits = 0.0

    def __call__(self, gmres: Any, iteration: int, residual: float) -> Any:
        reasons, unknowns = PETSc.KSP.ConvergedReason, self._unknowns
        if not np.isfinite(residual):
            return reasons.DIVERGED_NANORINF
        if iteration == 0:
            self._first_residual = self._earlier_residual = residual
        if residual <= _ROUND_OFF * self._first_residual:
            return reasons.CONVERGED_RTOL
        self.digits = np.log10(self._first_residual / residual)
        if self._pace and iteration > self._pace * self.digits + 2 * _RENEWAL:
            return reasons.DIVERGED_MAX_IT
        if (fall := residual / self._earlier_residual) > 0.5:
            return reasons.ITERATING

        norm = unknowns.mesh.ranks.norm
        solution = gmres.buildSolution()
        correction = self._matrix.from_rows(solution)[unknowns.velocities]
        solution.destroy()
        error = norm(correction - self._earlier) * fall / (1 - fall)
        self._earlier, self._earlier_residual = correction, residual
        allowed = _SHARE_OF_CORRECTION * norm(correction)
        if self._tolerance:
            speed = norm(unknowns.z[unknowns.velocities] - correction)
            allowed = min(allowed, self._tolerance * speed)
        return reasons.CONVERGED_RTOL if max(error, residual) <= allowed else reasons.ITERATING
