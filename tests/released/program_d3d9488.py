"""A user's program, written against d3d9488. The .json beside it is what it printed there."""

import json
import sys
from pathlib import Path

import numpy as np

import sia_core as sia

folder = Path(sys.argv[1])
rows = (f"{km},{900 - 4 * km},{300 * np.sin(km / 12.8):.1f}\n" for km in range(0, 41, 4))
(folder / "profile.csv").write_text("x [km],bed [m],thickness [m]\n" + "".join(rows))
own = sia.read_flowline(folder / "profile.csv", 20, 3, units={"x": "km"}, quiet=True)
cap = sia.ice_cap(12, 3)
slab = sia.slab(nx=16, ny=3)
greenland = sia.greenland(20, 3, "synthetic")
printed = {"own surface": own.surface, "Greenland bed": greenland.bed, "dx": [own.dx, own.nx]}

for label in ("SIA", "W-SIA-FSSA", "W-SIAStokes-FSSA-UV", "W-Stokes"):
    model = sia.Model(label, 2.0, friction=lambda x: 0.05 + 0 * x, rate_factor=80, ends="closed")
    flow = sia.velocity(sia.Flowline(cap.x, cap.bed, cap.surface, 3), model, dt=10.0)
    printed[f"{label} speed"] = flow.surface_u
    run = sia.simulate(cap, model, 20.0, 50.0, mass_balance=lambda x, h, t: 1e-4 * h - 1e-3 * t)
    for name in ("time", "volume", "energy", "steps", "budget_mass_balance", "budget_floor"):
        printed[f"{label} {name}"] = run[name]
    printed[f"{label} surface"] = run.surface[-1]

sia.simulate(slab, "W-SIAStokes-FSSA", dt=1.0, end=2.0, output=folder / "run.nc").close()
sia.simulate(slab, "W-SIAStokes-FSSA", 1.0, 3.0, output=folder / "run.nc", resume=True).close()
with sia.open_run(folder / "run.nc") as run:
    printed["bump"] = run.surface[-1] - 1000
    assert (run.attrs["geometry"], run.attrs["model"]) == ("slab", "W-SIAStokes-FSSA")
    assert json.loads(run.attrs["parameters"])["ends"] == "pinned"
assert sia.Model("W-SIA-FSSA").theta == 1

limits = [sia.largest_step(sia.slab(nx, 3), "SIA") for nx in (20, 40)]
printed["limits"] = [limit.dt for limit in limits]
printed["exponent"] = [sia.scaling_exponent([4000, 2000], printed["limits"])]
printed["energy limit"] = [sia.largest_step(slab, "SIA", "energy", horizon=20).dt]
printed["points"] = [sia.to_pyvista(flow, exaggeration=10).n_points]
assert sia.write_vtk(flow, folder / "flow.vtu").exists()

try:
    sia.simulate(sia.slab(80), "SIA", 1.0, 5000.0, progress=False)
except sia.BlowUpError as error:
    printed["blow-up"] = [error.time, error.run.sizes["time"]]

lines = (f"{json.dumps(k)}: {np.asarray(v, dtype=float).tolist()}" for k, v in printed.items())
print("{\n" + ",\n".join(lines) + "\n}")
