"""Time a step of all Greenland: beside the plain baseline, on two ranks, and on each mesh.

Each measurement runs in a process of its own, so that its peak memory is its own.
"""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from growth import peak_bytes

import sia_core as sia
from sia_core.companion.results.manifest import hardware
from sia_core.companion.studies.sheet_cases import greenland_sheet
from sia_core.momentum import SurfaceLoad
from sia_core.support.mpi import world

MODEL, DT, STEPS = "W-SIAStokes-FSSA-UV", 10.0, 20
PLAIN_EVERY = 4  # steps; the baseline's cost is the same in each
MESHES = [(64, 2), (32, 2), (32, 3), (16, 2)]  # spacing in km, and layers


def measure(km: int, nz: int, against_plain: bool) -> dict[str, Any]:
    """Wall seconds for the first step and for the mean of those after it, and the peak memory."""
    sheet = greenland_sheet(1e3 * km, nz)
    sim, ours, theirs, gap = sia.Simulation(sheet, MODEL), [], [], 0.0
    load = SurfaceLoad(DT, 0 * sheet.bed)
    if against_plain:
        from baseline import PlainSheet

        plain = PlainSheet(sheet, sim.model)
    for step in range(STEPS + 1):
        before, started = sim.surface, time.perf_counter()
        sim.advance(DT, load.mass_balance, sim.time + DT)
        ours.append(time.perf_counter() - started)
        if against_plain and step % PLAIN_EVERY == 0:
            started = time.perf_counter()
            flow = plain.solve(before, load)
            sim.scheme.change_under(flow, before, load.mass_balance, DT)
            theirs.append(time.perf_counter() - started)
            gap = max(gap, float(np.linalg.norm(sim.state.u - flow.u) / np.linalg.norm(flow.u)))
    return {
        "unknowns": sim.scheme.momentum.unknowns.velocities.size,
        "first": ours[0],
        "step": np.mean(ours[1:]),
        "plain": np.mean(theirs[1:]) if theirs else None,
        "gap": gap,
        "GB": sum(world().gathered(peak_bytes())) / 1e9,
        "surface": sim.surface.tolist(),
    }


def launch(ranks: int, km: int, nz: int, against_plain: bool = False) -> dict[str, Any]:
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    command = [mpiexec, "-n", str(ranks), sys.executable, __file__]
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    printed = subprocess.check_output(
        [*command, "measure", json.dumps([km, nz, against_plain])], env=one_thread
    )
    return dict(json.loads(printed))


def main(meshes: list[tuple[int, int]]) -> None:
    race = launch(1, 32, 2, against_plain=True)
    print(
        f"{hardware()}\n\nAt 32 km a step takes {race['step']:.2f} s, and a plain one "
        f"{race['plain']:.1f} s, which is {race['plain'] / race['step']:.1f} times as long. "
        f"The gap is {race['gap']:.0e}.\n\n| Spacing (km) | Layers | Unknowns | First step (s) | "
        f"Step (s) | GB | Step on 2 ranks (s) | GB | Ratio | Gap (m) |\n{'|---' * 10}|",
        flush=True,
    )
    for km, nz in meshes:
        try:
            sia.Simulation(greenland_sheet(1e3 * km, nz), MODEL)
        except sia.InputError as error:
            print(f"| {km} | {nz} | {error} |")
            continue
        one, two = launch(1, km, nz), launch(2, km, nz)
        gap = abs(np.subtract(one["surface"], two["surface"])).max()
        print(
            f"| {km} | {nz} | {one['unknowns']:,} | {one['first']:.1f} | {one['step']:.2f} | "
            f"{one['GB']:.2f} | {two['step']:.2f} | {two['GB']:.2f} | "
            f"{one['step'] / two['step']:.2f} | {gap:.0e} |",
            flush=True,
        )


if __name__ == "__main__":
    if sys.argv[1:2] == ["measure"]:
        result = measure(*json.loads(sys.argv[2]))
        if world().rank == 0:
            print(json.dumps(result))
    else:
        main([mesh for mesh in MESHES if str(mesh[0]) in sys.argv[1:] or not sys.argv[1:]])
