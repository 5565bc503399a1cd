"""What every momentum model takes and gives."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..flowline.geometry import Flowline
from ..flowline.grid import Grid
from ..support.arrays import Floats, Mask
from .model import Model


class Flow(NamedTuple):
    """What the surface step needs of a velocity field."""

    u: Floats  # horizontal surface velocity at the nodes, m/yr
    w: Floats  # vertical surface velocity at the nodes, m/yr
    flux: Floats  # depth-integrated u times the width, at the grid's faces


class Fields(NamedTuple):
    """Values at the mesh vertices, indexed [level, column] from the bed up."""

    u: Floats
    w: Floats
    pressure: Floats


class SurfaceEquation(NamedTuple):
    """The conservative step's change as a function of the flux, for FSSA to load the surface with.

    It is `stencil` y = `load` + the convergence of `passed` times the flux. Where a point is
    `free`, y is its change. Elsewhere the change is `held`, and y is what holding it takes.
    """

    stencil: Floats
    load: Floats
    passed: Floats
    free: Mask
    held: Floats

    def change(self, grid: Grid, flux: Floats) -> Floats:
        unknown = grid.solve(self.stencil, self.load + grid.convergence(self.passed * flux))
        return np.where(self.free, unknown, self.held)


class Momentum(ABC):
    def __init__(self, line: Flowline, model: Model) -> None:
        self.line, self.model, self.grid = line, model, Grid(line)
        self.friction = model.friction_at(line.x)
        self.bed_slope = self.grid.centred_slope(line.bed)
        self.open_ends = model.ends_that_are("open", line)
        self._down = line.down

    @abstractmethod
    def solve(
        self,
        surface: Floats,
        dt: float,
        mass_balance: Floats,
        equation: SurfaceEquation | None = None,
    ) -> Flow:
        """The flow under `surface`.

        In the paper's scheme FSSA looks ahead over `dt`, with that mass balance. In the
        conservative one it acts through `equation`, if that is given.
        """

    @abstractmethod
    def fields(self) -> Fields:
        """The bulk fields of the last solve."""

    def forget(self) -> None:  # noqa: B027
        """Drop what earlier solves left behind, so that the next starts afresh."""

    def nodal_slope(self, values: Floats) -> Floats:
        if self.model.slope == "centred":
            return self.grid.centred_slope(values)
        return self.grid.projected_slope(values)

    def true_slope(self, slope: Floats) -> Floats:
        """S cos(tilt) - sin(tilt): the slope that gravity sees."""
        along, up = self._down
        return -up * slope - along if along else slope

    def viscosity_slope(self, surface: Floats) -> Floats:
        mean_only = self.model.slope == "mean"
        return self.true_slope(np.zeros_like(surface) if mean_only else self.nodal_slope(surface))
