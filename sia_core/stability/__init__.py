"""The largest stable step, by the paper's energy criterion or by the spectral one."""

from math import inf

from ..errors import InputError
from ..geometry import Geometry, ranks_of
from ..model import Model
from ..momentum.checks import check_problem
from ..simulation import Simulation
from ..support import validate
from ..surface.mass_balance import MassBalance
from .energy import energy_limit
from .spectral import LARGEST_STEP, spectral_limit
from .step_limit import StepLimit

_FEWEST_STEPS = 16  # in the first run of an energy search
_BELOW_FIRST_STEP = 512  # a first step that was given may be so many times the limit


def largest_step(
    line: Geometry,
    model: Model | str,
    criterion: str = "spectral",
    *,
    horizon: float | None = None,
    about_mean: bool | None = None,
    max_steps: int = 5000,
    first_step: float | None = None,
    mass_balance: MassBalance = None,
    solver: str | None = None,
) -> StepLimit:
    """The largest stable time step from this geometry.

    Parameters
    ----------
    line : Flowline or Sheet
        The ice at the start.
    model : Model or str
        A bare label, such as "W-SIAStokes-FSSA", stands for that model with its defaults.
    criterion : {"spectral", "energy"}, default "spectral"
        By the first, no mode of the linearised step overshoots. By the second, which is the
        paper's, the integral of h² never grows.
    horizon : float, optional
        The years for which the energy must not grow (100), or the longest step that the spectral
        search tries (1,000).
    about_mean : bool, optional
        Measure the energy about the mean height. By default that is done only if it is periodic.
    max_steps : int, default 5000
        The most steps in one energy run at or above the spectral limit. If this cuts the horizon
        short, the result says so.
    first_step : float, optional
        The energy search doubles its step from this one until a run fails, and then bisects. By
        default it starts from the spectral limit.
    mass_balance : optional
        In metres of ice a year, as for `simulate`. The spectral criterion includes its change with
        height at t = 0. Accumulation adds energy, whatever the step.
    solver : {"direct", "iterative"}, optional
        Makes a sheet take MUMPS or GMRES, to compare the two. By default it takes the cheaper.

    Returns
    -------
    StepLimit
        The step in years, and how it was found.

    Examples
    --------
    >>> limit = sia.largest_step(sia.slab(nx=80), sia.Model("SIA", scheme="paper"))
    >>> print(f"{limit.dt:.2g} yr")
    0.046 yr
    """
    line, model = check_problem(line, model)
    validate.choice("criterion", criterion, ("spectral", "energy"))
    max_steps = validate.count("max_steps", max_steps, 1)
    horizon = None if horizon is None else validate.positive("horizon", horizon)
    first_step = None if first_step is None else validate.positive("first_step", first_step)
    if first_step and criterion == "spectral":
        raise InputError("first_step steers the energy search. Add criterion='energy', or drop it.")
    choices = criterion, horizon, about_mean, max_steps, first_step, solver
    ranks_of(line).require_same("criteria", choices)
    if criterion == "spectral":
        return spectral_limit(line, model, horizon or LARGEST_STEP, mass_balance, solver)
    horizon = horizon or 100.0
    if first_step:
        seed = first_step / _BELOW_FIRST_STEP
    else:
        seed = spectral_limit(line, model, horizon / _FEWEST_STEPS, mass_balance, solver).dt
    # Rounding keeps the trial steps the same on machines whose seeds differ in the last digits.
    seed = min(float(f"{seed:.2g}") if seed > 0 else inf, horizon / _FEWEST_STEPS)
    about_mean = line.periodic if about_mean is None else about_mean
    sim = Simulation(line, model, mass_balance, tolerance=inf, check=False, solver=solver)
    start = min(first_step or seed, horizon)
    return energy_limit(sim, horizon, about_mean, max_steps, start, seed)
