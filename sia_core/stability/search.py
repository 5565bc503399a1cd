"""The largest stable step by either criterion, and its scaling with the mesh."""

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..evolution.forcing import MassBalance
from ..flowline.sheet import Geometry
from ..momentum import check_problem
from ..momentum.model import Model
from ..support import validate
from .energy import energy_limit
from .spectral import LARGEST_STEP, spectral_limit
from .step_limit import StepLimit


def largest_step(
    line: Geometry,
    model: Model | str,
    criterion: str = "spectral",
    *,
    horizon: float | None = None,
    about_mean: bool | None = None,
    max_steps: int = 5000,
    mass_balance: MassBalance = None,
) -> StepLimit:
    """The largest stable time step from this geometry.

    Args:
        criterion: "spectral" (no mode of the linearised step overshoots) or "energy" (the
            paper's: the integral of h^2 never grows).
        horizon: years for which the energy must not grow (100), or the largest step that the
            spectral search tries (1,000).
        about_mean: measure the energy about the mean height. By default, on periodic lines only.
        max_steps: the most steps in one energy run at or above the spectral limit. If this cuts
            the horizon short, the result says so.
        mass_balance: as for `simulate`; none by default. The spectral criterion includes
            its change with height at t = 0. Accumulation adds energy, whatever the step.
    """
    model = check_problem(line, model)
    validate.choice("criterion", criterion, ("spectral", "energy"))
    max_steps = validate.count("max_steps", max_steps, 1)
    horizon = None if horizon is None else validate.positive("horizon", horizon)
    if criterion == "spectral":
        return spectral_limit(line, model, horizon or LARGEST_STEP, mass_balance)
    horizon = horizon or 100.0
    seed = spectral_limit(line, model, horizon / 16, mass_balance).dt
    about_mean = line.periodic if about_mean is None else about_mean
    return energy_limit(line, model, horizon, seed, about_mean, max_steps, mass_balance)


def scaling_exponent(dx: ArrayLike, dt: ArrayLike) -> float:
    """The p of dt = C dx^p, by least squares in log-log. Limits that are not finite are left out.

    It is nan if fewer than two meshes remain.
    """
    dx, dt = np.asarray(dx, dtype=float), np.asarray(dt, dtype=float)
    if dx.shape != dt.shape or not (dx > 0).all() or (dt <= 0).any():
        raise InputError("dx and dt must be positive and of one length.")
    known = np.isfinite(dt)
    if np.unique(dx[known]).size < 2:
        return np.nan
    return float(np.polyfit(np.log(dx[known]), np.log(dt[known]), 1)[0])
