"""Watch for answers that deserve doubt, and say so once with a PhysicsWarning."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import PhysicsWarning, SiaError
from ..flowline.cases import is_papers_case
from ..flowline.geometry import Flowline
from ..momentum import build_momentum
from ..momentum.model import Model
from ..support.arrays import Floats
from .state import State
from .stepping import Stepper

BADLY_OFF = 0.25  # relative L2 error of the surface velocity
_LEAST_GAP = 0.1  # m/yr; ice that hardly moves has no meaningful relative error
_MOST_CELLS, _MOST_LAYERS, _STOKES_LAYERS = 200, 8, 3  # keep the comparison under a second
_PILE, _SWING = 0.05, 0.01  # of the greatest thickness
_SWINGS = 3


def _warn(message: str) -> None:
    warnings.warn(message, PhysicsWarning, skip_file_prefixes=(str(Path(__file__).parents[1]),))


def speed_error(u: Floats, stokes: Floats) -> float:
    return float(np.linalg.norm(u - stokes) / max(np.linalg.norm(stokes), 1e-300))


def check_model(line: Flowline, model: Model, surface: Floats, time: float = 0.0) -> bool:
    """Warn, and return True, if a shallow model's velocity is far from that of W-Stokes.

    It is measured, because no rule on aspect ratio, slope and sliding foretells it.
    """
    if model.family == "W-Stokes" or model.viscosity or (is_papers_case(line) and not model.slides):
        return False
    try:
        u, stokes = _speeds(line, model, surface)
    except (SiaError, ImportError, OSError, RuntimeError, np.linalg.LinAlgError):
        return False  # SIA must still run where Stokes cannot be compiled or solved
    if speed_error(u, stokes) <= BADLY_OFF or abs(u - stokes).max() < _LEAST_GAP:
        return False
    _warn(
        f"{model.family} is badly off on this flowline at t = {time:g} yr: its surface velocity "
        f"differs from that of W-Stokes by {speed_error(u, stokes):.0%}, with a peak of "
        f"{abs(u).max():.3g} against {abs(stokes).max():.3g} m/yr. The ice is too thick for its "
        "length, or too steep, rough or slippery, for a shallow model. Use 'W-Stokes-FSSA'."
    )
    return True


def _speeds(line: Flowline, model: Model, surface: Floats) -> list[Floats]:
    """The surface velocities of the model and of W-Stokes, on a coarse copy of the line."""
    kept = np.linspace(0, line.nx, min(line.nx, _MOST_CELLS) + 1).round().astype(int)
    width, beta = (None if v is None else v[kept] for v in (line.width, model.friction_at(line.x)))
    model = replace(model, friction=beta, rate_factor=model.rate_factor_at(line.x)[kept])
    speeds = []
    for one, layers in (
        (replace(model, label=model.family), min(line.ny, _MOST_LAYERS)),
        (replace(model, label="W-Stokes", slope="projected", pressure="gradient"), _STOKES_LAYERS),
    ):
        heights = line.x[kept], line.bed[kept], surface[kept]
        coarse = Flowline(*heights, layers, line.periodic, line.tilt_degrees, width=width)
        speeds.append(build_momentum(coarse, one).solve(coarse.surface, 0.0, 0 * coarse.x).u)
    return speeds


def watched(
    stepper: Stepper, state: State, states: Iterator[State], fixed: bool
) -> Iterator[State]:
    """The `states` that follow `state`, with a look at the model, the closed ends and the step."""
    line, model = stepper.line, stepper.model
    is_off = check_model(line, model, state.surface, state.time)
    for end in model.ends_that_are("closed", line):
        states = _watch_wall(stepper, states, end)
    if fixed and model.scheme == "conservative":
        states = _watch_step(stepper, states)
    last = state
    for last in states:
        yield last
    change = abs(last.surface - state.surface).max()
    if not is_off and change > _PILE * (state.surface - line.bed).max():
        check_model(line, model, last.surface, last.time)


def _watch_wall(stepper: Stepper, states: Iterator[State], end: int) -> Iterator[State]:
    """Add up what flows into the end's point. One near the top of the line is a divide."""
    line, piled = stepper.line, 0.0
    for state in states:
        yield state
        thickness = state.surface - line.bed
        piled = max(piled + state.dt * stepper.grid.convergence(state.flux)[end], 0)
        at_wall = thickness[[0, 1] if end == 0 else [-1, -2]].max() - stepper.model.min_thickness
        is_low = state.surface[end] < state.surface.max() - np.ptp(state.surface) / 3
        if is_low and min(piled, at_wall) > _PILE * thickness.max():
            ends = list(stepper.model.end_kinds)
            ends[end] = "open" if stepper.model.scheme == "conservative" else "pinned"
            _warn(
                f"Ice is piling up against the closed end at x = {line.x[end]:g} m by t = "
                f"{state.time:.4g} yr, so the glacier is dammed there. Extend the line beyond the "
                f"snout, or let the ice leave with ends={tuple(ends)}."
            )
            break
    yield from states


def _watch_step(stepper: Stepper, states: Iterator[State]) -> Iterator[State]:
    """Since no point can give more than it has, an unstable run sloshes and need not blow up."""
    moves: list[Floats] = []
    swings = 0
    for state in states:
        yield state
        moves = [*moves[-2:], stepper.grid.convergence(state.flux)]
        if len(moves) == 3:
            before, now = state.dt * np.diff(moves, axis=0) / 2
            swing = (np.minimum(abs(before), abs(now)) * (before * now < 0)).max()
            is_large = swing > _SWING * (state.surface - stepper.line.bed).max()
            swings = swings + 1 if is_large else 0
        if swings == _SWINGS:
            _warn(
                f"The surface swings up and down by {swing:.3g} m from step to step at t = "
                f"{state.time:.4g} yr, so dt = {state.dt:g} yr is too long for "
                f"{stepper.model.label}. Take a smaller dt or dt='auto', or a larger theta."
            )
            break
    yield from states
