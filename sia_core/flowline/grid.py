"""Differences and integrals along the flowline."""

from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import solve_banded

from ..support.arrays import Floats, Indices
from .geometry import Flowline


class Grid:
    """Operators on nodal values. Arrays hold all nx + 1 points, on a periodic line too."""

    def __init__(self, line: Flowline) -> None:
        self.periodic = line.periodic
        self.widths = np.diff(line.x)
        self.weights = self.gather(self.widths / 2, self.widths / 2)
        self.distinct = line.nx if line.periodic else line.nx + 1

    def gather(self, to_left: Floats, to_right: Floats) -> Floats:
        """Add up at each node what the cells hand to their left and right nodes."""
        total = np.zeros(to_left.size + 1)
        total[:-1] = to_left
        total[1:] += to_right
        if self.periodic:
            total[0] = total[-1] = total[0] + total[-1]
        return total

    def integral(self, values: Floats) -> float:
        return float(self.weights[: self.distinct] @ values[: self.distinct])

    def energy(self, surface: Floats, about_mean: bool) -> float:
        """The integral of h^2, with h measured from zero or from its mean."""
        if about_mean:
            surface = surface - self.integral(surface) / self.widths.sum()
        return self.integral(surface**2)

    def rms(self, values: Floats) -> float:
        return float(np.sqrt(self.integral(values**2) / self.widths.sum()))

    def cell_mean(self, values: Floats) -> Floats:
        return (values[:-1] + values[1:]) / 2

    def cell_slope(self, values: Floats) -> Floats:
        return np.diff(values) / self.widths

    def centred_slope(self, values: Floats) -> Floats:
        """Centred differences, one-sided at the ends of a line that has ends."""
        rise = np.diff(values) / 2
        return self.gather(rise, rise) / self.weights

    def projected_slope(self, values: Floats) -> Floats:
        """The L2 projection of the piecewise slope onto P1."""
        return self.solve(self._mass, self.centred_slope(values))

    def slope_jump(self, values: Floats) -> Floats:
        """The slope to the right of each node less the slope to its left."""
        slope = self.cell_slope(values)
        return self.gather(slope, -slope)

    def convergence(self, flux: Floats) -> Floats:
        """Minus the divergence of a cell flux, with nothing crossing the ends."""
        return self.gather(-flux, flux) / self.weights

    @cached_property
    def _mass(self) -> Floats:
        """The P1 mass matrix with each row divided by its sum."""
        none, sixth = np.zeros_like(self.widths), self.widths / 6
        rows = [self.gather(none, sixth), 2 * self.gather(sixth, sixth), self.gather(sixth, none)]
        return np.array(rows) / self.weights

    def solve(self, stencil: Floats, load: Floats) -> Floats:
        """Solve sum_k stencil[reach + k, i] v[i + k] = load[i], wrapping round if periodic."""
        n = self.distinct
        position, slots, reach = _band_layout(n, len(stencil) // 2, self.periodic)
        bands = np.bincount(slots, stencil[:, :n].ravel(), (2 * reach + 1) * n).reshape(-1, n)
        ordered = np.empty(n)
        ordered[position] = load[:n]
        solution = solve_banded((reach, reach), bands, ordered, check_finite=False)[position]
        return np.append(solution, solution[0]) if self.periodic else solution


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
