"""The fluxes that keep the conservative scheme free of waves at the scale of the grid."""

import numpy as np

from ..geometry import Grid
from ..model import Model
from ..support import Floats

# In units of the surface velocity. Half of SIA's kinematic wave speed is enough.
_IMPLICIT_WAVE_SPEED = 2.0
_SURFACE_OVER_MEAN_SPEED = 1.25  # in SIA, without sliding


class Damping:
    """Gives each flux as weights on the heights of the four points `around` a face.

    It holds the factors that depend on the grid and the bed alone.
    """

    def __init__(self, grid: Grid, model: Model, bed: Floats) -> None:
        self._grid, self._model = grid, model
        self._strength = model.damping / 2 * grid.width
        self._jumps = grid.span**2 * grid.slope_jump_stencil
        self._conductance = grid.section / grid.length
        kinks = ~grid.at_wall * abs(grid.slope_jump(bed)) * grid.span
        self._cliff_height = self._greatest_nearby(kinks)

        # The faces that a wave may cross to the right and to the left. None enters at an end.
        self._crossings = np.array([grid.section, grid.section])
        for end in grid.ends.open:
            self._crossings[1 + end, end] = 1
        self._crossings *= _IMPLICIT_WAVE_SPEED * grid.width.take(grid.around[1:3]).mean(axis=0)

    def weights(self, speed: Floats, thickness: Floats, rock_share: Floats) -> Floats:
        """With upwind viscosity the flux is -dx |u| / 2 times the slope.

        Otherwise it is the derivative of dx^2 |u| / 2 times the jump of the slope, which acts on
        the shortest waves alone. The step from ice up to bare rock is no wave, and is left alone.
        """
        grid, strength = self._grid, self._strength * speed * np.square(1 - rock_share)
        weights = np.zeros(grid.around.shape)
        if self._model.upwind:
            weights[1] = grid.section * grid.face_mean(strength)
            weights[2] = -weights[1]
            return weights
        if not self._model.traits.is_weak:
            # Over a cliff the surface has a true kink, and SIA's speed is far too high, so the
            # damping fades out. The weak forms need it there, to move ice through the front.
            thickest = thickness.take(grid.neighbours[1:4]).max(axis=0) + 1e-30
            strength /= 1 + np.square((self._cliff_height / thickest) ** 2)
        jumps = grid.beside(strength * self._jumps)
        weights[1:] = jumps[:, 1]
        weights[:-1] -= jumps[:, 0]
        return weights * self._conductance

    def advection(self, u: Floats) -> Floats:
        """The upwind flux of the change of the surface, as weights on the two points of each face.

        It vanishes in a steady state.
        """
        wave = self._grid.face_mean(u)
        return self._crossings * [np.maximum(wave, 0), np.minimum(wave, 0)]

    def advection_by_flux(self, flux: Floats, thickness: Floats) -> Floats:
        """The same for SIA, whose flux tells the speed better than the points beside a cliff do."""
        mean_thickness = thickness.take(self._grid.around[1:3]).sum(axis=0) / 2
        wave = _IMPLICIT_WAVE_SPEED * _SURFACE_OVER_MEAN_SPEED * flux / mean_thickness
        return np.array([np.maximum(wave, 0), np.minimum(wave, 0)])

    def _greatest_nearby(self, vector: Floats) -> Floats:
        """Along each axis, the greatest of that part at a point and its two neighbours."""
        grid = self._grid
        at_faces = grid.beside(vector).max(axis=0)
        return np.maximum(at_faces[grid.before], at_faces[grid.after])
