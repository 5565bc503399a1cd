"""The calls of a sweep and their results, as the rows of a pandas table."""

from collections.abc import Mapping, Sequence
from math import isfinite
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

import sia_core as sia
from sia_core.geometry import grid_of
from sia_core.momentum.checks import check_problem
from sia_core.stability.energy import EnergyTest
from sia_core.support import Floats

from . import published
from .results.table_files import ABOVE_LIMIT, BLEW_UP, FINISHED, GAINED_ENERGY, SAWTOOTH, STABLE

Call = dict[str, Any]
Steps = Mapping[Any, Sequence[float]]  # years, by label or by Model
Result = xr.Dataset | sia.RunError

# The columns by which `sia compare` knows a row.
SETUP_KEYS = ["case", "nx", "ny", "model", "theta", "epsilon", "slope", "scheme"]
LIMIT_KEYS = [*SETUP_KEYS, "criterion", "energy_form", "horizon_yr", "step_budget"]
RUN_KEYS = [*SETUP_KEYS, "end_yr", "dt_yr", "tolerance_m", "step_from"]
ERROR_KEYS = [*RUN_KEYS, "reference_dt_yr"]
PROFILE_KEYS = ["case", "nx", "ny", "model", "theta", "dt_yr", "step_from", "time_yr", "x_m"]
SHEET_KEYS = ["case", "model", "nx", "nz", "dx_m"]

OBJECTS = ["call", "start", "surface"]  # columns for the figures, which no file holds
VISIBLE_SAWTOOTH = 1.0  # m RMS
FEWEST_MESHES = 3  # behind an exponent


def by_name[T](values: Mapping[Any, T]) -> dict[str, T]:
    return {getattr(model, "name", model): value for model, value in values.items()}


def steps_of(model: sia.Model, steps: Steps) -> Sequence[float]:
    """A model with a name of its own takes the steps of its label, unless it is listed itself."""
    known = by_name(steps)
    return known.get(model.name, known.get(model.label, ()))


def settings(calls: Sequence[Call]) -> pd.DataFrame:
    """The case, the mesh and the model of each call."""
    return pd.DataFrame(map(_setting, calls))


def _setting(call: Call) -> dict[str, Any]:
    line, model = check_problem(call["line"], call["model"])
    case = "Greenland" if "BedMachine" in line.source else line.source
    values = case, line.nx, line.ny, model.name, model.fssa_weight
    row = zip(SETUP_KEYS, (*values, model.epsilon, model.slope, model.scheme), strict=True)
    layers = {"nz": line.nz} if isinstance(line, sia.Sheet) else {}
    return dict(row) | layers | {"dx_m": line.dx}


def limits(searches: Sequence[Call], found: Sequence[sia.StepLimit]) -> pd.DataFrame:
    """A row for each result of `sia.largest_step`."""
    return pd.DataFrame(
        {
            **_setting(search),
            "criterion": limit.criterion,
            "energy_form": limit.method if limit.criterion == "energy" else "",
            "horizon_yr": limit.searched_to,
            "step_budget": search.get("max_steps", 0),
            "limit_yr": limit.dt if isfinite(limit.dt) else np.nan,
            "status": limit.status,
            "shortened": limit.shortened,
            "covered_yr": limit.horizon,
            "solves": limit.solves,
            "trials": " ".join(_trial(*trial) for trial in limit.trials),
        }
        for search, limit in zip(searches, found, strict=True)
    )


def _trial(dt: float, passed: bool, years: float) -> str:
    return f"{dt:.4g}" if passed else f"{dt:.4g}@{years + dt:.4g}"


def at_least(limits: pd.DataFrame) -> pd.Series:
    """Each limit or, where none was found, the longest step that its search tried."""
    return limits.limit_yr.where(limits.status != "not bounded", limits.horizon_yr)


def exponents(limits: pd.DataFrame, by: Sequence[str] = ("model",)) -> pd.DataFrame:
    """The fitted exponent of each curve, and the number of bounded limits behind it."""
    keys = ["case", *by, "criterion"]
    return pd.DataFrame(
        {
            **dict(zip(keys, values, strict=True)),
            "exponent": sia.scaling_exponent(curve.dx_m, curve.limit_yr),
            "points": curve.limit_yr.count(),
        }
        for values, curve in limits.groupby(keys, sort=False)
    )


