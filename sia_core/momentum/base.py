"""What every model of the momentum balance takes and gives.

With FSSA, the ice carries the weight of the layer that the coming step will add. That layer's
thickness depends on the flow, which is still unknown. So the surface scheme hands the model a
`SurfaceLoad`, which says how.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..geometry import Flowline, Geometry, Grid, grid_of
from ..geometry.bed import Bed
from ..geometry.grid import Operator
from ..model import Model
from ..support import Floats, Mask, validate
from .open_end import SlabBeyond

if TYPE_CHECKING:
    from ..geometry.links import Links

DIRECT, ITERATIVE = "direct", "iterative"


@dataclass(frozen=True)
class SolverOptions:
    """How a sheet's linear systems are solved. Those of a flowline are always solved directly."""

    method: str | None = None  # DIRECT or ITERATIVE; by default, whichever is the cheaper
    is_tight: bool = False  # whether an iterative solve must be as exact as a direct one

    def __post_init__(self) -> None:
        if self.method is not None:
            validate.choice("solver", self.method, (DIRECT, ITERATIVE))


DEFAULT_OPTIONS = SolverOptions()


@dataclass(frozen=True)
class SurfaceLoad:
    """The paper's layer, of the thickness dt (w - u dh/dx + a). A model without FSSA ignores it."""

    dt: float  # yr
    mass_balance: Floats  # a, in m/yr at each point


@dataclass(frozen=True)
class FluxLoad(SurfaceLoad):
    """The conservative scheme's layer: the change of the surface that the ice flux will make.

    It follows from the system `stencil` y = `known` + convergence(`flux_weight` * flux).
    At a `free` point, y is the change. Any other point is pinned or ends on the thickness floor:
    there the change is `prescribed`, and y is the Lagrange multiplier of that constraint.
    """

    grid: Grid
    convergence: Operator  # of a flux through the faces
    stencil: Floats
    known: Floats  # flat
    flux_weight: Floats
    free: Mask
    prescribed: Floats
    residual: float = 0.0  # m RMS, that the solve may leave

    def change(self, flux: Floats) -> Floats:
        """The layer's thickness at each point, under this flux through the faces."""
        unknown = self._inverse(self.known + self.convergence(self.flux_weight * flux).ravel())
        return np.where(self.free, unknown, self.prescribed)

    @cached_property
    def _inverse(self) -> Operator:
        return self.grid.inverse(self.stencil, self.residual)


class Flow(NamedTuple):
    """The part of a velocity field that a surface scheme needs."""

    u: Floats  # horizontal surface velocity at the points, m/yr; on a sheet, the pair (u, v)
    w: Floats | None  # vertical surface velocity, m/yr; only the paper's scheme needs it
    flux: Floats  # the volume of ice that passes each face of the grid in a year
    # A closed form gives these for each face: its flux over its fall of height, and its surface
    # velocity times its width.
    conductance: Floats | None = None
    carrier: Floats | None = None


class Fields(NamedTuple):
    """Values at the mesh vertices, indexed [level, column] or [level, y, x] from the bed up."""

    u: Floats
    w: Floats
    pressure: Floats


class Momentum(ABC):
    """Solves one model's momentum balance, on any bed and under any surface.

    It holds what is set up once, such as the mesh and the compiled forms. A surface scheme owns
    one, and calls `solve` in each step.
    """

    def __init__(self, geometry: Geometry, model: Model) -> None:
        self.geometry, self.model = geometry, model
        self.grid, self.bed = grid_of(geometry, model.ends_on(geometry)), model.bed_of(geometry)
        self.slabs: dict[int, SlabBeyond] = {}  # beyond the open ends, which only a flowline has
        if isinstance(geometry, Flowline):
            self.slabs = {end: SlabBeyond(geometry, end) for end in self.grid.ends.open}
        *along, self._up = geometry.down
        self._along = self.grid.vector(along)

    @cached_property
    def links(self) -> "Links":
        """The grid for the loops of the conservative scheme, which alone needs Numba."""
        from ..geometry.links import links_of

        return links_of(self.grid, self.geometry.tilt_degrees)

    def lay_bed(self, bed: Bed) -> None:
        """Solve on this bed from now on."""
        if bed is not self.bed:
            has_moved, self.bed = not np.array_equal(bed.height, self.bed.height), bed
            if has_moved:
                self._follow_bed()

    def _follow_bed(self) -> None:
        for slab in self.slabs.values():
            slab.bed = self.bed.height

    def set_tolerance(self, share: float) -> None:  # noqa: B027
        """Let the next solves leave this relative error of velocity. Zero asks for the least."""

    def surface_velocity(self, flow: Flow, moved: Floats) -> Floats:
        """That of a flow whose ice was `moved` by this flux."""
        return flow.u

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

    def rock_excess(self, surface: Floats) -> Floats | None:
        """The part of the cells' heights that drives no ice. The paper's scheme has none."""
        if not self.model.is_conservative:
            return None
        from ..geometry.rock import excess_in_cells

        excess = excess_in_cells(self.links, surface.flatten(), self.bed.floor.ravel())
        return excess.T[: len(self.grid.corners)] if excess.any() else None

    def nodal_slope(self, values: Floats, less: Floats | None = None) -> Floats:
        if self.model.slope == "centred":
            return self.grid.centred_slope(values, less)
        return self.grid.projected_slope(values, less)

    def true_slope(self, slope: Floats) -> Floats:
        """S cos(tilt) - sin(tilt): the slope against the horizontal, where gravity is tilted."""
        return (-self._up * slope.T - self._along).T if self.geometry.tilt_degrees else slope

    def viscosity_slope(self, surface: Floats, excess: Floats | None = None) -> Floats:
        """The slope S in the SIA viscosity. Where ice leaves, it is that of the slab beyond."""
        mean_only = self.model.slope == "mean"
        slope = self.true_slope(0 * surface if mean_only else self.nodal_slope(surface, excess))
        for end, slab in self.slabs.items():
            slope[end] = slab.slope(surface) or slope[end]
        return slope
