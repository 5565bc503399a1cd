"""Time forty calls of `Simulation.step` beside one `simulate`, set-up included."""

import sys
import time

import numpy as np
from threadpoolctl import threadpool_limits

import sia_core as sia
from sia_core.support import Floats
from sia_paper.results.manifest import hardware

ROUNDS, STEPS = 5, 40
SAME_SURFACE = 1e-6  # m


def own_loop(line: sia.Flowline, model: sia.Model, dt: float) -> Floats:
    sim = sia.Simulation(line, model)
    for _ in range(STEPS):
        sim.step(dt)
    return sim.surface


def one_call(line: sia.Flowline, model: sia.Model, dt: float) -> Floats:
    run = sia.simulate(line, model, dt, STEPS * dt, save_every=STEPS * dt, progress=False)
    return run.surface[-1].to_numpy()


def main() -> None:
    cases = [
        (sia.Model("SIA", scheme="paper"), 0.2),
        (sia.Model("W-SIAStokes-FSSA", scheme="paper"), 10.0),
        (sia.Model("W-Stokes-FSSA"), 10.0),
    ]
    print(f"{hardware()}\n\n| Model | Order | Own loop (ms) | `simulate` (ms) | Ratio | Gap (m) |")
    print("|---" * 6 + "|")
    line, gaps = sia.ice_cap(200, 4), []
    for model, dt in cases:
        seconds = np.zeros((ROUNDS, 2))
        for turn in range(ROUNDS):
            surfaces = []
            for side, run in enumerate((own_loop, one_call)):
                started = time.process_time()
                surfaces.append(run(line, model, dt))
                seconds[turn, side] = time.process_time() - started
        own, whole = np.median(seconds, axis=0)
        gaps.append(abs(surfaces[0] - surfaces[1]).max())
        cells = f"{1e3 * own:,.0f} | {1e3 * whole:,.0f} | {own / whole:.2f} | {gaps[-1]:.0e}"
        print(f"| {model.label} | {model.order} | {cells} |", flush=True)
    if max(gaps) > SAME_SURFACE:
        sys.exit(f"The surfaces differ by more than {SAME_SURFACE:g} m.")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
