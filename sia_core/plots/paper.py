"""The paper's figures: the panels, models and axes of its captions, and nothing else.

The spectral limits and our own steps are in the figures of `scaling` and `surfaces`.
"""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..flowline.geometry import Flowline
from ..results.statuses import ABOVE_LIMIT, BLEW_UP
from ..studies.experiments import PAPERS
from . import scaling, style
from .surfaces import X_LABEL, draw_bed

_PANEL = (3.9, 3.5)  # inches: two of them are legible across a README
_REFERENCE: dict[str, Any] = {"color": "k", "ls": "--", "lw": 1.0, "zorder": 4}


def _papers(runs: pd.DataFrame) -> pd.DataFrame:
    return runs[runs.step_from.isin([PAPERS, "reference"])]


def _fate(run: pd.Series) -> str:
    cut = f", cut to {run.end_yr:g}" * bool(run.dt_yr > run.end_yr)
    fates = {BLEW_UP: f", blew up after {run.reached_yr:,.4g} yr", ABOVE_LIMIT: ", above limit"}
    return f"Δt = {run.dt_yr:g} yr{cut}{fates.get(run.status, '')}"


def slab_models(title: str, runs: pd.DataFrame) -> Figure:
    """Figure 2. The reference is the first row, and sets the scale."""
    figure, ((axes,),) = style.panels(title, 1, 1, (7.8, 3.9))
    reference, rivals = runs.iloc[0], runs[runs.step_from == PAPERS]
    low, rise = reference.surfaces[-1].min(), np.ptp(reference.surfaces[-1])
    bottom, top = low - 0.3 * rise, low + 1.9 * rise
    for rank, (_, run) in enumerate(rivals.iterrows()):
        h, label = run.surfaces[-1], f"{run.model}, {_fate(run)}"
        look = style.look(run.model) | {"markevery": (rank * run.nx // 60, max(run.nx // 10, 1))}
        if run.status == BLEW_UP:
            h = h * np.nan
        elif h.min() < bottom or h.max() > top:
            label += f",\noff scale: {h.min():,.1f} to {h.max():,.1f} m"
            look |= {"alpha": 0.35, "lw": 0.5, "zorder": 1}
        axes.plot(run.x / 1e3, h, label=label, **look)
    label = f"reference: {reference.model}, {_fate(reference)}"
    axes.plot(reference.x / 1e3, reference.surfaces[-1], label=label, **_REFERENCE)
    axes.set(xlabel=X_LABEL, ylabel="surface height (m)", ylim=(bottom, top))
    style.legend(figure, 2)
    return figure


def limits_and_errors(title: str, limits: pd.DataFrame, runs: pd.DataFrame) -> Figure:
    """Figures 3 and 5."""
    figure, ((left, right),) = style.panels(title, 1, 2, (_PANEL[0], 4.2))
    scaling.draw_panels([(left, limits[limits.criterion == "energy"], "Step limit against mesh")])
    scaling.draw_errors(right, _papers(runs))
    style.legend(figure, 4)
    return figure


def limits_by_theta(title: str, limits: pd.DataFrame) -> Figure:
    """Figure 4."""
    return scaling.limits_by_theta(title, limits[limits.criterion == "energy"])


def limits_with_and_without_upwind(title: str, limits: pd.DataFrame) -> Figure:
    """Figure 8. A model keeps its colour with upwind viscosity."""
    figure, ((left, right),) = style.panels(title, 1, 2, (_PANEL[0], 3.9), sharey=True)
    weak = limits[(limits.criterion == "energy") & limits.model.str.startswith("W-")]
    upwind = weak.model.str.endswith("-UV")
    panels = [
        (left, weak[~upwind], "No upwind viscosity"),
        (right, weak[upwind], "With upwind viscosity (UV)"),
    ]
    scaling.draw_panels(panels, name=lambda model: model.removesuffix("-UV"))
    right.set_ylabel("")
    style.legend(figure, 4)
    return figure


def errors(title: str, runs: pd.DataFrame) -> Figure:
    """Figure 10."""
    return scaling.errors(title, _papers(runs))


def surfaces(title: str, line: Flowline, runs: pd.DataFrame, models: list[str]) -> Figure:
    """Figures 6, 9 and 11: each of the `models` at the paper's largest step, two panels a row."""
    rows = len(models) // 2
    figure, axes = style.panels(title, rows, 2, (_PANEL[0], 2.3), sharex=True, sharey=True)
    largest = runs[runs.step_from == PAPERS].sort_values("dt_yr").groupby("model").last()
    for panel, model in zip(axes.flat, models, strict=True):
        _draw_section(panel, line, largest.loc[model], model)
        for truth in runs[runs.step_from == "reference"].itertuples():
            label = f"reference: {truth.model}"
            panel.plot(line.x / 1e3, truth.surfaces[-1], label=label, **_REFERENCE)
        panel.label_outer()
    style.legend(figure)
    return figure


def _draw_section(axes: Axes, line: Flowline, run: pd.Series, model: str) -> None:
    top, h = 1.1 * line.surface.max(), run.surfaces[-1]
    draw_bed(axes, line.x, line.bed, top)
    axes.plot(line.x / 1e3, line.surface, ":", color="0.45", label="t = 0")
    axes.plot(line.x / 1e3, h, color=style.colour(model), lw=0.6 if run.status == BLEW_UP else 1.3)
    peak = f"; peaks at {h.max():,.0f} m" * bool(h.max() > axes.get_ylim()[1])
    axes.set_title(f"{model}\n{_fate(run)}{peak}", size=9)
