"""Figures of the four choices."""

import pandas as pd
from matplotlib.figure import Figure

from ...io.bedmachine import ROW_AT_70_NORTH
from ..results.tables import BLEW_UP
from ..studies import published
from ..studies.choices import READINGS
from . import style
from .scaling import draw_limit_dots
from .surfaces import X_LABEL

_LOOKS = [("0.5", "o"), ("#E69F00", "s"), ("#009E73", "^"), ("#CC79A7", "v"), ("#56B4E9", "D")]
_NAMES = {"default": "none (default)", "closest": "first three (closest)"}


def limits(table: pd.DataFrame) -> Figure:
    names = table.case + ", " + table.model
    rows = list(names.unique())
    title = "Energy limits, one choice at a time"
    figure, ((axes,),) = style.panels(title, 1, 1, (7.8, 0.36 * len(rows)))
    for rank, (reading, look) in enumerate(zip(READINGS, [*_LOOKS, ("k", "o")], strict=True)):
        own, (colour, marker) = table[table.reading == reading], look
        y = names[own.index].map(rows.index) + 0.12 * (rank - 2.5)
        label = _NAMES.get(reading, reading)
        draw_limit_dots(axes, own, y, label, {"color": colour, "marker": marker})
    if table.quoted_yr.notna().any():
        place = names.map(rows.index)
        axes.plot(table.quoted_yr, place, "|", c="#D55E00", ms=20, mew=2, label="the paper's")
    for row in range(0, len(rows), 2):
        axes.axhspan(row - 0.5, row + 0.5, color="0.96", zorder=0)
    axes.set(xscale="log", xlabel="largest step that passes (yr)", ylim=(len(rows) - 0.5, -0.5))
    axes.set_yticks(range(len(rows)), rows)
    axes.grid(visible=False, axis="y")
    style.legend(figure, 4)
    return figure


def sawtooth(runs: pd.DataFrame) -> Figure:
    """A row for each case, from the shortest step to the longest."""
    cases = runs.groupby("case", sort=False)
    title = "Between the two limits (closest reading)"
    figure, axes = style.panels(title, len(cases), 3, (2.9, 2.3))
    for row, (case, own) in zip(axes, cases, strict=True):
        for panel, run in zip(row, own.itertuples(), strict=True):
            panel.plot(run.x / 1e3, run.surfaces[0], ":", color="0.45", label="t = 0")
            panel.plot(run.x / 1e3, run.surfaces[-1], color=style.colour(run.model), lw=0.8)
            fate = "blew up after" if run.status == BLEW_UP else f"{run.status}, t ="
            step = f"{case}, {run.model}, Δt = {run.dt_yr:,.5g} yr"
            panel.set_title(f"{step}\n{fate} {run.reached_yr:,.5g} yr", size=9)
            panel.set_xlabel(X_LABEL)
        row[0].set_ylabel("surface height (m)")
    style.legend(figure)
    return figure


def rows(table: pd.DataFrame, y: float = ROW_AT_70_NORTH) -> Figure:
    nx = table.nx.iloc[0]
    title = f"Greenland rows of the paper's length, nx = {nx}"
    figure, ((axes,),) = style.panels(title, 1, 1, (7.5, 3.2))
    for model, own in table.groupby("model", sort=False):
        look = style.look(str(model))
        axes.axhspan(own.limit_yr.min(), own.limit_yr.max(), color=look["color"], alpha=0.15, lw=0)
        axes.semilogy(own.y_km, own.limit_yr, ls="", label=model, **look)
        if quoted := published.LIMITS.get(("Greenland", str(model), nx)):
            axes.axhline(quoted, color=look["color"], ls="--", label=f"the paper's, for {model}")
    axes.axvline(y / 1e3, color=style.GUIDE, ls=":", label="our row")
    axes.set(xlabel="y of the row (km)", ylabel="spectral limit (yr)")
    style.plain_log_ticks(axes.yaxis)
    style.legend(figure, 3)
    return figure
