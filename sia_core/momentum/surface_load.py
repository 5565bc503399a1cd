"""FSSA: the momentum balance carries the weight of the ice that the coming step will add.

That layer's thickness depends on the flow, which is still unknown. So the surface scheme hands the
solver a `SurfaceLoad`, which says how.
"""

from dataclasses import dataclass

import numpy as np

from ..flowline.grid import Grid
from ..support.arrays import Floats, Mask


@dataclass(frozen=True)
class SurfaceLoad:
    """The paper's layer, of the thickness dt (w - u dh/dx + a). A model without FSSA ignores it."""

    dt: float  # yr
    mass_balance: Floats  # a, in m/yr at each point


@dataclass(frozen=True)
class FluxLoad(SurfaceLoad):
    """The conservative scheme's layer: the change of the surface that the ice flux will make.

    It follows from a banded system, `stencil` y = `known` + convergence(`flux_weight` * flux).
    At a `free` point, y is the change. Any other point is pinned or ends on the thickness floor:
    there the change is `prescribed`, and y is the Lagrange multiplier of that constraint.
    """

    stencil: Floats
    known: Floats
    flux_weight: Floats
    free: Mask
    prescribed: Floats

    def change(self, grid: Grid, flux: Floats) -> Floats:
        """The layer's thickness at each point, under this flux through the faces."""
        unknown = grid.solve(self.stencil, self.known + grid.convergence(self.flux_weight * flux))
        return np.where(self.free, unknown, self.prescribed)