def exponents_to_read(limits: pd.DataFrame) -> pd.DataFrame:
    """Ours by each criterion, beside the paper's. A fit needs a limit on three meshes."""
    fits = exponents(limits)
    text = fits.exponent.map("{:.2f}".format).where(fits.points >= FEWEST_MESHES, "too few limits")
    table = fits.assign(text=text).pivot(index="model", columns="criterion", values="text")
    quoted = pd.Series(published.EXPONENTS[limits.case.iloc[0]]).map("{:g}".format)
    table = table.fillna("not searched").assign(paper=quoted).fillna("none given")
    meshes = limits.groupby("model").dx_m.agg(lambda dx: f"{dx.min():,.0f} to {dx.max():,.0f}")
    return table.assign(**{"Δx (m)": meshes}).rename_axis(columns="exponent p")


def records(result: Result) -> xr.Dataset:
    """A run, or what it had stored when it blew up."""
    run = result.run if isinstance(result, sia.RunError) else result
    assert run is not None
    return run


def gains_energy(line: sia.Flowline, run: xr.Dataset) -> bool:
    """The test of the energy search, on the surfaces that this run has stored."""
    first, *later = run.surface.to_numpy()
    return any(map(EnergyTest(grid_of(line), first, about_mean=line.periodic).fails, later))


def runs(
    calls: Sequence[Call], results: Sequence[Result], step_from: str | Sequence[str] = "given"
) -> pd.DataFrame:
    """A row for each result of `sia.simulate`. `step_from` says whose step it took."""
    whose = [step_from] * len(calls) if isinstance(step_from, str) else step_from
    return pd.DataFrame(_run_row(*one) for one in zip(calls, results, whose, strict=True))


def _run_row(call: Call, result: Result, step_from: str) -> dict[str, Any]:
    run, is_fixed = records(result), call.get("dt", "auto") != "auto"
    last, volume = run.isel(time=-1), float(run.volume[0])
    status = BLEW_UP if isinstance(result, sia.RunError) else FINISHED
    if status == FINISHED and step_from == "rule" and gains_energy(call["line"], run):
        status = GAINED_ENERGY
    return {
        **_setting(call),
        "end_yr": call["end"],
        "dt_yr": call["dt"] if is_fixed else np.nan,
        "tolerance_m": np.nan if is_fixed else call.get("tolerance", np.nan),
        "step_from": step_from,
        "order": call["model"].order,
        "quoted_dt_yr": np.nan,
        "status": status,
        "reached_yr": float(last.time),
        "runtime_s": run.encoding["step_seconds"],
        "steps": int(last.steps),
        "solves": int(last.solves),
        "floor_share": float(last.budget_floor) / volume,
        **(roughness(last.surface.to_numpy()) if last.surface.ndim == 1 else {}),
        "residual_share": abs(float(last.budget_residual)) / volume,
        "call": call,
        "start": run.surface[0].to_numpy().copy(),
        "surface": last.surface.to_numpy().copy(),
    }


def roughness(surface: Floats) -> dict[str, float]:
    """The RMS amplitude of the sawtooth, over the whole surface and over its middle half.

    Only bends that alternate four times running count, so a sharp ice front does not.
    """
    bends = sliding_window_view(np.diff(surface, 2) / 4, min(4, surface.size - 2))
    alternating = (bends[:, 1:] * bends[:, :-1] < 0).all(axis=1)
    squares, quarter = (abs(bends).min(axis=1) * alternating) ** 2, len(bends) // 4
    middle = squares[quarter : squares.size - quarter]
    return {"roughness_m": squares.mean() ** 0.5, "interior_roughness_m": middle.mean() ** 0.5}


