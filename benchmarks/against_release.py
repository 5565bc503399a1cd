"""Time long runs here and in another checkout, one after the other, at a tolerance of 1 m.

    git worktree add ../released 4c27c7c
    python benchmarks/against_release.py ../released [part of a case's name]

The gap is from our own run with exact solves, as a share of the change. Each run has a process of
its own, on one core, after a short one that compiles what it needs.
"""

import inspect
import os
import pickle
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import xarray as xr
from scipy import ndimage
from spin_up import main_body, warming

import sia_core as sia
from sia_core.support import Floats
from sia_core.surface import conservative_scheme
from sia_paper import sheet_cases
from sia_paper.results.manifest import hardware

ROOT = Path(__file__).parents[1]
AUTOMATIC: dict[str, Any] = {"dt": "auto", "tolerance": 1.0, "start": 0}
Case = tuple[Any, sia.Model, dict[str, Any]]


def greenland(km: int, years: float) -> Case:
    sheet = main_body(sheet_cases.greenland_sheet(1e3 * km, 2))
    model = sia.Model("SIA-FSSA", scheme="conservative", order=2, ends="pinned")
    return sheet, model, AUTOMATIC | {"end": years, "mass_balance": warming}


def cycle(km: int, dt: float | None = None) -> Case:
    """That of the notebook 08_spin_up. A release without `bed_rate` keeps its bed still.

    With a `dt` it is run as at 4c27c7c, and otherwise with automatic steps.
    """
    sheet = sheet_cases.main_island(sheet_cases.greenland_sheet(1e3 * km, 2), lowest_sea=-120)

    def coldness(t: Any) -> Any:
        trend = np.interp(t, [-125_000, -20_000, -10_000], [0, 1, 0])
        return trend * (0.85 + 0.15 * np.cos(2 * np.pi * (t + 20_000) / 41_000))

    def balance(x: Floats, y: Floats, h: Floats, t: float) -> Any:
        return np.clip(0.003 * (h - 1600 + 1400 * coldness(t)), -4, 0.3 - 0.05 * coldness(t))

    def sinking(x: Floats, y: Floats, b: Floats, H: Floats, t: float) -> Any:
        return (sheet.bed - 910 / 3300 * (H - sheet.thickness) - b) / 3000

    years = np.arange(-125_000, 1, 100)
    steps = AUTOMATIC if dt is None else {"dt": dt}
    options = steps | {"start": -125_000, "end": 0, "mass_balance": balance}
    options["sea_level"] = xr.DataArray(-120 * coldness(years), {"time": years})
    if "bed_rate" in inspect.signature(sia.simulate).parameters:
        options["bed_rate"] = sinking
    return sheet, sia.Model("SIA-FSSA", scheme="conservative", order=2, ends="pinned"), options


def glacier(read: Callable[[], Any], years: float) -> Case:
    ice = read()
    if isinstance(ice, sia.Sheet):  # every eighth point, since releases differ in how they read
        bed, top = ice.bed[::8, ::8], ice.surface[::8, ::8]
        ice = sia.Sheet(
            ice.x[::8], ice.y[::8], bed, top, 2, extent=ndimage.binary_fill_holes(top > bed)
        )
    snowline = ice.surface[ice.thickness > 0].mean()

    def balance(*place_height_time: Floats) -> Any:
        return (0.005 * (place_height_time[-2] - snowline)).clip(max=0.5)

    model = sia.Model("W-Stokes-FSSA", scheme="conservative", order=2, ends="closed")
    return ice, model, AUTOMATIC | {"end": years, "mass_balance": balance}


valley = partial(sia.read_flowline, ROOT / "data/example_valley.csv", 140, 4, quiet=True)
CASES: dict[str, Callable[[], Case]] = {
    "SIA-FSSA, Greenland at 16 km, 3,000 years": partial(greenland, 16, 3000),
    "SIA-FSSA, Greenland at 8 km, 1,500 years": partial(greenland, 8, 1500),
    "SIA-FSSA, the glacial cycle at 16 km": partial(cycle, 16),
    "SIA-FSSA, that cycle with Δt = 25": partial(cycle, 16, 25),
    "W-Stokes-FSSA, the example valley, 200 years": partial(glacier, valley, 200),
    "W-Stokes-FSSA, Hintereisferner at 200 m, 50 years": partial(
        glacier, partial(sheet_cases.hintereisferner, 25), 50
    ),
}


def measure(case: Case) -> tuple[float, float, int, Floats]:
    """Processor seconds, the process's peak memory in GB, the steps tried, and the change."""
    ice, model, options = case
    options |= {"check": False, "progress": False}
    sia.simulate(ice, model, **options | {"end": options["start"] + 0.01})
    options["save_every"] = (options["end"] - options["start"]) / 50
    seconds: list[float] = []
    while sum(seconds) < 10:  # the best of a few, for a noisy machine
        started = time.process_time()
        last = sia.simulate(ice, model, **options)[["solves", "surface"]].isel(time=[0, -1])
        seconds.append(time.process_time() - started)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return min(seconds), memory, int(last.solves[-1]), last.surface.diff("time").to_numpy()


def with_exact_solves(case: Case) -> tuple[float, float, int, Floats]:
    shares = {"_OF_SOLVES": 0, "_OF_MISFIT": 0, "_OF_WEAK_MISFIT": 0, "_MOST_PASSES": 60}
    with patch.dict(vars(conservative_scheme), shares):
        return measure(case)


def in_checkout(checkout: Path, name: str, function: str = "measure") -> Any:
    code = (
        "import pickle, sys, against_release as a\n"
        f"sys.stdout.buffer.write(pickle.dumps(a.{function}(a.CASES[sys.argv[1]]())))"
    )
    settings = os.environ | {"PYTHONPATH": str(checkout.resolve()), "OMP_NUM_THREADS": "1"}
    command = [sys.executable, "-c", code, name]
    return pickle.loads(subprocess.check_output(command, cwd=ROOT / "benchmarks", env=settings))


def main(released: str, part: str = "") -> None:
    print(f"{hardware()}\n")
    print("| Case | Seconds then | Now | Times as fast | Steps tried | GB | Gap (%) |")
    print("|---" * 7 + "|")
    for name in (name for name in CASES if part in name):
        then, _, tries_then, _ = in_checkout(Path(released), name)
        now, memory, tries, change = in_checkout(ROOT, name)
        gap = ""
        if "cycle" not in name:  # which would take many minutes
            exact = in_checkout(ROOT, name, "with_exact_solves")[-1]
            gap = f"{100 * np.linalg.norm(change - exact) / np.linalg.norm(exact):.2g}"
        print(
            f"| {name} | {then:.3g} | {now:.3g} | {then / now:.1f} | "
            f"{tries:,}, from {tries_then:,} | {memory:.2f} | {gap} |",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
