"""The paper's surface step on a sheet:

    (I + dt (diag(u) Dx + diag(v) Dy)) h_new = h + dt (w + a).

UV adds dx |u| / 2 times the curvature of h_new along x, and dy |v| / 2 times that along y.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..flowline.map_grid import MapGrid
from ..flowline.sheet import Sheet
from ..momentum import Flow
from ..support.arrays import Floats
from .paper_scheme import PaperScheme

_MOST_ITERATIONS, _ROUND_OFF = 12, 1e-14

Terms = list[tuple[Floats, sparse.csr_array]]  # each operator, with its weight at each point


class SheetScheme(PaperScheme):
    """The system is small beside the flow's, so every rank solves all of it."""

    line: Sheet
    grid: MapGrid

    def change_under(self, flow: Flow, h: Floats, a: Floats, dt: float) -> Floats:
        """h_new - h. The matrix is I + T, where T is the sum of the `terms`."""
        grid, moves = self.grid, self.grid.packed(self.line.extent)
        distances = [dt * moves * grid.packed(component) for component in flow.u]
        terms = list(zip(distances, grid.differences, strict=True))
        if self.model.upwind:
            viscosities = (-self.model.damping * abs(distance) / 2 for distance in distances)
            terms += zip(viscosities, grid.slope_jumps, strict=True)

        right_side = dt * moves * grid.packed(flow.w + a) - _transport(terms, grid.packed(h))
        change = _solve(terms, right_side)
        return grid.unpacked(moves * change)

    def into_pinned(self, flow: Flow) -> float:
        return float(flow.flux[0])


def _transport(terms: Terms, values: Floats) -> Floats:
    """T times these values."""
    return np.asarray(sum(weight * (operator @ values) for weight, operator in terms))


def _solve(terms: Terms, right_side: Floats) -> Floats:
    """In a short step T is small, and the series I - T + T^2 - ... beats a factorisation."""
    solution = term = right_side
    negligible = _ROUND_OFF * abs(right_side).max()
    for _ in range(_MOST_ITERATIONS):
        term = -_transport(terms, term)
        solution = solution + term
        if abs(term).max() <= negligible:
            return solution
    parts = (sparse.diags_array(weight) @ operator for weight, operator in terms)
    matrix = sparse.csc_array(sum(parts, sparse.eye_array(right_side.size)))
    try:
        return np.asarray(splu(matrix).solve(right_side))
    except RuntimeError as error:
        raise np.linalg.LinAlgError("singular matrix") from error
