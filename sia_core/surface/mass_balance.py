"""The mass balance that a user gives. All its checks are here, and each is made once."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..errors import InputError
from ..fields.field import Values
from ..fields.units import Units
from ..geometry import Geometry, grid_of, ranks_of
from ..geometry.bed import Bed
from ..geometry.points import at_points, called, field_at, joined_at_the_seam
from ..model import Model
from ..support import Floats, Mask
from .scheme import ice_thickness

MassBalance = ArrayLike | xr.Dataset | Callable[..., ArrayLike] | None

_SLIVER = 0.02  # of the ice's area


class Gaps:
    """Refuses a field that has no data under more than a sliver of the ice."""

    def __init__(self, geometry: Geometry, model: Model) -> None:
        self._geometry, self._floor = geometry, model.min_thickness

    def lie_under(self, bed: Bed, surface: Floats) -> None:
        """Judge the gaps by this ice from now on."""
        self._bed, self._surface = bed, surface

    def ice_on(self, name: str, values: Values, time: float) -> Mask:
        """The gaps that have ice."""
        has_ice = ice_thickness(self._surface - self._bed.height, self._floor) > 0
        under = has_ice & np.asarray(values.gaps)
        if under.any() and (area := self._integral(under)) > _SLIVER * self._integral(has_ice):
            raise InputError(
                f"{name} has no data under {area / self._integral(has_ice):.0%} of the ice at "
                f"t = {time:.6g} yr. Extend it, or fill its NaN with the nearest values: "
                f"`{values.how_to_fill}`."
            )
        return under

    @cached_property
    def _integral(self) -> Callable[[Any], float]:
        return grid_of(self._geometry).integral


class CheckedBalance:
    """Holds a number, an array, a series in time or a function, and gives its values at the points.

    Attributes:
        series: its times, if it has any.
        is_function: whether the values may depend on the surface, and at any instant on the time.
        conversion: what became of its units, if anything did.
    """

    def __init__(self, given: MassBalance, geometry: Geometry, model: Model, gaps: Gaps) -> None:
        self._given, self._geometry, self._gaps = given, geometry, gaps
        self._ends, self._units = model.ends_on(geometry), Units("m year-1", model.density)
        self.is_function, self._ranks = callable(given), ranks_of(geometry)
        stated = 0.0 if given is None else given
        self._field = self._ranks.each(
            lambda: field_at("mass_balance", stated, geometry, self._units)
        )
        self.series = self._field.series
        self.conversion: str | None = None
        self._held: tuple[int, Values] | None = None  # the last record that was asked for

    def at(self, surface: Floats, time: float) -> Floats:
        """A finite value at each point, the same on all ranks. It is zero at a pinned point."""
        record = self.series.index_at(time)
        if self.is_function or self._held is None or self._held[0] != record:
            self._held = record, self._values(record, surface, time)
        a, gaps, self.conversion, _ = values = self._held[1]
        if gaps is None:
            return a
        # Bare ground with no data gets no snow. It does get the melt, for ice that flows onto it.
        is_bare_gap = gaps & ~self._gaps.ice_on("mass_balance", values, time)
        return np.where(is_bare_gap, np.minimum(a, 0), a)

    def summed(self, a: Floats) -> float:
        """A mean with uneven weights, so that a gain in one place never hides a loss in another."""
        return float(self._weights @ a.ravel())

    def probe(self, surface: Floats, times: Floats) -> Floats:
        """The `summed` values of a function at many times. Plain arrays skip the checks of `at`."""

        def plain_sums() -> Floats:
            sums, h = np.full(times.size, np.nan), surface.copy()
            for i, time in enumerate(times.tolist()):
                a = called("mass_balance", self._given, self._geometry, h=h, t=time)
                if type(a) is not np.ndarray or a.shape != surface.shape:
                    break
                sums[i] = self.summed(a)
            return sums

        own = self._ranks.each(plain_sums)
        sums = self._ranks.first(lambda: own)
        for i in np.flatnonzero(~np.isfinite(sums)):
            sums[i] = self.summed(self.at(surface, times[i]))
        return sums

    @cached_property
    def _weights(self) -> Floats:
        weights = np.random.RandomState(0).uniform(0.5, 1.5, self._geometry.bed.shape)
        weights /= weights.size
        weights[self._ends.pinned_points] = 0
        return joined_at_the_seam(weights, self._geometry).ravel()

    def _values(self, record: int, surface: Floats, time: float) -> Values:
        def own() -> Values:
            if self.is_function:
                arguments = "mass_balance", self._given, self._geometry, self._units
                return at_points(*arguments, h=surface.copy(), t=time)
            return self._field.filled(record, f"mass_balance (t = {time:g} yr)")

        found = self._ranks.each(own)
        values = self._ranks.first(lambda: found)  # random weather differs from rank to rank
        values.at_points[self._ends.pinned_points] = 0
        joined_at_the_seam(values.at_points, self._geometry)
        return values
