"""The paper's experiments as sweeps that return tidy tables."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from math import isfinite
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ...geometry import Flowline, grid_of
from ...model import Model
from ...stability.energy import energy_limit
from ...stability.spectral import spectral_limit
from ...stability.step_limit import StepLimit
from ...support import validate
from ...surface.mass_balance import MassBalance
from .plans import (
    PAPERS,
    Models,
    Run,
    Setup,
    Steps,
    by_name,
    setups,
    steps_of,
)
from .readings import DEFAULT, LONG_HORIZON, Reading
from .rows import (
    limit_row,
    run_row,
    speed_error,
)
from .runs import noise_growth, passing_run, surface_speed, timed_run
from .tasks import Result, Sweeper, Task

SAFETY = 0.9  # our largest stable step, as a share of the spectral limit

# Years of the energy criterion where the paper gives none: the lengths of its error studies.
HORIZONS = {"ice cap": 100.0, "Greenland": 400.0}

# The most steps in one run of the energy search. A longer horizon is shortened, and marked.
STEP_CAPS = {"SIA": 1500, "W-SIA": 250, "W-SIAStokes": 110, "W-Stokes": 110}
# As a search to FSSA's long horizon tries shorter steps, it cuts the horizon by up to this factor.
_FAR_DESCENT = 2**9
_LARGE_MESH = 5500  # cells; on the slab, a search on more starts from a smaller mesh's answer

Horizon = float | Mapping[Any, float]  # years, or years by label or by Model


def _typical_step(model: Model) -> float:
    """A rough automatic step in years, which serves only to order the tasks by their cost."""
    return 100.0 if model.order == 2 else 5.0 if model.fssa_weight else 0.1


def _limit(result: Result) -> StepLimit:
    return StepLimit(**{name: value for name, value in result.items() if name != "seconds"})


def _years(horizon: Horizon, model: Model) -> float:
    """A model that has no horizon of its own takes that without UV, or that of W-SIAStokes."""
    if not isinstance(horizon, Mapping):
        return validate.positive("horizon", horizon)
    known, plain = by_name(horizon), model.label.removesuffix("-UV")
    for label in (model.name, model.label, plain, plain.replace("W-Stokes", "W-SIAStokes")):
        if label in known:
            return validate.positive("horizon", known[label])
    raise InputError(f"There is no horizon for {model.name}. Add one to the horizons.")


def _guess(setup: Setup, known: Sequence[tuple[Setup, StepLimit]]) -> float | None:
    """This model's limit on the nearest known mesh, as a multiple of that search's first step."""
    own = [
        (abs(other.line.nx - setup.line.nx), limit.dt / limit.trials[0][0])
        for other, limit in known
        if (other.model.name, other.model.theta) == (setup.model.name, setup.model.theta)
        and isfinite(limit.dt)
    ]
    return min(own)[1] if own else None


class Experiments:
    """Runs a notebook's searches and simulations in parallel, and returns them as tables.

    It holds the sweeper, which has the workers and the cache, and the reading of the paper.
    """

    def __init__(
        self, sweeper: Sweeper, reading: Reading = DEFAULT, step_caps: Mapping[str, int] = STEP_CAPS
    ) -> None:
        self._sweeper, self.reading, self._step_caps = sweeper, reading, step_caps

    def under(self, reading: Reading) -> "Experiments":
        return Experiments(self._sweeper, reading, self._step_caps)

    def capped(self, step_caps: Mapping[str, int]) -> "Experiments":
        """With these caps on the steps of one run in an energy search, by label or by family."""
        return Experiments(self._sweeper, self.reading, STEP_CAPS | by_name(step_caps))

    def compute(self, tasks: Sequence[Task], title: str) -> list[Result]:
        """The plain result of each task, for a study that makes its own table."""
        return self._sweeper.run(tasks, title)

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
        return pd.DataFrame(map(limit_row, cases, self.spectral(cases)))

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
            keys = setup.model.name, setup.model.label, setup.model.family
            cap = next(self._step_caps[key] for key in keys if key in self._step_caps)
            if is_far:
                years = validate.positive("fssa_horizon", fssa_horizon)
                seed = years / cap / _FAR_DESCENT
            else:
                years, spectral = _years(horizon, setup.model), next(seeds).dt
                seed = min(spectral, years) if spectral > 0 else years
            form = self.reading.about_mean(setup.line) if about_mean is None else about_mean
            search = {"horizon": years, "seed": seed, "about_mean": form, "max_steps": cap}
            searches.append(search | {"far": is_far})
        limits = self._search_energy(cases, searches)
        return pd.DataFrame(
            limit_row(s, limit, energy_form=limit.method, step_budget=search["max_steps"])
            for s, search, limit in zip(cases, searches, limits, strict=True)
        )

    def _search_energy(
        self, cases: Sequence[Setup], searches: Sequence[dict[str, Any]]
    ) -> list[StepLimit]:
        """The slab's large meshes come last, each with a guess from the nearest small one.

        A guess relies on every step below a passing one passing too. That holds only on the slab,
        and for the energy about the mean.
        """
        large = [
            s.line.periodic and search["about_mean"] and s.line.nx * s.line.ny > _LARGE_MESH
            for s, search in zip(cases, searches, strict=True)
        ]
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
            quoted = [steps_of(setup.model, steps) for setup in cases]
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
        # W-Stokes serves only as the reference, and its limit would cost as much as its run.
        judged = [r.setup for r in runs if r.dt and not r.setup.model.traits.has_glens_viscosity]
        limits = dict(zip(map(id, judged), self.spectral(judged), strict=True))
        return pd.DataFrame(
            run_row(run, end, result, limits.get(id(run.setup)))
            for run, result in zip(runs, self._sweeper.run(tasks, "runs"), strict=True)
        ).astype({"dt_yr": float, "tolerance_m": float})

    def against_reference(
        self, runs: Sequence[Run], reference: Run, end: float, **options: Any
    ) -> pd.DataFrame:
        """`run` with errors at the end. The reference is the first row."""
        table = self.run([replace(reference, step_from="reference"), *runs], end, **options)
        grid, (start, *_, truth) = grid_of(reference.setup.line), table.surfaces[0]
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
