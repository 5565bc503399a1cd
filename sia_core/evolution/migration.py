"""Run files of earlier formats."""

import json

import numpy as np
import xarray as xr

from ..flowline.geometry import Flowline
from ..flowline.grid import Grid
from . import records

# The settings that format 1 does not store, with the only values that its release offered.
_IMPLIED = {
    "order": 1,
    "pressure": "gradient",
    "friction_exponent": 1.0,
    "viscosity": None,
    "drag": None,
    "extra_term": None,
}


def completed(run: xr.Dataset) -> xr.Dataset:
    """Format 1 with the variables of format 2. What its records do not tell is NaN."""
    x, bed = run["x"].to_numpy(), run["bed"].to_numpy()
    grid = Grid(Flowline(x, bed, bed, periodic=bool(run.attrs["periodic"])))
    floor = json.loads(run.attrs["parameters"])["min_thickness"]
    unknown = dict.fromkeys(set(records.PROFILES) - {*run.variables, "surface_v"}, x * np.nan)
    unknown["flux"] = np.full(x.size + 1, np.nan)
    surfaces = run["surface"].to_numpy()
    records.add_records(run, [unknown | records.glacier(grid, h - bed, floor) for h in surfaces])
    return run


def upgraded(run: xr.Dataset) -> xr.Dataset:
    """A `completed` run as a file of the present format."""
    parameters = _IMPLIED | json.loads(run.attrs["parameters"])
    run = run.assign_attrs(format_version=records.FORMAT_VERSION, parameters=json.dumps(parameters))
    run.attrs.pop("Conventions", None)
    return run
