"""The sea, which takes all ice that would float. There are no shelves and no water pressure."""

from math import inf

import numpy as np
import scipy  # which loads `ndimage`, a slow import, at its first use
from numpy.typing import ArrayLike

from ..errors import InputError
from ..fields.field import Field
from ..fields.units import Units
from ..geometry import Geometry, Sheet, ranks_of
from ..model import Model
from ..support import Floats, Mask, validate
from ..support.constants import BARE_GROUND, SEA_WATER_DENSITY

SeaLevel = ArrayLike | None

_MOST_CHANGE = 2.0  # m by which the level may move within an automatic step


class Sea:
    """Tells which points are sea. It holds the sea level in time, and where the open ocean is."""

    def __init__(self, geometry: Geometry, model: Model, level: SeaLevel) -> None:
        field = Field("sea_level", level, axes={}, ours=Units("m"))
        self.series, self.conversion, self._levels = field.series, field.conversion, _levels(field)
        ranks_of(geometry).require_same("sea levels", [*self.series.years, *self._levels])
        self._bed, self._bare = geometry.bed, BARE_GROUND * model.min_thickness
        self._draught = model.density / SEA_WATER_DENSITY  # for each metre of thickness
        self._open_ocean = np.ones(self._bed.shape, bool)  # wherever it is under water
        self._open_ocean[(slice(1, -1),) * self._bed.ndim] = False
        self._meshed: Mask | bool = True
        if isinstance(geometry, Sheet):
            self._open_ocean |= ~geometry.extent
            self._meshed = geometry.meshed

    def level_at(self, time: float) -> float:
        return float(self._levels[self.series.index_at(time)])

    def next_change(self, time: float) -> float:
        """The first later year in which the level is markedly different."""
        now = self.series.index_at(time)
        (later,) = np.nonzero(abs(self._levels[now:] - self._levels[now]) > _MOST_CHANGE)
        return float(self.series.years[now + later[0]]) if later.size else inf

    def points(self, surface: Floats, time: float) -> Mask:
        """Those whose ice would float, and which a chain of such points joins to the open ocean."""
        thickness = surface - self._bed
        draught = self._draught * thickness * (thickness > self._bare)
        waters, count = scipy.ndimage.label(draught < self.level_at(time) - self._bed)
        is_sea = np.zeros(count + 1, bool)
        is_sea[waters[self._open_ocean]] = True
        is_sea[0] = False  # the label of all land
        return np.asarray(is_sea[waters] & self._meshed)


def checked_sea(geometry: Geometry, model: Model, level: SeaLevel) -> Sea | None:
    """The sea of a run that was given this `sea_level`."""
    ranks_of(geometry).require_same("sea levels", level is None)
    if level is None:
        return None
    if not model.is_conservative:
        raise InputError("The paper's scheme cannot have a sea_level. Add scheme='conservative'.")
    if geometry.tilt_degrees:
        raise InputError(
            "A sea is not level where gravity is tilted. Give true heights in place of "
            "tilt_degrees, or drop sea_level."
        )
    return Sea(geometry, model, level)


def _levels(field: Field) -> Floats:
    levels, is_series = field.record(slice(None)), field.series.years.size > 0
    if callable(levels) or np.ndim(levels) != is_series:
        raise InputError(
            "sea_level must be one height in metres, or a series in time alone, such as "
            "xr.DataArray([0, -120], {'time': [0, 20_000]})."
        )
    return validate.profile(
        "sea_level", levels if is_series else [validate.finite("sea_level", levels)]
    )
