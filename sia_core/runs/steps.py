"""The two ways to choose the steps of a run: fixed, or from an estimate of their error."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from math import inf

import numpy as np

from ..diagnostics.advice import margin_advice
from ..errors import RunError, StepSizeError
from ..simulation import Simulation, rounded_time
from ..surface.scheme import State

SMALLEST_STEP = 1e-7  # yr
_SAFETY, _MOST_SHRINKING, _GENTLE_GROWTH = 0.9, 0.2, 1.1  # factors on the step
_MOST_GROWTH = {1: 4.0, 2: 2.0}  # by order
_AIM, _LEVEL_GAIN, _TREND_GAIN = 0.15, 0.3, 0.4  # for SIA; the first is a share of the tolerance
_FEW_REJECTIONS, _WASTE = 5, 0.04  # more than these, and this share of the steps, are too many
_LONGEST_PAST = 3  # in units of the present step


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
        dt = arrival - sim.time if is_cut or self._was_cut else self._dt
        sim.advance(dt, sim.forcing.at_middle(sim.state, dt), arrival)
        self._whole_steps, self._was_cut = self._whole_steps + (not is_cut), is_cut


class AutomaticSteps:
    """Takes the longest steps whose estimated local error, as an RMS height, is allowed.

    The error must stay within `tolerance`, and within `relative_tolerance` of the greatest
    thickness. The steps arrive exactly at `times` and at `end`.
    """

    def __init__(
        self,
        sim: Simulation,
        tolerance: float,
        end: float,
        times: Sequence[float] = (),
        max_dt: float = inf,
        relative_tolerance: float = inf,
    ) -> None:
        self._sim, self._end, self._stops = sim, end, sorted({*times, end})
        self._tolerance, self._relative_tolerance = tolerance, relative_tolerance
        self._max_dt = max_dt

    def take(self) -> None:
        """Try ever shorter steps, until one is accepted."""
        sim, stop = self._sim, _next_stop(self._stops, self._sim.time)
        if sim.scheme.sea:  # the estimate of the error cannot see a change of its level coming
            stop = min(stop, sim.scheme.sea.next_change(sim.time))
        thickest = sim.scheme.greatest_thickness(sim.state.surface)
        allowed = min(self._tolerance, self._relative_tolerance * thickest)
        while True:
            state, failure = sim.state, None
            dt, left = min(state.next_dt, self._max_dt), stop - state.time
            arrives = dt * (1 + 1e-9) >= left
            # Second order cannot extrapolate from a tiny last step, so it splits what is left.
            dt = left if arrives else min(dt, left / sim.model.order)
            try:
                a = sim.forcing.mean_over(state, dt, self._end)
                trial = sim.next_state(state, dt, a, stop if arrives else state.time + dt)
                error = self._error(state, trial)
            except RunError as caught:
                failure, error = caught, inf
            next_dt = self._next_step(state, dt, max(error, 1e-100), allowed)
            if error <= allowed:
                next_dt = max(next_dt, state.next_dt) if arrives else next_dt
                sim.accept(replace(trial, next_dt=next_dt, step_error=error))
                return
            if not next_dt >= SMALLEST_STEP:
                raise StepSizeError(
                    f"At t = {state.time:g} yr no step down to {dt:.1e} yr meets the tolerance of "
                    f"{allowed:g} m. Loosen it, or look for a jump in the mass balance or geometry."
                    + margin_advice(sim.model),
                    time=state.time,
                ) from failure
            sim.accept(replace(state, next_dt=next_dt, solves=state.solves + 1))  # the try counts

    def _error(self, state: State, trial: State) -> float:
        """dt^2 |h''| / 2, the error of a first-order step. At second order the true one is smaller.

        The change of the rate since the last step gives h'' at no extra solve. The first step has
        no past, so its whole change counts as error.
        """
        # After a very long step, the estimate would hide the instability of a short one.
        span = trial.dt + min(state.dt, _LONGEST_PAST * trial.dt)
        return trial.dt**2 / span * self._sim.scheme.grid.rms(trial.rate - state.rate)

    def _next_step(self, before: State, dt: float, error: float, allowed: float) -> float:
        """The step to try after one of `dt` from the state `before`."""
        model = self._sim.model
        most_growth = _MOST_GROWTH[model.order]
        is_plain_sia = not (model.traits.is_weak or model.fssa_weight)
        is_wasteful = before.solves - before.steps > _FEW_REJECTIONS + _WASTE * before.steps
        if error <= allowed and is_plain_sia and is_wasteful:
            # The step lies at its stability limit, where the error grows from step to step. A
            # proportional-integral controller sees that trend, and shortens the step in time.
            trend = before.step_error / error if before.step_error else 1.0
            factor = (_AIM * allowed / error) ** _LEVEL_GAIN * trend**_TREND_GAIN
        else:
            # Growth builds up gradually, or a step near a limit would be rejected every time.
            recent_growth = (dt / before.dt) ** 2 if before.dt else inf
            most_growth = min(max(recent_growth, _GENTLE_GROWTH), most_growth)
            factor = _SAFETY * np.sqrt(allowed / error)
        return dt * min(max(float(factor), _MOST_SHRINKING), most_growth)
