"""How time and memory grow from nx = 400 to 4,000 on the ice cap. Each run gets a new process."""

import multiprocessing
import resource
import sys
import time

import psutil
from threadpoolctl import threadpool_limits

import sia_core as sia


def peak_bytes() -> int:
    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def measure(model: sia.Model, nx: int, dt: float) -> tuple[float, float]:
    """Seconds for set-up and 20 steps, and the peak megabytes beyond those of a tiny run."""
    with threadpool_limits(1):
        sia.simulate(sia.ice_cap(8, 3), model, dt, dt)
        idle, started = psutil.Process().memory_info().rss, time.process_time()
        sia.simulate(sia.ice_cap(nx), model, dt, 20 * dt, tolerance=float("inf"), progress=False)
    return time.process_time() - started, (peak_bytes() - idle) / 1e6


if __name__ == "__main__":
    print(
        "\n| Model | Seconds, 400 | 4,000 | Ratio | MB, 400 | 4,000 | Ratio |\n" + "|---" * 7 + "|"
    )
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        # Each step is stable on both meshes.
        steps = {"W-SIA": 0.001, "W-SIAStokes-FSSA": 0.2, "W-Stokes": 0.2}
        runs = [(label, sia.Model(label, scheme="paper"), dt) for label, dt in steps.items()]
        for label in ("W-SIAStokes-FSSA", "W-Stokes-FSSA"):
            model = sia.Model(label, order=2, ends="pinned")
            runs.append((f"{label}, order 2", model, 0.2))
        for name, model, dt in runs:
            small, large = (pool.apply(measure, (model, nx, dt)) for nx in (400, 4000))
            cells = (f"{a:.3g} | {b:,.4g} | {b / a:.1f}" for a, b in zip(small, large, strict=True))
            print(f"| {name} | {' | '.join(cells)} |", flush=True)
