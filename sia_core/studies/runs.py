"""Single computations that sweeps are made of. Each returns plain data, so it can be cached."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import RunError
from ..evolution.forcing import MassBalance
from ..evolution.marching import automatic_steps, fixed_steps
from ..evolution.stepping import Stepper
from ..flowline.geometry import Flowline
from ..momentum.model import Model
from ..results.statuses import BLEW_UP, FINISHED, GAINED_ENERGY
from ..stability.energy import EnergyTest
from ..support.arrays import Floats

MOST_HALVINGS = 5


@dataclass(frozen=True)
class ElevationBalance:
    """A mass balance in m/yr that rises with height, up to a cap."""

    equilibrium_line: float  # m
    gradient: float  # 1/yr
    cap: float  # m/yr

    def __call__(self, x: Floats, h: Floats, t: float) -> Floats:
        return np.minimum(self.gradient * (h - self.equilibrium_line), self.cap)


@dataclass(frozen=True)
class CyclicBalance:
    """Accumulation in the middle of the line and melt beyond a distance that swings in time."""

    radius: float  # m
    swing: float  # m
    period: float  # yr
    gradient: float  # 1/yr
    cap: float  # m/yr

    def __call__(self, x: Floats, h: Floats, t: float) -> Floats:
        radius = self.radius + self.swing * np.sin(2 * np.pi * t / self.period)
        return np.minimum(self.gradient * (radius - abs(x - (x[0] + x[-1]) / 2)), self.cap)


def timed_run(
    line: Flowline,
    model: Model,
    end: float,
    dt: float | None = None,
    tolerance: float | None = None,
    mass_balance: MassBalance = None,
    frames: int = 1,
    energy_about_mean: bool | None = None,
) -> dict[str, Any]:
    """A run with fixed steps, or automatic ones given a `tolerance`, and what it cost.

    The runtime is the processor time of the steps alone: no compilation, no mesh building, and
    none of the time spent waiting for a busy machine. If `energy_about_mean` is True or False, the
    run stops as soon as that form of its energy grows.
    """
    stepper = Stepper(line, model, mass_balance)
    state, status = stepper.start, FINISHED
    kept = [state]
    if dt is not None:
        states = fixed_steps(stepper, state, dt, end)
    else:
        assert tolerance is not None
        states = automatic_steps(stepper, state, tolerance, end)
    test = EnergyTest(stepper.grid, state.surface, bool(energy_about_mean))
    started = time.process_time()
    try:
        for state in states:
            if energy_about_mean is not None and test.fails(state.surface):
                status = GAINED_ENERGY
                break
            if state.time >= end * len(kept) / frames * (1 - 1e-9):
                kept.append(state)
    except RunError:
        status = BLEW_UP
    runtime = time.process_time() - started
    if state is not kept[-1]:
        kept.append(state)
    volumes = [stepper.grid.integral(frame.surface - line.bed) for frame in kept]
    return {
        "status": status,
        "dt": dt,
        "reached": state.time,
        "steps": state.steps,
        "solves": state.solves,
        "runtime": runtime,
        "times": [frame.time for frame in kept],
        "surfaces": [frame.surface.tolist() for frame in kept],
        "volumes": volumes,
        **state.budget._asdict(),
        "residual": stepper.grid.integral(state.surface - kept[0].surface) - sum(state.budget),
    }


def passing_run(
    line: Flowline, model: Model, end: float, dt: float, about_mean: bool, **options: Any
) -> dict[str, Any]:
    """The first run that passes the energy test, as the step is halved from `dt`.

    If none does, it is the run at `dt`, taken to its end and marked.
    """
    for halvings in range(MOST_HALVINGS + 1):
        step = dt / 2**halvings
        result = timed_run(line, model, end, step, energy_about_mean=about_mean, **options)
        if result["status"] == FINISHED:
            return result
    result = timed_run(line, model, end, dt, **options)
    return result | {"status": GAINED_ENERGY} if result["status"] == FINISHED else result


def surface_speed(line: Flowline, model: Model) -> dict[str, Any]:
    stepper = Stepper(line, model)
    return {"u": stepper.momentum.solve(stepper.start.surface, 0.0, 0 * line.x).u.tolist()}


def noise_growth(line: Flowline, model: Model, dt: float, steps: int) -> dict[str, Any]:
    """How far faint noise grows in a run of full nonlinear steps, as a factor on its RMS.

    Each step is followed by a fixed correction that makes the initial surface steady, so the run
    tests the geometry that the limit was found for, not one that it has drifted to.
    `oscillation` is the part that flips from step to step, which slow physical growth is not.
    """
    stepper = Stepper(line, model)
    state = stepper.with_velocity(stepper.start) if model.coupled else stepper.start
    start, a = state.surface, 0 * line.x

    def change(h: Floats) -> Floats:
        return stepper.scheme.change(stepper.momentum.solve, replace(state, surface=h), a, dt)

    noise = 1e-7 * line.dx * np.random.default_rng(1).standard_normal(start.size)
    noise[[0, -1]] = 0
    drift, history = change(start), [start + noise] * 2
    growth, taken = 1.0, 0
    while taken < steps and growth < 1e3:
        history = [*history[-2:], history[-1] + change(history[-1]) - drift]
        growth, taken = stepper.grid.rms(history[-1] - start) / stepper.grid.rms(noise), taken + 1
    zigzag = (history[0] - 2 * history[1] + history[2]) / 4
    oscillation = stepper.grid.rms(zigzag) / stepper.grid.rms(noise)
    return {"growth": growth, "oscillation": oscillation, "steps": taken}
