"""Time `sia gallery` here and in another checkout, in turns, on all cores.

    git worktree add ../released 4c27c7c
    python benchmarks/gallery.py ../released

Each run starts with no finished task, but with the forms that a first, untimed run has compiled.
"""

import os
import subprocess
import sys
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from sia_core.support.files import cache_folder
from sia_paper.results.manifest import hardware

ROOT = Path(__file__).parents[1]
TURNS = 3


def seconds(checkout: Path) -> float:
    with TemporaryDirectory() as folder:
        Path(folder, "forms").symlink_to(cache_folder("forms"))
        settings = os.environ | {"PYTHONPATH": str(checkout), "SIA_CACHE_DIR": folder}
        command = [sys.executable, "-m", "sia_core", "gallery", "--output", folder]
        started = time.perf_counter()
        subprocess.run(command, cwd=checkout, env=settings, check=True, capture_output=True)
        return time.perf_counter() - started


def main(released: str) -> None:
    print(f"{hardware()}\n\n| Seconds then | Now | Times as fast |\n|---|---|---|")
    checkouts, ratios = (Path(released).resolve(), ROOT), []
    for checkout in checkouts:
        seconds(checkout)
    for _ in range(TURNS):
        then, now = map(seconds, checkouts)
        ratios.append(then / now)
        print(f"| {then:.1f} | {now:.1f} | {then / now:.2f} |", flush=True)
    print(f"\nThe median ratio is {median(ratios):.2f}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
