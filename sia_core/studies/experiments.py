"""The paper's experiments as sweeps that return tidy tables."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import isfinite
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from ..errors import InputError
from ..evolution.doubts import speed_error
from ..evolution.forcing import MassBalance
from ..flowline.geometry import Flowline
from ..flowline.grid import Grid
from ..momentum import check_problem
from ..momentum.model import Model, as_model
from ..results.statuses import ABOVE_LIMIT, FINISHED, SAWTOOTH, STABLE, VISIBLE_SAWTOOTH
from ..stability.energy import energy_limit
from ..stability.search import scaling_exponent
from ..stability.spectral import spectral_limit
from ..stability.step_limit import StepLimit
from ..support import validate
from ..sweeps.cache import Result, Task
from ..sweeps.sweeper import Sweeper
from .readings import DEFAULT, LONG_HORIZON, Reading
from .runs import noise_growth, passing_run, surface_speed, timed_run

# Where a run's step comes from: the paper, our spectral limit, or the rule of `step_rule`.
PAPERS, OURS, RULE = "paper", "ours", "rule"
SAFETY = 0.9  # our largest stable step, as a share of the spectral limit

# Years of the energy criterion where the paper gives none: the lengths of its error studies.
HORIZONS = {"ice cap": 100.0, "Greenland": 400.0}

# The most steps in one run of the energy search. A longer horizon is shortened, and marked.
STEP_BUDGETS = {"SIA": 1500, "W-SIA": 250, "W-SIAStokes": 110, "W-Stokes": 110}
_STEP_COSTS = {"SIA": 0.002, "W-SIA": 0.08, "W-SIAStokes": 1.0, "W-Stokes": 2.0}
_FAR_DESCENT = 2**9  # a far search that goes down by more than this stops cutting its horizon
_LARGE_MESH = 5500  # cells; on the slab, a search on more starts from a smaller mesh's answer

SETUP_KEYS = ["case", "nx", "ny", "model", "theta", "epsilon", "slope", "scheme"]
LIMIT_KEYS = [*SETUP_KEYS, "criterion", "energy_form", "horizon_yr", "step_budget"]
RUN_KEYS = [*SETUP_KEYS, "end_yr", "dt_yr", "tolerance_m", "step_from"]

Models = Iterable[Model | str]
Steps = Mapping[Any, Sequence[float]]  # years, by label or by Model
Horizon = float | Mapping[Any, float]  # years, or years by label or by Model


@dataclass(frozen=True)
class Setup:
    """A model on a mesh of one of the named cases."""

    case: str
    line: Flowline
    model: Model

    def columns(self) -> dict[str, Any]:
        line, model = self.line, self.model
        values = (self.case, line.nx, line.ny, model.label, model.fssa_weight)
        row = zip(SETUP_KEYS, (*values, model.epsilon, model.slope, model.scheme), strict=True)
        return dict(row) | {"dx_m": line.dx}

    def task(self, function: Any, steps: float, **arguments: Any) -> Task:
        cost = steps * self.line.nx * self.line.ny * _STEP_COSTS[self.model.family]
        return Task(function, {"line": self.line, "model": self.model, **arguments}, cost)


def setups(case: str, lines: Flowline | Iterable[Flowline], models: Models) -> list[Setup]:
    """Every model on every mesh, checked before any work starts."""
    lines = [lines] if isinstance(lines, Flowline) else lines
    return [Setup(case, line, check_problem(line, m)) for line, m in product(lines, models)]


@dataclass(frozen=True)
class Run:
    """A run of a setup with the step `dt`, or with automatic steps to a `tolerance`.

    With `until_passing`, the step is halved until the run passes the energy test. `quoted` holds
    the steps that the paper took in its place, from the longest down.
    """

    setup: Setup
    dt: float | None = None
    step_from: str = OURS
    tolerance: float | None = None
    until_passing: bool = False
    quoted: Sequence[float] = ()


def _typical_step(model: Model) -> float:
    """Of an automatic run, in years. At first order it stays near the stability limit."""
    return 100.0 if model.order == 2 else 5.0 if model.fssa_weight else 0.1


def _limit(result: Result) -> StepLimit:
    return StepLimit(**{name: value for name, value in result.items() if name != "seconds"})


def with_theta(models: Models, theta: float) -> list[Model]:
    """Each label as a Model with that weight on FSSA. A Model stays as it is."""
    made = [model if isinstance(model, Model) else Model(model, theta) for model in models]
    labels = [model.label for model in made]
    if repeated := [label for label in labels if labels.count(label) > 1]:
        raise InputError(f"A figure has one curve for {repeated[0]}, so list it only once.")
    return made


def by_label[T](values: Mapping[Any, T]) -> dict[str, T]:
    """The same mapping, whether its keys were labels or Models."""
    return {as_model(model).label: value for model, value in values.items()}


def _years(horizon: Horizon, model: Model) -> float:
    """A model that has no horizon of its own takes that without UV, or that of W-SIAStokes."""
    if not isinstance(horizon, Mapping):
        return validate.positive("horizon", horizon)
    known, plain = by_label(horizon), model.label.removesuffix("-UV")
    for label in (model.label, plain, plain.replace("W-Stokes", "W-SIAStokes")):
        if label in known:
            return validate.positive("horizon", known[label])
    raise InputError(f"There is no horizon for {model.label}. Add one to the horizons.")


def _guess(setup: Setup, known: Sequence[tuple[Setup, StepLimit]]) -> float | None:
    """This model's limit on the nearest known mesh, as a multiple of that search's first step."""
    own = [
        (abs(other.line.nx - setup.line.nx), limit.dt / limit.trials[0][0])
        for other, limit in known
        if (other.model.label, other.model.theta) == (setup.model.label, setup.model.theta)
        and isfinite(limit.dt)
    ]
    return min(own)[1] if own else None


def _limit_row(setup: Setup, limit: StepLimit, **others: Any) -> dict[str, Any]:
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


def _run_row(run: Run, end: float, result: Result, limit: StepLimit | None) -> dict[str, Any]:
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


class Experiments:
    def __init__(self, sweeper: Sweeper, reading: Reading = DEFAULT) -> None:
        self._sweeper, self.reading = sweeper, reading

    def under(self, reading: Reading) -> "Experiments":
        return Experiments(self._sweeper, reading)

    def setups(
        self, case: str, lines: Flowline | Iterable[Flowline], models: Models
    ) -> list[Setup]:
        """Every model on every mesh, as this reading has it."""
        plain = setups(case, lines, models)
        return [replace(s, model=self.reading.model(s.line, s.model)) for s in plain]

    def spectral(self, cases: Sequence[Setup]) -> list[StepLimit]:
        tasks = [s.task(spectral_limit, 5 if s.model.fssa_weight else 1) for s in cases]
        return [_limit(result) for result in self._sweeper.run(tasks, "spectral limits")]

    def spectral_limits(self, cases: Sequence[Setup]) -> pd.DataFrame:
        return pd.DataFrame(map(_limit_row, cases, self.spectral(cases)))

    def energy_limits(
        self,
        cases: Sequence[Setup],
        horizon: Horizon,
        about_mean: bool | None = None,
        fssa_horizon: float | None = None,
    ) -> pd.DataFrame:
        """`horizon` is in years, or given by model.

        Off the slab, a model with FSSA passes every step of a short test. So it is searched to
        `fssa_horizon` instead, if that is given.
        """
        fssa_horizon = fssa_horizon or (LONG_HORIZON if self.reading.long_horizon else None)
        far = [bool(fssa_horizon and s.model.fssa_weight and not s.line.periodic) for s in cases]
        seeds = iter(self.spectral([s for s, is_far in zip(cases, far, strict=True) if not is_far]))
        searches = []
        for setup, is_far in zip(cases, far, strict=True):
            budget = STEP_BUDGETS[setup.model.family]
            if is_far:
                years = validate.positive("fssa_horizon", fssa_horizon)
                seed = years / budget / _FAR_DESCENT
            else:
                years, spectral = _years(horizon, setup.model), next(seeds).dt
                seed = min(spectral, years) if spectral > 0 else years
            form = self.reading.about_mean(setup.line) if about_mean is None else about_mean
            search = {"horizon": years, "seed": seed, "about_mean": form, "max_steps": budget}
            searches.append(search | {"far": is_far})
        limits = self._search_energy(cases, searches)
        return pd.DataFrame(
            _limit_row(s, limit, energy_form=limit.method, step_budget=search["max_steps"])
            for s, search, limit in zip(cases, searches, limits, strict=True)
        )

    def _search_energy(
        self, cases: Sequence[Setup], searches: Sequence[dict[str, Any]]
    ) -> list[StepLimit]:
        """The slab's large meshes come last, each with a guess from the nearest small one.

        Only on the slab does every step below a passing one pass too, which the guess relies on.
        """
        large = [s.line.periodic and s.line.nx * s.line.ny > _LARGE_MESH for s in cases]
        found: dict[int, StepLimit] = {}
        for turn in (False, True):
            known = [(cases[i], limit) for i, limit in found.items()]
            tasks = {
                i: setup.task(
                    energy_limit,
                    min(search["horizon"] / search["seed"], search["max_steps"]),
                    guess=_guess(setup, known),
                    **search,
                )
                for i, (setup, search) in enumerate(zip(cases, searches, strict=True))
                if large[i] == turn
            }
            results = self._sweeper.run(list(tasks.values()), "energy limits")
            found |= zip(tasks, map(_limit, results), strict=True)
        return [found[i] for i in range(len(cases))]

    def limits(
        self, cases: Sequence[Setup], horizon: Horizon, fssa_horizon: float | None = None
    ) -> pd.DataFrame:
        """Both criteria."""
        energy = self.energy_limits(cases, horizon, fssa_horizon=fssa_horizon)
        return pd.concat([energy, self.spectral_limits(cases)], ignore_index=True)

    def stable_runs(self, cases: Sequence[Setup], end: float) -> list[Run]:
        """Each setup at our largest stable step."""
        limits = (min(limit.dt, limit.searched_to) for limit in self.spectral(cases))
        steps = (min(float(f"{SAFETY * limit:.2g}"), end) for limit in limits)
        return list(map(Run, cases, steps))

    def paper_runs(
        self, case: str, line: Flowline, steps: Steps, end: float, models: Models | None = None
    ) -> list[Run]:
        """The paper's steps, and ours for each model that has an unstable one or none among them.

        The `models` are by default those that `steps` names.
        """
        cases, runs = self.setups(case, line, steps if models is None else models), []
        quoted = list(steps.values())
        if models is not None:
            quoted = [by_label(steps).get(setup.model.label, ()) for setup in cases]
        stable, limits = self.stable_runs(cases, end), self.spectral(cases)
        for ours, limit, theirs in zip(stable, limits, quoted, strict=True):
            runs += [Run(ours.setup, float(dt), PAPERS) for dt in theirs]
            runs += [ours] if not len(theirs) or min(max(theirs), end) > limit.dt else []
        return runs

    def run(
        self, runs: Sequence[Run], end: float, frames: int = 1, mass_balance: MassBalance = None
    ) -> pd.DataFrame:
        """One row a run. The columns x, times, surfaces and volumes hold arrays."""
        end, tasks = validate.positive("end", end), []
        for run in runs:
            dt = None if run.dt is None else validate.positive("dt", run.dt)
            arguments = {"dt": dt, "tolerance": run.tolerance, "mass_balance": mass_balance}
            if run.until_passing:
                arguments["about_mean"] = self.reading.about_mean(run.setup.line)
            function = passing_run if run.until_passing else timed_run
            steps = end / (dt or _typical_step(run.setup.model))
            tasks.append(run.setup.task(function, steps, end=end, frames=frames, **arguments))
        # The limit of a nonlinear model costs as much as its run, and ours only serve as reference.
        judged = [r.setup for r in runs if r.dt and r.setup.model.family != "W-Stokes"]
        limits = dict(zip(map(id, judged), self.spectral(judged), strict=True))
        return pd.DataFrame(
            _run_row(run, end, result, limits.get(id(run.setup)))
            for run, result in zip(runs, self._sweeper.run(tasks, "runs"), strict=True)
        ).astype({"dt_yr": float, "tolerance_m": float})

    def against_reference(
        self, runs: Sequence[Run], reference: Run, end: float, **options: Any
    ) -> pd.DataFrame:
        """`run` with errors at the end. The reference is the first row."""
        table = self.run([replace(reference, step_from="reference"), *runs], end, **options)
        grid, (start, *_, truth) = Grid(reference.setup.line), table.surfaces[0]
        arrived = (table.reached_yr == end) & (table.reached_yr[0] == end)
        gaps = pd.Series([surfaces[-1] - truth for surfaces in table.surfaces])
        rms = gaps.map(grid.rms).where(arrived)
        return table.assign(
            reference_dt_yr=reference.dt,
            rms_error_m=rms,
            error=rms / grid.rms(truth),
            error_of_change=rms / grid.rms(truth - start),
        )

    def speeds(self, cases: Sequence[Setup]) -> list[np.ndarray]:
        """The horizontal surface velocity of each setup."""
        results = self._sweeper.run([s.task(surface_speed, 1) for s in cases], "velocities")
        return [np.array(result["u"]) for result in results]

    def velocity_errors(self, case: str, line: Flowline, models: Models) -> pd.DataFrame:
        """Relative L2 error of the initial surface velocity against W-Stokes."""
        cases = self.setups(case, line, models)
        truth, *speeds = self.speeds([*setups(case, line, ["W-Stokes"]), *cases])
        errors = [speed_error(u, truth) for u in speeds]
        return pd.DataFrame(s.columns() for s in cases).assign(error=errors)

    def noise_check(self, cases: Sequence[Setup], steps: int) -> pd.DataFrame:
        """Growth of faint noise at 0.8 and at 1.25 of each bounded spectral limit."""
        limits = zip(cases, self.spectral(cases), strict=True)
        trials = [(s, f, f * lim.dt) for s, lim in limits for f in (0.8, 1.25) if isfinite(lim.dt)]
        tasks = [
            Task(
                noise_growth,
                {"line": s.line, "model": s.model, "dt": dt, "steps": steps},
                s.line.nx,
            )
            for s, _, dt in trials
        ]
        return pd.DataFrame(
            s.columns()
            | {"share": f, "dt_yr": dt, "most_steps": steps}
            | {name: r[name] for name in ("growth", "oscillation", "steps")}
            for (s, f, dt), r in zip(trials, self._sweeper.run(tasks, "noise runs"), strict=True)
        )


def affordable(runs: Sequence[Run], end: float, budget: int) -> list[Run]:
    """Where one of our runs would take over `budget` steps, take that many with theta = 3."""
    kept = []
    for run in runs:
        if run.step_from == OURS and run.dt and end / run.dt > budget:
            run = Run(replace(run.setup, model=replace(run.setup.model, theta=3.0)), end / budget)
        kept.append(run)
    return kept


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


PROFILE_KEYS = ["case", "nx", "ny", "model", "theta", "dt_yr", "step_from", "time_yr", "x_m"]


def _roughness(surface: np.ndarray) -> dict[str, float]:
    """The RMS amplitude of the sawtooth, over the whole surface and over its middle half.

    Only bends that alternate four times running count, so a sharp ice front does not.
    """
    bends = sliding_window_view(np.diff(surface, 2) / 4, min(4, surface.size - 2))
    alternating = (bends[:, 1:] * bends[:, :-1] < 0).all(axis=1)
    squares, quarter = (abs(bends).min(axis=1) * alternating) ** 2, len(bends) // 4
    middle = squares[quarter : squares.size - quarter]
    return {"roughness_m": squares.mean() ** 0.5, "interior_roughness_m": middle.mean() ** 0.5}


def exponents(limits: pd.DataFrame, by: Sequence[str] = ("model",)) -> pd.DataFrame:
    """The fitted exponent of each curve, and the number of bounded limits behind it."""
    keys = ["case", *by, "criterion"]
    return pd.DataFrame(
        dict(zip(keys, values, strict=True))
        | {"exponent": scaling_exponent(curve.dx_m, curve.limit_yr)}
        | {"points": curve.limit_yr.count()}
        for values, curve in limits.groupby(keys, sort=False)
    )
