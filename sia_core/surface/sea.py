"""The sea, which takes all ice that would float. There are no shelves and no water pressure."""

from math import inf
from typing import NamedTuple

import numpy as np
import scipy  # which loads `ndimage`, a slow import, at its first use
from numpy.typing import ArrayLike

from ..errors import InputError
from ..fields.field import Field
from ..fields.units import METRES
from ..geometry import Geometry, Sheet, ranks_of
from ..model import Model
from ..support import Floats, Mask, validate
from ..support.constants import BARE_GROUND, SEA_WATER_DENSITY


class StoredSea(NamedTuple):
    """A sea level with the open ocean that a run file of an older format was made with."""

    level: ArrayLike | None
    open_ocean: Mask


SeaLevel = ArrayLike | StoredSea | None

_MOST_CHANGE = 2.0  # m by which the level may move within an automatic step


class Sea:
    """Tells which points are sea. It holds the sea level in time, and where the open ocean is."""

    def __init__(self, geometry: Geometry, model: Model, level: SeaLevel, ocean: Mask) -> None:
        field = Field("sea_level", level, axes={}, ours=METRES)
        self.series, self.conversion, self._levels = field.series, field.conversion, _levels(field)
        ranks_of(geometry).require_same("sea levels", [*self.series.years, *self._levels])
        self._bed, self._bare = geometry.bed, BARE_GROUND * model.min_thickness
        self._draught = model.density / SEA_WATER_DENSITY  # for each metre of thickness
        self._open_ocean = ocean
        self._last_floats = self._last_sea = np.zeros_like(ocean)
        self._meshed = geometry.meshed if isinstance(geometry, Sheet) else True

    def covers(self, points: Mask) -> bool:
        """Whether the bed is ever under water at one of these points."""
        return bool((self._bed[points] < self._levels.max()).any())

    def mean_level(self, first: float, last: float) -> float:
        spans = self.series.spans(first, last)
        return sum((stop - start) * self.level_at(start) for start, stop in spans) / (last - first)

    def level_at(self, time: float) -> float:
        return float(self._levels[self.series.index_at(time)])

    def next_change(self, time: float) -> float:
        """The first later year in which the level is markedly different."""
        now = self.series.index_at(time)
        (later,) = np.nonzero(abs(self._levels[now:] - self._levels[now]) > _MOST_CHANGE)
        return float(self.series.years[now + later[0]]) if later.size else inf

    def points(self, bed: Floats, surface: Floats, time: float) -> Mask:
        """Those whose ice would float, and which a chain of such points joins to the open ocean."""
        thickness = surface - bed
        draught = self._draught * thickness * (thickness > self._bare)
        floats = draught < self.level_at(time) - bed
        if not np.array_equal(floats, self._last_floats):  # in most steps the coast stays as it is
            self._last_floats, self._last_sea = floats, self._joined_to_the_ocean(floats)
        return self._last_sea

    def _joined_to_the_ocean(self, floats: Mask) -> Mask:
        waters, count = scipy.ndimage.label(floats)
        is_sea = np.zeros(count + 1, bool)
        is_sea[waters[self._open_ocean]] = True
        is_sea[0] = False  # the label of all land
        return np.asarray(is_sea[waters] & self._meshed)


def edge_of(geometry: Geometry) -> Mask:
    edge = np.ones(geometry.bed.shape, bool)
    edge[(slice(1, -1),) * edge.ndim] = False
    return edge


def _open_ocean(geometry: Geometry, model: Model) -> Mask:
    """The ends of the line or the edges of the map, but for those that are closed."""
    edge = edge_of(geometry)
    if geometry.periodic:
        return edge
    ends, lets_ice_out = model.ends_on(geometry), np.zeros_like(edge)
    lets_ice_out[ends.pinned_points] = lets_ice_out[ends.open] = True
    return edge & lets_ice_out


def checked_sea(geometry: Geometry, model: Model, level: SeaLevel) -> Sea | None:
    """The sea of a run that was given this `sea_level`. With None, it is the geometry's own."""
    level, ocean = level if isinstance(level, StoredSea) else (level, _open_ocean(geometry, model))
    is_given = level is not None
    if not is_given and model.is_conservative:
        level = geometry.sea_level
    has_none = level is None or (isinstance(level, float) and level == -inf)
    ranks_of(geometry).require_same("sea levels", has_none)
    if has_none:
        return None
    if not model.is_conservative:
        raise InputError("The paper's scheme cannot have a sea_level. Use scheme='conservative'.")
    sea = Sea(geometry, model, level, ocean)
    if geometry.tilt_degrees and (is_given or sea.covers(ocean)):
        raise InputError(
            "A sea is not level where gravity is tilted. Give true heights in place of "
            "tilt_degrees, or pass sea_level=-math.inf for no sea."
        )
    if is_given and not ocean.any() and sea.covers(edge_of(geometry)):
        raise InputError(
            f"With ends={model.ends!r} no water is joined to the ocean, so sea_level would do "
            "nothing. Drop ends=, or close only an end that is a divide."
        )
    return sea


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
