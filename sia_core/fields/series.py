"""The times of a forcing, in model years or as dates. Each record holds until the next."""

import re
from contextlib import suppress
from itertools import pairwise
from math import ceil

import numpy as np
import xarray as xr

from ..errors import InputError
from ..support import Floats, validate

_INSTANT = 1e-9  # yr, by which a time may fall short of a record's through round-off
_SLACK = 1.5 / 365  # yr between two records' bounds, which may both name a whole day
_YEARS = ("a", "yr", "year", "years", "1", "")
_SINCE = re.compile(r"(.+) since +(-?\d+)(?:-(\d+)-(\d+))?.*")
_DAYS = {"noleap": 365, "365_day": 365, "360_day": 360, "all_leap": 366, "366_day": 366}
_OLDEST_DATE = 1e4  # years from its origin, beyond which a time is counted and not decoded
_PERIODS = {"year": 1.0, "month": 1 / 12, "day": 1 / 365}


class TimeSeries:
    """Holds the times of what the user gave as the argument `name`.

    Attributes:
        years: from which each record holds, in rising order. It is empty if there is no series.
        order: the index of each of those records in what was given.
        durations: in years. The last record has its bounds, or lasts as long as the one before.
        days_in_year: that of each record's own year, or None if it has no dates.
        months: the length of each record's own month, in years.
    """

    def __init__(self, name: str, time: xr.DataArray | None, origin: xr.Dataset) -> None:
        """The dataset that the `time` came from may have its bounds."""
        self.name, self.has_bounds = name, False
        self.years = self.durations = np.empty(0)
        self.order = np.zeros(1, int)
        self.days_in_year: Floats | None = None
        if time is None:
            return
        self._dim = str(time.dims[0])
        starts = self._decoded(time)
        self.order = self._in_years(starts).argsort()
        self.years = self._in_years(starts := starts[self.order])
        if not self.years.size or not np.diff(self.years).all():
            raise InputError(
                f"{name} must have one value for each time. Drop or average the repeats."
            )
        between = np.diff(self.years)
        self.durations = np.append(between, between[-1] if between.size else np.inf)
        if bounds := (time.encoding | time.attrs).get("bounds"):
            starts = self._take_bounds(origin, bounds)
        self.months = np.full(self.years.size, 1 / 12)
        if _are_dates(starts):
            self.days_in_year = starts.dt.days_in_year.to_numpy()
            self.months = starts.dt.days_in_month.to_numpy() / self.days_in_year
            are_last_days = (starts.dt.day == starts.dt.days_in_month).all()
            if are_last_days and between.size and not self.has_bounds:
                raise self._unknown_periods("is dated on the last days of months, with no bounds")

    @property
    def period(self) -> str | None:
        """The year, the month or the day, if every record lasts about that long."""
        fit = (p for p, years in _PERIODS.items() if np.allclose(self.durations, years, rtol=0.1))
        return next(fit, None) if self.years.size else None

    def _take_bounds(self, origin: xr.Dataset, bounds: str) -> xr.DataArray:
        """Give the first dates of the records. The bounds may be those of a longer series."""
        lost = f"names the time bounds {bounds!r}, which have not come with all of its records"
        dims = origin[bounds].dims if bounds in origin.variables else ()
        if not (along := [origin[dim] for dim in dims if dim in origin.indexes]):
            raise self._unknown_periods(lost)
        stamps = self._in_years(self._decoded(time := along[0]))
        order = stamps.argsort()
        rows = order[np.searchsorted(stamps[order], self.years - _INSTANT).clip(max=order.size - 1)]
        if abs(stamps[rows] - self.years).max() > _INSTANT:
            raise self._unknown_periods(lost)
        pairs = origin[bounds].transpose(time.name, ...).assign_attrs(time.attrs)
        sides = [self._decoded(pairs[rows, side]) for side in (0, 1)]
        first, last = np.sort([self._in_years(side) for side in sides], axis=0)
        if (gaps := abs(first[1:] - last[:-1]) > _SLACK).any():
            raise self._unknown_periods(
                f"has bounds that do not meet at t = {last[:-1][gaps][0]:g}"
            )
        self.years, self.durations, self.has_bounds = first, np.diff(first, append=last[-1]), True
        return sides[0]

    def _unknown_periods(self, fault: str) -> InputError:
        return InputError(
            f"{self.name} {fault}, so it is not clear when each value holds. Pass a Dataset of the "
            "field and its bounds, or give each value the date at which it begins: "
            f"`.assign_coords({self._dim}=beginnings)`."
        )

    def _decoded(self, time: xr.DataArray) -> xr.DataArray:
        """As dates or as plain years."""
        unit = str(time.attrs.get("units", "year")).lower().strip()
        if (since := _SINCE.fullmatch(unit)) and time.dtype.kind in "fiu":
            with suppress(ValueError, OverflowError):
                return _counted_from(since, time)
        if _are_dates(time) or (time.coords and unit in _YEARS and time.dtype.kind in "fiu"):
            return time
        raise InputError(
            f"{self.name} needs dates or plain model years along {self._dim!r}. For months, "
            "give it a coordinate such as xr.date_range('1950', periods=..., freq='MS')."
        )

    def _in_years(self, time: xr.DataArray) -> Floats:
        """A date counts as its year, plus the share of that year which has passed."""
        years = time.dt.decimal_year if _are_dates(time) else time
        return validate.profile(f"the time of {self.name}", years)

    def index_at(self, time: float) -> int:
        """That of the record which holds at this time."""
        if not self.years.size:
            return 0
        if time + _INSTANT < self.years[0]:
            first = ceil((self.years[0] - _INSTANT) * 1e6) / 1e6
            raise InputError(
                f"{self.name} begins at t = {first:.12g} yr, and is needed at {time:.12g}. Choose "
                f"one time with .sel, or pass `start={first:.12g}`."
            )
        return int(self.years.searchsorted(time + _INSTANT, "right")) - 1

    def spans(self, start: float, stop: float) -> list[tuple[float, float]]:
        """The parts of this time, in each of which one record holds."""
        within = self.years[(self.years > start) & (self.years < stop)]
        return list(pairwise([start, *within, stop]))

    def require_until(self, end: float) -> None:
        if not self.years.size:
            return
        last, step = self.years[-1] + self.durations[-1], self.durations[-1]
        # Without bounds, the last month may be longer than the one before.
        if end <= last + (_SLACK if self.has_bounds else min(0.11 * step, 0.1)):
            return
        remedy = f"give it a last record at t = {end:g}"
        if np.allclose(self.durations, step, rtol=0.11):
            step = 1 / 12 if self.period == "month" else self.durations.mean()
            more, mode = ceil((end - last) / step), "wrap" if step < 0.9 else "edge"
            remedy = (
                f"{'repeat it' if mode == 'wrap' else 'hold its last value'}: "
                f"`.sortby({self._dim!r}).pad({self._dim}=(0, {more}), mode={mode!r})"
                f".assign_coords({self._dim}={self.years[0]:.12g} + {step:.12g} * "
                f"np.arange({self.years.size + more}))`"
            )
        raise InputError(
            f"{self.name} ends at t = {last:g} yr, and is needed until {end:g}. Stop there, or "
            f"{remedy}."
        )


def _are_dates(time: xr.DataArray) -> bool:
    return hasattr(getattr(time, "dt", None), "year")


def _counted_from(since: re.Match[str], time: xr.DataArray) -> xr.DataArray:
    """xarray has no dates in years or months, nor any from the ice ages. Those become years."""
    import cf_units  # slow to import

    step, year, month, day = since.groups("1")
    days = cf_units.Unit(step).convert(1.0, "day")
    size = days / _DAYS.get(str(time.attrs.get("calendar")).lower(), 365.2425)
    if is_whole := bool(re.search("year|yr|month", step)):
        size = round(12 * days / 365.2425) / 12
    if is_whole or abs(size * time).max() > _OLDEST_DATE:
        origin = int(year) + (int(month) - 1) / 12 + (int(day) - 1) / 365
        return xr.DataArray(origin + size * time.to_numpy().astype(float))
    return xr.decode_cf(xr.Dataset({"dates": ("record", time.to_numpy(), time.attrs)}))["dates"]
