"""The times of a forcing, in model years or as dates. Each record holds until the next."""

from contextlib import suppress
from itertools import pairwise

import numpy as np
import xarray as xr

from ..errors import InputError, warn_of_physics
from ..support import Floats, validate

_INSTANT = 1e-9  # yr, by which a time may fall short of a record's through round-off
_SLACK = 1.5 / 365  # yr between two records' bounds, which may both name a whole day
_YEARS = ("a", "yr", "year", "years", "1", "")


class TimeSeries:
    """Holds the times of what the user gave as the argument `name`.

    Attributes:
        years: from which each record holds, in rising order. It is empty if there is no series.
        order: the index of each of those records in what was given.
        durations: in years. The last record has its bounds, or lasts as long as the one before.
        days_in_year: the mean of its calendar, or None if it has no dates.
    """

    def __init__(self, name: str, time: xr.DataArray | None, origin: xr.Dataset) -> None:
        """The dataset that the `time` came from may have its bounds."""
        self.name, self.has_bounds, self.days_in_year = name, False, None
        self.years = self.durations = np.empty(0)
        self.order = np.zeros(1, int)
        if time is None:
            return
        stamps, self.days_in_year = self._in_years(time)
        self.order = stamps.argsort()
        self.years = stamps[self.order]
        if not stamps.size or not np.diff(self.years).all():
            raise InputError(
                f"{name} must have one value for each time. Drop or average the repeats."
            )
        between = np.diff(self.years)
        self.durations = np.append(between, between[-1] if between.size else np.inf)
        if (bounds := (time.encoding | time.attrs).get("bounds")) in origin.variables:
            self._take_bounds(origin[time.name], origin[bounds])

    @property
    def is_monthly(self) -> bool:
        return bool(self.days_in_year and abs(12 * self.durations - 1).max() < 0.1)

    def _take_bounds(self, time: xr.DataArray, bounds: xr.DataArray) -> None:
        """They may be those of a whole file, of which the series is a part."""
        stamps = self._in_years(time)[0]
        order = stamps.argsort()
        rows = order[np.searchsorted(stamps[order], self.years - _INSTANT).clip(max=order.size - 1)]
        if abs(stamps[rows] - self.years).max() > _INSTANT:
            return  # the user has given the records other times
        pairs = bounds.transpose(time.name, ...).assign_attrs(time.attrs)
        first, last = np.sort([self._in_years(pairs[rows, side])[0] for side in (0, 1)], axis=0)
        if (gaps := abs(first[1:] - last[:-1]) > _SLACK).any():
            raise InputError(
                f"The time bounds of {self.name} do not meet at t = {last[gaps.argmax()]:g} yr. "
                "Give it a record for every part of the time, and only one."
            )
        self.years, self.durations, self.has_bounds = first, np.diff(first, append=last[-1]), True

    def _in_years(self, time: xr.DataArray) -> tuple[Floats, float | None]:
        """A date counts as its year, plus the share of that year which has passed."""
        unit = str(time.attrs.get("units", "year")).lower()
        if " since " in unit:
            with suppress(ValueError, OverflowError):
                numbers = xr.Dataset({"dates": ("record", time.to_numpy(), time.attrs)})
                time = xr.decode_cf(numbers)["dates"]
        if hasattr(getattr(time, "dt", None), "year"):
            years = validate.profile(f"the time of {self.name}", time.dt.decimal_year)
            return years, float(time.dt.days_in_year.mean())
        if not time.coords or unit not in _YEARS or time.dtype.kind not in "fiu":
            raise InputError(
                f"{self.name} needs dates or plain model years along {time.dims[0]!r}. For months, "
                "give it a coordinate such as xr.date_range('1950', periods=..., freq='MS')."
            )
        return validate.profile(f"the time of {self.name}", time), None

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

    def spans(self, start: float, stop: float) -> list[tuple[float, float]]:
        """The parts of this time, in each of which one record holds."""
        within = self.years[(self.years > start) & (self.years < stop)]
        return list(pairwise([start, *within, stop]))

    def check_lasts_until(self, end: float) -> None:
        if self.years.size and end > self.years[-1] + 1.1 * self.durations[-1]:
            warn_of_physics(
                f"{self.name} ends at t = {self.years[-1]:g} yr, so its last value holds from "
                f"there to t = {end:g} yr. Extend it, if that is not what you mean."
            )
