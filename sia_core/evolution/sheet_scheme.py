"""The paper's surface step on a sheet:

    (I + dt (diag(u) Dx + diag(v) Dy)) h_new = h + dt (w + a).

UV adds dx |u| / 2 times the curvature of h_new along x, and dy |v| / 2 times that along y.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, bicgstab, splu

from ..flowline.map_grid import MapGrid
from ..flowline.sheet import Sheet
from ..momentum import Flow
from ..support.arrays import Floats
from .paper_scheme import PaperScheme

_MOST_ITERATIONS = 20


class SheetScheme(PaperScheme):
    """The system is small beside the flow's, so every rank solves all of it."""

    line: Sheet
    grid: MapGrid

    def change_under(self, flow: Flow, h: Floats, a: Floats, dt: float) -> Floats:
        """h_new - h. The matrix is I + T, where T is the sum of some weights times operators."""
        grid, moves = self.grid, self.grid.packed(self.line.extent)
        distances = [dt * moves * grid.packed(component) for component in flow.u]
        terms = list(zip(distances, grid.differences, strict=True))
        if self.model.upwind:
            viscosities = (-self.model.damping * abs(distance) / 2 for distance in distances)
            terms += zip(viscosities, grid.slope_jumps, strict=True)

        def transport(values: Floats) -> Floats:
            return np.sum([weight * (operator @ values) for weight, operator in terms], axis=0)

        right_side = dt * moves * grid.packed(flow.w + a) - transport(grid.packed(h))
        # In a short step T is small, and a few iterations are faster than a factorisation.
        system = LinearOperator((moves.size,) * 2, lambda v: v + transport(v), dtype=float)
        change, failed = bicgstab(system, right_side, rtol=1e-14, maxiter=_MOST_ITERATIONS)
        if failed:
            parts = (sparse.diags_array(weight) @ operator for weight, operator in terms)
            matrix = sparse.csc_array(sum(parts, sparse.eye_array(moves.size)))
            try:
                change = splu(matrix).solve(right_side)
            except RuntimeError as error:
                raise np.linalg.LinAlgError("singular matrix") from error
        return grid.unpacked(moves * change)

    def into_pinned(self, flow: Flow) -> float:
        return float(flow.flux[0])
