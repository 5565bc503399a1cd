"""What a legend says about a run: its model, its step, and what became of it."""

import pandas as pd

from ..results.statuses import ABOVE_LIMIT, BLEW_UP, GAINED_ENERGY
from ..studies import published
from ..studies.plans import OURS, PAPERS, RULE


def model(row: pd.Series) -> str:
    """Of a row of any table. It names θ unless that is the paper's."""
    usual = "FSSA" not in row.model or row.theta == 1
    return str(row.model) if usual else f"{row.model}, θ = {row.theta:g}"


def step(run: pd.Series) -> str:
    """The step, and whose it is or which one it stands in for."""
    text = f"Δt = {run.dt_yr:.3g} yr"
    if run.step_from == RULE and run.quoted_dt_yr > run.dt_yr:
        return f"{text} ({_source(run, run.quoted_dt_yr)}: {run.quoted_dt_yr:g})"
    whose = {PAPERS: f" ({_source(run, run.dt_yr)})", OURS: " (ours)"}.get(run.step_from, "")
    return text + whose + f", cut to {run.end_yr:g}" * bool(run.dt_yr > run.end_yr)


def _source(run: pd.Series, dt: float) -> str:
    """A user may have put steps of their own in the paper's place."""
    return "paper" if published.quotes(run.case, run.model, dt) else "given"


def failure(run: pd.Series) -> str:
    """Empty unless the run blew up or failed the energy test."""
    fates = {BLEW_UP: f", blew up after {run.reached_yr:,.4g} yr", GAINED_ENERGY: ", gained energy"}
    return fates.get(run.status, "")


def diagnosis(run: pd.Series) -> str:
    """The step with all that we know against it."""
    above = ", above the spectral limit" * (run.status == ABOVE_LIMIT)
    return step(run) + above + failure(run)
