"""The climate forcing: the surface mass balance that a step sees."""

from collections.abc import Iterator
from copy import copy
from itertools import pairwise
from math import ceil, floor
from typing import Literal, NamedTuple

import numpy as np

from ..geometry import Geometry
from ..geometry.bed import Bed
from ..model import Model
from ..support import Floats
from .mass_balance import CheckedBalance, Gaps, MassBalance
from .scheme import State

_MONTH, _BLOCK = 1 / 12, 32.0  # years
_SMOOTH = 1e-4  # of the balance: the most by which a probe may miss a block's parabola
_GRADUAL = 0.05  # of the balance: the most by which a probe may differ from the next
_SEASONAL_PROBES = 96  # so many show whether a function has seasons
_GOLDEN = (5**0.5 - 1) / 2
# Simpson's rule, as shares of a block. Its outer samples lie just inside, clear of any jump there.
_SIMPSON_BOUNDS, _SIMPSON_TIMES = np.array([0, 1 / 6, 5 / 6, 1]), np.array([1e-6, 0.5, 1 - 1e-6])

Piece = tuple[float, float, Floats]  # its first and its last year, and the balance between them
Course = Literal["smooth", "gradual", "rough"]


class Weather(NamedTuple):
    """The mass balance over one step."""

    mean: Floats  # m/yr
    # m of snow that the mean cancels with earlier melt, although that melt found no ice
    lost_snow: Floats | float = 0.0


