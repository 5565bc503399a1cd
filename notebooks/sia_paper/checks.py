"""Two checks of the surface step that reach inside it, for the verification and the tests."""

from dataclasses import replace

import numpy as np
from scipy.optimize import root

from sia_core import Flowline, Model
from sia_core.geometry import grid_of
from sia_core.support import Floats
from sia_core.surface import build_scheme
from sia_core.surface.forcing import Forcing
from sia_core.surface.scheme import State

from . import exact


def steady_bedrock_step(nx: int) -> tuple[Flowline, Model]:
    """The scheme's steady SIA glacier on the bedrock step of Jarosch et al.

    It is solved for, not run to: the melt fades out at the margin, so a run from bare rock takes
    hundreds of thousands of years to arrive. Each cell must carry what falls upstream of it.
    """
    line = exact.bedrock_step_start(nx)
    model = Model("SIA", min_thickness=0.01, order=1, ends="closed")
    balance = exact.bedrock_step_balance(line.x)
    scheme, bed = build_scheme(line, model), model.bed_of(line)
    fallen = np.cumsum(balance * grid_of(line).areas)
    icy = (fallen > 1e-9 * fallen.max()) | (line.x == 0)

    def surface(thickness: Floats) -> Floats:
        heights = bed.floor.copy()
        heights[icy] += abs(thickness)
        return heights

    def misfit(thickness: Floats) -> Floats:
        flux = scheme.step(State.initial(bed, surface(thickness), balance), balance, 1e-6).flow.flux
        return np.cbrt(flux[1:][icy]) - np.cbrt(fallen[icy])

    guess = exact.bedrock_step(line.x)
    guess[np.flatnonzero(line.bed)[-1]] = 1.0  # the cliff's edge keeps next to no ice
    steady = surface(root(misfit, guess[icy]).x)
    return Flowline(line.x, line.bed, steady, line.ny, source=line.source), model


def noise_growth(line: Flowline, model: Model, dt: float, steps: int) -> dict[str, float]:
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
