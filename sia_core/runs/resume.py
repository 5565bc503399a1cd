"""Resume a run file: take from it what the call leaves open, and refuse another scenario."""

import json
from dataclasses import replace
from math import inf, isclose
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..errors import InputError, warn
from ..geometry import Geometry, Sheet
from ..geometry.bed import Bed
from ..model import OWN_PHYSICS, Model
from ..simulation import Simulation
from ..step_control import Tolerance
from ..support import Floats
from ..support.defaults import is_default
from ..surface.sea import SeaLevel, StoredSea, edge_of
from .records import Record, settings, stored_tolerance


class Call(NamedTuple):
    """The arguments of `simulate` that have defaults which a run file can replace."""

    geometry: Geometry
    model: Model
    dt: float | str
    tolerance: float | Tolerance | None
    max_dt: float | None
    sea_level: SeaLevel


def completed(call: Call, run: xr.Dataset, path: Path) -> Call:
    """The call, with the file's choice wherever it makes none. Our defaults may have changed."""
    geometry, model, dt, tolerance, max_dt, sea_level = call
    stored = json.loads(run.attrs["parameters"])
    if stored["label"] == model.label:
        model = replace(model, **{n: stored[n] for n in model.left_to_us if n in stored})
    if isinstance(geometry, Sheet) and "extent" in run:
        geometry = _as_stored(_on_stored_map(geometry, run, path), run)
    if is_default(dt):
        dt = stored["dt"]
    if tolerance is None and dt == stored["dt"] and _has_tolerance(run):
        tolerance = stored_tolerance(stored)
    if max_dt is None and dt == stored["dt"]:
        max_dt = stored["max_dt"]
    if sea_level is None and "sea_level" not in run:
        sea_level = -inf
    elif "sea_level" in run and run.attrs["format_version"] < 4:
        # Its ocean lay beyond closed ends too, and all round a sheet's extent.
        outside = ~geometry.extent if isinstance(geometry, Sheet) else False
        sea_level = StoredSea(cast(ArrayLike, sea_level), edge_of(geometry) | outside)
    return Call(geometry, model, dt, tolerance, max_dt, sea_level)


def _has_tolerance(run: xr.Dataset) -> bool:
    """Before format 4, a run with fixed steps had none, and so goes on with today's."""
    return run.attrs["format_version"] >= 4 or json.loads(run.attrs["parameters"])["dt"] == "auto"


def _on_stored_map(sheet: Sheet, run: xr.Dataset, path: Path) -> Sheet:
    """A file may have the same grids on a map of our own making."""
    if not run.attrs.get("geometry", "").startswith(f"{sheet.source}, on the map +proj=aeqd"):
        return sheet
    stored = Sheet.from_run(run, float(run["time"][0]))
    if stored.nz != sheet.nz or not np.isclose(stored.dx, sheet.dx):
        return sheet
    warn(f"{path} was started on another map of these grids, and resumes on that: {stored.source}.")
    return stored


def _as_stored(sheet: Sheet, run: xr.Dataset) -> Sheet:
    takes_extent = sheet.has_default_extent and run["extent"].shape == sheet.extent.shape
    sheet = replace(
        sheet,
        nz=int(run.attrs["nz"]) if is_default(sheet.nz) else sheet.nz,
        extent=run["extent"].to_numpy() if takes_extent else sheet.extent,
    )
    if run.attrs["format_version"] < 4:  # its volumes are the map's, and must go on as such
        vars(sheet)["ground_per_map_area"] = np.ones(sheet.bed.shape)
    return sheet


def checksums(sim: Simulation, bed: Bed, surface: Floats, first: float, last: float) -> Record:
    """What a record holds of the forcing and the sea, over the years since the record before."""
    sea, moving = sim.scheme.sea, sim.moving_bed
    rate = moving.rate(bed.height, surface, (first + last) / 2) if moving else 0 * surface
    return {
        "bed_rate_checksum": sim.forcing.balance.summed(rate),
        "mass_balance_checksum": sim.forcing.checksum(bed, surface, first, last),
        "sea_level_checksum": sea.mean_level(first, last) if sea else 0.0,
    }