class Forcing:
    """Holds the mass balance that a user gave, and gives its mean over each step.

    Each value of a series holds until the next, so its mean is exact. A function of time is probed
    once a year. Where it is smooth three samples serve, and where it changes gradually two a year.
    Otherwise it is sampled twice a month.
    """

    def __init__(
        self, geometry: Geometry, model: Model, given: MassBalance = None, start: float = 0.0
    ) -> None:
        self._geometry, self._order, self._start = geometry, model.order, start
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
        self._calm_probes = 0  # in a row; a rough block sets it back below zero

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
        """Refuse to go on if the ice has reached a gap in the friction or the rate factor."""
        self._gaps.lie_under(state.bed, state.surface)
        for name, values in self._physics.items():
            if values.gaps is not None:
                self._gaps.ice_on(name, values, state.time)

    def initial_state(self) -> State:
        """The first surface, raised to the thickness floor, and its mass balance."""
        bed = self._model.bed_of(self._geometry)
        surface = np.maximum(self._geometry.surface, bed.floor)
        self._gaps.lie_under(bed, surface)
        state = State.initial(bed, surface, self.balance.at(surface, self._start), self._start)
        self.check_gaps(state)
        return state

    def over(self, state: State, dt: float) -> Weather:
        surface = state.surface
        self._gaps.lie_under(state.bed, surface)
        if self._order == 2:  # in the middle of the step
            surface = np.maximum(surface + dt / 2 * state.rate, state.bed.floor)
        start, stop = state.time, state.time + dt
        if self.balance.is_function and dt > _MONTH:
            return self._mean(self._pieces_of_function(surface, start, stop), state, stop)
        if len(self.balance.series.spans(start, stop)) > 1:
            return self._mean(self._pieces_of_series(surface, start, stop), state, stop)
        return Weather(self.balance.at(surface, start + dt / 2))

    def feedback(self, before: State, after: State) -> Floats | float:
        """How much the step's own change of the surface changes the balance, in m/yr."""
        if not self.balance.is_function:
            return 0.0
        middle = before.time + after.dt / 2
        change = self.balance.at(after.surface, middle) - self.balance.at(before.surface, middle)
        return np.asarray(change * (after.surface > after.bed.floor))

    def checksum(self, bed: Bed, surface: Floats, start: float, stop: float) -> float:
        """A number that differs if the balance on this surface does, anywhere in these years."""
        self._gaps.lie_under(bed, surface)
        if self.balance.is_function:
            return float(self.balance.probe(surface, _probe_times(start, stop, 1)).mean())
        pieces = self._pieces_of_series(surface, start, stop)
        total = sum((last - first) * self.balance.summed(a) for first, last, a in pieces)
        return total / (stop - start)

    def _mean(self, pieces: Iterator[Piece], state: State, stop: float) -> Weather:
        at_start = state.surface - state.bed.floor
        ice, total = at_start.copy(), np.zeros_like(at_start)
        for first, last, a in pieces:
            gain = (last - first) * a
            total += gain
            ice += gain
            # Only whole years count, since a summer may well melt the snow of its winter.
            if ceil(stop - last - 1e-6) < ceil(stop - first - 1e-6):
                np.maximum(ice, 0, out=ice)
        return Weather(total / (stop - state.time), ice - np.maximum(at_start + total, 0))

    def _pieces_of_series(self, surface: Floats, start: float, stop: float) -> Iterator[Piece]:
        for first, last in self.balance.series.spans(start, stop):
            yield first, last, self.balance.at(surface, first)

    def _pieces_of_function(self, surface: Floats, start: float, stop: float) -> Iterator[Piece]:
        for first, last in pairwise(np.linspace(start, stop, ceil((stop - start) / _BLOCK) + 1)):
            times = first + (last - first) * _SIMPSON_TIMES
            samples = [self.balance.at(surface, time) for time in times.tolist()]
            course = self._course(surface, first, last, samples)
            if course == "smooth":
                bounds = first + (last - first) * _SIMPSON_BOUNDS
                yield from zip(bounds[:-1], bounds[1:], samples, strict=True)
            else:
                span = 1 if course == "gradual" else _MONTH
                yield from self._in_pairs(surface, first, last, span)

    def _in_pairs(self, surface: Floats, first: float, last: float, span: float) -> Iterator[Piece]:
        """Two samples lie about the middle of each `span` years.

        Their distance changes from year to year, so that no season is always hit or always missed.
        """
        for begin, end in pairwise(_cuts(first, last, span).tolist()):
            middle = (begin + end) / 2
            offset = (end - begin) / 2 * ((0.5 + _GOLDEN * floor(middle)) % 1)
            yield begin, middle, self.balance.at(surface, middle - offset)
            yield middle, end, self.balance.at(surface, middle + offset)

    def _course(self, surface: Floats, first: float, last: float, samples: list[Floats]) -> Course:
        """How the function runs through a block, by probes from all over it.

        It is smooth if they lie on the parabola through the three samples, and gradual if each is
        near the next, as those of an interpolated record are.
        """
        spacing = 1.0
        if self._calm_probes < _SEASONAL_PROBES:
            spacing = min(max((last - first) / _SEASONAL_PROBES, _MONTH), 1)
        times = _probe_times(first, last, spacing)
        probes, size = self.balance.probe(surface, times), self.balance.summed(abs(samples[1]))
        early, middle, late = map(self.balance.summed, samples)
        s = 2 * (times - first) / (last - first) - 1
        parabola = middle + s * (late - early) / 2 + s**2 * (late - 2 * middle + early) / 2
        is_smooth = abs(probes - parabola).max() <= _SMOOTH * size + 1e-8
        is_gradual = last - first > _BLOCK / 4 and abs(np.diff(probes)).max() < _GRADUAL * size
        if is_smooth or is_gradual:
            self._calm_probes += times.size
        else:
            self._calm_probes = -3 * _SEASONAL_PROBES
        if self._calm_probes <= 0:
            return "rough"
        return "smooth" if is_smooth else "gradual"


def _cuts(start: float, stop: float, length: float) -> Floats:
    """The start, the stop, and the multiples of `length` between them."""
    multiples = length * np.arange(floor(start / length + 1e-6) + 1, stop / length - 1e-6)
    return np.concatenate([[start], multiples, [stop]])


def _probe_times(start: float, stop: float, spacing: float) -> Floats:
    """One in each `spacing` years. Steps of the golden ratio spread them over the seasons."""
    cuts = _cuts(start, stop, spacing)
    places = (0.3 + _GOLDEN * np.floor(cuts[:-1] / spacing + 1e-6)) % 1
    return np.asarray(cuts[:-1] + places * np.diff(cuts))
