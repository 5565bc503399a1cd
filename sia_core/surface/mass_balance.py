"""The climate forcing: the surface mass balance that a step sees."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise
from math import ceil, floor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, warn_of_physics
from ..geometry import Geometry, ranks_of
from ..geometry.labelled import in_time, labelled
from ..geometry.points import at_points
from ..model import Model
from ..support import Floats
from .scheme import State

MassBalance = ArrayLike | Callable[..., ArrayLike] | None

_BLOCK, _SHORTEST_BLOCK = 32, 16  # years
_SMOOTH = 1e-5  # m/yr that a block's samples may differ from a cubic in time
_INSTANT = 1e-9  # yr, by which a time may fall short of a record's through round-off
_OTHER_UNITS = re.compile(r"kg|w\.? ?e\b|water|[cm]m|\b(s|sec|second|d|day|month)\b")
_GOLDEN = (5**0.5 - 1) / 2
_GAUSS = 0.5 + np.array([-1, 1]) / 12**0.5


class Forcing:
    """Holds the mass balance that a user gave, and turns it into checked values for each step.

    It is zero at a pinned point. A function of time is averaged in blocks of years. In a block
    where it is smooth, two samples serve, and otherwise it is sampled every month. Each value of
    a series holds until the next, so its mean is exact.
    """

    def __init__(
        self, geometry: Geometry, model: Model, given: MassBalance = None, start: float = 0.0
    ) -> None:
        self._geometry, self._order, self._start = geometry, model.order, start
        self._floor, self._pinned = model.floor(geometry), model.pinned_points(geometry)
        self._given: Any = 0.0 if given is None else labelled(given)
        self._years: Floats = np.empty(0)  # from which each value of a series holds
        if series := in_time("mass_balance", self._given):
            self._years, self._given = series
        self._held: tuple[int, Floats] | None = None  # the last record that was asked for
        self._last_block: tuple[tuple[int, float], bool] | None = None  # and whether it is smooth
        unit = str(getattr(self._given, "attrs", {}).get("units", ""))
        if _OTHER_UNITS.search(unit):
            warn_of_physics(
                f"mass_balance is in {unit!r}, and was taken as metres of ice a year. Convert it, "
                "and change its attribute 'units'."
            )

    def initial_state(self) -> State:
        """The first surface, raised to the thickness floor, and its mass balance."""
        surface = np.maximum(self._geometry.surface, self._floor)
        return replace(State.initial(surface, self.at(surface, self._start)), time=self._start)

    def check_lasts_until(self, end: float) -> None:
        """A series' last value is meant for as long as the one before it held."""
        years = self._years
        if years.size > 1 and end > years[-1] + 1.1 * (years[-1] - years[-2]):
            warn_of_physics(
                f"mass_balance ends at t = {years[-1]:g} yr, so its last value holds from there "
                f"to t = {end:g} yr. Extend it, if that is not what you mean."
            )

    def at_middle(self, state: State, dt: float) -> Floats:
        """For a fixed step. A series is averaged over it, or a long step would skip years."""
        if self._years.size:
            return self.mean_over(state, dt, np.inf)
        return self.at(self._surface_during(state, dt), state.time + dt / 2)

    def mean_over(self, state: State, dt: float, end: float) -> Floats:
        """For an automatic step, in a run that ends at the time `end`."""
        stop = min(state.time + dt, end)
        return self.mean(self._surface_during(state, dt), state.time, stop, end)

    def _surface_during(self, state: State, dt: float) -> Floats:
        if self._order == 1:
            return state.surface
        return np.maximum(state.surface + dt / 2 * state.rate, self._floor)

    def at(self, surface: Floats, time: float) -> Floats:
        record = self._record_at(time) if self._years.size else 0
        if self._held and self._held[0] == record:
            return self._held[1]
        given = self._given[record] if self._years.size else self._given
        ranks, name = ranks_of(self._geometry), f"mass_balance (t = {time:g} yr)"
        own = ranks.each(lambda: at_points(name, given, self._geometry, h=surface.copy(), t=time))
        a = ranks.first(lambda: own)  # a function with random weather differs from rank to rank
        a[self._pinned] = 0
        if self._geometry.periodic:
            for rows in (a, a.T)[: a.ndim]:
                rows[0] = rows[-1] = (rows[0] + rows[-1]) / 2
        self._held = None if callable(given) else (record, a)
        return a

    def _record_at(self, time: float) -> int:
        if time + _INSTANT < (first := self._years[0]):
            raise InputError(
                f"mass_balance begins at t = {first:g} yr, and is needed at {time:g}. Choose one "
                f"time with .sel, or give simulate start={first:g}."
            )
        return int(np.searchsorted(self._years, time + _INSTANT, "right")) - 1

    def mean(self, surface: Floats, start: float, stop: float, end: float) -> Floats:
        """The mean from `start` to `stop`. The user's function is never asked beyond `end`."""
        if self._years.size and stop > start:
            bounds = [start, *self._years[(self._years > start) & (self._years < stop)], stop]
            parts = ((last - first) * self.at(surface, first) for first, last in pairwise(bounds))
            return sum(parts, 0 * surface) / (stop - start)
        if not callable(self._given) or stop <= start:
            return self.at(surface, start)
        total = np.zeros_like(surface)
        for block, first, last in _pieces(start, stop, _BLOCK):
            if self._is_smooth(surface, block, end):
                samples = [(first + (last - first) * share, (last - first) / 2) for share in _GAUSS]
            else:
                samples = list(_samples(first, last, 1 / 12))
            total += sum(years * self.at(surface, time) for time, years in samples)
        return total / (stop - start)

    def _is_smooth(self, surface: Floats, block: int, end: float) -> bool:
        """Whether a cubic fits one sample from each year of the block, each in another season."""
        if self._last_block is None or self._last_block[0] != (block, end):
            first, last = max(block * _BLOCK, self._start), min((block + 1) * _BLOCK, end)
            smooth = last - first >= _SHORTEST_BLOCK
            if smooth:
                times = np.array([time for time, _ in _samples(first, last, 1)])
                values = np.array([self.at(surface, time).ravel() for time in times])
                cubics = np.linalg.qr(np.vander(times - first, 4))[0]
                smooth = abs(values - cubics @ (cubics.T @ values)).max() < _SMOOTH
            self._last_block = (block, end), smooth
        return self._last_block[1]


def _pieces(start: float, stop: float, length: float) -> Iterator[tuple[int, float, float]]:
    """The index and bounds of each part of the span, cut at the multiples of `length`."""
    for index in range(floor(start / length), ceil(stop / length)):
        first, last = max(index * length, start), min((index + 1) * length, stop)
        if last > first:
            yield index, first, last


def _samples(start: float, stop: float, length: float) -> Iterator[tuple[float, float]]:
    """A sample time in each piece of the span, and that piece's length.

    The sample's place within its piece shifts by the golden ratio from year to year. So no season,
    however short, is always hit or always missed.
    """
    for _, first, last in _pieces(start, stop, length):
        whole = last - first > 0.999 * length
        place = (0.5 + _GOLDEN * floor((first + last) / 2)) % 1 if whole else 0.5
        yield first + place * (last - first), last - first
