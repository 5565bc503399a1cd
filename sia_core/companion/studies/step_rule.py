"""The step of each run in the paper's figures.

The paper runs every model at the longest step that its own search found, and so do we. A run takes
the shorter of the paper's step and our energy limit on that mesh. A limit holds only up to its
horizon, so the step is then halved until that very run passes the energy test.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import floor, log10

import pandas as pd

from ...stability.step_limit import UNBOUNDED
from .experiments import Experiments
from .plans import RULE, Run, Setup, Steps, steps_of

LEAST_HALVINGS = 3  # in a curve of errors


def longest_runs(
    cases: Sequence[Setup], limits: pd.DataFrame, steps: Steps, end: float
) -> list[Run]:
    """A run for each of the `cases`, whose energy limits are the rows of `limits`."""
    runs = []
    for setup, (_, limit) in zip(cases, limits.iterrows(), strict=True):
        quoted = steps_of(setup.model, steps)
        dt = min(max(quoted, default=end), end)
        if limit.status == UNBOUNDED:
            dt = min(dt, limit.horizon_yr)
        elif limit.limit_yr < dt:
            dt = _two_digits(limit.limit_yr)
        runs.append(Run(setup, dt, RULE, until_passing=True, quoted=quoted))
    return runs


def _two_digits(step: float) -> float:
    """Rounded down, so that the step stays within the limit."""
    digits = 1 - floor(log10(step))
    return round(floor(step * 10**digits * (1 + 1e-9)) / 10**digits, digits)


def error_curves(
    study: Experiments, longest: Sequence[Run], reference: Run, end: float
) -> pd.DataFrame:
    """The errors of each run and of its halves: at least three, and on to the paper's shortest."""
    taken, runs = study.against_reference(longest, reference, end).dt_yr[1:], []
    for run, dt in zip(longest, taken, strict=True):
        halves = [dt / 2**count for count in range(1, LEAST_HALVINGS + 1)]
        while halves[-1] / 2 >= min(run.quoted, default=dt):
            halves.append(halves[-1] / 2)
        runs += [run, *(replace(run, dt=half, until_passing=False) for half in halves)]
    return study.against_reference(runs, reference, end)
