"""The equation of one conservative step, for the change of the surface from a guess.

The flux through a face is the flow's, plus a part that is known, plus one that is linear in the
change. That last part is held as weights on the four points `around` the face.
"""

from typing import NamedTuple

import numpy as np

from ..geometry import Grid
from ..momentum.base import FluxLoad
from ..support import Floats, Mask
from .limiter import ActiveSet


class FluxEquation(NamedTuple):
    """Holds all of the step that does not depend on which points end on the floor."""

    grid: Grid
    dt: float
    weight: float  # of the flow's flux
    a: Floats
    moves: Mask  # the points that are neither pinned nor at sea
    without_flux: Floats  # the change that the mass balance alone would make
    at_rest: Floats  # that of a point which is not free: down to the floor, unless it cannot move
    known: Floats
    implicit: Floats

    def load(self, active: ActiveSet, tolerance: float = 0.0) -> FluxLoad:
        """The linear system for the change, if this active set is right.

        At a drained point the unknown is the outflow that the point cannot supply. At a dry or
        pinned one it is the ice that would have to be added to hold the height.
        """
        grid, free = self.grid, active.free & self.moves
        prescribed, dt_limited = self.at_rest * ~free, self.dt * active.limiter_factor

        through = dt_limited * self.implicit * free.take(grid.around)
        stencil = np.zeros(grid.neighbours.shape)
        stencil[1:] = through.take(grid.faces[1], axis=1)
        stencil[:-1] -= through.take(grid.faces[0], axis=1)
        stencil /= grid.areas
        stencil[2] += 1 / grid.axes  # each axis holds its share of the diagonal
        if active.shortfall is not None:
            stencil[1:4:2] -= active.shortfall

        known_flux = self.known
        if np.count_nonzero(prescribed):
            known_flux = known_flux + weighted_sum(self.implicit, prescribed, grid)
        return FluxLoad(
            dt=self.weight * self.dt,
            mass_balance=self.a,
            grid=grid,
            stencil=stencil,
            known=self.without_flux - prescribed + grid.convergence(dt_limited * known_flux),
            flux_weight=self.weight * dt_limited,
            free=free,
            prescribed=prescribed,
            tolerance=tolerance,
        )

    def flux(self, of_flow: Floats, change: Floats) -> Floats:
        """The whole flux, before it is limited."""
        return self.weight * of_flow + self.known + weighted_sum(self.implicit, change, self.grid)

    def change_under(self, flux: Floats) -> Floats:
        """The change that a limited flux makes."""
        return self.without_flux + self.dt * self.grid.convergence(flux) * self.moves


def weighted_sum(weights: Floats, values: Floats, grid: Grid) -> Floats:
    """The flux that these weights on the points around each face give."""
    return np.asarray((weights * values.take(grid.around)).sum(axis=0))
