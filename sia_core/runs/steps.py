"""The two ways to take the steps of a run: at fixed times, or as long as their error allows."""

from bisect import bisect_right
from collections.abc import Sequence
from math import inf

from ..simulation import Simulation, rounded_time


def _next_stop(stops: Sequence[float], time: float) -> float:
    return stops[bisect_right(stops, time)]


class FixedSteps:
    """Takes steps of `dt`. The last is shortened to reach `end`, and one across `times` is cut."""

    def __init__(self, sim: Simulation, dt: float, end: float, times: Sequence[float] = ()) -> None:
        self._sim, self._dt, self._stops = sim, dt, sorted({*times, end})
        self._start, self._whole_steps, self._was_cut = sim.time, 0, False

    def take(self) -> None:
        sim = self._sim
        due = rounded_time(self._start + (self._whole_steps + 1) * self._dt)
        slack = max(1e-9 * self._dt, 1e-13 * abs(due))  # the second covers the rounding of `due`
        stop = _next_stop(self._stops, sim.time)
        arrival, is_cut = due if due < stop - slack else stop, due > stop + slack
        sim.advance(arrival - sim.time if is_cut or self._was_cut else self._dt, arrival)
        self._whole_steps, self._was_cut = self._whole_steps + (not is_cut), is_cut


class AutomaticSteps:
    """Takes the longest steps that are allowed. They arrive exactly at `times` and at `end`."""

    def __init__(
        self, sim: Simulation, end: float, times: Sequence[float] = (), max_dt: float = inf
    ) -> None:
        self._sim, self._stops, self._max_dt = sim, sorted({*times, end}), max_dt

    def take(self) -> None:
        self._sim.advance_toward(_next_stop(self._stops, self._sim.time), self._max_dt)
