"""Single computations that sweeps are made of. Each returns plain data, so it can be cached."""

import time
from dataclasses import dataclass, replace
from math import ceil, inf
from typing import Any

import numpy as np

from ...errors import RunError
from ...geometry import Flowline, Geometry, grid_of
from ...model import Model
from ...runs.steps import AutomaticSteps, FixedSteps
from ...simulation import Simulation, velocity
from ...stability.energy import EnergyTest
from ...support import Floats
from ...surface import build_scheme
from ...surface.forcing import Forcing
from ...surface.mass_balance import MassBalance
from ..results.tables import BLEW_UP, FINISHED, GAINED_ENERGY, INACCURATE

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
    geometry: Geometry,
    model: Model,
    end: float,
    dt: float | None = None,
    tolerance: float | None = None,
    mass_balance: MassBalance = None,
    frames: int = 1,
    energy_about_mean: bool | None = None,
    solver: str | None = None,
) -> dict[str, Any]:
    """A run with steps of exactly `dt`, or automatic ones given a `tolerance`, and what it cost.

    The runtime is the processor time of the steps alone: no compilation, no mesh building, and
    none of the time spent waiting for a busy machine. If `energy_about_mean` is True or False, the
    run stops as soon as that form of its energy grows.
    """
    allowed = inf if dt else tolerance
    sim = Simulation(geometry, model, mass_balance, tolerance=allowed, check=False, solver=solver)
    grid, status, kept = sim.scheme.grid, FINISHED, [sim.state]
    steps = FixedSteps(sim, dt, end) if dt else AutomaticSteps(sim, end)
    test = EnergyTest(grid, sim.surface, bool(energy_about_mean))
    started = time.process_time()
    try:
        while sim.time < end:
            steps.take()
            if energy_about_mean is not None and test.fails(sim.state.surface):
                status = GAINED_ENERGY
                break
            if sim.time >= end * len(kept) / frames * (1 - 1e-9):
                kept.append(sim.state)
    except RunError:
        status = BLEW_UP
    runtime, state = time.process_time() - started, sim.state
    if state.time != kept[-1].time:
        kept.append(state)
    volumes = [grid.integral(frame.surface - geometry.bed) for frame in kept]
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
        "residual": grid.integral(state.surface - kept[0].surface) - sum(state.budget),
    }


def accurate_run(
    solver: str, geometry: Geometry, model: Model, end: float, error: float, fewest: int
) -> dict[str, Any]:
    """A run of the first order with about the fewest steps that keep its RMS `error` in time.

    It takes at least the `fewest`. The error is proportional to the step, so two runs tell it.
    """

    def run(steps: int) -> dict[str, Any]:
        return timed_run(geometry, model, end, end / steps, solver=solver)

    coarse, steps = run(fewest), 2 * fewest
    for _ in range(MOST_HALVINGS):
        fine, error_per_dt = run(steps), inf
        if coarse["status"] == fine["status"] == FINISHED:
            gap = np.subtract(coarse["surfaces"][-1], fine["surfaces"][-1])
            error_per_dt = grid_of(geometry).rms(gap) / (coarse["dt"] - fine["dt"])
        for result in (coarse, fine):
            result["error"] = error_per_dt * result["dt"]
            if result["error"] <= error:
                return result
        # Aim a little beyond the need, and far enough from this run for the gap to tell.
        coarse, steps = fine, ceil(steps * np.clip(1.1 * fine["error"] / error, 1.3, 4))
    return coarse | {"status": INACCURATE}


def passing_run(
    geometry: Geometry, model: Model, end: float, dt: float, about_mean: bool, **options: Any
) -> dict[str, Any]:
    """The first run that passes the energy test, as the step is halved from `dt`.

    If none does, it is the run at `dt`, taken to its end and marked.
    """
    for halvings in range(MOST_HALVINGS + 1):
        step = dt / 2**halvings
        result = timed_run(geometry, model, end, step, energy_about_mean=about_mean, **options)
        if result["status"] == FINISHED:
            return result
    result = timed_run(geometry, model, end, dt, **options)
    return result | {"status": GAINED_ENERGY} if result["status"] == FINISHED else result


def surface_speed(geometry: Geometry, model: Model) -> dict[str, Any]:
    return {"u": velocity(geometry, model, check=False).surface_u.to_numpy().tolist()}


def noise_growth(line: Flowline, model: Model, dt: float, steps: int) -> dict[str, Any]:
    """How far faint noise grows in a run of full nonlinear steps, as a factor on its RMS.

    Each step is followed by a fixed correction that makes the initial surface steady, so the run
    tests the geometry that the limit was found for, not one that it has drifted to.
    `oscillation` is the part that flips from step to step, which slow physical growth is not.
    """
    scheme = build_scheme(line, model)
    state = scheme.ready_to_step(Forcing(line, model).initial_state())
    grid, start, a = scheme.grid, state.surface, state.mass_balance

    def change(h: Floats) -> Floats:
        return scheme.change(scheme.momentum.solve, replace(state, surface=h), a, dt)

    noise = 1e-7 * line.dx * np.random.default_rng(1).standard_normal(start.size)
    noise[[0, -1]] = 0
    drift, history = change(start), [start + noise] * 2
    growth, taken = 1.0, 0
    while taken < steps and growth < 1e3:
        history = [*history[-2:], history[-1] + change(history[-1]) - drift]
        growth, taken = grid.rms(history[-1] - start) / grid.rms(noise), taken + 1
    zigzag = (history[0] - 2 * history[1] + history[2]) / 4
    oscillation = grid.rms(zigzag) / grid.rms(noise)
    return {"growth": growth, "oscillation": oscillation, "steps": taken}
