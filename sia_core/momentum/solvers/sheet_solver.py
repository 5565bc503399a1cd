"""A sheet's linear solver: the one that `choice.py` names, and MUMPS wherever GMRES fails."""

from functools import cached_property

from ...errors import SolveError
from ...geometry import Sheet
from ...geometry.grid import Operator
from ...support import Floats
from ..assembly import Equations
from ..memory import Needs
from .choice import DIRECT, method_for
from .direct import SheetLU
from .iterative import ColumnGMRES, NoConvergenceError


class SheetSolver:
    """The `LinearSolver` of a sheet. It holds either of the two, or both once GMRES has failed.

    MUMPS then takes that matrix and the next, and twice as many after each further failure.

    Attributes:
        method: DIRECT or ITERATIVE, whichever it tries first.
        failures: how often GMRES has failed.
    """

    def __init__(self, equations: Equations, sheet: Sheet) -> None:
        self._equations = equations
        self._needs = Needs.of(sheet, equations.model, equations.mesh.cells)
        self.method = method_for(sheet, self._needs)
        self.failures = self._left_to_mumps = 0
        self.cost, self.keeps_cells = 0, False  # as of the solver that has the last matrix

    @cached_property
    def gmres(self) -> ColumnGMRES:
        return ColumnGMRES(self._equations)

    @cached_property
    def _lu(self) -> SheetLU:
        return SheetLU(self._equations)

    def renew(self) -> Operator:
        solver = self._lu if self.method == DIRECT or self._left_to_mumps else self.gmres
        self._left_to_mumps = max(self._left_to_mumps - 1, 0)
        self._inverse, self.cost, self.keeps_cells = solver.renew(), solver.cost, solver.keeps_cells
        return self._solve

    def _solve(self, load: Floats) -> Floats:
        try:
            return self._inverse(load)
        except NoConvergenceError as error:
            if not self.failures and self._needs.direct() > (free := self._needs.free()):
                raise SolveError(
                    f"{error}; the direct solver would need {self._needs.direct() / 1e9:.1f} GB "
                    f"of memory, and {free / 1e9:.1f} GB is free"
                ) from error
        self.failures += 1
        self._left_to_mumps = 2**self.failures
        self.renew()
        return self._inverse(load)
