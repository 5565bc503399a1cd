"""The grid of a flowline, whose slopes and systems are banded and so very cheap."""

from functools import cached_property, lru_cache, partial

import numpy as np
from scipy.linalg import lapack

from ..support import Floats, Indices
from .ends import Ends
from .flowline import Flowline
from .grid import Grid, Operator


class LineGrid(Grid):
    """Holds the `spacing` of a flowline's points, beside all that a `Grid` has."""

    def __init__(self, line: Flowline, ends: Ends) -> None:
        self.spacing = np.diff(line.x)
        super().__init__([self.spacing], np.ones(line.nx, bool), line.periodic, ends, line.width)
        self._span = 2 * self.weights  # of the cells on both sides of each point
        self.before, self.after = np.s_[:-1], np.s_[1:]  # the same faces, but faster

    def cell_mean(self, values: Floats) -> Floats:
        return (values[:-1] + values[1:]) / 2

    def cell_slope(self, values: Floats) -> Floats:
        return (values[1:] - values[:-1]) / self.spacing

    def onto_faces(self, cells: Floats) -> Floats:
        values = np.zeros(cells.size + 2)
        values[1:-1] = cells
        if self.periodic:
            values[0], values[-1] = cells[-1], cells[0]
        return values

    def centred_slope(self, values: Floats, less: Floats | None = None) -> Floats:
        return self._rise(values, less) / self._span

    def projected_slope(self, values: Floats, less: Floats | None = None) -> Floats:
        return self._solve_mass(self._rise(values, less))

    def _rise(self, values: Floats, less: Floats | None) -> Floats:
        """The difference across each point: twice the integral of the slope times its hat."""
        rise = np.empty(values.size)
        np.subtract(values[2:], values[:-2], out=rise[1:-1])
        first, last = values[1] - values[0], values[-1] - values[-2]
        rise[0], rise[-1] = (first + last, first + last) if self.periodic else (first, last)
        if less is not None:
            taken = self.onto_faces(less[1] - less[0])
            rise -= taken[:-1] + taken[1:]
        return rise

    @cached_property
    def _solve_mass(self) -> Operator:
        """Solves with twice the P1 mass matrix, which is factorised once."""
        diagonal, beside = 2 / 3 * self._span, self.spacing / 3
        if not self.periodic:
            factors = lapack.dpttrf(diagonal, beside)[:2]
            return lambda load: lapack.dpttrs(*factors, load)[0]

        # Point 0 is also the last. Without it, the matrix of the other points is tridiagonal.
        factors = lapack.dpttrf(diagonal[1:-1], beside[1:-1])[:2]
        coupling = np.zeros(self.spacing.size - 1)
        coupling[0] += beside[0]
        coupling[-1] += beside[-1]
        response = lapack.dpttrs(*factors, coupling)[0]
        pivot = diagonal[0] - coupling @ response

        def solve(load: Floats) -> Floats:
            first = (load[0] - response @ load[1:-1]) / pivot
            solution = np.full(load.size, first)
            solution[1:-1] = lapack.dpttrs(*factors, load[1:-1])[0] - first * response
            return solution

        return solve

    def inverse(self, stencil: Floats, residual: float = 0.0) -> Operator:
        if len(stencil) == 3:
            return partial(_solve_cyclic if self.periodic else _solve_tridiagonal, stencil)
        return partial(self._solve_banded, stencil)

    def _solve_banded(self, stencil: Floats, load: Floats) -> Floats:
        n = self.distinct.size
        position, slots, reach = _band_layout(n, len(stencil) // 2, self.periodic)
        bands = np.bincount(slots, stencil[:, :n].ravel(), (3 * reach + 1) * n).reshape(n, -1).T
        ordered = np.empty(n)
        ordered[position] = load[:n]
        # LAPACK itself: SciPy's checks would take longer than these small solves.
        *_, solution, failed = lapack.dgbsv(reach, reach, bands, ordered, overwrite_ab=True)
        if failed:
            raise np.linalg.LinAlgError("singular matrix")
        solution = solution[position]
        return np.append(solution, solution[0]) if self.periodic else solution


def _solve_tridiagonal(stencil: Floats, load: Floats) -> Floats:
    below, diagonal, above = stencil[0], stencil[1].copy(), stencil[2]
    # An index beyond an end stays at that end.
    diagonal[0] += below[0]
    diagonal[-1] += above[-1]
    *_, solution, failed = lapack.dgtsv(below[1:], diagonal, above[:-1], load)
    if failed:
        raise np.linalg.LinAlgError("singular matrix")
    return solution


def _solve_cyclic(stencil: Floats, load: Floats) -> Floats:
    """Point 0 is also the last. Solve for the others in terms of it, and then for it."""
    below, diagonal, above = stencil
    loads = np.zeros((load.size - 2, 2), order="F")
    loads[:, 0], loads[0, 1], loads[-1, 1] = load[1:-1], below[1], above[-2]
    *_, solutions, failed = lapack.dgtsv(below[2:-1], diagonal[1:-1], above[1:-2], loads)
    others, response = solutions[:, 0], solutions[:, 1]
    pivot = diagonal[0] - above[0] * response[0] - below[0] * response[-1]
    if failed or not pivot:
        raise np.linalg.LinAlgError("singular matrix")
    solution = np.empty(load.size)
    solution[0] = solution[-1] = (load[0] - above[0] * others[0] - below[0] * others[-1]) / pivot
    solution[1:-1] = others - solution[0] * response
    return solution


@lru_cache(maxsize=8)
def _band_layout(n: int, reach: int, periodic: bool) -> tuple[Indices, Indices, int]:
    """Each node's row, each stencil entry's place in LAPACK's band storage, and the band width."""
    position = np.arange(n)
    rows = np.tile(position, 2 * reach + 1)
    columns = rows + np.repeat(np.arange(-reach, reach + 1), n)
    if periodic:
        # Numbering from both ends inward turns a cyclic band into a plain one twice as wide.
        position = np.minimum(2 * position, 2 * (n - position) - 1)
        rows, columns, reach = position[rows], position[columns % n], 2 * reach
    else:
        columns = columns.clip(0, n - 1)
    return position, (3 * reach + 1) * columns + 2 * reach + rows - columns, reach
