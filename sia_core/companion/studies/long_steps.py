"""What the long steps are worth: the error of W-SIAStokes-FSSA as its step grows."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from ...geometry import Flowline
from ...model import Model
from ...support.constants import MIN_THICKNESS
from . import published
from .experiments import Experiments
from .plans import CHECK, Run, Setup
from .rows import scalars

LABEL, REFERENCE = "W-SIAStokes-FSSA", "W-Stokes-FSSA"
THETAS = (1.0, 2.0)
# With the paper's ends and floor, so that the two schemes solve the same problem.
SCHEMES = {
    "paper": Model(LABEL, scheme="paper"),
    "conservative": Model(LABEL, ends="pinned", min_thickness=MIN_THICKNESS, order=1),
}
_SECOND_ORDER_STRIDE = 4  # a reference of second order takes steps this many times as long


def long_reference(case: str, line: Flowline, dt: float, scheme: str = "paper") -> Run:
    """The run that a long one is judged by. FSSA lets the full equations afford 10,000 years."""
    model = replace(SCHEMES[scheme], label=REFERENCE)
    if scheme == "conservative":
        model, dt = replace(model, order=2), _SECOND_ORDER_STRIDE * dt
    return Run(Setup(case, line, model), dt, "reference")


def check_of(run: Run) -> Run:
    """The same reference at twice its step. Its distance from the first shows how good that is."""
    return Run(run.setup, 2 * (run.dt or 0), CHECK)


def errors(
    study: Experiments,
    case: str,
    line: Flowline,
    end: float,
    steps: Sequence[float],
    reference_dt: float,
) -> pd.DataFrame:
    """A row for each scheme, theta and step, and for each scheme's reference and its check.

    The schemes treat the ends differently, so each is judged by a reference of its own.
    """
    tables = []
    for scheme, model in SCHEMES.items():
        truth = long_reference(case, line, reference_dt, scheme)
        cases = [Setup(case, line, replace(model, theta=theta)) for theta in THETAS]
        runs = [Run(setup, dt, "given") for setup in cases for dt in steps]
        tables.append(scalars(study.against_reference([check_of(truth), *runs], truth, end)))
    marks = [
        Setup(case, line, Model(label, scheme="paper"))
        for label in (LABEL.removesuffix("-FSSA"), LABEL)
    ]
    without_fssa, with_fssa = (limit.dt for limit in study.spectral(marks))
    return pd.concat(tables, ignore_index=True).assign(
        limit_without_fssa_yr=without_fssa,
        spectral_limit_yr=with_fssa,
        quoted_dt_yr=published.STEPS[case][LABEL][0],
    )
