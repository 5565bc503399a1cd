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
from ..sweeps.cache import Task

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
        values = (self.case, line.nx, line.ny, model.label, model.fssa_weight)
        row = zip(SETUP_KEYS, (*values, model.epsilon, model.slope, model.scheme), strict=True)
        return dict(row) | {"dx_m": line.dx}

    def task(self, function: Any, steps: float, **arguments: Any) -> Task:
        """A call of `function` with `model=`, and with `geometry=` or else `line=`."""
        name = "geometry" if "geometry" in signature(function).parameters else "line"
        cost = steps * self.line.bed.size * layers_of(self.line) * _STEP_COSTS[self.model.family]
        return Task(function, {name: self.line, "model": self.model, **arguments}, cost)


def setups(case: str, lines: Geometry | Iterable[Geometry], models: Models) -> list[Setup]:
    """Every model on every mesh, checked before any work starts."""
    lines = [lines] if isinstance(lines, Geometry) else lines
    return [Setup(case, line, check_problem(line, m)) for line, m in product(lines, models)]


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
            run = Run(replace(run.setup, model=replace(run.setup.model, theta=3.0)), end / budget)
        kept.append(run)
    return kept
