"""Time the steps of sheets with both linear solvers, on two ranks, and beside the plain baseline.

Each measurement runs in a process of its own, so that its peak memory is its own. Name some of the
`PARTS` on the command line to run only those.
"""

import json
import os
import shutil
import subprocess
import sys
import time
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from growth import peak_bytes

import sia_core as sia
from sia_core.io import public_data
from sia_core.momentum.base import DIRECT, ITERATIVE, SurfaceLoad
from sia_core.support.mpi import world
from sia_paper import sheet_cases
from sia_paper.results.manifest import hardware

PAPERS = sia.Model("W-SIAStokes-FSSA-UV", scheme="paper")
KEPT = sia.Model("W-SIAStokes-FSSA", theta=2, order=1, ends="pinned")
STEPS, FEW_STEPS = 10, 4  # the second where the direct solver factorises in every step
PLAIN_EVERY = 5  # steps; the baseline's cost is the same in each


def set_up(case: str, size: int) -> tuple[sia.Sheet, sia.Model | str]:
    """The `size` is a spacing in metres, or a number of cells along each side."""
    if case == "Greenland":
        return sheet_cases.greenland_sheet(size, 2), PAPERS
    if case == "Greenland, conservative":
        return sheet_cases.main_island(sheet_cases.greenland_sheet(size, 2)), KEPT
    if case == "Hintereisferner":
        return sheet_cases.hintereisferner(size), sia.Model("W-Stokes-FSSA", order=1)
    if case == "ISMIP-HOM A, 5 km":
        return sheet_cases.ismip_hom_a(5, size, 2), sia.Model("W-Stokes-FSSA", scheme="paper")
    return sheet_cases.slab_patch(size, 24e3 / size, 2, bump=1.0), sia.Model(
        "W-SIAStokes-FSSA", scheme="paper"
    )


def measure(
    case: str, size: int, dt: float, steps: int, method: str | None, against_plain: bool
) -> dict[str, Any]:
    """Wall seconds for the first step and for the mean of those after it, and the peak memory."""
    sheet, model = set_up(case, size)
    sim = sia.Simulation(sheet, model, tolerance=np.inf, check=False, solver=method)
    load, ours, theirs, gap = SurfaceLoad(dt, 0 * sheet.bed), [], [], 0.0
    if against_plain:
        from baseline import PlainSheet

        plain = PlainSheet(sim.scheme.geometry, sim.model)  # with the extent that ours chose
    for step in range(steps + 1):
        before, started = sim.surface, time.perf_counter()
        sim.advance(dt, sim.time + dt)
        ours.append(time.perf_counter() - started)
        if against_plain and step % PLAIN_EVERY == 0:
            started = time.perf_counter()
            flow = plain.solve(before, load)
            sim.scheme.change_under(flow, before, load.mass_balance, dt)
            theirs.append(time.perf_counter() - started)
            gap = max(gap, float(np.linalg.norm(sim.state.u - flow.u) / np.linalg.norm(flow.u)))
    momentum = sim.scheme.momentum
    linear = momentum.elements.solver.linear
    return {
        "method": linear.method,
        "nodes": momentum.grid.distinct.size,
        "unknowns": int(momentum.elements.unknowns.numbering.bounds[-1]),
        "iterations": linear.gmres.iterations / (steps + 1) if linear.method == ITERATIVE else 0,
        "first": ours[0],
        "step": np.mean(ours[1:]),
        "plain": np.mean(theirs[1:]) if theirs else None,
        "gap": gap,
        "GB": sum(world().gathered(peak_bytes())) / 1e9,
        "surface": sim.surface.tolist(),
    }


@cache
def launch(ranks: int, *arguments: Any) -> dict[str, Any]:
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    command = [mpiexec, "-n", str(ranks), sys.executable, __file__]
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    printed = subprocess.check_output([*command, "measure", json.dumps(arguments)], env=one_thread)
    return dict(json.loads(printed))


def greenland(km: int, ranks: int = 1) -> dict[str, Any]:
    return launch(ranks, "Greenland", 1000 * km, 10, STEPS, ITERATIVE, False)


