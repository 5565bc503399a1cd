"""March to the end with fixed or automatic steps, stopping exactly at the times asked for."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..errors import RunError, StepSizeError
from .state import State
from .stepping import Stepper

SMALLEST_STEP = 1e-7  # yr
_SAFETY, _MOST_SHRINKING, _GENTLE_GROWTH = 0.9, 0.2, 1.1
_LONGEST_MEMORY = 3  # steps
_MOST_GROWTH = {1: 4.0, 2: 2.0}  # by order


def _stops(state: State, times: Sequence[float], end: float) -> list[float]:
    return sorted(time for time in {*times, end} if time > state.time)


def fixed_steps(
    stepper: Stepper, state: State, dt: float, end: float, times: Sequence[float] = ()
) -> Iterator[State]:
    """Steps of `dt`. The last is shortened to reach `end`, and one across a time is cut in two."""
    start, whole_steps, slack, was_cut = state.time, 1, 1e-9 * dt, False
    for stop in _stops(state, times, end):
        while state.time < stop:
            due = start + whole_steps * dt
            time, is_cut = due if due < stop - slack else stop, due > stop + slack
            state = stepper.advance(state, time - state.time if is_cut or was_cut else dt, time)
            whole_steps, was_cut = whole_steps + (not is_cut), is_cut
            yield state


def automatic_steps(
    stepper: Stepper,
    state: State,
    tolerance: float,
    end: float,
    max_dt: float = np.inf,
    times: Sequence[float] = (),
    relative_tolerance: float = np.inf,
) -> Iterator[State]:
    """Steps whose estimated local error, as an RMS height, stays within `tolerance`, and
    within `relative_tolerance` of the greatest thickness.

    The error of a first-order step is dt^2 |h''| / 2. The change of the rate since the last step
    gives h'' at no extra solve. The first step has no past, so its whole change counts as error.
    A second-order step is held to the same measure, so its own error is far smaller.
    """
    for stop in _stops(state, times, end):
        while state.time < stop:
            dt, left = min(state.next_dt, max_dt), stop - state.time
            arrives = dt * (1 + 1e-9) >= left
            # At second order, a sliver of a step would leave nothing to extrapolate from.
            dt = left if arrives else min(dt, left / stepper.model.order)
            thickest = float((state.surface - stepper.line.bed).max())
            allowed, failure = min(tolerance, relative_tolerance * thickest), None
            try:
                a = stepper.mass_balance(state, dt, end)
                trial = stepper.advance(state, dt, stop if arrives else None, a)
                # A long last step says nothing of a much shorter one that may be unstable.
                span = dt + min(state.dt, _LONGEST_MEMORY * dt)
                error = dt**2 / span * stepper.grid.rms(trial.rate - state.rate)
            except RunError as caught:
                failure, error = caught, np.inf
            next_dt = _proposal(dt, state.dt, allowed / max(error, 1e-300), stepper.model.order)
            if error <= allowed:
                state = replace(trial, next_dt=max(next_dt, state.next_dt) if arrives else next_dt)
                yield state
            elif next_dt >= SMALLEST_STEP:
                state = replace(state, next_dt=next_dt, solves=state.solves + 1)
            else:
                stuck = StepSizeError(
                    f"At t = {state.time:g} yr no step down to {dt:.1e} yr meets the tolerance of "
                    f"{allowed:g} m. Loosen it, or look for a jump in the mass balance or "
                    "geometry."
                )
                stuck.time = state.time
                raise stuck from failure


def _proposal(dt: float, last_dt: float, room: float, order: int) -> float:
    # Growth builds up gradually, or a step near a stability limit would be rejected every time.
    momentum = (dt / last_dt) ** 2 if last_dt else np.inf
    most_growth = min(max(momentum, _GENTLE_GROWTH), _MOST_GROWTH[order])
    return dt * float(np.clip(_SAFETY * np.sqrt(room), _MOST_SHRINKING, most_growth))
