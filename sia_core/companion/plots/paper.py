"""The paper's figures: the panels, models and axes of its captions.

Their runs follow `studies.step_rule`. What the paper's own steps do, and the spectral limits of
the models without FSSA, are in the diagnostic figures of `scaling` and `surfaces`.
"""

from collections.abc import Sequence
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...geometry import Flowline
from ...model import Model, as_model
from ..results.tables import BLEW_UP
from ..studies.plans import PAPERS, RULE
from ..studies.rows import SMOOTHED_POINTS, running_mean
from . import labels, scaling, style
from .surfaces import X_LABEL, draw_bed

_PANEL = (3.9, 3.5)  # inches: two of them are legible across a README
_REFERENCE: dict[str, Any] = {"color": "k", "ls": "--", "lw": 1.0, "zorder": 4}
_ERRORS = "The error is measured against W-Stokes, and each further point halves the step."


def _drawn(runs: pd.DataFrame) -> pd.DataFrame:
    """The runs of the step rule or, in a table that has none, those at the paper's steps."""
    return runs[runs.step_from == (RULE if _follows_rule(runs) else PAPERS)]


def _follows_rule(runs: pd.DataFrame) -> bool:
    return bool((runs.step_from == RULE).any())


def _rule(runs: pd.DataFrame, *more: str) -> list[str]:
    """The caption's sentences on the step rule, if the runs follow it."""
    return [labels.STEP_RULE, *more] if _follows_rule(runs) else []


def _longest(runs: pd.DataFrame) -> dict[str, pd.Series]:
    """Each model's run with the longest step."""
    by_model = _drawn(runs).groupby("model", sort=False)
    return {str(model): own.iloc[own.dt_yr.argmax()] for model, own in by_model}


def _describe(run: pd.Series, separator: str = ": ") -> str:
    return labels.model(run) + separator + labels.step(run) + labels.failure(run)


def slab_models(title: str, runs: pd.DataFrame) -> Figure:
    """Figure 2. The reference is the first row, and sets the scale."""
    figure, ((axes,),) = style.panels(title, 1, 1, (7.8, 3.9))
    reference = runs.iloc[0]
    low, rise = reference.surfaces[-1].min(), np.ptp(reference.surfaces[-1])
    for rank, run in enumerate(_longest(runs).values()):
        h, label = run.surfaces[-1], _describe(run)
        look = style.look(run.model) | style.staggered(rank, run.nx)
        if run.status == BLEW_UP:
            h = h * np.nan
        elif abs(h - low).max() > 3 * rise:
            label += f",\noff scale: {h.min():,.1f} to {h.max():,.1f} m"
            look |= {"alpha": 0.35, "lw": 0.5, "zorder": 1}
            axes.set_ylim(low - 0.3 * rise, low + 1.9 * rise)
        axes.plot(run.x / 1e3, h, label=label, **look)
    label = f"reference, {_describe(reference)}"
    axes.plot(reference.x / 1e3, reference.surfaces[-1], label=label, **_REFERENCE)
    axes.set(xlabel=X_LABEL, ylabel="surface height (m)", xlim=reference.x[[0, -1]] / 1e3)
    style.legend(figure, 2)
    return labels.add_caption(figure, *_rule(runs))


def limits_and_errors(title: str, limits: pd.DataFrame, runs: pd.DataFrame) -> Figure:
    """Figures 3 and 5."""
    figure, ((left, right),) = style.panels(title, 1, 2, (_PANEL[0], 4.6))
    scaling.draw_panels([(left, limits[limits.criterion == "energy"], "Step limit against mesh")])
    spectral = _draw_spectral(left, limits)
    _draw_errors(right, runs)
    style.legend(figure, 2, rename=_first_steps(runs))
    return labels.add_caption(figure, *spectral, *_rule(runs, _ERRORS))


def _draw_spectral(axes: Axes, limits: pd.DataFrame) -> list[str]:
    """Dash the spectral limits of the models with FSSA. Returns the caption's sentence on them."""
    rows = limits[(limits.criterion == "spectral") & (limits.theta > 0)].sort_values("dx_m")
    for model, curve in rows.groupby("model"):
        colour = style.colour(scaling.without_upwind(str(model)))
        axes.plot(curve.dx_m, curve.limit_yr, "--", color=colour, lw=1.3)
    if rows.empty:
        return []
    axes.plot([], [], "--", color=style.GUIDE, label="dashed: spectral limit with FSSA")
    return ["Between a dashed line and the energy limit of its colour, ripples grow unseen."]


def _draw_errors(axes: Axes, runs: pd.DataFrame) -> None:
    scaling.draw_errors(axes, _drawn(runs), spectral=not _follows_rule(runs))


def _first_steps(runs: pd.DataFrame) -> dict[str, str]:
    """Each model's name in the legend, with the step at which its errors start."""
    return {labels.model(run): _describe(run, ": from ") for run in _longest(runs).values()}


