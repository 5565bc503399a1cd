"""A user's program, written against af49f68. The .json beside it is what it printed there."""

import json
import sys
from pathlib import Path

import numpy as np
import xarray as xr

import sia_core as sia

folder, printed = Path(sys.argv[1]), {}

cap = sia.ice_cap(nx=10, ny=2)
model = sia.Model("W-Stokes-FSSA", scheme="conservative", order=2, ends=("closed", "open"))
sim = sia.Simulation(line=cap, model=model, mass_balance=lambda x, h, t: 1e-4 * h, check=False)
for dt in (20.0, 20.0, 30.0):
    sim.step(dt)
sim.step(dt=10.0, mass_balance=-0.5)
printed |= {"time": [sim.time], "surface": sim.surface, "thickness": sim.line.thickness}
printed["speed"] = sim.velocity().surface_u
printed["moved line"] = sia.velocity(line=cap.with_surface(sim.surface), model="W-SIA").surface_u

floor = sia.Model("SIA").min_thickness
same_floor = sia.Model("SIA", model.theta, scheme="conservative", order=2, min_thickness=floor)
printed["choices"] = [model.theta, model.min_thickness, same_floor.theta, same_floor.min_thickness]

x, y = np.linspace(-300e3, 300e3, 7), np.linspace(-200e3, 200e3, 5)
ice = 2000 * (1 - (x / 300e3) ** 2 - (y[:, None] / 200e3) ** 2).clip(0)
bed = 300 + 5e-4 * x + 0 * ice
grid = xr.Dataset({"bed": (("y", "x"), bed), "thickness": (("y", "x"), ice)}, {"x": x, "y": y})
grid.isel(y=slice(None, None, -1)).to_netcdf(folder / "dome.nc")
read = sia.read_sheet(folder / "dome.nc", spacing=100e3, nz=1, quiet=True)
printed |= {"read surface": read.surface, "read shape": [read.nx, read.ny, read.nz, read.dx]}

sheet = sia.Sheet(x, y, bed, surface=bed + ice, nz=2)
for label in ("SIA-UV", "W-SIAStokes-FSSA-UV"):
    flow = sia.velocity(sheet, label, dt=5.0)
    printed |= {f"{label} {name}": flow[name] for name in ("surface_u", "surface_v", "surface_w")}
    run = sia.simulate(sheet, label, 5.0, 15.0, mass_balance=lambda x, y, h, t: 1e-4 * h + 1e-6 * y)
    for name in ("area", "ice_volume", "budget_mass_balance", "budget_outflow"):
        printed[f"{label} {name}"] = run[name]
    printed[f"{label} change"] = sia.Sheet.from_run(run).surface - run.surface[0]

sim = sia.Simulation(sheet.with_surface(bed + 0.9 * ice), "SIA")
sim.step(2.0, mass_balance=0.1)
printed["own loop on a sheet"] = sim.line.thickness
printed["limit"] = [sia.largest_step(line=sheet, model="SIA").dt]
printed["cells"] = [sia.to_pyvista(flow).n_cells]

lines = (f"{json.dumps(k)}: {np.asarray(v, dtype=float).tolist()}" for k, v in printed.items())
print("{\n" + ",\n".join(lines) + "\n}")
