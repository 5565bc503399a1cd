"""The largest stable step, by the paper's energy criterion or by the spectral one."""

from ..geometry import Geometry, ranks_of
from ..model import Model
from ..momentum.checks import check_problem
from ..support import validate
from ..surface.mass_balance import MassBalance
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
    ranks_of(line).require_same("criteria", (criterion, horizon, about_mean, max_steps))
    if criterion == "spectral":
        return spectral_limit(line, model, horizon or LARGEST_STEP, mass_balance)
    horizon = horizon or 100.0
    seed = spectral_limit(line, model, horizon / 16, mass_balance).dt
    about_mean = line.periodic if about_mean is None else about_mean
    return energy_limit(line, model, horizon, seed, about_mean, max_steps, mass_balance)
