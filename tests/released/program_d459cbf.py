"""A user's program, written against d459cbf. The .json beside it is what it printed there."""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyproj
import xarray as xr

import sia_core as sia

folder, printed = Path(sys.argv[1]), {}

# A dome on a map, in a file whose rows run from north to south.
x, y = 600e3 + 2e3 * np.arange(-5, 6), 5200e3 + 2e3 * np.arange(-4, 5)
east, north = np.meshgrid(x - 600e3, y - 5200e3)
ice = 300 * (1 - (east / 7e3) ** 2 - (north / 5e3) ** 2).clip(0)
maps = {"bed": 2000 - 0.004 * east, "thickness": ice}
grid = xr.Dataset(
    {name: (("y", "x"), values, {"grid_mapping": "crs"}) for name, values in maps.items()},
    {"x": x, "y": y, "crs": ((), 0, pyproj.CRS(32632).to_cf())},
)
grid.isel(y=slice(None, None, -1)).to_netcdf(folder / "dome.nc")
sheet = sia.read_sheet(folder / "dome.nc", spacing=2e3, nz=1, margin=2e3, quiet=True)
printed |= {"x": sheet.x, "y": sheet.y, "surface": sheet.surface, "epsg": [sheet.crs.to_epsg()]}

# A mass balance on its own coarse grid, which changes every two years.
coordinates = {"time": [2000, 2002, 2004], "y": y[::4], "x": x[::5]}
values = np.multiply.outer([0.5, -0.3, 0.1], 1 + east[::4, ::5] / 2e4)
balance = xr.DataArray(values, coordinates)

model = sia.Model("W-SIAStokes-FSSA", scheme="conservative", order=2, ends="pinned")
options = {"start": 2000, "mass_balance": balance, "check": False}
for name, one, dt in (("weak", model, 1.0), ("SIA", replace(model, label="SIA"), 0.25)):
    path = folder / f"{name}.nc"
    sia.simulate(sheet, one, dt, 2003, output=path, **options).close()
    run = sia.simulate(sheet, one, dt, 2006, output=path, resume=True, **options)
    for series in ("time", "area", "ice_volume", "budget_mass_balance"):
        printed[f"{name} {series}"] = run[series]
    printed[f"{name} change"] = run.surface[-1] - run.surface[0]
    printed[f"{name} epsg"] = [sia.Sheet.from_run(run).crs.to_epsg()]
    printed[f"{name} attribute"] = [run.attrs["model"] == one.label]
printed["records"] = [sia.write_vtk(run, folder / "run.pvd").read_text().count("<DataSet")]

section = sia.read_section(
    folder / "dome.nc", [(591e3, 5200e3), (609e3, 5200e3)], 12, 2, quiet=True
)
model = sia.Model("W-SIA-FSSA", scheme="conservative", ends=("closed", "open"), friction=0.05)
sim = sia.Simulation(section, model, 0.2, start=-1.0, check=False)
for _ in range(3):
    sim.step(1 / 3)
printed |= {"time": [sim.time], "section": sim.surface, "speed": sim.velocity().surface_u}
printed["ends"] = [*model.cut_ends(section), *model.ends_without_shear(section), model.pinned]

second = replace(sia.Model("W-SIA-FSSA"), scheme="conservative", order=2)
printed["defaults"] = [second.theta, second.min_thickness, replace(second, order=1).theta]

lines = (f"{json.dumps(k)}: {np.asarray(v, dtype=float).tolist()}" for k, v in printed.items())
print("{\n" + ",\n".join(lines) + "\n}")
