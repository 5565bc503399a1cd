"""A sheet's linear solver: the cheaper of MUMPS and GMRES, and MUMPS wherever GMRES fails."""

from functools import cached_property

from ...errors import SolveError
from ...geometry import Sheet
from ...geometry.grid import Operator
from ...support import Floats
from ..base import DIRECT, ITERATIVE, SolverOptions
from ..equations import Equations
from ..memory import Needs
from .direct import SheetLU
from .iterative import ColumnGMRES, NoConvergenceError

_FEWEST_CELLS = 400  # on which GMRES is the cheaper, if they are far wider than the ice is thick


def cheaper_method(sheet: Sheet, needs: Needs) -> str:
    """MUMPS, which is direct, if it is the cheaper and fits in memory.

    The cost of MUMPS for each cell grows as the root of their number, and that of GMRES does not.
    But GMRES takes more iterations where the cells are narrower than the ice is thick, since the
    columns are then strongly coupled.
    """
    H = sheet.thickness[sheet.meshed]
    typical_thickness = (H**2).sum() / max(H.sum(), 1e-300)  # the mean over the ice's volume
    iterations = 1 + 2 * typical_thickness / min(sheet.dx, sheet.dy)  # relative to thin ice
    is_cheaper = needs.cells < _FEWEST_CELLS * iterations**2
    fits = needs.without_solver() + needs.direct() <= needs.free()
    return DIRECT if is_cheaper and fits else ITERATIVE


class SheetSolver:
    """The `LinearSolver` of a sheet. It holds either of the two, or both once GMRES has failed.

    MUMPS then takes that matrix and the next, and twice as many after each further failure.

    Attributes:
        method: DIRECT or ITERATIVE, whichever it tries first.
        failures: how often GMRES has failed.
    """

    def __init__(self, equations: Equations, sheet: Sheet, options: SolverOptions) -> None:
        self._equations, self._options = equations, options
        self._needs = Needs.of(sheet, equations.model, equations.mesh.cells)
        self.method = options.method or cheaper_method(sheet, self._needs)
        self.failures = self._left_to_mumps = 0
        self.cost, self.keeps_cells = 0, False  # as of the solver that has the last matrix

    @cached_property
    def gmres(self) -> ColumnGMRES:
        return ColumnGMRES(self._equations, self._options.is_tight)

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
