"""The mass balance that a user gives. All its checks are here, and each is made once."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..errors import InputError, warn_of_physics
from ..geometry import Ends, Geometry, ranks_of
from ..geometry.labelled import labelled, time_dimension
from ..geometry.points import at_points
from ..support import Floats, validate

MassBalance = ArrayLike | Callable[..., ArrayLike] | None

_INSTANT = 1e-9  # yr, by which a time may fall short of a record's through round-off
_YEARS = ("a", "yr", "year", "years", "1", "")
_OTHER_UNITS = re.compile(r"kg|w\.? ?e\b|water|[cm]m|\b(s|sec|second|d|day|month)\b")


class CheckedBalance:
    """Holds a number, an array, a series in time or a function, and gives its values at the points.

    Attributes:
        years: from which each record of a series holds. It is empty for the other kinds.
        is_function: whether the values may depend on the surface, and at any instant on the time.
    """

    def __init__(self, given: MassBalance, geometry: Geometry, ends: Ends) -> None:
        self._geometry, self._ends, self.is_function = geometry, ends, callable(given)
        self.years, self._records = _in_time(0.0 if given is None else labelled(given))
        self._held: tuple[int, Floats] | None = None  # the last record that was asked for
        unit = str(getattr(given, "attrs", {}).get("units", ""))
        if _OTHER_UNITS.search(unit):
            warn_of_physics(
                f"mass_balance is in {unit!r}, and was taken as metres of ice a year. Convert it, "
                "and change its attribute 'units'."
            )

    def at(self, surface: Floats, time: float) -> Floats:
        """A finite value at each point, the same on all ranks. It is zero at a pinned point."""
        record = self._record_at(time) if self.years.size else 0
        if self._held and self._held[0] == record:
            return self._held[1]
        given, ranks = self._records[record], ranks_of(self._geometry)
        name = f"mass_balance (t = {time:g} yr)"
        own = ranks.each(lambda: at_points(name, given, self._geometry, h=surface.copy(), t=time))
        a = ranks.first(lambda: own)  # a function with random weather differs from rank to rank
        a[self._ends.pinned_points] = 0
        if self._geometry.periodic:
            for rows in (a, a.T)[: a.ndim]:
                rows[0] = rows[-1] = (rows[0] + rows[-1]) / 2
        self._held = None if self.is_function else (record, a)
        return a

    def check_lasts_until(self, end: float) -> None:
        """A series' last value is meant for as long as the one before it held."""
        years = self.years
        if years.size > 1 and end > years[-1] + 1.1 * (years[-1] - years[-2]):
            warn_of_physics(
                f"mass_balance ends at t = {years[-1]:g} yr, so its last value holds from there "
                f"to t = {end:g} yr. Extend it, if that is not what you mean."
            )

    def _record_at(self, time: float) -> int:
        if time + _INSTANT < (first := self.years[0]):
            raise InputError(
                f"mass_balance begins at t = {first:g} yr, and is needed at {time:g}. Choose one "
                f"time with .sel, or give simulate start={first:g}."
            )
        return int(np.searchsorted(self.years, time + _INSTANT, "right")) - 1


def _in_time(given: Any) -> tuple[Floats, Any]:
    """The rising years of a series, and its records. Anything else has one record and no year."""
    if not isinstance(given, xr.DataArray) or (dim := time_dimension(given)) is None:
        return np.empty(0), [given]
    unit = str(given[dim].attrs.get("units", "year")).lower()
    if dim not in given.coords or unit not in _YEARS or given[dim].dtype.kind not in "fiu":
        raise InputError(
            f"mass_balance needs plain model years along {dim!r}. Give it those, as in "
            f"array.assign_coords({dim}=1950 + np.arange({given.sizes[dim]}))."
        )
    given = given.sortby(dim).transpose(dim, ...)
    years = validate.profile("the time of mass_balance", given[dim])
    if not years.size or not np.diff(years).all():
        raise InputError(
            "mass_balance must have one value for each time. Drop or average the repeats."
        )
    return years, given
