"""Time a step beside the plain baseline. The two alternate, so they share the machine's noise."""

import sys
import time

import numpy as np
from baseline import PlainStokes, PlainWeakSIA
from threadpoolctl import threadpool_limits

import sia_core as sia
from sia_core.momentum.base import SurfaceLoad
from sia_paper.results.manifest import hardware

STEPS = 20


def walled_slab() -> sia.Flowline:
    """LinearProblem has no periodic condition, so both sides get the slab between walls."""
    slab = sia.slab()
    return sia.Flowline(slab.x, slab.bed, slab.surface, slab.ny, False, slab.tilt_degrees)


def race(line: sia.Flowline, label: str, dt: float) -> tuple[float, float, float]:
    """Seconds a step, ours and plain, and the largest relative gap in surface velocity.

    The first step, which compiles and starts cold, is left out on both sides.
    """
    model = sia.Model(label, scheme="paper")
    sim = sia.Simulation(line, model, check=False)
    plain = (PlainWeakSIA if model.family == "W-SIA" else PlainStokes)(line, model)
    h, a, seconds, gap = sim.surface, 0 * line.x, np.zeros(2), 0.0
    scheme, load = sim.scheme, SurfaceLoad(dt, a)
    plain.warm_up(h, load)
    for step in range(STEPS + 1):
        flows = []
        for side, momentum in enumerate((plain, scheme.momentum)):
            started = time.process_time()
            flows.append(momentum.solve(h, load))
            moved = np.maximum(h + scheme.change_under(flows[-1], h, a, dt), sim.state.bed.floor)
            seconds[side] += (time.process_time() - started) * (step > 0) / STEPS
        expected, found = (np.array([flow.u, flow.w]) for flow in flows)
        h, gap = moved, max(gap, float(np.linalg.norm(found - expected) / np.linalg.norm(expected)))
    return seconds[1], seconds[0], gap


def main() -> None:
    cases = {
        "ice cap": (sia.ice_cap, 0.4, 50.0, 0.1),
        "slab": (walled_slab, 0.02, 0.1, 0.0001),
        "Greenland": (sia.greenland, 0.4, 25.0, 0.05),
    }
    print(f"{hardware()}\n\n| Case | Model | Δt (yr) | Ours (ms) | Plain (ms) | Ratio | Gap |")
    print("|---" * 7 + "|")
    apart = []
    for case in sys.argv[1:] or cases:
        make, short, long, shallow = cases[case]
        labels = ("W-SIAStokes-FSSA", "W-SIAStokes-FSSA", "W-Stokes", "W-SIA")
        for label, dt in zip(labels, (short, long, short, shallow), strict=True):
            ours, plain, gap = race(make(), label, dt)
            cells = f"{1e3 * ours:.1f} | {1e3 * plain:.0f} | {plain / ours:.1f} | {gap:.0e}"
            print(f"| {case} | {label} | {dt:g} | {cells} |", flush=True)
            apart += [(case, label)] * (gap > 1e-6)
    for case, label in apart:
        print(f"\n{label} ({case}): the answers differ by more than 1e-6.")
    if any(case == "ice cap" for case, _ in apart):
        sys.exit("The ice cap's ratios are our targets, and hold only for equal answers.")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
