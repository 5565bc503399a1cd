"""Differences and integrals along the flowline."""

from collections.abc import Mapping
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import lapack

from ..support.arrays import Floats, Indices
from .geometry import Flowline


class Grid:
    """Operators on nodal values. Arrays hold all nx + 1 points, on a periodic line too.

    Fluxes live on nx + 2 faces: the left end, each cell, and the right end. Point i lies between
    the faces i and i + 1. On a periodic line an end's face is the cell beyond it.
    """

    def __init__(self, line: Flowline) -> None:
        self.periodic = line.periodic
        self.spacing = np.diff(line.x)
        self.weights = self.gather(self.spacing / 2, self.spacing / 2)
        self.distinct = line.nx if line.periodic else line.nx + 1
        self.width = np.ones_like(line.x) if line.width is None else line.width
        self.face_width = self.face_mean(self.width)
        # The integral of the width against each point's hat function.
        middle, tilt = self.cell_mean(self.width), np.diff(self.width) / 6
        self.areas = self.gather(*(self.spacing / 2 * (middle + s * tilt) for s in (-1, 1)))

    def node(self, index: Indices) -> Indices:
        """Indices beyond an end wrap round on a periodic line, and otherwise stay at the end."""
        return index % self.distinct if self.periodic else index.clip(0, self.distinct - 1)

    def faces(self, cells: Floats, ends: Mapping[int, float] | None = None) -> Floats:
        """Values in the cells, with those of the `ends` 0 and -1 (else zero) around them."""
        ends = {0: cells[-1], -1: cells[0]} if self.periodic else ends or {}
        return np.concatenate([[ends.get(0, 0.0)], cells, [ends.get(-1, 0.0)]])

    def face_mean(self, values: Floats) -> Floats:
        return self.faces(self.cell_mean(values), {0: values[0], -1: values[-1]})

    def face_slope(self, values: Floats) -> Floats:
        slope = self.cell_slope(values)
        return self.faces(slope, {0: slope[0], -1: slope[-1]})

    def gather(self, to_left: Floats, to_right: Floats) -> Floats:
        """Add up at each node what the cells hand to their left and right nodes."""
        total = np.zeros(to_left.size + 1)
        total[:-1] = to_left
        total[1:] += to_right
        if self.periodic:
            total[0] = total[-1] = total[0] + total[-1]
        return total

    def integral(self, values: Floats) -> float:
        """Over the flowband's area."""
        return float(self.areas[: self.distinct] @ values[: self.distinct])

    def line_integral(self, values: Floats) -> float:
        return float(self.weights[: self.distinct] @ values[: self.distinct])

    def energy(self, surface: Floats, about_mean: bool) -> float:
        """The integral of h^2, with h measured from zero or from its mean."""
        if about_mean:
            surface = surface - self.integral(surface) / self.areas[: self.distinct].sum()
        return self.integral(surface**2)

    def rms(self, values: Floats) -> float:
        return float(np.sqrt(self.line_integral(values**2) / self.spacing.sum()))

    def cell_mean(self, values: Floats) -> Floats:
        return (values[:-1] + values[1:]) / 2

    def cell_slope(self, values: Floats) -> Floats:
        return np.diff(values) / self.spacing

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
        """Minus the divergence of a flux through the faces."""
        return (flux[:-1] - flux[1:]) / self.areas

    @cached_property
    def _mass(self) -> Floats:
        """The P1 mass matrix with each row divided by its sum."""
        none, sixth = np.zeros_like(self.spacing), self.spacing / 6
        rows = [self.gather(none, sixth), 2 * self.gather(sixth, sixth), self.gather(sixth, none)]
        return np.array(rows) / self.weights

    def solve(self, stencil: Floats, load: Floats) -> Floats:
        """Solve sum_k stencil[reach + k, i] v[i + k] = load[i], wrapping round if periodic."""
        n = self.distinct
        position, slots, reach = _band_layout(n, len(stencil) // 2, self.periodic)
        bands = np.bincount(slots, stencil[:, :n].ravel(), (2 * reach + 1) * n).reshape(-1, n)
        ordered = np.empty(n)
        ordered[position] = load[:n]
        # LAPACK itself: SciPy's checks would take longer than these small solves.
        if reach == 1:
            *_, solution, failed = lapack.dgtsv(bands[2, :-1], bands[1], bands[0, 1:], ordered)
        else:
            room = np.vstack([np.zeros((reach, n)), bands])
            *_, solution, failed = lapack.dgbsv(reach, reach, room, ordered)
        if failed:
            raise np.linalg.LinAlgError("singular matrix")
        solution = solution[position]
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
