"""The climate forcing: the surface mass balance that a step sees."""

from collections.abc import Iterator
from copy import copy
from itertools import pairwise
from math import ceil, floor

import numpy as np

from ..geometry import Geometry
from ..model import Model
from ..support import Floats
from .mass_balance import CheckedBalance, Gaps, MassBalance
from .scheme import State

_BLOCK, _SHORTEST_BLOCK = 32, 16  # years
_SMOOTH = 1e-5  # m/yr that a block's samples may differ from a cubic in time, on average
_SHORT_STEP = 0.1  # yr; a fixed step up to this long follows the seasons by itself
_PROBE_EVERY, _PROBES = 32, 12  # so many years or steps, whichever is longer, with so many samples
_BENT = 0.01  # of the balance: the most that it may differ from a straight line within that step
_GOLDEN = (5**0.5 - 1) / 2
_GAUSS = 0.5 + np.array([-1, 1]) / 12**0.5


class Forcing:
    """Holds the mass balance that a user gave, and gives its mean over each step.

    A function of time is averaged in blocks of years. In a block where it is smooth, two samples
    serve, and otherwise it is sampled every month. Each value of a series holds until the next, so
    its mean is exact.
    """

    def __init__(
        self, geometry: Geometry, model: Model, given: MassBalance = None, start: float = 0.0
    ) -> None:
        self._geometry, self._order, self._start = geometry, model.order, start
        self._floor = model.floor(geometry)
        self._model, self._gaps = model, Gaps(geometry, model)
        names = [
            n
            for n in ("friction", "rate_factor")
            if not isinstance(getattr(model, n), float | None)
        ]
        self._physics = {name: model.values_of(name, geometry) for name in names}
        self._take(given)

    def _take(self, given: MassBalance) -> None:
        self.balance = CheckedBalance(given, self._geometry, self._model, self._gaps)
        self._last_block: tuple[tuple[int, float], bool] | None = None  # and whether it is smooth
        self._fixed_steps, self._has_seasons = 0, False

    def with_balance(self, given: MassBalance, start: float) -> "Forcing":
        """For one step with another mass balance."""
        other = copy(self)
        other._start = start
        other._take(given)
        return other

    def conversions(self) -> dict[str, str]:
        """What became of the units of each field that did not come in ours."""
        found = {name: values.conversion for name, values in self._physics.items()}
        found["mass_balance"] = self.balance.conversion
        return {name: words for name, words in found.items() if words}

    def check_gaps(self, state: State) -> None:
        """Warn if the ice has reached a gap in the friction or the rate factor."""
        for name, values in self._physics.items():
            if values.gaps is not None:
                self._gaps.ice_on(name, values.gaps, state.surface, state.time)

    def initial_state(self) -> State:
        """The first surface, raised to the thickness floor, and its mass balance."""
        surface = np.maximum(self._geometry.surface, self._floor)
        state = State.initial(surface, self.balance.at(surface, self._start), self._start)
        self.check_gaps(state)
        return state

    def at_middle(self, state: State, dt: float) -> Floats:
        """For a fixed step. It averages a series, and a function that is not smooth."""
        surface = self._surface_during(state, dt)
        if self.balance.is_function and dt > _SHORT_STEP and not self._has_seasons:
            if self._fixed_steps // ceil(1 / dt) % _PROBE_EVERY == 0:
                self._has_seasons = self._bends(surface, state.time, dt)
            self._fixed_steps += 1
        if self.balance.series.years.size or self._has_seasons:
            return self.mean_over(state, dt, state.time + dt)
        return self.balance.at(surface, state.time + dt / 2)

    def _bends(self, surface: Floats, start: float, dt: float) -> bool:
        """Whether samples from all over a step, and from all seasons, miss a straight line."""
        times = dt * (np.arange(_PROBES) + 0.5) / _PROBES
        times += min(dt / _PROBES, 1) * (_GOLDEN * np.arange(1, _PROBES + 1) % 1 - 0.5)
        return self._misfit(surface, start + times, degree=1, share=_BENT) > _SMOOTH

    def _misfit(self, surface: Floats, times: Floats, degree: int, share: float = 0.0) -> float:
        """The mean distance of the samples from a polynomial, less this share of their size."""
        values = np.array([self.balance.at(surface, time).ravel() for time in times])
        polynomials = np.linalg.qr(np.vander(times - times[0], degree + 1))[0]
        distance = abs(values - polynomials @ (polynomials.T @ values))
        return float(distance.mean() - share * abs(values).mean())

    def mean_over(self, state: State, dt: float, end: float) -> Floats:
        """For an automatic step. The user's function is never asked beyond the run's `end`."""
        surface = self._surface_during(state, dt)
        start, stop = state.time, min(state.time + dt, end)
        if (years := self.balance.series.years).size and stop > start:
            bounds = [start, *years[(years > start) & (years < stop)], stop]
            parts = (
                (last - first) * self.balance.at(surface, first) for first, last in pairwise(bounds)
            )
            return sum(parts, 0 * surface) / (stop - start)
        if not self.balance.is_function or stop <= start:
            return self.balance.at(surface, start)
        total = np.zeros_like(surface)
        for block, first, last in _pieces(start, stop, _BLOCK):
            if self._is_smooth(surface, block, end):
                samples = [(first + (last - first) * share, (last - first) / 2) for share in _GAUSS]
            else:
                samples = list(_samples(first, last, 1 / 12))
            total += sum(length * self.balance.at(surface, time) for time, length in samples)
        return total / (stop - start)

    def _surface_during(self, state: State, dt: float) -> Floats:
        if self._order == 1:
            return state.surface
        return np.maximum(state.surface + dt / 2 * state.rate, self._floor)

    def _is_smooth(self, surface: Floats, block: int, end: float) -> bool:
        """Whether a cubic fits one sample from each year of the block, each in another season."""
        if self._last_block is None or self._last_block[0] != (block, end):
            first, last = max(block * _BLOCK, self._start), min((block + 1) * _BLOCK, end)
            smooth = last - first >= _SHORTEST_BLOCK
            if smooth:
                times = np.array([time for time, _ in _samples(first, last, 1)])
                smooth = self._misfit(surface, times, degree=3) < _SMOOTH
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
