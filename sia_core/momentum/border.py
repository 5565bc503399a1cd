"""FSSA where its load cannot be written as a term in the velocity.

The thickness of the loading layer at each surface point then becomes a further unknown. These
unknowns add a border of rows and columns to the Jacobian.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
import ufl
from scipy import sparse
from ufl.core.expr import Expr

from ..forms import Ice
from ..support import Floats, Indices, Mask
from .assembly import Assembled
from .base import FluxLoad, SurfaceLoad
from .flux import FaceFlux
from .unknowns import FlowlineUnknowns

LayerWeight = Callable[[Ice, Expr, Expr], ufl.Form]  # of (ice, the layer's thickness, v)

_NEIGHBOURS = np.arange(-2, 3)  # the layer's equation at a point reaches this far along the line
_IDENTITY = (_NEIGHBOURS == 0).astype(float)


class Border(ABC):
    """Holds the layer on a flowline, with one unknown and one equation at each surface point.

    The residual is always taken with the layer that the present flow makes. So the border's own
    equations hold throughout, and the border enters only the Jacobian.
    """

    _stencil: Floats  # of the layer's equation, by [neighbour, point]
    _free: Mask  # the points at which the layer is not prescribed

    def __init__(self, unknowns: FlowlineUnknowns, ice: Ice, weight: LayerWeight) -> None:
        self._unknowns, self._mesh, self._grid = unknowns, unknowns.mesh, unknowns.mesh.grid
        self._ice, self._weight, self._field = ice, weight, self._mesh.field()
        v, _ = ufl.TestFunctions(unknowns.space)
        by_layer = ice.theta * weight(ice, ufl.TrialFunction(self._mesh.p1), v)
        self._by_layer = Assembled(self._mesh.weighted(by_layer))
        self._by_layer_pattern = pattern = self._by_layer.value.tocoo()
        self._loading_points = self._mesh.column_of_p1[pattern.col] % self._grid.distinct

    @abstractmethod
    def prepare(self, surface: Floats, load: SurfaceLoad) -> None:
        """Set up the layer's equation for the next solve."""

    @abstractmethod
    def thickness(self) -> Floats:
        """The layer's thickness under the present flow."""

    @abstractmethod
    def _coupling_pattern(self) -> tuple[Indices, Indices]:
        """Pairs of a surface point and a degree of freedom of the flow on which it depends."""

    @abstractmethod
    def _coupling_entries(self) -> Floats:
        """For each pair, the derivative of the right-hand side of the layer's equation."""

    def weight(self, v: Expr) -> ufl.Form:
        """The layer's term in the weak form."""
        return self._weight(self._ice, self._field, v)

    def follow_flow(self) -> None:
        """Give that term the layer that the present flow makes."""
        self._mesh.spread(self.thickness(), self._field)

    def around(
        self, rows: Indices, columns: Indices, expand: sparse.csr_array
    ) -> tuple[Indices, Indices, sparse.csr_array]:
        """The pattern of the flow's Jacobian and its matrix `expand`, each with this border."""
        first, points = expand.shape[0], np.arange(self._grid.distinct)
        coupled_points, coupled_dofs = self._coupling_pattern()
        neighbours = self._grid.node(points + _NEIGHBOURS[:, None])
        blocks = [
            (rows, columns),
            (self._by_layer_pattern.row, first + self._loading_points),
            (first + coupled_points, coupled_dofs),
            (first + np.tile(points, _NEIGHBOURS.size), first + neighbours.ravel()),
        ]
        rows, columns = (np.concatenate(indices) for indices in zip(*blocks, strict=True))
        return rows, columns, sparse.block_diag([expand, sparse.eye_array(points.size)], "csr")

    def entries(self) -> list[Floats]:
        """Those of the border's three blocks, in the order of `around`."""
        return [
            self._by_layer().data * self._free[self._loading_points],
            -self._coupling_entries(),
            self._stencil[:, : self._grid.distinct].ravel(),
        ]


class KinematicBorder(Border):
    """For W-SIA under the paper's `SurfaceLoad`, whose pressure feels the layer point by point."""

    def prepare(self, surface: Floats, load: SurfaceLoad) -> None:
        ones = np.ones_like(surface)
        self._stencil, self._free = np.outer(_IDENTITY, ones), ones > 0
        self._accumulated = load.dt * load.mass_balance
        self._dt_normal = load.dt * np.array([-self._grid.centred_slope(surface), ones])

    def thickness(self) -> Floats:
        return self._accumulated + (self._dt_normal * self._unknowns.at_surface()).sum(axis=0)

    def _coupling_pattern(self) -> tuple[Indices, Indices]:
        count, unknowns = self._grid.distinct, self._unknowns
        u_and_w = np.append(unknowns.u_dofs[-1, :count], unknowns.w_dofs[-1, :count])
        return np.tile(np.arange(count), 2), u_and_w

    def _coupling_entries(self) -> Floats:
        return self._dt_normal[:, : self._grid.distinct].ravel()


class FluxBorder(Border):
    """For a `FluxLoad`, in which each face takes from one point what it gives to the next."""

    def __init__(self, flux: FaceFlux, ice: Ice, weight: LayerWeight) -> None:
        super().__init__(flux.unknowns, ice, weight)
        self._flux = flux
        self._faces, self._dofs = flux.pattern()
        sides = np.array([self._faces - 1, self._faces])
        self._points = self._grid.node(sides)
        inside = (sides >= 0) & (sides <= self._mesh.geometry.nx)
        self._rise_per_flux = np.array([[-1], [1]]) * inside / self._grid.areas[self._points]

    def prepare(self, surface: Floats, load: SurfaceLoad) -> None:
        self._load = load if isinstance(load, FluxLoad) else _no_layer(load)
        self._stencil, self._free = self._load.stencil, self._load.free

    def thickness(self) -> Floats:
        return self._load.change(self._grid, self._flux.through_faces())

    def _coupling_pattern(self) -> tuple[Indices, Indices]:
        return self._points.ravel(), np.tile(self._dofs, 2)

    def _coupling_entries(self) -> Floats:
        weights = self._load.flux_weight[self._faces]
        return (self._rise_per_flux * weights * self._flux.entries()).ravel()


def _no_layer(load: SurfaceLoad) -> FluxLoad:
    """For a solve outside a step: the change of every point is prescribed as zero."""
    zeros = np.zeros_like(load.mass_balance)
    stencil, no_flux = np.outer(_IDENTITY, zeros + 1), np.append(zeros, 0)
    return FluxLoad(load.dt, load.mass_balance, stencil, zeros, no_flux, zeros > 0, zeros)
