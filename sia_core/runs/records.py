"""The layout of a run: one record per stored step, and the dataset that they make up."""

import json
from collections import defaultdict
from collections.abc import Iterable
from math import inf
from typing import Any

import numpy as np
import xarray as xr

from ..geometry import Geometry, Grid, Sheet
from ..io.datasets import describe, dimensions, geometry_dataset, on_the_map
from ..model import Model
from ..step_control import Tolerance
from ..support import Floats
from ..support.provenance import __version__, library_versions
from ..surface.scheme import Budget, Scheme, State, ice_thickness

FORMAT_VERSION = 4
LEAST_COVER = 10.0  # m; a thinner film of ice adds nothing to the length or the area

# name: (units, long name). A volume in "m2" is per metre of width. A flowband's or a sheet's is in
# "m3". Only a sheet has `surface_v` and `area`, and only a flowline `length`.
PROFILES = {
    "bed": ("m", "bed height"),  # only if it moves
    "surface": ("m", "surface height"),
    "thickness": ("m", "ice thickness; zero on bare ground"),
    "surface_speed": ("m year-1", "horizontal surface speed in the last step; zero on bare ground"),
    "mass_balance": ("m year-1", "surface mass balance in the last step, as ice"),
    "surface_rate": ("m year-1", "rate of surface change in the last step"),
    "surface_u": ("m year-1", "horizontal surface velocity in the last step"),
    "surface_u_rate": ("m year-2", "rate of change of that velocity"),
    "surface_v": ("m year-1", "surface velocity along y in the last step"),
    "surface_v_rate": ("m year-2", "rate of change of that velocity"),
}
FACES = {
    "flux": ("m2 year-1", "flux in the last step: left end, each cell, right end"),
    "flux_x": ("m2 year-1", "flux along x in the last step, before each point and after the last"),
    "flux_y": ("m2 year-1", "flux along y in the last step, before each point and after the last"),
}
_FACE_DIMENSIONS = {"flux": ["face"], "flux_x": ["y", "face_x"], "flux_y": ["face_y", "x"]}
SERIES = {
    "time": ("year", "model time"),
    "dt": ("year", "last step"),
    "next_dt": ("year", "step that the error control would try next"),
    "step_error": ("m", "estimated error of the last step"),
    "steps": ("1", "steps taken"),
    "solves": ("1", "steps tried, rejected ones included"),
    "sea_level": ("m", "sea level"),
    "ice_volume": ("m2", "volume of the glacier, without bare ground"),
    "length": ("m", "length of the line that has over 10 m of ice"),
    "area": ("m2", "area that has over 10 m of ice"),
    "volume": ("m2", "volume between bed and surface, the thickness floor included"),
    "energy": ("m3", "integral of the squared surface height, about its mean if periodic"),
    "budget_mass_balance": ("m2", "volume gained from the surface mass balance"),
    "budget_floor": ("m2", "volume added by the thickness floor"),
    "budget_outflow": ("m2", "volume gained at open and pinned ends; negative when ice leaves"),
    "budget_calving": ("m2", "volume gained from the sea; negative, as it takes what would float"),
    "budget_residual": ("m2", "volume change that the other terms do not explain"),
}
# Only a file has these, by which a resumed run knows its own forcing.
CHECKSUMS = {
    "mass_balance_checksum": ("m year-1", "a weighted mean of the balance since the last record"),
    "sea_level_checksum": ("m", "mean sea level since the last record"),
    "bed_rate_checksum": ("m year-1", "a weighted mean of the bed's rate"),
}
RECORDED = SERIES | PROFILES | FACES | CHECKSUMS

_TOLERANCES = ("tolerance", "relative_tolerance", "tolerance_of_change")

Record = dict[str, Any]


def glacier(grid: Grid, thickness: Floats, min_thickness: float) -> Record:
    """The thickness, the volume and the length or area of the ice."""
    ice = ice_thickness(thickness, min_thickness)
    cover = (ice > LEAST_COVER).astype(float)
    covered = (
        {"length": grid.mesh_integral(cover)} if grid.axes == 1 else {"area": grid.integral(cover)}
    )
    return {"thickness": ice, "ice_volume": grid.integral(ice), **covered}


def _motion(scheme: Scheme, state: State) -> Record:
    """The velocity, and what the conservative scheme needs beside it to resume at second order."""
    shape = scheme.grid.at_wall.shape  # that of a vector
    u = np.full(shape, np.nan) if state.u is None else state.u
    if scheme.grid.axes == 1:
        to_resume = {"surface_u_rate": state.u_rate, "flux": state.flux}
        return {"surface_speed": abs(u), "surface_u": u, **to_resume}
    record = {"surface_speed": np.sqrt(u[0] ** 2 + u[1] ** 2), "surface_u": u[0], "surface_v": u[1]}
    if scheme.model.is_conservative:
        rows, columns = scheme.grid.shape
        along_x, along_y = np.split(state.flux, [rows * (columns + 1)])
        record |= {"flux_x": along_x.reshape(rows, -1), "flux_y": along_y.reshape(-1, columns)}
    if scheme.model.is_conservative and scheme.model.traits.is_weak:  # for its damping
        record["surface_u_rate"], record["surface_v_rate"] = np.broadcast_to(state.u_rate, shape)
    return record


