"""The rules by which the paper's experiments choose their searches and their steps.

A `Call` holds the arguments of `sia.simulate` or `sia.largest_step`, for `sia.sweep`.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from math import floor, inf, log10
from typing import Any

import pandas as pd

import sia_core as sia

from . import tables
from .tables import Call, Steps, steps_of

MOST_HALVINGS = 5  # of a step whose run gains energy
LEAST_HALVINGS = 3  # in a curve of errors
SAFETY = 0.9  # our largest stable step, as a share of the spectral limit


def paper_models(models: Iterable[sia.Model | str], theta: float = 1.0) -> list[sia.Model]:
    """Each label as a model of the paper's scheme, with that weight on FSSA. A Model is kept."""
    made = [sia.Model(m, theta, scheme="paper") if isinstance(m, str) else m for m in models]
    names = [model.name for model in made]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise sia.InputError(
            f"A figure has one curve for {repeated[0]}. List it only once, or give each such model "
            "its own name=."
        )
    return made


def for_model(values: Any, model: sia.Model) -> Any:
    """One value for all, or a dictionary's entry for this model or else its nearest relative."""
    if not isinstance(values, Mapping):
        return values
    known, plain = tables.by_name(values), model.label.removesuffix("-UV")
    shallow = plain.replace("W-Stokes", "W-SIAStokes")
    for key in (model.name, model.label, plain, model.family, shallow, shallow.partition("-F")[0]):
        if key in known:
            return known[key]
    raise sia.InputError(f"{dict(values)} has no entry for {model.name}. Add one.")


def energy_search(
    line: sia.Flowline,
    model: sia.Model,
    horizon: Any,
    step_caps: Any,
    fssa_horizon: float | None = None,
) -> Call:
    """The search for the longest step at which the energy never grows up to the horizon.

    Off the slab, a model with FSSA passes so short a test at every step. It gets the
    `fssa_horizon`, and starts from the shortest step that reaches it within its cap.
    """
    most_steps = for_model(step_caps, model)
    search = {"line": line, "model": model, "criterion": "energy", "max_steps": most_steps}
    if fssa_horizon and model.fssa_weight and not line.periodic:
        return search | {"horizon": fssa_horizon, "first_step": fssa_horizon / most_steps}
    return search | {"horizon": for_model(horizon, model)}


def longest_runs(
    reference: Call, models: Sequence[sia.Model], limits: Sequence[sia.StepLimit], steps: Steps
) -> list[Call]:
    """The reference's run for each model, at the shorter of the paper's step and its energy limit.

    A limit holds only up to its horizon. So the step is then halved until that very run passes the
    energy test. If none does, the first one stays.
    """
    calls: list[Call] = []
    for model, limit in zip(models, limits, strict=True):
        dt = min(max(steps_of(model, steps), default=inf), reference["end"])
        if limit.dt == inf:
            dt = min(dt, limit.searched_to)
        elif limit.dt < dt:
            dt = _two_digits(limit.dt)
        calls.append(reference | {"model": model, "dt": dt, "save_every": None})
    untried = dict(enumerate(calls))
    for _ in range(MOST_HALVINGS + 1):
        # The reference takes longest, so it starts now. The notebook's own sweep finds it kept.
        _, *runs = sia.sweep(sia.simulate, [reference, *untried.values()], catch=sia.RunError)
        for (index, call), run in zip(list(untried.items()), runs, strict=True):
            if isinstance(run, sia.RunError) or tables.gains_energy(call["line"], run):
                untried[index] = call | {"dt": call["dt"] / 2}
            else:
                calls[index] = untried.pop(index)
        if not untried:
            break
    return calls


def _two_digits(step: float) -> float:
    """Rounded down, so that the step stays within the limit."""
    digits = 1 - floor(log10(step))
    return round(floor(step * 10**digits * (1 + 1e-9)) / 10**digits, digits)


def with_halves(longest: Sequence[Call], steps: Steps) -> list[Call]:
    """Each run, and then its halves: at least three, and on to the paper's shortest step."""
    calls = []
    for call in longest:
        halves = [call["dt"] / 2**count for count in range(1, LEAST_HALVINGS + 1)]
        while halves[-1] / 2 >= min(steps_of(call["model"], steps), default=inf):
            halves.append(halves[-1] / 2)
        calls += [call, *(call | {"dt": dt, "save_every": call["end"]} for dt in halves)]
    return calls


def stable_step(limit: sia.StepLimit, longest: float) -> float:
    """Our step for a model with this spectral limit."""
    return min(float(f"{SAFETY * min(limit.dt, limit.searched_to):.2g}"), longest)


def at_papers_steps(
    reference: Call, models: Sequence[sia.Model], steps: Steps, budget: float = inf
) -> pd.DataFrame:
    """The errors at the paper's own steps, and that of the reference at twice its step.

    Where the paper's step is above the spectral limit, a run just within that limit is added. If it
    would take more than `budget` steps, it takes that many with θ = 3.
    """
    line, end = reference["line"], reference["end"]
    limits = sia.sweep(sia.largest_step, [{"line": line, "model": model} for model in models])
    plan = [(reference["model"], reference["dt"], "reference")]
    for model, limit in zip(models, limits, strict=True):
        quoted, ours = steps_of(model, steps), stable_step(limit, end)
        plan += [(model, float(dt), "paper") for dt in quoted]
        if quoted and min(max(quoted), end) <= limit.dt:
            continue
        if end / ours > budget:
            model, ours = _with_theta_three(model), end / budget
        plan.append((model, ours, "ours"))
    plan.append((reference["model"], 2 * reference["dt"], "check"))
    calls = [reference | {"model": model, "dt": dt} for model, dt, _ in plan]
    runs = sia.sweep(sia.simulate, calls, catch=sia.RunError)
    return tables.errors(calls, runs, [whose for *_, whose in plan])[1:]


def _with_theta_three(model: sia.Model) -> sia.Model:
    if model.fssa_weight and model.name != model.label:  # a legend adds θ to a label only
        return replace(model, theta=3.0, name=f"{model.name}, but θ = 3")
    return replace(model, theta=3.0)
