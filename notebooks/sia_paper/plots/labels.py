"""The words on a figure: a legend's account of a run, and the sentences below it."""

import re

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.text import Text

from sia_core.families import LABELS

from .. import published
from ..results.table_files import BLEW_UP, GAINED_ENERGY

DISTANCE = "distance x (km)"
STEP_RULE = (
    "Each run takes the paper's step or our own limit, whichever is shorter, halved until the "
    "run's energy never grows."
)
ERROR_CURVES = (
    f"{STEP_RULE} The error is measured against W-Stokes, and each further point halves the step."
)
STRIPS = (
    "Each strip is the surface less the reference, on a scale logarithmic beyond 1 m. The "
    f"percentage is its RMS over that of the reference's change. {STEP_RULE}"
)
# A pattern in a figure's text, and the sentence that explains that mark.
_MARKS = {
    r"dashed: spectral": "Between a dashed line and the energy limit of its colour, ripples grow "
    "unseen.",
    r"Δt\*": "Dotted guides show slopes.",
    r"horizon cut short": "A horizon is cut short where it would take too many steps.",
    r"no limit": "Where no limit is found, every step up to the line passed.",
    r"no stable step": "No stable step means that the energy grew at every step tried.",
    r"gained energy": "A run that gained energy did so at every step tried.",
}


def words_in(figure: Figure) -> str:
    return " ".join(text.get_text() for text in figure.findobj(Text))


def explanations(words: str) -> list[str]:
    return [sentence for pattern, sentence in _MARKS.items() if re.search(pattern, words)]


def as_text(name: str) -> str:
    """Matplotlib takes $ for a formula, and leaves a leading underscore out of its legends."""
    return (" " if name.startswith("_") else "") + name.replace("$", r"\$")


def model(row: pd.Series) -> str:
    """The name in a row of any table. To a label it adds θ, unless that is the paper's."""
    is_usual = row.model not in LABELS or "FSSA" not in row.model or row.theta == 1
    return as_text(row.model) if is_usual else f"{row.model}, θ = {row.theta:g}"


def run(row: pd.Series, separator: str = ": ") -> str:
    """The model and its step, the step that it stands in for, and any failure."""
    text = f"{model(row)}{separator}Δt = {row.dt_yr:.3g} yr"
    if row.quoted_dt_yr > row.dt_yr:
        whose = "paper" if published.quotes(row.case, row.model, row.quoted_dt_yr) else "given"
        text += f" ({whose}: {row.quoted_dt_yr:g})"
    fates = {BLEW_UP: f", blew up after {row.reached_yr:,.4g} yr", GAINED_ENERGY: ", gained energy"}
    return text + fates.get(row.status, "")


def first_steps(runs: pd.DataFrame) -> dict[str, str]:
    """For a legend: each model's name, with the step at which its errors start."""
    longest = runs[runs.step_from == "rule"].drop_duplicates("model")
    return {model(row): run(row, ": from ") for _, row in longest.iterrows()}