def to_record(scheme: Scheme, start: State, state: State, with_bed: bool) -> Record:
    grid, geometry = scheme.grid, scheme.geometry
    change = grid.integral(state.surface - start.surface)
    if with_bed:
        change -= grid.integral(state.bed.height - start.bed.height)
    record = glacier(grid, state.thickness, scheme.model.min_thickness)
    record |= _motion(scheme, state)
    record["surface_speed"] *= record["thickness"] > 0
    if with_bed:
        record["bed"] = state.bed.height
    if scheme.sea:
        record["sea_level"] = scheme.sea.level_at(state.time)
    return record | {
        "time": state.time,
        "surface": state.surface,
        "mass_balance": state.mass_balance,
        "surface_rate": state.rate,
        "dt": state.dt,
        "next_dt": state.next_dt,
        "step_error": state.step_error,
        "steps": float(state.steps),
        "solves": float(state.solves),
        "volume": grid.integral(state.thickness),
        "energy": grid.energy(state.surface, about_mean=geometry.periodic),
        **{f"budget_{name}": value for name, value in state.budget._asdict().items()},
        "budget_residual": change - sum(state.budget),
    }


def last_state(run: xr.Dataset, geometry: Geometry, model: Model) -> State:
    last = {name: values.to_numpy() for name, values in run.isel(time=-1).variables.items()}
    u = np.array([last[name] for name in ("surface_u", "surface_v") if name in last]).squeeze()
    rates = [last[name] for name in ("surface_u_rate", "surface_v_rate") if name in last]
    fluxes = [last[name].ravel() for name in FACES if name in last]
    return State(
        time=float(last["time"]),
        bed=model.bed_of(geometry, last["bed"]),
        surface=last["surface"],
        rate=last["surface_rate"],
        mass_balance=last["mass_balance"],
        budget=Budget(*(float(last[f"budget_{name}"]) for name in Budget._fields)),
        u=u if np.isfinite(u).all() else None,
        u_rate=np.nan_to_num(np.squeeze(rates or 0 * u)),
        flux=np.nan_to_num(np.concatenate([np.zeros(0), *fluxes])),
        dt=float(last["dt"]),
        next_dt=float(last["next_dt"]),
        step_error=float(last["step_error"]),
        steps=int(last["steps"]),
        solves=int(last["solves"]),
    )


class Records:
    """Records in memory. Each variable grows in place, so that a run is never held twice."""

    def __init__(self, records: Iterable[Record]) -> None:
        self._bytes: dict[str, bytearray] = defaultdict(bytearray)
        self._shapes: dict[str, tuple[int, ...]] = {}
        for record in records:
            self.append(record)

    def append(self, record: Record) -> None:
        for name, values in record.items():
            self._bytes[name] += np.ascontiguousarray(values, float).data
            self._shapes[name] = np.shape(values)

    def arrays(self) -> dict[str, Floats]:
        return {
            name: np.frombuffer(self._bytes[name]).reshape(-1, *shape)
            for name, shape in self._shapes.items()
        }


def add_records(run: xr.Dataset, records: Records) -> None:
    """Give `run` a variable for each entry of the records."""
    variables, points = {}, [dim for dim in run["bed"].dims if dim != "time"]
    arrays = records.arrays()
    for name in (name for name in RECORDED if name in arrays):
        units, long_name = RECORDED[name]
        if ("width" in run or "extent" in run) and name != "area":
            units = units.replace("m3", "m4").replace("m2", "m3")
        along = points if name in PROFILES else _FACE_DIMENSIONS.get(name, [])
        variables[name] = (["time", *along], arrays[name], describe(units, long_name))
    run.update(variables)


def step_parameters(dt: float | None, tolerance: Tolerance, max_dt: float | None) -> dict[str, Any]:
    """How a run states the choice of its steps. None stands for no bound."""
    bounds = (None if bound == inf else bound for bound in tolerance)
    return {"dt": dt or "auto", "max_dt": max_dt, **dict(zip(_TOLERANCES, bounds, strict=True))}


def stored_tolerance(parameters: dict[str, Any]) -> Tolerance:
    return Tolerance(*(parameters.get(name) or inf for name in _TOLERANCES))


def settings(run: xr.Dataset) -> dict[str, Any]:
    """All that must be the same for a run to be resumed."""
    arrays = ("x", "y", "initial_mass_balance", "width", "extent")
    return json.loads(run.attrs["parameters"]) | {
        **{name: run.attrs.get(name) for name in ("ny", "nz", "periodic", "tilt_degrees")},
        **{name: run[name].to_numpy().astype(float) if name in run else None for name in arrays},
        "sea_level": float(run["sea_level"][0]) if "sea_level" in run else None,
        "bed": run["bed"].isel(time=0, missing_dims="ignore").to_numpy(),
        "bed_rate": "time" in run["bed"].dims,
        "start": float(run["time"][0]),
        "initial surface": run["surface"][0].to_numpy(),
    }


def to_dataset(
    scheme: Scheme, start: State, records: Records, parameters: dict[str, Any]
) -> xr.Dataset:
    geometry, model = scheme.geometry, scheme.model
    run = geometry_dataset(geometry)
    add_records(run, records)
    run["surface"].attrs["standard_name"] = "surface_altitude"
    run["bed"].attrs["standard_name"] = "bedrock_altitude"
    if isinstance(geometry, Sheet):
        areas = scheme.grid.areas * scheme.grid.meshed
        run["cell_area"] = (("y", "x"), areas, describe("m2", "ground that each point stands for"))
    run["initial_mass_balance"] = (
        dimensions(geometry),
        start.mass_balance,
        describe("m year-1", "surface mass balance at the start, as ice"),
    )
    return on_the_map(run, geometry).assign_attrs(
        title=f"{model.name} {type(geometry).__name__.lower()} run",
        history=f"written by sia_core.simulate {__version__}",
        format_version=FORMAT_VERSION,
        model=model.name,
        parameters=json.dumps(model.describe(geometry) | parameters),
        versions=json.dumps(library_versions()),
        initial_floor_volume=scheme.grid.integral(start.surface - geometry.surface),
    )
