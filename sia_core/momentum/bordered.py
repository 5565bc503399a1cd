"""FSSA where the load cannot be written as a term in the velocity.

The thickness of the loading layer at each surface point then becomes a further unknown. These
unknowns add a border of rows and columns to the Jacobian.
"""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from scipy import sparse
from ufl.core.expr import Expr

from ..support.arrays import Floats, Indices, Mask
from .base import Fields
from .ice import Ice
from .linear.direct import ConstrainedLU
from .mesh import Assembled
from .mixed import FlowlineSystem
from .surface_load import FluxLoad, SurfaceLoad

_NEIGHBOURS = np.arange(-2, 3)  # the layer's equation at a point reaches this far along the line
_IDENTITY = (_NEIGHBOURS == 0).astype(float)


class BorderedSystem(FlowlineSystem):
    """A `FlowlineSystem` with one more unknown and one more equation at each surface point.

    The residual is always taken with the layer that the present flow makes. So the border's own
    equations hold throughout, and the border enters only the factorisation.
    """

    _stencil: Floats  # of the layer's equation, by [neighbour, point]
    _free: Mask  # the points at which the layer is not prescribed

    @abstractmethod
    def layer(self) -> Floats:
        """The layer's thickness under the present flow."""

    @abstractmethod
    def _coupling_pattern(self) -> tuple[Indices, Indices]:
        """Pairs of a surface point and a degree of freedom of the flow on which it depends."""

    @abstractmethod
    def _coupling_entries(self) -> Floats:
        """For each pair, the derivative of the right-hand side of the layer's equation."""

    def fields(self) -> Fields:
        u, w, pressure = super().fields()
        return Fields(u, w, pressure + self.equations.layer_pressure(self.layer()))

    @cached_property
    def _layer_field(self) -> Any:
        return self.mesh.field()

    def _fssa(self, ice: Ice, v: Expr) -> ufl.Form:
        return ice.theta * self.equations.layer_weight(ice, self._layer_field, v)

    def _assign(self, z: Floats) -> None:
        super()._assign(z)
        self.mesh.spread(self.layer(), self._layer_field)

    def _set_up_lu(self) -> ConstrainedLU:
        v, _ = ufl.TestFunctions(self.unknowns.space)
        weight = self.equations.layer_weight(self.ice, ufl.TrialFunction(self.mesh.p1), v)
        self._by_layer = Assembled(self.mesh.weighted(self.ice.theta * weight))
        flow, by_layer = self._jacobian.value.tocoo(), self._by_layer.value.tocoo()

        first, points = flow.shape[0], np.arange(self.grid.distinct)  # the border follows the flow
        self._loading_points = self.mesh.column_of_p1[by_layer.col] % points.size
        coupled_points, coupled_dofs = self._coupling_pattern()
        neighbours = self.grid.node(points + _NEIGHBOURS[:, None])
        blocks = [
            (flow.row, flow.col),
            (by_layer.row, first + self._loading_points),
            (first + coupled_points, coupled_dofs),
            (first + np.tile(points, _NEIGHBOURS.size), first + neighbours.ravel()),
        ]
        rows, columns = (np.concatenate(indices) for indices in zip(*blocks, strict=True))
        expand = sparse.block_diag([self.unknowns.expand, sparse.eye_array(points.size)], "csr")
        return ConstrainedLU(rows, columns, expand, symmetric=False)

    def _jacobian_entries(self) -> Floats:
        """The four blocks, in the order of `_set_up_lu`."""
        return np.concatenate(
            [
                super()._jacobian_entries(),
                self._by_layer().data * self._free[self._loading_points],
                -self._coupling_entries(),
                self._stencil[:, : self.grid.distinct].ravel(),
            ]
        )


class KinematicBorder(BorderedSystem):
    """For W-SIA under the paper's `SurfaceLoad`, whose pressure feels the layer point by point."""

    def prepare(self, surface: Floats, load: SurfaceLoad) -> None:
        super().prepare(surface, load)
        ones = np.ones_like(surface)
        self._stencil, self._free = np.outer(_IDENTITY, ones), ones > 0
        self._accumulated = load.dt * load.mass_balance
        self._dt_normal = load.dt * np.array([-self.grid.centred_slope(surface), ones])

    def layer(self) -> Floats:
        return self._accumulated + (self._dt_normal * self.unknowns.at_surface()).sum(axis=0)

    def _coupling_pattern(self) -> tuple[Indices, Indices]:
        count = self.grid.distinct
        u_and_w = np.append(self.unknowns.u_dofs[-1, :count], self.unknowns.w_dofs[-1, :count])
        return np.tile(np.arange(count), 2), u_and_w

    def _coupling_entries(self) -> Floats:
        return self._dt_normal[:, : self.grid.distinct].ravel()


class FluxBorder(BorderedSystem):
    """For a `FluxLoad`, in which each face takes from one point what it gives to the next."""

    def prepare(self, surface: Floats, load: SurfaceLoad) -> None:
        super().prepare(surface, load)
        self._load = load if isinstance(load, FluxLoad) else _no_layer(load)
        self._stencil, self._free = self._load.stencil, self._load.free

    def layer(self) -> Floats:
        return self._load.change(self.grid, self.flux())

    def _coupling_pattern(self) -> tuple[Indices, Indices]:
        self._faces, dofs = self.flux.pattern()
        sides = np.array([self._faces - 1, self._faces])
        points, inside = self.grid.node(sides), (sides >= 0) & (sides <= self.line.nx)
        self._rise_per_flux = np.array([[-1], [1]]) * inside / self.grid.areas[points]
        return points.ravel(), np.tile(dofs, 2)

    def _coupling_entries(self) -> Floats:
        weights = self._load.flux_weight[self._faces]
        return (self._rise_per_flux * weights * self.flux.entries()).ravel()


def _no_layer(load: SurfaceLoad) -> FluxLoad:
    """For a solve outside a step: the change of every point is prescribed as zero."""
    zeros = np.zeros_like(load.mass_balance)
    stencil, no_flux = np.outer(_IDENTITY, zeros + 1), np.append(zeros, 0)
    return FluxLoad(load.dt, load.mass_balance, stencil, zeros, no_flux, zeros > 0, zeros)
