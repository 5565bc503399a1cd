"""Differences and integrals along the flowline."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import lapack

from ..support import Floats, Indices
from .flowline import Flowline


class Quadrature(ABC):
    """The integrals that the grids of a flowline and of a sheet both have."""

    total_area: float

    @abstractmethod
    def integral(self, values: Floats) -> float:
        """The integral over the map area."""

    def energy(self, surface: Floats, about_mean: bool) -> float:
        """The integral of h^2, with h measured from zero or from its mean."""
        if about_mean:
            surface = surface - self.integral(surface) / self.total_area
        return self.integral(surface**2)


class Grid(Quadrature):
    """Holds the spacing and the widths of a flowline, for the schemes and the solvers.

    Arrays hold all nx + 1 points, also on a periodic line, where only nx of them are `distinct`.
    A point's `weights` and `areas` are the length and the map area that it stands for.

    Fluxes live on nx + 2 faces: the left end, each cell, and the right end. Point i lies between
    the faces i and i + 1. On a periodic line an end's face is the cell beyond it.
    """

    def __init__(self, line: Flowline) -> None:
        self.periodic = line.periodic
        self.spacing = np.diff(line.x)
        self.weights = self.gather(self.spacing / 2, self.spacing / 2)
        self._span = 2 * self.weights  # of the cells on both sides of each point
        self.distinct = line.nx if line.periodic else line.nx + 1
        self.width = np.ones_like(line.x) if line.width is None else line.width
        self.face_width = self.face_mean(self.width)
        # The integral of the width against each point's hat function.
        middle, tilt = self.cell_mean(self.width), np.diff(self.width) / 6
        self.areas = self.gather(*(self.spacing / 2 * (middle + s * tilt) for s in (-1, 1)))
        self.total_area = self.areas[: self.distinct].sum()

    def node(self, index: Indices) -> Indices:
        """Indices beyond an end wrap round on a periodic line, and otherwise stay at the end."""
        return index % self.distinct if self.periodic else index.clip(0, self.distinct - 1)

    def faces(self, cells: Floats, ends: Mapping[int, float] | None = None) -> Floats:
        """Values in the cells, with those of the `ends` 0 and -1 (else zero) around them."""
        ends = {0: cells[-1], -1: cells[0]} if self.periodic else ends or {}
        values = np.empty(cells.size + 2)
        values[0], values[1:-1], values[-1] = ends.get(0, 0.0), cells, ends.get(-1, 0.0)
        return values

    def face_mean(self, values: Floats) -> Floats:
        return self.faces(self.cell_mean(values), {0: values[0], -1: values[-1]})

    def face_slope(self, values: Floats) -> Floats:
        slope = self.cell_slope(values)
        return self.faces(slope, {0: slope[0], -1: slope[-1]})

    def gather(self, to_left: Floats, to_right: Floats) -> Floats:
        """Sum each cell's contributions to its left point and to its right point."""
        total = np.zeros(to_left.size + 1)
        total[:-1] = to_left
        total[1:] += to_right
        if self.periodic:
            total[0] = total[-1] = total[0] + total[-1]
        return total

    def integral(self, values: Floats) -> float:
        return float(self.areas[: self.distinct].dot(values[: self.distinct]))

    def line_integral(self, values: Floats) -> float:
        return float(self.weights[: self.distinct] @ values[: self.distinct])

    def rms(self, values: Floats) -> float:
        return float(np.sqrt(self.line_integral(values**2) / self.spacing.sum()))

    def cell_mean(self, values: Floats) -> Floats:
        return (values[:-1] + values[1:]) / 2

    def cell_slope(self, values: Floats) -> Floats:
        return (values[1:] - values[:-1]) / self.spacing

    def centred_slope(self, values: Floats) -> Floats:
        """Centred differences, one-sided at the ends of a line that has ends."""
        return self._rise(values) / self._span

    def projected_slope(self, values: Floats) -> Floats:
        """The L2 projection of the piecewise slope onto P1."""
        return self._solve_mass(self._rise(values))

    def _rise(self, values: Floats) -> Floats:
        """The difference across each point: twice the integral of the slope times its hat."""
        rise = np.empty(values.size)
        np.subtract(values[2:], values[:-2], out=rise[1:-1])
        first, last = values[1] - values[0], values[-1] - values[-2]
        rise[0], rise[-1] = (first + last, first + last) if self.periodic else (first, last)
        return rise

    def slope_jump(self, values: Floats) -> Floats:
        """The slope to the right of each node less the slope to its left."""
        slope = self.cell_slope(values)
        return self.gather(slope, -slope)

    @cached_property
    def slope_jump_stencil(self) -> Floats:
        """`slope_jump` as weights on the left neighbour, the point and the right neighbour."""
        zeros, inverse = np.zeros_like(self.spacing), 1 / self.spacing
        left, right = self.gather(zeros, inverse), self.gather(inverse, zeros)
        return np.array([left, -left - right, right])

    def convergence(self, flux: Floats) -> Floats:
        """Minus the divergence of a flux through the faces."""
        return (flux[:-1] - flux[1:]) / self.areas

    @cached_property
    def _solve_mass(self) -> Callable[[Floats], Floats]:
        """Solves with twice the P1 mass matrix, which is factorised once."""
        diagonal, beside = 2 / 3 * self._span, self.spacing / 3
        if not self.periodic:
            factors = lapack.dpttrf(diagonal, beside)[:2]
            return lambda load: lapack.dpttrs(*factors, load)[0]

        # Point 0 is also the last. Without it, the matrix of the other points is tridiagonal.
        factors = lapack.dpttrf(diagonal[1:-1], beside[1:-1])[:2]
        coupling = np.zeros(self.distinct - 1)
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

    def solve(self, stencil: Floats, load: Floats) -> Floats:
        """Solve sum_k stencil[reach + k, i] v[i + k] = load[i], wrapping round if periodic."""
        if len(stencil) == 3:
            return (_solve_cyclic if self.periodic else _solve_tridiagonal)(stencil, load)
        n = self.distinct
        position, slots, reach = _band_layout(n, len(stencil) // 2, self.periodic)
        bands = np.bincount(slots, stencil[:, :n].ravel(), (2 * reach + 1) * n).reshape(-1, n)
        ordered = np.empty(n)
        ordered[position] = load[:n]
        # LAPACK itself: SciPy's checks would take longer than these small solves.
        room = np.vstack([np.zeros((reach, n)), bands])
        *_, solution, failed = lapack.dgbsv(reach, reach, room, ordered)
        if failed:
            raise np.linalg.LinAlgError("singular matrix")
        solution = solution[position]
        return np.append(solution, solution[0]) if self.periodic else solution


def _solve_tridiagonal(stencil: Floats, load: Floats) -> Floats:
    below, diagonal, above = stencil[0], stencil[1].copy(), stencil[2]
    # As in Grid.node, an index beyond an end stays at that end.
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
    return position, (reach + rows - columns) * n + columns, reach
