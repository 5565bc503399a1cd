"""A forcing as a series in time, each of whose values holds until the next."""

from typing import Any

import numpy as np
import xarray as xr

from ..errors import InputError, warn_of_physics
from ..geometry.labelled import labelled, time_dimension
from ..support import validate

_INSTANT = 1e-9  # yr, by which a time may fall short of a record's through round-off
_YEARS = ("a", "yr", "year", "years", "1", "")


class TimeSeries:
    """Holds what the user gave as the argument `name`, as records in the order of time.

    Attributes:
        years: from which each record holds. It is empty if what was given is no series.
        records: the values at those years, or else a list of just what was given.
    """

    def __init__(self, name: str, given: Any) -> None:
        given = labelled(given)
        self.name, self.years = name, np.empty(0)
        self.records: Any = [given]
        if not isinstance(given, xr.DataArray) or (dim := time_dimension(given)) is None:
            return
        unit = str(given[dim].attrs.get("units", "year")).lower()
        if dim not in given.coords or unit not in _YEARS or given[dim].dtype.kind not in "fiu":
            raise InputError(
                f"{name} needs plain model years along {dim!r}. Give it those, as in "
                f"array.assign_coords({dim}=1950 + np.arange({given.sizes[dim]}))."
            )
        self.records = given = given.sortby(dim).transpose(dim, ...)
        self.years = validate.profile(f"the time of {name}", given[dim])
        if not self.years.size or not np.diff(self.years).all():
            raise InputError(
                f"{name} must have one value for each time. Drop or average the repeats."
            )

    def index_at(self, time: float) -> int:
        """That of the record which holds at this time."""
        if not self.years.size:
            return 0
        if time + _INSTANT < (first := self.years[0]):
            raise InputError(
                f"{self.name} begins at t = {first:g} yr, and is needed at {time:g}. Choose one "
                f"time with .sel, or give simulate start={first:g}."
            )
        return int(np.searchsorted(self.years, time + _INSTANT, "right")) - 1

    def check_lasts_until(self, end: float) -> None:
        """The last value is meant for as long as the one before it held."""
        years = self.years
        if years.size > 1 and end > years[-1] + 1.1 * (years[-1] - years[-2]):
            warn_of_physics(
                f"{self.name} ends at t = {years[-1]:g} yr, so its last value holds from there "
                f"to t = {end:g} yr. Extend it, if that is not what you mean."
            )
