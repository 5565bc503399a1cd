"""A bed that moves. The ice rides on it, so a step shifts both, and then lets the ice flow."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..fields.units import Units
from ..geometry import Geometry, ranks_of
from ..geometry.points import at_points, joined_at_the_seam
from ..model import Model
from ..support import Floats
from .scheme import State, ice_thickness

BedRate = ArrayLike | Callable[..., ArrayLike] | None


class MovingBed:
    """Holds the rate that a user gave, and moves the bed by the midpoint rule."""

    def __init__(self, geometry: Geometry, model: Model, given: BedRate) -> None:
        if not model.is_conservative:
            raise InputError(
                "The paper's scheme cannot have a bed_rate. Use scheme='conservative'."
            )
        self._geometry, self._model, self._ranks = geometry, model, ranks_of(geometry)
        self._units = Units("m year-1")
        self._given = given if callable(given) else self._values(given)

    def rate(self, bed: Floats, surface: Floats, time: float) -> Floats:
        """In m/yr, the same on all ranks."""
        if not callable(self._given):
            return self._given
        H = ice_thickness(surface - bed, self._model.min_thickness)
        return self._values(self._given, b=bed.copy(), H=H, t=time)

    def moved(self, state: State, dt: float) -> State:
        """The state with the bed, and the ice on it, where they will be after `dt`."""
        bed = state.bed.height
        now = self.rate(bed, state.surface, state.time)
        surface_rate = state.rate if state.dt else now
        middle = bed + dt / 2 * now, state.surface + dt / 2 * surface_rate, state.time + dt / 2
        new = self._model.bed_of(self._geometry, bed + dt * self.rate(*middle))
        return replace(state, bed=new, surface=new.floor + (state.surface - state.bed.floor))

    def error(self, before: State, after: State) -> Floats:
        """dt^2 |b''| / 2 in metres, from how far the rate at the end is from the step's mean."""
        just_before_the_end = after.time - 1e-6 * after.dt
        rate = self.rate(after.bed.height, after.surface, just_before_the_end)
        return np.asarray(abs(after.dt * rate - (after.bed.height - before.bed.height)))

    def _values(self, given: BedRate, **others: object) -> Floats:
        def own() -> Floats:
            return at_points("bed_rate", given, self._geometry, self._units, **others).at_points

        found = self._ranks.each(own)
        return joined_at_the_seam(self._ranks.first(lambda: found), self._geometry)
