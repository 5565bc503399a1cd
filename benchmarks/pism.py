"""Race SIA-FSSA against the `pism` that is on the PATH, on Greenland's main island.

Speed counts only at equal accuracy. So each code's error in space is given too: its RMS distance
from our run on a mesh four times as fine, with the same bed, as a share of the change.
"""

import resource
import shutil
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy import ndimage
from spin_up import main_body
from threadpoolctl import threadpool_limits

import sia_core as sia
from sia_core.support import Floats
from sia_core.support.constants import DENSITY
from sia_paper import sheet_cases
from sia_paper.results.manifest import hardware

SPACING, YEARS, REFINEMENT = 16e3, 3000, 4
SNOWLINE, GRADIENT, MOST_MELT, MOST_SNOW = 1200, 0.002, -4, 0.3
LIFT = 3000  # m, which keeps PISM's sea away
SOFTNESS = 1e-16 / 31556925.9747  # our default rate factor, in 1 / (Pa^3 s)


def balance(x: Floats, y: Floats, h: Floats, t: float) -> Floats:
    return np.clip(GRADIENT * (h - SNOWLINE), MOST_MELT, MOST_SNOW)


def ours(sheet: sia.Sheet) -> tuple[Floats, float]:
    """The last thickness, and the processor seconds."""
    model, started = sia.Model("SIA-FSSA", ends="pinned"), time.process_time()
    options: dict[str, Any] = {"save_every": YEARS, "check": False, "progress": False}
    run = sia.simulate(sheet, model, end=YEARS, mass_balance=balance, **options)
    return run.thickness[-1].to_numpy(), time.process_time() - started


def refined(sheet: sia.Sheet) -> sia.Sheet:
    def finer(values: Floats) -> Floats:
        zoom = [(REFINEMENT * (n - 1) + 1) / n for n in values.shape]
        return np.asarray(ndimage.zoom(values, zoom, order=1))

    bed, extent = finer(sheet.bed), finer(1.0 * sheet.extent) > 1e-9
    surface = bed + finer(sheet.thickness) * extent
    return sia.Sheet(finer(sheet.x), finer(sheet.y), bed, surface, extent=extent)


def pism(sheet: sia.Sheet, folder: Path) -> tuple[Floats, float]:
    """Isothermal SIA with Mahaffy's differences, and no other physics."""
    maps = {
        "topg": (sheet.bed + LIFT, "m"),
        "thk": (sheet.thickness, "m"),
        "land_ice_area_fraction_retreat": (1.0 * sheet.extent, "1"),
    }
    xr.Dataset(
        {name: (("y", "x"), values, {"units": unit}) for name, (values, unit) in maps.items()},
        {name: (name, getattr(sheet, name), {"units": "m"}) for name in "xy"},
    ).to_netcdf(folder / "in.nc")
    heights = [LIFT + SNOWLINE + a / GRADIENT for a in (MOST_MELT, 0, MOST_SNOW)]
    options = f"""-bootstrap -i in.nc -o out.nc -y {YEARS} -calendar 365_day -verbose 1
        -Mx {sheet.x.size} -My {sheet.y.size} -Mz 21 -Lz 4500 -grid.registration corner
        -energy none -stress_balance sia -gradient mahaffy -bed_smoother_range 0
        -sia_flow_law isothermal_glen -flow_law.isothermal_Glen.ice_softness {SOFTNESS}
        -constants.ice.density {DENSITY} -stress_balance.sia.max_diffusivity 1e9
        -skip -skip_max 1000 -front_retreat_file in.nc -surface elevation
        -climatic_mass_balance {MOST_MELT},{MOST_SNOW},{",".join(map(str, heights))}"""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(["pism", *options.split()], cwd=folder, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    with xr.open_dataset(folder / "out.nc", decode_times=False) as result:
        thickness = result.thk[-1].transpose("y", "x").to_numpy()
    return thickness, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main() -> None:
    if not shutil.which("pism"):
        raise SystemExit("There is no pism on the PATH. See https://www.pism.io to install it.")
    sheet = main_body(sheet_cases.greenland_sheet(SPACING, 2))
    reference = ours(refined(sheet))[0][::REFINEMENT, ::REFINEMENT]
    change = np.linalg.norm((reference - sheet.thickness)[sheet.extent])
    with tempfile.TemporaryDirectory() as folder:
        results = {"PISM": pism(sheet, Path(folder)), "SIA-FSSA": ours(sheet)}
    print(f"{hardware()}\n")
    print("| Code | Seconds | Speed over PISM's | Error in space (%) | Volume (10⁶ km³) |")
    print("|---" * 5 + "|")
    for name, (thickness, seconds) in results.items():
        error = np.linalg.norm((thickness - reference)[sheet.extent]) / change
        print(
            f"| {name} | {seconds:.3g} | {results['PISM'][1] / seconds:.3g} | {100 * error:.1f} | "
            f"{thickness.sum() * SPACING**2 / 1e15:.3f} |"
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