def judged(table: pd.DataFrame) -> pd.DataFrame:
    """Say of each finished run with a fixed step whether that is within its spectral limit.

    W-Stokes is left out. It serves as the reference, and its limit would cost as much as its run.
    """
    is_stokes = table.call.map(lambda call: call["model"].traits.has_glens_viscosity)
    chosen = table[(table.status == FINISHED) & table.dt_yr.notna() & ~is_stokes]
    searches = [{"line": call["line"], "model": call["model"]} for call in chosen.call]
    status = table.status.copy()
    for run, limit in zip(chosen.itertuples(), sia.sweep(sia.largest_step, searches), strict=True):
        is_rough = run.roughness_m > max(VISIBLE_SAWTOOTH, roughness(run.start)["roughness_m"])
        if min(run.dt_yr, run.end_yr) <= limit.dt:
            status[run.Index] = SAWTOOTH if is_rough else STABLE
        else:
            status[run.Index] = ABOVE_LIMIT
    return table.assign(status=status)


def errors(
    calls: Sequence[Call],
    results: Sequence[Result],
    step_from: str | Sequence[str] = "given",
    quoted: Steps | None = None,
) -> pd.DataFrame:
    """The table of runs, with each one's distance from the first, which is the reference.

    `error` divides it by the reference's surface, as the paper does, and `error_of_change` by how
    far that surface has moved. `quoted` has the steps that the paper takes in the place of ours.
    """
    whose = [step_from] * len(calls) if isinstance(step_from, str) else step_from
    table = judged(runs(calls, results, ["reference", *whose[1:]]))
    grid, start, truth = grid_of(calls[0]["line"]), table.start[0], table.surface[0]
    arrived = (table.status != BLEW_UP) & (table.status[0] != BLEW_UP)
    rms = table.surface.map(lambda surface: grid.rms(surface - truth)).where(arrived)
    theirs = [max(steps_of(call["model"], quoted or {}), default=np.nan) for call in calls[1:]]
    return table.assign(
        quoted_dt_yr=[np.nan, *theirs],
        reference_dt_yr=table.dt_yr[0],
        rms_error_m=rms,
        error=rms / grid.rms(truth),
        error_of_change=rms / grid.rms(truth - start),
    )


def profiles(table: pd.DataFrame) -> pd.DataFrame:
    """One row for each point of each run's last surface."""
    kept = ["case", "nx", "ny", "model", "theta", "dt_yr", "step_from", "status"]
    return pd.concat(
        pd.DataFrame({"x_m": run.call["line"].x, "surface_m": run.surface}).assign(
            **run[kept], time_yr=run.reached_yr
        )[[*kept, "time_yr", "x_m", "surface_m"]]
        for _, run in table[table.step_from != "check"].iterrows()
    )


def speed_error(flow: xr.Dataset, truth: xr.Dataset) -> float:
    """The relative L2 error of the horizontal velocity at the surface."""
    return float(np.linalg.norm(flow.surface_u - truth.surface_u) / np.linalg.norm(truth.surface_u))


def runs_to_read(table: pd.DataFrame) -> pd.DataFrame:
    """The columns that a reader needs, in words."""
    whose = {"rule": "the figure", "paper": "the paper", "ours": "us"}
    whose |= {"check": "twice the reference's"}
    outcomes = {STABLE: "within the spectral limit", ABOVE_LIMIT: "above the spectral limit"}
    errors = table.error_of_change.map("{:.1%}".format, na_action="ignore")
    columns = {
        "model": table.model,
        "θ": table.theta,
        "step (yr)": np.minimum(table.dt_yr, table.end_yr).map("{:.3g}".format),
        "step from": table.step_from.replace(whose),
        "outcome": table.status.replace(outcomes),
        "sawtooth (m RMS)": table.roughness_m.map("{:,.2f}".format),
        "error, of the change": errors.fillna("none"),
    }
    shown = pd.DataFrame(columns)
    shown.loc[(table.dt_yr > table.end_yr).to_numpy(), "step from"] += ", cut to the run's length"
    return shown.set_index("model")


def reference_check(table: pd.DataFrame) -> str:
    """A sentence on how far the reference is from converged, for a table with a check of it."""
    reference, check = (table[table.step_from == one].iloc[0] for one in ("reference", "check"))
    return (
        f"The reference is {reference.model} at Δt = {reference.dt_yr:g} yr. Doubling that step "
        f"moves it by {check.error_of_change:.1%} of the change, which is about its own "
        "error in time."
    )
