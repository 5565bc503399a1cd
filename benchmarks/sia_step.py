"""Time a step of SIA beside that of the release fbcae5a, which git supplies."""

import importlib
import io
import subprocess
import sys
import tarfile
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import sia_core as sia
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


def stepper(package: str, line: sia.Flowline, scheme: str) -> Any:
    own = importlib.import_module(package)
    line = own.Flowline(line.x, line.bed, line.surface, line.ny, line.periodic, line.tilt_degrees)
    stepping = importlib.import_module(f"{package}.evolution.stepping")
    return stepping.Stepper(line, own.Model("SIA", scheme=scheme))


def race(line: sia.Flowline, scheme: str, dt: float) -> tuple[float, float, float]:
    """Seconds a step, now and in the release, and the largest gap between their last surfaces.

    The two alternate, so that they share the machine's noise.
    """
    steppers = [stepper(package, line, scheme) for package in ("sia_core", "released")]
    states, seconds = [one.start for one in steppers], np.zeros((ROUNDS, 2))
    for turn in range(ROUNDS):
        for side, one in enumerate(steppers):
            started = time.process_time()
            for _ in range(STEPS):
                states[side] = one.advance(states[side], dt)
            seconds[turn, side] = (time.process_time() - started) / STEPS
    now, before = np.median(seconds, axis=0)
    return now, before, abs(states[0].surface - states[1].surface).max()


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
