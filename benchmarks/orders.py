"""The time that dt="auto" takes to come within 1 m RMS of the model's converged run, by order."""

from itertools import count
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import sia_core as sia
from sia_core.geometry import grid_of

WANTED = 1.0  # m RMS
CONVERGED = 0.03  # m, the reference's tolerance


def run_at(line: sia.Flowline, model: sia.Model, end: float, tolerance: float) -> Any:
    options: dict[str, Any] = {"save_every": end, "check": False, "progress": False}
    return sia.simulate(line, model, end=end, tolerance=tolerance, **options)


def cheapest(line: sia.Flowline, model: sia.Model, end: float, truth: Any) -> dict[str, Any]:
    """The first run that is close enough, as the tolerance halves from 16 m."""
    for halvings in count():
        tolerance = 16 / 2**halvings
        run = run_at(line, model, end, tolerance)
        if (error := grid_of(line).rms(np.subtract(run.surface[-1].values, truth))) <= WANTED:
            break
    cost = {"solves": int(run.solves[-1]), "runtime": run.encoding["step_seconds"]}
    return cost | {"tolerance": tolerance, "error": error}


def main() -> None:
    print("\n| Case | Model | Order | Tolerance (m) | Steps tried | Error (m) | Seconds | Ratio |")
    print("|---" * 8 + "|")
    cases = {"ice cap": (sia.ice_cap(200, 4), 4000.0), "Greenland": (sia.greenland(200, 4), 400.0)}
    for case, (line, end) in cases.items():
        for label in ("W-SIAStokes-FSSA", "W-Stokes-FSSA"):
            first = sia.Model(label, order=1)
            second = sia.Model(label, order=2)
            truth = run_at(line, second, end, CONVERGED).surface[-1].values
            runs = [cheapest(line, model, end, truth) for model in (first, second)]
            for order, run in enumerate(runs, start=1):
                cells = f"{run['tolerance']:g} | {run['solves']} | {run['error']:.2f}"
                times = f"{run['runtime']:.2f} | {runs[0]['runtime'] / run['runtime']:.1f}"
                print(f"| {case} | {label} | {order} | {cells} | {times} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
