"""Limits and runs as rows of tidy tables."""

from collections.abc import Sequence
from math import isfinite
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d

from ...stability.step_limit import StepLimit, scaling_exponent
from ...support import Floats
from ..results.tables import ABOVE_LIMIT, FINISHED, SAWTOOTH, STABLE, VISIBLE_SAWTOOTH
from .plans import SETUP_KEYS, Run, Setup
from .tasks import Result

SMOOTHED_POINTS = 5

LIMIT_KEYS = [*SETUP_KEYS, "criterion", "energy_form", "horizon_yr", "step_budget"]
RUN_KEYS = [*SETUP_KEYS, "end_yr", "dt_yr", "tolerance_m", "step_from"]
PROFILE_KEYS = ["case", "nx", "ny", "model", "theta", "dt_yr", "step_from", "time_yr", "x_m"]


def limit_row(setup: Setup, limit: StepLimit, **others: Any) -> dict[str, Any]:
    return setup.columns() | {
        "criterion": limit.criterion,
        **{"energy_form": "", "horizon_yr": limit.searched_to, "step_budget": 0} | others,
        "limit_yr": limit.dt if isfinite(limit.dt) else np.nan,
        "status": limit.status,
        "shortened": limit.shortened,
        "covered_yr": limit.horizon,
        "solves": limit.solves,
        "trials": " ".join(f"{dt:.4g}" + f"@{dt + t:.4g}" * (not ok) for dt, ok, t in limit.trials),
    }


def run_row(run: Run, end: float, result: Result, limit: StepLimit | None) -> dict[str, Any]:
    arrays = {name: np.array(result[name]) for name in ("times", "surfaces", "volumes")}
    first, last = (_roughness(surface) for surface in arrays["surfaces"][[0, -1]])
    status, dt, volume = result["status"], result["dt"], result["volumes"][0]
    if status == FINISHED and limit and dt:
        rough = last["roughness_m"] > max(VISIBLE_SAWTOOTH, first["roughness_m"])
        status = ABOVE_LIMIT if not min(dt, end) <= limit.dt else SAWTOOTH if rough else STABLE
    return (
        run.setup.columns()
        | dict(zip(RUN_KEYS[-4:], (end, dt, run.tolerance, run.step_from), strict=True))
        | {"order": run.setup.model.order, "quoted_dt_yr": max(run.quoted, default=np.nan)}
        | {"status": status, "reached_yr": result["reached"], "x": run.setup.line.x}
        | {"runtime_s": result["runtime"], "steps": result["steps"], "solves": result["solves"]}
        | {"floor_share": result["floor"] / volume, **last}
        | {"residual_share": abs(result["residual"]) / volume, **arrays}
    )


def _roughness(surface: np.ndarray) -> dict[str, float]:
    """The RMS amplitude of the sawtooth, over the whole surface and over its middle half.

    Only bends that alternate four times running count, so a sharp ice front does not.
    """
    bends = sliding_window_view(np.diff(surface, 2) / 4, min(4, surface.size - 2))
    alternating = (bends[:, 1:] * bends[:, :-1] < 0).all(axis=1)
    squares, quarter = (abs(bends).min(axis=1) * alternating) ** 2, len(bends) // 4
    middle = squares[quarter : squares.size - quarter]
    return {"roughness_m": squares.mean() ** 0.5, "interior_roughness_m": middle.mean() ** 0.5}


def running_mean(surface: np.ndarray) -> np.ndarray:
    """The points too near an end to have one keep their height."""
    inner = slice(SMOOTHED_POINTS // 2, -(SMOOTHED_POINTS // 2))
    smoothed = surface.copy()
    smoothed[inner] = uniform_filter1d(surface, SMOOTHED_POINTS)[inner]
    return smoothed


def scalars(runs: pd.DataFrame) -> pd.DataFrame:
    return runs.drop(columns=["x", "times", "surfaces", "volumes"])


def profiles(runs: pd.DataFrame, every_frame: bool = False) -> pd.DataFrame:
    """One row a point of each run's last surface, or of all its surfaces."""
    kept = ["case", "nx", "ny", "model", "theta", "dt_yr", "step_from", "status"]
    return pd.concat(
        pd.DataFrame(run[kept].to_dict() | {"time_yr": time, "x_m": run.x, "surface_m": surface})
        for _, run in runs.iterrows()
        for time, surface in list(zip(run.times, run.surfaces, strict=True))[every_frame - 1 :]
    )


def exponents(limits: pd.DataFrame, by: Sequence[str] = ("model",)) -> pd.DataFrame:
    """The fitted exponent of each curve, and the number of bounded limits behind it."""
    keys = ["case", *by, "criterion"]
    return pd.DataFrame(
        dict(zip(keys, values, strict=True))
        | {"exponent": scaling_exponent(curve.dx_m, curve.limit_yr)}
        | {"points": curve.limit_yr.count()}
        for values, curve in limits.groupby(keys, sort=False)
    )


def speed_error(u: Floats, stokes: Floats) -> float:
    return float(np.linalg.norm(u - stokes) / max(np.linalg.norm(stokes), 1e-300))
