"""Time a step of SIA in both schemes. They alternate, so that they share the machine's noise."""

import time

import numpy as np
from threadpoolctl import threadpool_limits

import sia_core as sia
from sia_core.runs.steps import FixedSteps
from sia_paper.results.manifest import hardware

ROUNDS, STEPS = 20, 100


def race(line: sia.Flowline, dt: float) -> tuple[float, float]:
    """Seconds a step, in the paper's scheme and in the conservative one."""
    models = (sia.Model("SIA", scheme=scheme) for scheme in ("paper", "conservative"))
    sides = [
        FixedSteps(sia.Simulation(line, model, tolerance=np.inf, check=False), dt, np.inf)
        for model in models
    ]
    seconds = np.zeros((ROUNDS, 2))
    for turn in range(ROUNDS):
        for side, steps in enumerate(sides):
            started = time.process_time()
            for _ in range(STEPS):
                steps.take()
            seconds[turn, side] = (time.process_time() - started) / STEPS
    paper, conservative = np.median(seconds, axis=0)
    return paper, conservative


def main() -> None:
    cases = {
        "slab": (sia.slab(), 0.002),
        "ice cap": (sia.ice_cap(), 0.05),
        "Greenland": (sia.greenland(), 0.002),
    }
    print(f"{hardware()}\n\n| Case | The paper's scheme (µs) | Conservative (µs) | Ratio |")
    print("|---" * 4 + "|")
    for case, (line, dt) in cases.items():
        paper, conservative = race(line, dt)
        cells = f"{1e6 * paper:.0f} | {1e6 * conservative:.0f} | {conservative / paper:.1f}"
        print(f"| {case} | {cells} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