def check_same_run(path: Path, stored: xr.Dataset, start: xr.Dataset) -> None:
    """`start` is the first record of the run that is to go on from the `stored` one."""
    old, new = settings(stored), settings(start)
    if not _has_tolerance(stored):
        del old["tolerance"]
    changed = [
        f"{name} (it has {old[name]!r})" if np.ndim(old[name]) == 0 else name
        for name in old
        if not _same(old[name], new.get(name))
    ]
    own_laws = [name for name in OWN_PHYSICS if old.get(name)]
    if own_laws and not changed:
        # The file cannot store a function, so compare the velocity that it gave at the start.
        before, now = (run["surface_u"][0].to_numpy() for run in (stored, start))
        if abs(now - before).max() > 1e-4 * abs(before).max() + 1e-9:
            changed = [" or ".join(own_laws)]
    if changed:
        raise _another(path, ", ".join(changed))


def check_same_forcing(path: Path, stored: xr.Dataset, sim: Simulation) -> None:
    """Refuse a mass balance or a sea that differs in any of the years that the file has."""
    times, surfaces = stored["time"].to_numpy(), stored["surface"].variable
    for i in range(1, times.size):
        height = stored["bed"].variable.isel(time=i, missing_dims="ignore").to_numpy()
        bed = sim.model.bed_of(sim.scheme.geometry, height)
        if "mass_balance_checksum" in stored and np.isfinite(stored["mass_balance_checksum"][i]):
            found = checksums(sim, bed, surfaces[i].to_numpy(), times[i - 1], times[i])
            agrees = {
                name.removesuffix("_checksum"): _is_close(value, float(stored[name][i]))
                for name, value in found.items()
            }
        else:
            agrees = _agreement_with_last_step(stored.isel(time=i), bed, sim)
        for name in (name for name, is_same in agrees.items() if not is_same):
            raise _another(path, f"{name} between t = {times[i - 1]:g} and {times[i]:g} yr")


def _agreement_with_last_step(record: xr.Dataset, bed: Bed, sim: Simulation) -> dict[str, Any]:
    """A record without checksums has only the sea level, and the balance of its last step.

    That balance was taken at some time and some height within the step, so it must lie within what
    ours gives there. Bare ground is left out, since it may be sea.
    """
    time, dt, sea = float(record["time"]), float(record["dt"]), sim.scheme.sea
    after = record["surface"].to_numpy()
    before = np.maximum(after - dt * record["surface_rate"].to_numpy(), bed.floor)
    balance, times = sim.forcing.balance, time - dt * np.linspace(1e-6, 1 - 1e-6, 13)
    ours = np.array([balance.at(surface, when) for surface in (before, after) for when in times])
    slack = 1e-3 * abs(ours).max() + 1e-10
    theirs = record["mass_balance"].to_numpy()
    is_outside = (theirs < ours.min(axis=0) - slack) | (theirs > ours.max(axis=0) + slack)
    return {
        "mass_balance": not (is_outside & (record["thickness"].to_numpy() > 0)).any(),
        "sea_level": not sea or np.isclose(sea.level_at(time), record["sea_level"]),
    }


def _is_close(ours: float, theirs: float) -> bool:
    """But for the round-off of another machine."""
    return isclose(ours, theirs, rel_tol=1e-8, abs_tol=1e-10)


def _same(old: Any, new: Any) -> bool:
    if all(np.ndim(value) and np.asarray(value).dtype.kind == "f" for value in (old, new)):
        # Another machine may round the same geometry differently.
        return np.shape(old) == np.shape(new) and np.allclose(old, new, rtol=1e-12, atol=1e-12)
    return np.ndim(old) == np.ndim(new) and bool(old == new)


def _another(path: Path, what: str) -> InputError:
    return InputError(
        f"{path} was run with another {what}. Resume with the arguments that started it (end, "
        "times and save_every may change), or write to a new file."
    )
