"""What the experiments are made of: a model on a mesh, and a run of it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from inspect import signature
from itertools import product
from typing import Any

from ...errors import InputError
from ...geometry import Geometry, layers_of
from ...model import Model, as_model
from ...momentum.checks import check_problem
from .tasks import Task

# Where a run's step comes from: the paper, our spectral limit, or the rule of `step_rule`.
PAPERS, OURS, RULE = "paper", "ours", "rule"
CHECK = "check"  # a reference at twice its step

SETUP_KEYS = ["case", "nx", "ny", "model", "theta", "epsilon", "slope", "scheme"]
_STEP_COSTS = {"SIA": 0.002, "W-SIA": 0.08, "W-SIAStokes": 1.0, "W-Stokes": 2.0}

Models = Iterable[Model | str]
Steps = Mapping[Any, Sequence[float]]  # years, by label or by Model


@dataclass(frozen=True)
class Setup:
    """A model on a mesh of one of the named cases."""

    case: str
    line: Geometry
    model: Model

    def columns(self) -> dict[str, Any]:
        line, model = self.line, self.model
        values = (self.case, line.nx, line.ny, model.name, model.fssa_weight)
        row = zip(SETUP_KEYS, (*values, model.epsilon, model.slope, model.scheme), strict=True)
        return dict(row) | {"dx_m": line.dx}

    def task(self, function: Any, steps: float, **arguments: Any) -> Task:
        """A call of `function` with `model=`, and with `geometry=` or else `line=`."""
        name = "geometry" if "geometry" in signature(function).parameters else "line"
        cost = steps * self.line.bed.size * layers_of(self.line) * _STEP_COSTS[self.model.family]
        return Task(function, {name: self.line, "model": self.model, **arguments}, cost)


def _papers(model: Model | str, theta: float = 1.0) -> Model:
    """In the paper's experiments, a label stands for that model in the paper's scheme."""
    return model if isinstance(model, Model) else Model(model, theta, scheme="paper")


def setups(case: str, lines: Geometry | Iterable[Geometry], models: Models) -> list[Setup]:
    """Every model on every mesh, checked before any work starts."""
    lines = [lines] if isinstance(lines, Geometry) else lines
    return [Setup(case, *check_problem(line, _papers(m))) for line, m in product(lines, models)]


def with_theta(models: Models, theta: float) -> list[Model]:
    """Each label as the paper's Model with that weight on FSSA. A Model stays as it is."""
    made = [_papers(model, theta) for model in models]
    names = [model.name for model in made]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(
            f"A figure has one curve for {repeated[0]}. List it only once, or give each such model "
            "its own name=."
        )
    return made


def by_name[T](values: Mapping[Any, T]) -> dict[str, T]:
    """The same mapping, whether its keys were labels or Models."""
    return {as_model(model).name: value for model, value in values.items()}


def steps_of(model: Model, steps: Steps) -> Sequence[float]:
    """A model with a name of its own takes the steps of its label, unless it is listed itself."""
    known = by_name(steps)
    return known.get(model.name, known.get(model.label, ()))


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


def affordable(runs: Sequence[Run], end: float, budget: int) -> list[Run]:
    """Cap our runs at `budget` steps. One that needs more takes longer steps, with theta = 3."""
    kept = []
    for run in runs:
        if run.step_from == OURS and run.dt and end / run.dt > budget:
            model = replace(run.setup.model, theta=3.0)
            if model.fssa_weight and model.name != model.label:  # a legend adds θ to a label only
                model = replace(model, name=f"{model.name}, but θ = 3")
            run = Run(replace(run.setup, model=model), end / budget)
        kept.append(run)
    return kept
