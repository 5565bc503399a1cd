"""The climate forcing: the surface mass balance that a step sees."""

from collections.abc import Iterator
from itertools import pairwise
from math import ceil, floor

import numpy as np

from ..geometry import Geometry
from ..model import Model
from ..support import Floats
from .mass_balance import CheckedBalance, MassBalance
from .scheme import State

_BLOCK, _SHORTEST_BLOCK = 32, 16  # years
_SMOOTH = 1e-5  # m/yr that a block's samples may differ from a cubic in time, on average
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
        self.balance = CheckedBalance(given, geometry, model.ends_on(geometry))
        self._last_block: tuple[tuple[int, float], bool] | None = None  # and whether it is smooth

    def initial_state(self) -> State:
        """The first surface, raised to the thickness floor, and its mass balance."""
        surface = np.maximum(self._geometry.surface, self._floor)
        return State.initial(surface, self.balance.at(surface, self._start), self._start)

    def at_middle(self, state: State, dt: float) -> Floats:
        """For a fixed step. A series is averaged over it, or a long step would skip years."""
        if self.balance.series.years.size:
            return self.mean_over(state, dt, np.inf)
        return self.balance.at(self._surface_during(state, dt), state.time + dt / 2)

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
                values = np.array([self.balance.at(surface, time).ravel() for time in times])
                cubics = np.linalg.qr(np.vander(times - first, 4))[0]
                smooth = abs(values - cubics @ (cubics.T @ values)).mean() < _SMOOTH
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
