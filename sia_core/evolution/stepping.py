"""Couple the momentum balance to the surface, and march with fixed or automatic steps."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..errors import BlowUpError, RunError, SolveError, StepSizeError
from ..flowline.geometry import Flowline
from ..momentum import build_momentum
from ..momentum.model import Model
from ..support import validate
from ..support.arrays import Floats
from .surface_step import Budget, SurfaceStep

MassBalance = ArrayLike | Callable[[Floats, Floats, float], ArrayLike] | None

BLOW_UP_FACTOR = 5  # thickness, in units of the initial relief, that counts as a blow-up
THICKEST_ICE = 2e4  # m; the same bound for ice that accumulation builds
FIRST_STEP = 1.0  # yr
SMALLEST_STEP = 1e-7  # yr
_SAFETY, _MOST_SHRINKING, _GENTLE_GROWTH, _MOST_GROWTH = 0.9, 0.2, 1.1, 4.0


@dataclass(frozen=True)
class State:
    """All that a run needs to go on."""

    time: float
    surface: Floats
    rate: Floats  # of the surface during the last step, m/yr
    budget: Budget  # since the start
    dt: float = 0.0  # the last step
    next_dt: float = FIRST_STEP  # the automatic step's proposal
    steps: int = 0
    solves: int = 0  # rejected steps included


class Stepper:
    def __init__(self, line: Flowline, model: Model, mass_balance: MassBalance = None) -> None:
        self.line, self.model = line, model
        self.surface_step = SurfaceStep(line, model)
        self.grid = self.surface_step.grid
        surface = np.maximum(line.surface, self.surface_step.floor)
        self.start = State(0.0, surface, np.zeros_like(surface), Budget())
        self._mass_balance = 0.0 if mass_balance is None else mass_balance
        self._fixed_mass_balance: Floats | None = None
        initial = self.mass_balance(surface, 0.0)  # so that a bad one fails before any solve
        if not callable(mass_balance):
            self._fixed_mass_balance = initial
        self._ceiling = BLOW_UP_FACTOR * (surface.max() - line.bed.min())
        self.momentum = build_momentum(line, model)

    def mass_balance(self, surface: Floats, time: float) -> Floats:
        if self._fixed_mass_balance is not None:
            return self._fixed_mass_balance
        given = self._mass_balance
        if callable(given):
            given = given(self.line.x, surface.copy(), time)
        a = validate.profile(f"mass_balance (t = {time:g} yr)", given, surface.size)
        a[self.surface_step.pinned] = 0
        if self.line.periodic:
            a[0] = a[-1] = (a[0] + a[-1]) / 2
        return a

    def advance(self, state: State, dt: float, time: float | None = None) -> State:
        """One solve and one surface step. `time` is the arrival time, free of summed round-off."""
        h = state.surface
        a = self.mass_balance(h, state.time + dt / 2)
        # FSSA must not foresee more melt than there is ice: it would draw the margin into the hole.
        foreseen = np.maximum(a, (self.surface_step.floor - h) / dt)
        with np.errstate(over="ignore", invalid="ignore"):
            try:
                flow = self.momentum.solve(h, dt, foreseen)
                surface, gained = self.surface_step(h, flow, a, dt)
            except (SolveError, np.linalg.LinAlgError) as error:
                raise self._failure(SolveError, f"failed to solve ({error})", state, dt) from error
        if a.max() > 0 or state.budget.mass_balance > 0:
            self._ceiling = max(self._ceiling, THICKEST_ICE)
        if not (surface - self.line.bed).max() <= self._ceiling:
            raise self._failure(BlowUpError, "blew up", state, dt)
        return State(
            time=state.time + dt if time is None else time,
            surface=surface,
            rate=(surface - h) / dt,
            budget=Budget(*(old + new for old, new in zip(state.budget, gained, strict=True))),
            dt=dt,
            steps=state.steps + 1,
            solves=state.solves + 1,
        )

    def _failure(self, kind: type[RunError], what: str, state: State, dt: float) -> RunError:
        error = kind(
            f"{self.model.label} {what} in the step of {dt:g} yr from t = {state.time:g} yr. "
            "Take a smaller dt (largest_step finds the limit) or dt='auto', or stabilise the "
            "model with -FSSA, a larger theta or -UV."
        )
        error.time = state.time
        return error


def fixed_steps(stepper: Stepper, state: State, dt: float, end: float) -> Iterator[State]:
    """Steps of `dt`, the last one shortened to arrive at `end`."""
    start, first = state.time, state.steps
    while state.time < end:
        time = start + (state.steps - first + 1) * dt
        if time < end - 1e-9 * dt:
            state = stepper.advance(state, dt, time)
        else:
            state = stepper.advance(state, dt if time < end + 1e-9 * dt else end - state.time, end)
        yield state


def automatic_steps(
    stepper: Stepper, state: State, tolerance: float, end: float, max_dt: float = np.inf
) -> Iterator[State]:
    """Steps whose estimated local error, as an RMS height, stays within `tolerance`.

    The error of a first-order step is dt^2 |h''| / 2. The change of the rate since the last step
    gives h'' at no extra solve. The first step has no past, so its whole change counts as error.
    """
    while state.time < end:
        dt = min(state.next_dt, max_dt)
        last = state.time + dt * (1 + 1e-9) >= end
        dt = end - state.time if last else dt
        failure = None
        try:
            trial = stepper.advance(state, dt, end if last else None)
            error = dt**2 / (dt + state.dt) * stepper.grid.rms(trial.rate - state.rate)
        except RunError as caught:
            failure, error = caught, np.inf
        factor = _SAFETY * np.sqrt(tolerance / max(error, 1e-300))
        # Growth builds up gradually, or a step near a stability limit would be rejected every time.
        momentum = (dt / state.dt) ** 2 if state.dt else np.inf
        most_growth = min(max(momentum, _GENTLE_GROWTH), _MOST_GROWTH)
        next_dt = dt * float(np.clip(factor, _MOST_SHRINKING, most_growth))
        if error <= tolerance:
            state = replace(trial, next_dt=max(next_dt, state.next_dt) if last else next_dt)
            yield state
        elif next_dt >= SMALLEST_STEP:
            state = replace(state, next_dt=next_dt, solves=state.solves + 1)
        else:
            stuck = StepSizeError(
                f"At t = {state.time:g} yr no step down to {dt:.1e} yr meets the tolerance of "
                f"{tolerance:g} m. Loosen it, or look for a jump in the mass balance or geometry."
            )
            stuck.time = state.time
            raise stuck from failure
