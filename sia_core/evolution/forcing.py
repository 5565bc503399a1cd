"""The surface mass balance, at one time or as the mean over a step."""

from collections.abc import Callable, Iterator
from math import ceil, floor

import numpy as np
from numpy.typing import ArrayLike

from ..flowline.geometry import Flowline
from ..support import validate
from ..support.arrays import Floats

MassBalance = ArrayLike | Callable[[Floats, Floats, float], ArrayLike] | None

_BLOCK, _SHORTEST_BLOCK = 32, 16  # years
_SMOOTH = 1e-5  # m/yr that a block's samples may differ from a cubic in time
_GOLDEN = (5**0.5 - 1) / 2
_GAUSS = 0.5 + np.array([-1, 1]) / 12**0.5


class Forcing:
    def __init__(self, line: Flowline, pinned: list[int], given: MassBalance) -> None:
        self._line, self._pinned = line, pinned
        self._given = 0.0 if given is None else given
        self._steady: Floats | None = None
        self._judged: tuple[tuple[int, float], bool] | None = None

    def at(self, surface: Floats, time: float) -> Floats:
        if self._steady is not None:
            return self._steady
        given = self._given
        if callable(given):
            given = given(self._line.x, surface.copy(), time)
        a = validate.profile(f"mass_balance (t = {time:g} yr)", given, surface.size)
        a[self._pinned] = 0
        if self._line.periodic:
            a[0] = a[-1] = (a[0] + a[-1]) / 2
        self._steady = None if callable(self._given) else a
        return a

    def mean(self, surface: Floats, start: float, stop: float, end: float) -> Floats:
        """From `start` to `stop`. No time beyond `end` is asked for."""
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
        if self._judged is None or self._judged[0] != (block, end):
            first, last = block * _BLOCK, min((block + 1) * _BLOCK, end)
            smooth = last - first >= _SHORTEST_BLOCK
            if smooth:
                times = np.array([time for time, _ in _samples(first, last, 1)])
                values = np.array([self.at(surface, time) for time in times])
                cubics = np.linalg.qr(np.vander(times - first, 4))[0]
                smooth = abs(values - cubics @ (cubics.T @ values)).max() < _SMOOTH
            self._judged = (block, end), smooth
        return self._judged[1]


def _pieces(start: float, stop: float, length: float) -> Iterator[tuple[int, float, float]]:
    """The index and bounds of each part of the span, cut at the multiples of `length`."""
    for index in range(floor(start / length), ceil(stop / length)):
        first, last = max(index * length, start), min((index + 1) * length, stop)
        if last > first:
            yield index, first, last


def _samples(start: float, stop: float, length: float) -> Iterator[tuple[float, float]]:
    """A time in each piece, and its weight.

    Its place in a whole piece moves on by the golden ratio each year, so that no season, however
    short, is always hit or always missed.
    """
    for _, first, last in _pieces(start, stop, length):
        whole = last - first > 0.999 * length
        place = (0.5 + _GOLDEN * floor((first + last) / 2)) % 1 if whole else 0.5
        yield first + place * (last - first), last - first
