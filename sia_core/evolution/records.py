"""The layout of a run: one record per stored step, and the dataset that they make up."""

import json
from typing import Any

import numpy as np
import xarray as xr

from ..flowline.geometry import Flowline
from ..version import __version__, library_versions
from .stepping import State, Stepper
from .surface_step import Budget

FORMAT_VERSION = 1

# name: (units, long name). Volumes are per metre of width.
PROFILES = {
    "surface": ("m", "surface height"),
    "surface_rate": ("m year-1", "rate of surface change in the last step"),
}
SERIES = {
    "time": ("year", "model time"),
    "dt": ("year", "last step"),
    "next_dt": ("year", "step that dt='auto' would try next"),
    "steps": ("1", "steps taken"),
    "solves": ("1", "momentum solves, rejected steps included"),
    "volume": ("m2", "ice volume per unit width"),
    "energy": ("m3", "integral of the squared surface height, about its mean if periodic"),
    "budget_mass_balance": ("m2", "volume gained from the surface mass balance"),
    "budget_floor": ("m2", "volume added by the thickness floor"),
    "budget_outflow": ("m2", "volume gained at pinned ends; negative when ice leaves"),
    "budget_residual": ("m2", "volume change that the other terms do not explain"),
}

Record = dict[str, Any]


def describe(units: str, long_name: str, **others: str) -> dict[str, str]:
    return {"units": units, "long_name": long_name, **others}


def geometry(line: Flowline) -> xr.Dataset:
    """What every result holds: x, the bed and the flowline's settings.

    No `Conventions` is declared: CF admits only calendar dates as time, and ours is plain years.
    """
    return xr.Dataset(
        {"bed": ("x", line.bed, describe("m", "bed height", standard_name="bedrock_altitude"))},
        {"x": ("x", line.x, describe("m", "distance along the flowline"))},
        {
            "source": f"sia_core {__version__}",
            "geometry": line.source,
            "ny": line.ny,
            "periodic": int(line.periodic),
            "tilt_degrees": line.tilt_degrees,
        },
    )


def to_record(stepper: Stepper, state: State) -> Record:
    grid, line = stepper.grid, stepper.line
    change = grid.integral(state.surface - stepper.start.surface)
    return {
        "time": state.time,
        "surface": state.surface,
        "surface_rate": state.rate,
        "dt": state.dt,
        "next_dt": state.next_dt,
        "steps": float(state.steps),
        "solves": float(state.solves),
        "volume": grid.integral(state.surface - line.bed),
        "energy": grid.energy(state.surface, about_mean=line.periodic),
        **{f"budget_{name}": value for name, value in state.budget._asdict().items()},
        "budget_residual": change - sum(state.budget),
    }


def last_state(run: xr.Dataset) -> State:
    last = run.isel(time=-1)
    return State(
        time=float(last["time"]),
        surface=last["surface"].to_numpy(),
        rate=last["surface_rate"].to_numpy(),
        budget=Budget(*(float(last[f"budget_{name}"]) for name in Budget._fields)),
        dt=float(last["dt"]),
        next_dt=float(last["next_dt"]),
        steps=int(last["steps"]),
        solves=int(last["solves"]),
    )


def to_dataset(stepper: Stepper, records: list[Record], parameters: dict[str, Any]) -> xr.Dataset:
    line, start = stepper.line, stepper.start.surface
    run = geometry(line)
    for name, description in (SERIES | PROFILES).items():
        dimensions = ("time", "x") if name in PROFILES else ("time",)
        run[name] = dimensions, np.array([r[name] for r in records]), describe(*description)
    run["surface"].attrs["standard_name"] = "surface_altitude"
    run["initial_mass_balance"] = (
        "x",
        stepper.mass_balance(start, 0.0),
        describe("m year-1", "surface mass balance at the start, as ice"),
    )
    return run.assign_attrs(
        title=f"{stepper.model.label} flowline run",
        history=f"written by sia_core.simulate {__version__}",
        format_version=FORMAT_VERSION,
        model=stepper.model.label,
        parameters=json.dumps(stepper.model.describe(line.x) | parameters),
        versions=json.dumps(library_versions()),
        initial_floor_volume=stepper.grid.integral(start - line.surface),
    )
