"""The calls that made the files of commit 4c27c7c in `released/`, with every choice spelt out."""

import numpy as np
import xarray as xr

import sia_core as sia

FAMILIES = ("SIA", "W-SIA", "W-SIAStokes", "W-Stokes")


def snow_above_2000_m(x, h, t):
    return 2e-4 * (h - 2000) - 1e-3 * t


def dome(crs=None):
    x = np.linspace(-300e3, 300e3, 9)
    ice = 2000 * (1 - (x**2 + x[:, None] ** 2) / 240e3**2).clip(0)
    return sia.Sheet(x, x - 1500e3, 0.0, ice, nz=2, extent=ice > 0, crs=crs)


def coast():
    x = np.linspace(0, 100e3, 21)
    bed = 200 - 0.004 * x
    return sia.Flowline(x, bed, bed + 900 * np.sqrt((1 - (x / 70e3) ** 2).clip(0)), ny=2)


def rising_sea():
    return xr.DataArray([0.0, 30.0, 60.0, 60.0], {"time": [0, 50, 150, 400]})


def paper_runs():
    """For each row of the table: its name, and the arguments of `simulate`."""
    for family in FAMILIES:
        labels = [family, f"{family}-UV"] if family == "SIA" else [family, f"{family}-FSSA-UV"]
        for label in labels:
            model = sia.Model(label, scheme="paper")
            yield f"{label}, slab", (sia.slab(20, 3), model, 0.05, 0.5), {}
            cap, snow = sia.ice_cap(20, 3), {"mass_balance": snow_above_2000_m}
            yield f"{label}, ice cap", (cap, model, 4.0, 40.0), snow
        yield f"{label}, automatic steps", (cap, model, "auto", 100.0), snow
        cold = sia.Model(label, scheme="paper", rate_factor=10, friction=0.01)
        yield f"{label}, cold and sliding", (cap, cold, 4.0, 20.0), {}
        if family != "W-SIA":
            yield f"{label}, dome", (dome(), model, 2.0, 6.0), {"mass_balance": 0.1}


def numbers_of(run):
    change = (run.surface[-1] - run.surface[0]).to_numpy()
    return {
        "steps": float(run.steps[-1]),
        "greatest_rise_m": change.max(),
        "greatest_fall_m": -change.min(),
        "rms_change_m": np.sqrt(np.mean(change**2)),
        "volume_change": float(run.volume[-1] - run.volume[0]),
        "peak_speed_m_per_yr": float(run.surface_speed[-1].max()),
    }