def limits_by_theta(title: str, limits: pd.DataFrame) -> Figure:
    """Figure 4."""
    return scaling.limits_by_theta(title, limits[limits.criterion == "energy"])


def limits_with_and_without_upwind(title: str, limits: pd.DataFrame) -> Figure:
    """Figure 8. A model keeps its colour with upwind viscosity."""
    figure, ((left, right),) = style.panels(title, 1, 2, (_PANEL[0], 4.2), sharey=True)
    energy = limits[limits.criterion == "energy"]
    upwind = energy.model.str.endswith("-UV")
    panels = [
        (left, energy[~upwind], "No upwind viscosity"),
        (right, energy[upwind], "With upwind viscosity (UV)"),
    ]
    scaling.draw_panels(panels, name=scaling.without_upwind)
    with_upwind = limits.model.str.endswith("-UV")
    spectral = _draw_spectral(left, limits[~with_upwind])
    _draw_spectral(right, limits[with_upwind])
    right.set_ylabel("")
    style.legend(figure, 3)
    return labels.add_caption(figure, *spectral)


def errors(title: str, runs: pd.DataFrame) -> Figure:
    """Figure 10."""
    figure, ((axes,),) = style.panels(title, 1, 1, (7.8, 4.6))
    _draw_errors(axes, runs)
    style.legend(figure, 2, rename=_first_steps(runs))
    return labels.add_caption(figure, *_rule(runs, _ERRORS))


def surfaces(
    title: str, line: Flowline, runs: pd.DataFrame, models: Sequence[Model | str]
) -> Figure:
    """Figures 6, 9 and 11: two of the `models` a row, each above a strip of its difference.

    That is the difference from the reference or, if `runs` has none, from its own running mean.
    """
    rows, columns = ceil(len(models) / 2), min(len(models), 2)
    size = (2 * _PANEL[0] / columns, 1.45 + 0.4 / rows)
    layout = {"height_ratios": (2, 1.2) * rows, "sharex": True}
    figure, axes = style.panels(title, 2 * rows, columns, size, **layout)
    sections, strips = axes[::2].ravel(), axes[1::2].ravel()
    reference_runs = [run for _, run in runs[runs.step_from == "reference"].iterrows()]
    references = [run.surfaces[-1] for run in reference_runs]
    longest = _longest(runs)
    shown = [longest[as_model(model).name] for model in models]
    top = np.max([line.surface, *(run.surfaces[-1] for run in shown if run.status != BLEW_UP)])
    gaps = [run.surfaces[-1] - (references or [running_mean(run.surfaces[-1])])[0] for run in shown]
    for section, strip, run, gap in zip(sections, strips, shown, gaps, strict=False):
        _draw_section(section, line, run, top)
        for truth in reference_runs:
            label = f"reference, {_describe(truth)}"
            section.plot(line.x / 1e3, truth.surfaces[-1], label=label, **_REFERENCE)
        strip.plot(line.x / 1e3, gap, color=style.colour(run.model), lw=0.7)
        _finish_strip(strip, max(abs(one).max() for one in gaps))
    for panel in axes.flat:
        panel.label_outer()
    for unused in (*sections[len(shown) :], *strips[len(shown) :]):
        unused.set_visible(False)
    style.legend(figure)
    base = "the reference" if references else f"its running mean over {SMOOTHED_POINTS} points"
    strip_text = f"Each strip is the surface less {base}, on a scale logarithmic beyond 1 m."
    share = "The percentage is its RMS over that of the reference's change." * bool(references)
    return labels.add_caption(figure, f"{strip_text} {share}".strip(), *_rule(runs))


def _draw_section(axes: Axes, line: Flowline, run: pd.Series, top: float) -> None:
    h = run.surfaces[-1]
    draw_bed(axes, line.x, line.bed, top)
    axes.plot(line.x / 1e3, line.surface, ":", color="0.45", label="surface at the start")
    axes.plot(line.x / 1e3, h, color=style.colour(run.model), lw=1.2)
    peak = f"; peaks at {h.max():,.0f} m" * bool(h.max() > axes.get_ylim()[1])
    axes.set_title(_describe(run, "\n") + peak, size=9)
    if np.isfinite(error := run.get("error_of_change", np.nan)):
        share = f"{error:.0%}" if error >= 0.1 else f"{error:.1%}"
        place: dict[str, Any] = {"transform": axes.transAxes, "ha": "center", "weight": "bold"}
        axes.text(0.5, 0.42, f"off by {share.replace('%', ' %')} of the change", size=9, **place)


def _finish_strip(axes: Axes, largest: float) -> None:
    reach = 2 * max(largest, 10)
    ticks = [-100, -10, 0, 10, 100] if reach > 100 else [-10, -1, 0, 1, 10]
    axes.set_yscale("symlog", linthresh=1, linscale=0.5)
    axes.set(ylim=(-reach, reach), xlabel=X_LABEL, ylabel="difference (m)")
    axes.set_yticks(ticks, [f"{tick:g}".replace("-", "−") for tick in ticks])
    axes.minorticks_off()
