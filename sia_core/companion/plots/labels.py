"""The words on a figure: a legend's account of a run, and the caption below it."""

import re

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.text import Text

from ...families import LABELS
from ..results.tables import ABOVE_LIMIT, BLEW_UP, GAINED_ENERGY
from ..studies import published
from ..studies.plans import OURS, PAPERS, RULE

# A pattern in a figure's text, and the sentence that explains that mark. The terms that all
# figures share are explained once, on the page that shows them.
MARKS = {
    r"Δt\*": "Dotted guides show the slopes 0, 1 and 2.",
    r"horizon cut short": "A horizon is cut short where it would take too many steps.",
    r"no limit": "Where no limit is found, every step up to the line passed.",
    r"no stable step": "No stable step means that the energy grew at every step tried.",
    r"\(ours\)": "Ours is a step within the spectral limit.",
    r"gained energy": "A run that gained energy did so at every step tried.",
}

STEP_RULE = (
    "Each run takes the paper's step or our own limit, whichever is shorter, halved until the "
    "run's energy never grows."
)


def as_text(name: str) -> str:
    """Matplotlib takes $ for a formula, and leaves a leading underscore out of its legends."""
    return " " * name.startswith("_") + name.replace("$", r"\$")


def model(row: pd.Series) -> str:
    """The name in a row of any table. To a label it adds θ, unless that is the paper's."""
    usual = row.model not in LABELS or "FSSA" not in row.model or row.theta == 1
    return as_text(row.model) if usual else f"{row.model}, θ = {row.theta:g}"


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


def add_caption(figure: Figure, *lead: str) -> Figure:
    """Keep the caption as the figure's label, for `NotebookRun.save_figure` to print."""
    shown = " ".join(text.get_text() for text in figure.findobj(Text))
    terms = (sentence for pattern, sentence in MARKS.items() if re.search(pattern, shown))
    figure.set_label(" ".join([*lead, *terms]))
    return figure
