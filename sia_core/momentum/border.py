"""FSSA where its load cannot be written as a term in the velocity.

The thickness of the loading layer at each surface point then becomes a further unknown. These
unknowns add a border of rows and columns to the Jacobian.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.core.expr import Expr

from ..forms import Ice
from ..support import Floats, Indices, Mask
from .assembly import Assembled
from .base import FluxLoad, SurfaceLoad
from .flux import FaceFlux
from .unknowns import Unknowns

LayerWeight = Callable[[Ice, Expr, Expr], ufl.Form]  # of (ice, the layer's thickness, v)


class Border(ABC):
    """Holds the layer, with one unknown and one equation at each point of the grid.

    The residual is always taken with the layer that the present flow makes. So the border's own
    equations hold throughout, and the border enters only the Jacobian.
    """

    _stencil: Floats  # of the layer's equation
    _free: Mask  # the points at which the layer is not prescribed

    def __init__(self, unknowns: Unknowns, ice: Ice, weight: LayerWeight) -> None:
        self._unknowns, self._mesh, self._grid = unknowns, unknowns.mesh, unknowns.mesh.grid
        self._ice, self._weight, self._field = ice, weight, self._mesh.field()
        v, _ = ufl.TestFunctions(unknowns.space)
        by_layer = ice.theta * weight(ice, ufl.TrialFunction(self._mesh.p1), v)
        self._by_layer = Assembled(self._mesh.weighted(by_layer), self._mesh.ranks)
        pattern = self._by_layer.value.tocoo()
        # The matrix has room for the columns of other ranks too, but those entries stay zero.
        is_kept, level = pattern.col < self._mesh.point_of_p1.size, unknowns.dofs.level
        if not by_layer.integrals_by_type("cell"):  # then the layer loads the surface alone
            is_kept &= level[pattern.row] == unknowns.degree * self._mesh.layers
        self._own_entries = np.flatnonzero(is_kept)
        self._loaded = pattern.row[self._own_entries]
        self._loading_points = self._mesh.point_of_p1[pattern.col[self._own_entries]]

        self.size, self.strips = self._grid.distinct.size, self._mesh.strips(self._grid.distinct, 1)
        self.own_points = self._grid.distinct[slice(*self.strips[self._mesh.ranks.rank :][:2])]
        self._identity = np.zeros(self._grid.neighbours.shape)
        self._identity[2] = 1 / self._grid.axes

    @abstractmethod
    def prepare(self, surface: Floats, load: SurfaceLoad) -> None:
        """Set up the layer's equation for the next solve."""

    @abstractmethod
    def thickness(self) -> Floats:
        """The layer's thickness under the present flow."""

    @abstractmethod
    def _coupling_pattern(self) -> tuple[Indices, Indices]:
        """Pairs of a point's flat index and a degree of freedom on which its layer depends."""

    @abstractmethod
    def _coupling_entries(self) -> Floats:
        """For each pair, the derivative of the right-hand side of the layer's equation."""

    def weight(self, v: Expr) -> ufl.Form:
        """The layer's term in the weak form."""
        return self._weight(self._ice, self._field, v)

    def follow_flow(self) -> None:
        """Give that term the layer that the present flow makes."""
        self._mesh.spread(self.thickness(), self._field)

    def pattern(self) -> tuple[Indices, Indices]:
        """The rows and the columns of this rank's `entries`, with -1 for one that is to be dropped.

        The layer is numbered after this rank's degrees of freedom.
        """
        grid = self._grid
        layer = np.where(grid.meshed, self._unknowns.expand.shape[0] + grid.numbers, -1).ravel()
        coupled_points, velocities = self._coupling_pattern()
        neighbours = self._of_own_points(grid.neighbours)
        rows = [
            self._loaded,
            layer[coupled_points],
            np.resize(layer[self.own_points], neighbours.size),
        ]
        columns = [layer[self._loading_points], velocities, layer[neighbours]]
        return np.concatenate(rows), np.concatenate(columns)

    def entries(self) -> Floats:
        """How the layer loads the flow, how the flow makes the layer, and the layer's stencil."""
        by_layer = self._by_layer().data[self._own_entries] * self._free.take(self._loading_points)
        own_part = self._of_own_points(self._stencil)
        return np.concatenate([by_layer, -self._coupling_entries(), own_part])

    def _of_own_points(self, stencil: NDArray[Any]) -> NDArray[Any]:
        return stencil.reshape(-1, self._grid.meshed.size)[:, self.own_points].ravel()


class KinematicBorder(Border):
    """For W-SIA under the paper's `SurfaceLoad`, whose pressure feels the layer point by point."""

    def prepare(self, surface: Floats, load: SurfaceLoad) -> None:
        ones = np.ones_like(surface)
        self._stencil, self._free = self._identity, ones > 0
        self._accumulated = load.dt * load.mass_balance
        self._dt_normal = load.dt * np.array([-self._grid.centred_slope(surface), ones])

    def thickness(self) -> Floats:
        return self._accumulated + (self._dt_normal * self._unknowns.at_surface()).sum(axis=0)

    def _coupling_pattern(self) -> tuple[Indices, Indices]:
        points, (column, level, component) = self._grid.distinct, self._unknowns.dofs
        on_surface, dofs = np.flatnonzero(level == level.max()), np.empty((3, points.size), int)
        dofs[component[on_surface], column[on_surface]] = on_surface
        return np.tile(points, 2), dofs[:2].ravel()

    def _coupling_entries(self) -> Floats:
        return self._dt_normal[:, self._grid.distinct].ravel()


class FluxBorder(Border):
    """For a `FluxLoad`, in which each face takes from one point what it gives to the next."""

    def __init__(self, flux: FaceFlux, ice: Ice, weight: LayerWeight) -> None:
        super().__init__(flux.unknowns, ice, weight)
        self._flux = flux
        self._faces, self._velocities = flux.pattern()
        self._points = self._grid.around[1:3, self._faces]
        # An open end's face has the same point on both sides, but only one side is within the line.
        within = self._points[0] != self._points[1]
        signs = np.array([-1 * (within | (self._faces > 0)), within | (self._faces == 0)])
        self._rise_per_flux = signs / self._grid.areas.take(self._points)

    def prepare(self, surface: Floats, load: SurfaceLoad) -> None:
        self._load = load if isinstance(load, FluxLoad) else self._no_layer(load)
        self._stencil, self._free = self._load.stencil, self._load.free
        if len(self._stencil) < len(self._identity):  # the pattern has room for five neighbours
            self._stencil = np.pad(self._stencil, [(1, 1)] + [(0, 0)] * (self._stencil.ndim - 1))

    def thickness(self) -> Floats:
        return self._load.change(self._flux.through_faces())

    def _coupling_pattern(self) -> tuple[Indices, Indices]:
        return self._points.ravel(), np.tile(self._velocities, 2)

    def _coupling_entries(self) -> Floats:
        weights = self._load.flux_weight[self._faces]
        return (self._rise_per_flux * weights * self._flux.entries()).ravel()

    def _no_layer(self, load: SurfaceLoad) -> FluxLoad:
        """For a solve outside a step: the change of every point is prescribed as zero."""
        grid, zeros = self._grid, np.zeros(self._grid.shape)
        return FluxLoad(
            load.dt,
            zeros,
            grid,
            grid.convergence,
            self._identity,
            zeros.ravel(),
            0 * grid.length,
            zeros > 0,
            zeros,
        )