def row(*cells: Any) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def heading(*names: str) -> None:
    print()
    row(*names)
    print("|---" * len(names) + "|")


def gap(one: dict[str, Any], other: dict[str, Any]) -> str:
    return f"{abs(np.subtract(one['surface'], other['surface'])).max():.0e}"


def growth() -> None:
    heading("Spacing (km)", "Nodes", "Unknowns", "Iterations", "First step (s)", "Step (s)", "GB")
    runs = []
    for km in (64, 32, 16, 8):
        try:
            sia.momentum.check_problem(*set_up("Greenland", 1000 * km))
        except sia.InputError as error:
            row(km, error)
            continue
        runs.append(run := greenland(km))
        sizes = f"{run['nodes']:,}", f"{run['unknowns']:,}", f"{run['iterations']:.0f}"
        row(km, *sizes, f"{run['first']:.1f}", f"{run['step']:.2f}", f"{run['GB']:.2f}")
    nodes = [run["nodes"] for run in runs]
    for name in ("step", "GB"):
        power = sia.scaling_exponent(nodes, [run[name] for run in runs])
        print(f"{name} grows as the nodes to the power {power:.2f}.")


def solvers() -> None:
    cases = [
        *(("Greenland", 1000 * km, 10, STEPS) for km in (128, 64, 32, 16)),
        ("Greenland", 16_000, 100, FEW_STEPS),
        ("Greenland, conservative", 16_000, 10, FEW_STEPS),
        ("slab", 24, 0.85, STEPS),
        ("ISMIP-HOM A, 5 km", 16, 1, STEPS),
    ]
    if all(map(public_data.find, sheet_cases.HINTEREISFERNER)):
        cases.append(("Hintereisferner", 100, 2, STEPS))
    names = "Direct (s)", "GB", "Iterative (s)", "GB", "Ratio", "Gap (m)", "Chosen"
    heading("Case", "Spacing (km)", "Δt (yr)", *names)
    for case, size, dt, steps in cases:
        sheet, model = set_up(case, size)
        elements = sia.Simulation(sheet, model, check=False).scheme.momentum.elements
        chosen = elements.solver.linear.method
        runs = [launch(1, case, size, dt, steps, one, False) for one in (DIRECT, ITERATIVE)]
        costs = [f"{run[name]:.2f}" for run in runs for name in ("step", "GB")]
        ratio = f"{runs[0]['step'] / runs[1]['step']:.1f}"
        row(case, f"{sheet.dx / 1e3:.3g}", dt, *costs, ratio, gap(*runs), chosen)


def ranks() -> None:
    names = "Step (s)", "GB", "On two ranks (s)", "GB", "Speed-up", "Memory ratio", "Gap (m)"
    heading("Spacing (km)", *names)
    for km in (32, 16):
        one, two = greenland(km), greenland(km, ranks=2)
        costs = [f"{run[name]:.2f}" for run in (one, two) for name in ("step", "GB")]
        ratios = f"{one['step'] / two['step']:.2f}", f"{two['GB'] / one['GB']:.2f}"
        row(km, *costs, *ratios, gap(one, two))


def plain() -> None:
    race = launch(1, "Greenland", 32_000, 10, 2 * STEPS, None, True)
    print(
        f"\nAt 32 km a step takes {race['step']:.2f} s, and a plain one {race['plain']:.1f} s, "
        f"which is {race['plain'] / race['step']:.1f} times as long. The gap is {race['gap']:.0e}."
    )


PARTS = {part.__name__: part for part in (plain, ranks, solvers, growth)}

if __name__ == "__main__":
    if sys.argv[1:2] == ["measure"]:
        result = measure(*json.loads(sys.argv[2]))
        if world().rank == 0:
            print(json.dumps(result))
    elif set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"Name some of the parts {', '.join(PARTS)}, or none to run all.")
    else:
        print(hardware())
        for name in sys.argv[1:] or PARTS:
            PARTS[name]()
