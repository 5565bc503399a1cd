"""What the long steps are worth: a run that swings, and the error against the step."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..results.tables import BLEW_UP
from ..studies.long_steps import LABEL
from ..studies.plans import CHECK
from . import labels, style

_THETA_COLOURS = {1: "#D55E00", 2: "#0072B2"}
_SCHEMES: dict[str, dict[str, Any]] = {
    "paper": {"ls": "-", "marker": "o"},
    "conservative": {"ls": "--", "marker": "s", "mfc": "white"},
}
_SCHEME_NAMES = {"paper": "the paper's scheme", "conservative": "conservative scheme"}
_UPRIGHT = {"rotation": 90, "ha": "right"}


def swinging(title: str, histories: Mapping[str, pd.DataFrame]) -> Figure:
    """The histories of θ = 1, θ = 2 and the reference, in that order."""
    figure, (panels,) = style.panels(title, 1, 3, (3.0, 2.7), sharex=True)
    looks = [{"color": colour} for colour in _THETA_COLOURS.values()] + [{"color": "k", "ls": "--"}]
    for (name, run), look in zip(histories.items(), looks, strict=True):
        rise = run.flank.diff() / run.time.diff()
        for axes, values in zip(
            panels, (run.energy / run.energy[0], rise, run.summit), strict=True
        ):
            axes.plot(run.time, values, label=name, lw=1.1, **look)
    panels[0].set(title="The energy", ylabel="∫h² dx over its first value (–)")
    panels[1].set(title="A point on the flank", ylabel="rise in each step (m/yr)")
    panels[2].set(title="The summit", ylabel="height (m)")
    for axes in panels:
        axes.set_xlabel("time (yr)")
    style.legend(figure)
    return figure


def errors(table: pd.DataFrame) -> Figure:
    """A panel for each case in a table of `studies.long_steps.errors`."""
    cases = table.groupby("case", sort=False)
    title = f"What the long steps of {LABEL} are worth"
    figure, (panels,) = style.panels(title, 1, len(cases), (2.85, 3.7), sharey=True)
    percent = 100 * table.error_of_change[table.model == LABEL]
    panels[0].set(yscale="log", ylim=(percent.min() / 3, 2 * max(percent.max(), 100)))
    for axes, (case, runs) in zip(panels, cases, strict=True):
        _draw_curves(axes, runs[runs.model == LABEL])
        first = runs.iloc[0]
        _mark_step(axes, first.limit_without_fssa_yr, "limit without FSSA", **_UPRIGHT)
        _mark_step(axes, first.spectral_limit_yr, "spectral limit, θ = 1", **_UPRIGHT)
        _mark_step(axes, first.quoted_dt_yr, " paper's\n step")
        axes.set(xscale="log", xlabel="time step Δt (yr)")
        axes.set_title(f"{case}, {first.end_yr:,g} yr, Δx = {first.dx_m:,.0f} m", pad=9)
        axes.margins(x=0.09)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()
    panels[0].set_ylabel("error, as a share of the surface's change")
    panels[0].yaxis.set_major_formatter("{x:,g} %")
    style.legend(figure, 3 if (table.status == BLEW_UP).any() else 2)
    drift = table.error_of_change[table.step_from == CHECK].max(skipna=False)
    return labels.add_caption(
        figure,
        "The error is the RMS distance from W-Stokes-FSSA in the same scheme, over that "
        "reference's RMS change since the start. Doubling a reference's step moves it by at most "
        f"{drift:.1%}. At a spectral limit, a ripple starts to grow.",
    )


def _draw_curves(axes: Axes, runs: pd.DataFrame) -> None:
    height = 1.0  # a run that blew up has no error, so its cross stands on the upper edge
    for (theta, scheme), curve in reversed(list(runs.groupby(["theta", "scheme"]))):
        look: dict[str, Any] = _SCHEMES[scheme] | {"color": _THETA_COLOURS[theta]}
        label = f"θ = {theta:g}, {_SCHEME_NAMES[scheme]}"
        axes.plot(curve.dt_yr, 100 * curve.error_of_change, label=label, **look)
        if len(lost := curve[curve.status == BLEW_UP]):
            look |= {"marker": "X", "ms": 8, "ls": "", "clip_on": False}
            heights = [height] * len(lost)
            axes.plot(lost.dt_yr, heights, transform=axes.get_xaxis_transform(), **look)
            style.mark(axes, BLEW_UP, "X", ms=8)
            height -= 0.04  # so that the next curve's crosses do not hide these


def _mark_step(axes: Axes, dt: float, name: str, **place: Any) -> None:
    if 0 < dt < float("inf"):
        axes.axvline(dt, color=style.GUIDE, ls=":", lw=1)
        at_the_top: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "va": "top"}
        axes.text(dt, 0.96, name, size=8, color=style.GUIDE, **at_the_top, **place)
