"""Time a step of SIA beside that of the release fbcae5a, which git supplies."""

import importlib
import io
import subprocess
import sys
import tarfile
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from threadpoolctl import threadpool_limits

import sia_core as sia
from sia_core.evolution.marching import FixedSteps
from sia_core.results.manifest import hardware

RELEASE = "fbcae5a"
ROUNDS, STEPS = 20, 100
SAME_SURFACE = 1e-9  # m


def unpack_release(folder: str) -> None:
    """Make it importable as `released`, which works since the package's imports are relative."""
    words = ["git", "archive", "--prefix=released/", f"{RELEASE}:sia_core"]
    archive = subprocess.run(words, capture_output=True, cwd=Path(__file__).parents[1])
    if archive.returncode:
        sys.exit(f"This benchmark needs a git clone that has the commit {RELEASE}.")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    sys.path.append(folder)


class ReleasedRun:
    """The release's own step, behind the interface of today's `FixedSteps`."""

    def __init__(self, line: sia.Flowline, scheme: str, dt: float) -> None:
        released = importlib.import_module("released")
        stepping = importlib.import_module("released.evolution.stepping")
        shape = (line.ny, line.periodic, line.tilt_degrees)
        line = released.Flowline(line.x, line.bed, line.surface, *shape)
        self._stepper = stepping.Stepper(line, released.Model("SIA", scheme=scheme))
        self.state, self._dt = self._stepper.start, dt

    def take(self) -> None:
        self.state = self._stepper.advance(self.state, self._dt)


def race(line: sia.Flowline, scheme: str, dt: float) -> tuple[float, float, float]:
    """Seconds a step, now and in the release, and the largest gap between their last surfaces.

    The two alternate, so that they share the machine's noise.
    """
    model = sia.Model("SIA", scheme=scheme, min_thickness=10.0)  # the floor of the release
    sim = sia.Simulation(line, model, check=False)
    released, seconds = ReleasedRun(line, scheme, dt), np.zeros((ROUNDS, 2))
    sides = (FixedSteps(sim, dt, end=np.inf), released)
    for turn in range(ROUNDS):
        for side, steps in enumerate(sides):
            started = time.process_time()
            for _ in range(STEPS):
                steps.take()
            seconds[turn, side] = (time.process_time() - started) / STEPS
    now, before = np.median(seconds, axis=0)
    return now, before, abs(sim.surface - released.state.surface).max()


def main() -> None:
    cases = {
        "slab": (sia.slab(), 0.002),
        "ice cap": (sia.ice_cap(), 0.05),
        "Greenland": (sia.greenland(), 0.002),
    }
    print(f"{hardware()}\n\n| Case | Scheme | Now (µs) | {RELEASE} (µs) | Ratio | Gap (m) |")
    print("|---" * 6 + "|")
    gaps = []
    for scheme in ("paper", "conservative"):
        for case, (line, dt) in cases.items():
            now, before, gap = race(line, scheme, dt)
            cells = f"{1e6 * now:.0f} | {1e6 * before:.0f} | {before / now:.1f} | {gap:.0e}"
            print(f"| {case} | {scheme} | {cells} |", flush=True)
            gaps.append(gap)
    if max(gaps) > SAME_SURFACE:
        sys.exit(f"The surfaces differ by more than {SAME_SURFACE:g} m.")


if __name__ == "__main__":
    with threadpool_limits(1), TemporaryDirectory() as folder:
        unpack_release(folder)
        main()
