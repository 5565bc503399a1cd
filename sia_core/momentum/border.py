"""FSSA with the surface's change as an unknown: the border that it adds to the Jacobian."""

from abc import ABC, abstractmethod

import numpy as np
import ufl

from ..support.arrays import Floats, Indices
from .base import SurfaceEquation
from .flux import FaceFlux
from .mesh import Assembled, ExtrudedMesh


class Border(ABC):
    """One more row and column for each surface point, numbered after the flow's.

    `load` is the derivative of the momentum residual by the change. The change at `points` depends
    on the flow at `dofs`.
    """

    equation: SurfaceEquation

    def __init__(self, mesh: ExtrudedMesh, load: ufl.Form, points: Indices, dofs: Indices) -> None:
        self.mesh, self._load, n = mesh, Assembled(load), mesh.grid.distinct
        pattern = self._load.value.tocoo()
        size, self._loaded = pattern.shape[0], mesh.column_of_p1[pattern.col] % n
        around = mesh.grid.node(np.arange(n) + np.arange(-2, 3)[:, None])
        self.rows = np.concatenate([pattern.row, size + points, size + np.tile(np.arange(n), 5)])
        self.columns = np.concatenate([size + self._loaded, dofs, size + around.ravel()])

    def prepare(
        self, surface: Floats, dt: float, mass_balance: Floats, equation: SurfaceEquation | None
    ) -> None:
        """Without an equation, no point moves."""
        none = np.zeros_like(surface)
        identity = np.outer([0, 0, 1, 0, 0], none + 1)
        self.equation = equation or SurfaceEquation(
            identity, none, np.append(none, 0), none > 0, none
        )

    @abstractmethod
    def change(self) -> Floats:
        """Under the present flow."""

    @abstractmethod
    def response(self) -> Floats:
        """The derivative of the equation's right-hand side at `points` by the flow at `dofs`."""

    def values(self) -> Floats:
        """The Jacobian's entries at `rows` and `columns`."""
        load = self._load().data * self.equation.free[self._loaded]
        stencil = self.equation.stencil[:, : self.mesh.grid.distinct]
        return np.concatenate([load, -self.response(), stencil.ravel()])


class FluxBorder(Border):
    """The conservative scheme's: each face takes from one point what it gives to the next."""

    def __init__(self, mesh: ExtrudedMesh, load: ufl.Form, flux: FaceFlux) -> None:
        self._flux, grid = flux, mesh.grid
        self._faces, dofs = flux.pattern()
        sides = np.array([self._faces - 1, self._faces])
        points = grid.node(sides)
        inside = (sides >= 0) & (sides <= mesh.line.nx)
        self._gain = np.array([[-1], [1]]) * inside / grid.areas[points]
        super().__init__(mesh, load, points.ravel(), np.tile(dofs, 2))

    def change(self) -> Floats:
        return self.equation.change(self.mesh.grid, self._flux())

    def response(self) -> Floats:
        return (self._gain * self.equation.passed[self._faces] * self._flux.entries()).ravel()
