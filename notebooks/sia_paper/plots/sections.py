"""Sections of the ice at the end of a run, against a reference: figures 6, 9 and 11."""

from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sia_core import Flowline

from ..results.table_files import BLEW_UP
from . import labels, style

REFERENCE: dict[str, Any] = {"color": "k", "ls": "--", "lw": 1.0, "zorder": 4}


def bed(axes: Axes, line: Flowline, top: float) -> None:
    """The rock, with room above it up to the height `top`."""
    margin = 0.06 * (top - line.bed.min())
    axes.fill_between(line.x / 1e3, line.bed.min() - margin, line.bed, color=style.ROCK, lw=0)
    axes.set(xlim=line.x[[0, -1]] / 1e3, ylim=(line.bed.min() - margin, top + margin))
    axes.set(xlabel=labels.DISTANCE, ylabel="height (m)")


def against_reference(title: str, runs: pd.DataFrame) -> Figure:
    """Two runs a row, each above a strip of its difference from the first row of `runs`."""
    reference, *shown = (run for _, run in runs.iterrows())
    line, rows, columns = reference.call["line"], ceil(len(shown) / 2), min(len(shown), 2)
    title += f" at t = {reference.end_yr:,g} yr, Δx = {line.dx:,.0f} m"
    layout = {"height_ratios": (2, 1.2) * rows, "sharex": True, "squeeze": False}
    size = 7.8 / columns, 1.45 + 0.4 / rows
    figure, axes = style.panels(title, 2 * rows, columns, size, **layout)
    sections, strips = axes[::2].ravel(), axes[1::2].ravel()
    top = np.max([line.surface, *(run.surface for run in shown if run.status != BLEW_UP)])
    gaps = [run.surface - reference.surface for run in shown]
    for section, strip, run, gap in zip(sections, strips, shown, gaps, strict=False):
        _draw_section(section, line, run, top)
        name = f"reference, {labels.run(reference)}"
        section.plot(line.x / 1e3, reference.surface, label=name, **REFERENCE)
        strip.plot(line.x / 1e3, gap, color=style.colour(run.model), lw=0.7)
        _finish_strip(strip, np.abs(gaps).max())
    for panel in axes.flat:
        panel.label_outer()
    for unused in (*sections[len(shown) :], *strips[len(shown) :]):
        unused.set_visible(False)
    style.legend(figure)
    return figure


def _draw_section(axes: Axes, line: Flowline, run: pd.Series, top: float) -> None:
    bed(axes, line, top)
    axes.plot(line.x / 1e3, line.surface, ":", color="0.45", label="surface at the start")
    axes.plot(line.x / 1e3, run.surface, color=style.colour(run.model), lw=1.2)
    title = labels.run(run, "\n")
    if run.surface.max() > axes.get_ylim()[1]:
        title += f"; peaks at {run.surface.max():,.0f} m"
    axes.set_title(title, size=9)
    if np.isfinite(percent := 100 * run.error_of_change):
        share = f"{percent:.0f}" if percent >= 10 else f"{percent:.1f}"
        place: dict[str, Any] = {"transform": axes.transAxes, "ha": "center", "weight": "bold"}
        axes.text(0.5, 0.42, f"off by {share} % of the change", size=9, **place)


def _finish_strip(axes: Axes, largest: float) -> None:
    reach = 2 * max(largest, 10)
    ticks = [-100, -10, 0, 10, 100] if reach > 100 else [-10, -1, 0, 1, 10]
    axes.set_yscale("symlog", linthresh=1, linscale=0.5)
    axes.set(ylim=(-reach, reach), xlabel=labels.DISTANCE, ylabel="difference (m)")
    axes.set_yticks(ticks, [f"{tick:g}".replace("-", "−") for tick in ticks])
    axes.minorticks_off()
