"""What every momentum solver takes and gives."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..flowline.geometry import Flowline
from ..flowline.grid import Grid
from ..flowline.map_grid import grid_of
from ..flowline.sheet import Geometry
from ..support.arrays import Floats
from .model import Model
from .open_end import SlabBeyond
from .surface_load import SurfaceLoad


class Flow(NamedTuple):
    """The part of a velocity field that a surface scheme needs.

    On a sheet, u has the two components (u, v), and the flux is one number: that into the margin.
    """

    u: Floats  # horizontal surface velocity at the points, m/yr
    w: Floats  # vertical surface velocity at the points, m/yr
    flux: Floats  # depth-integrated u times the width, at the grid's faces


class Fields(NamedTuple):
    """Values at the mesh vertices, indexed [level, column] or [level, y, x] from the bed up."""

    u: Floats
    w: Floats
    pressure: Floats


class Momentum(ABC):
    """Solves one model's momentum balance over one bed, under any surface.

    It holds what is set up once, such as the mesh and the compiled forms. A surface scheme owns
    one, and calls `solve` in each step.
    """

    def __init__(self, line: Geometry, model: Model) -> None:
        self.line, self.model, self.grid = line, model, grid_of(line)
        self.slabs: dict[int, SlabBeyond] = {}  # beyond the open ends
        *along, self._up = line.down
        self._along = np.reshape(along, (-1, 1, 1)) if len(along) > 1 else along[0]

    @abstractmethod
    def solve(self, surface: Floats, load: SurfaceLoad) -> Flow:
        """The flow under `surface`. With FSSA, the ice also carries `load`."""

    def solve_unloaded(self, surface: Floats) -> Flow:
        """The flow as it is now, with no step to look ahead over."""
        return self.solve(surface, SurfaceLoad(0.0, np.zeros_like(surface)))

    @abstractmethod
    def fields(self) -> Fields:
        """The velocity and pressure throughout the ice, from the last solve."""

    def forget(self) -> None:  # noqa: B027
        """Drop the factors and solutions of earlier solves, so that the next starts afresh."""

    def nodal_slope(self, values: Floats) -> Floats:
        if self.model.slope == "centred":
            return self.grid.centred_slope(values)
        return self.grid.projected_slope(values)

    def true_slope(self, slope: Floats) -> Floats:
        """S cos(tilt) - sin(tilt): the slope against the horizontal, where gravity is tilted."""
        return -self._up * slope - self._along if self.line.tilt_degrees else slope

    def viscosity_slope(self, surface: Floats) -> Floats:
        """The slope S in the SIA viscosity. At an open end it is that of the slab beyond."""
        mean_only = self.model.slope == "mean"
        slope = self.true_slope(np.zeros_like(surface) if mean_only else self.nodal_slope(surface))
        for end, slab in self.slabs.items():
            slope[end] = slab.slope(surface)
        return slope


class FlowlineMomentum(Momentum):
    """Adds what only a flowline can have: sliding and open ends."""

    line: Flowline
    grid: Grid

    def __init__(self, line: Flowline, model: Model) -> None:
        super().__init__(line, model)
        self.friction = model.friction_at(line.x)
        self.bed_slope = self.grid.centred_slope(line.bed)
        self.open_ends = model.ends_that_are("open", line)
        self.slabs = {end: SlabBeyond(line, self.grid, end) for end in self.open_ends}

    def length_beyond(self, surface: Floats) -> Floats:
        """The length of the slab at each open end, and zero at all other points."""
        lengths = np.zeros_like(surface)
        for end, slab in self.slabs.items():
            lengths[end] = slab.length(surface)
        return lengths
