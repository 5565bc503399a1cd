"""Step limits against the mesh, and errors against the runtime."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from ...stability.step_limit import NO_STABLE_STEP, UNBOUNDED
from ..results.tables import ABOVE_LIMIT, BLEW_UP, GAINED_ENERGY
from ..studies import published
from ..studies.plans import PAPERS, RULE
from . import labels, style

Panel = tuple[Axes, pd.DataFrame, str]  # where, which limits, and under what title

_OVERHANG = 1.1  # of a line at the horizon, beyond its first and last mesh
_ARROW = r"$\rightarrow$"
_PAPERS_STEP = "the paper's step"
CRITERIA = {"energy": "Energy criterion (the paper's)", "spectral": "Spectral criterion"}


def draw_limit_curve(
    axes: Axes, curve: pd.DataFrame, x: str, label: str, look: dict[str, Any]
) -> None:
    """One curve of limits. Where it has no bound, a line at the horizon stands in for it."""
    curve = curve.sort_values(x)
    axes.plot(curve[x], curve.limit_yr, label=label, **look)
    if len(cut := curve[curve.shortened]):
        axes.plot(cut[x], cut.limit_yr, ls="", mfc="white", **look)
        style.mark(axes, "hollow: horizon cut short", "o", mfc="white")
    if (curve.status == UNBOUNDED).any():
        _draw_horizon(axes, curve, x, look["color"])
    if len(none := curve[curve.status == NO_STABLE_STEP]):
        edge = axes.get_xaxis_transform()
        axes.plot(none[x], [0.02] * len(none), "x", color=look["color"], transform=edge)
        style.mark(axes, NO_STABLE_STEP, "x")


def _draw_horizon(axes: Axes, curve: pd.DataFrame, x: str, colour: str) -> None:
    """A line over the meshes that have no limit. Lines at one horizon stack under one label."""
    free = curve.status == UNBOUNDED
    horizon = curve.horizon_yr[free].max()
    text = f"no limit up to {horizon:,g} yr"
    rank = sum(line.get_gid() == text for line in axes.lines)
    lifted = offset_copy(axes.transData, axes.get_figure(root=True), y=3 * rank, units="points")
    stretches = curve[x][free].groupby((~free).cumsum()).agg(["min", "max"])
    ends = np.column_stack([stretches * [1 / _OVERHANG, _OVERHANG], stretches["min"] * np.nan])
    axes.plot(ends.ravel(), [horizon] * ends.size, color=colour, lw=2.5, gid=text, transform=lifted)
    axes.update_datalim([(end, horizon) for end in ends[:, :2].ravel()])
    for older in [one for one in axes.texts if one.get_text() == text]:
        older.remove()
    stack = [line.get_xdata() for line in axes.lines if line.get_gid() == text]
    right = np.nanmax(np.concatenate(stack))
    place: dict[str, Any] = {"xytext": (0, 4 + 3 * rank), "textcoords": "offset points"}
    axes.annotate(text, (right, horizon), ha="right", size=8, color=style.GUIDE, **place)


def draw_limit_dots(
    axes: Axes, rows: pd.DataFrame, y: pd.Series, label: str, look: dict[str, Any]
) -> None:
    """Limits along the horizontal axis, at the heights `y`. One with no bound is an arrow."""
    axes.plot(rows.limit_yr, y, ls="", label=label, **look)
    axes.plot(rows.limit_yr.where(rows.shortened), y, ls="", mfc="white", **look)
    unbounded = rows.horizon_yr.where(rows.status == UNBOUNDED)
    axes.plot(unbounded, y, ls="", marker=_ARROW, ms=10, color=look["color"])
    if len(none := y[rows.status == NO_STABLE_STEP]):
        edge = axes.get_yaxis_transform()
        axes.plot([0.01] * len(none), none, "x", color=look["color"], transform=edge)
        style.mark(axes, NO_STABLE_STEP, "x")
    style.mark(axes, "not bounded up to here", _ARROW, ms=10)
    style.mark(axes, "horizon cut short", "o", mfc="white")


def without_upwind(model: str) -> str:
    return model.replace("-UV", "")


def _finish_limits(axes: Axes, title: str) -> None:
    axes.set(title=title, xscale="log", yscale="log")
    axes.set(xlabel="mesh size Δx (m)", ylabel="largest stable step Δt* (yr)")
    style.plain_log_ticks(axes.xaxis)
    style.slope_guides(axes, (0, 1, 2))


def _mark_quoted(axes: Axes, case: str, model: str, colour: str) -> None:
    for key, dt in published.LIMITS.items():
        if key[:2] == (case, model) and key not in published.LOWER_BOUNDS:
            # Of unequal size, so that two equal quotes both show.
            size, layer = (13, 4) if "Stokes" in model else (9, 5)
            dx = published.DOMAIN_LENGTHS[case] / key[2]
            axes.plot(dx, dt, "*", color=colour, mec="k", mew=0.4, ms=size, zorder=layer)
            style.mark(axes, _PAPERS_STEP, "*", ms=11)


def draw_panels(panels: list[Panel], name: Callable[[str], str] = str) -> None:
    """Limits on a shared range. `name` gives the model whose look and label a curve takes."""
    limits = pd.concat([table for _, table, _ in panels])
    case, models = limits.case.iloc[0], set(limits.model)
    quoted = [dt for (c, m, _), dt in published.LIMITS.items() if c == case and m in models]
    _set_range(panels[0][0], limits, quoted)  # first, because the slope guides are placed by it
    for axes, table, title in panels:
        for model, curve in table.groupby("model", sort=False):
            look = style.look(name(str(model)))
            draw_limit_curve(axes, curve, "dx_m", name(labels.model(curve.iloc[0])), look)
            _mark_quoted(axes, case, str(model), look["color"])
        _finish_limits(axes, title)


def draw_errors(
    axes: Axes, runs: pd.DataFrame, error: str = "error", spectral: bool = True
) -> None:
    """A line for each model. Beside runs of the step rule, the paper's steps are stars.

    With `spectral`, runs above that limit are ringed. One that blew up has no error, and stands on
    the top edge at the time that it took.
    """
    rivals = runs[runs.step_from != "reference"]
    starred = (rivals.step_from == PAPERS) & (rivals.step_from == RULE).any()
    curves = rivals.assign(starred=starred).groupby(["model", "theta", "order"], sort=False)
    for (model, theta, order), curve in curves:
        curve = curve.sort_values("dt_yr")
        look, label = style.look(str(model)), labels.model(curve.iloc[0])
        look["ls"] = "-" if theta == rivals.theta[rivals.model == model].min() else "--"
        if order == 2:
            label, look = f"{label}, order 2", look | {"marker": "*", "ms": 10}
        joined, stars = curve[~curve.starred].dropna(subset=error), curve[curve.starred]
        axes.plot(joined.runtime_s, joined[error], label=label, **look)
        if len(stars):
            axes.plot(stars.runtime_s, stars[error], "*", ms=9, color=look["color"])
            style.mark(axes, _PAPERS_STEP, "*", ms=11)
        if len(lost := curve[curve.status == BLEW_UP]):
            edge: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "clip_on": False}
            axes.plot(lost.runtime_s, [1] * len(lost), "X", ms=7, color=look["color"], **edge)
            style.mark(axes, BLEW_UP, "X", ms=7)
    frames = [(GAINED_ENERGY, "s", GAINED_ENERGY), (ABOVE_LIMIT, "o", "above the spectral limit")]
    for status, marker, label in frames[: 1 + spectral]:
        if len(framed := rivals[rivals.status == status]):
            frame: dict[str, Any] = {"ms": 12, "mfc": "none", "mew": 0.7}
            axes.plot(framed.runtime_s, framed[error], marker, mec=style.GUIDE, **frame)
            style.mark(axes, label, marker, **frame)
    first = runs.iloc[0]
    axes.set(xscale="log", yscale="log", xlabel="runtime (processor seconds)")
    axes.set_title(f"Error at t = {first.end_yr:,g} yr, Δx = {first.dx_m:,.0f} m", pad=9)
    axes.set_ylabel("relative L2 error of the surface (–)" if error == "error" else "RMS error (m)")
    axes.autoscale_view()
    style.plain_log_ticks(axes.xaxis)
    style.plain_log_ticks(axes.yaxis)


def limits_and_errors(title: str, limits: pd.DataFrame, runs: pd.DataFrame) -> Figure:
    figure, ((energy, spectral, errors),) = style.panels(title, 1, 3, (4.3, 4.3))
    spectral.sharey(energy)
    pairs = zip((energy, spectral), CRITERIA, strict=True)
    draw_panels([(axes, limits[limits.criterion == c], CRITERIA[c]) for axes, c in pairs])
    draw_errors(errors, runs, "rms_error_m")
    style.legend(figure, 5)
    return labels.add_caption(figure)


def _set_range(axes: Axes, limits: pd.DataFrame, others: Iterable[float] = ()) -> None:
    heights = [*limits.limit_yr.dropna(), *limits.horizon_yr[limits.status == UNBOUNDED], *others]
    axes.set(yscale="log", ylim=(min(heights) / 3, max(heights) * 4))


def limits_with_and_without_upwind(title: str, limits: pd.DataFrame) -> Figure:
    figure, axes = style.panels(title, 2, 2, (5.0, 3.7), sharey=True)
    upwind = limits.model.str.endswith("-UV")
    draw_panels(
        [
            (axes[row, uv], limits[(upwind == uv) & (limits.criterion == c)], CRITERIA[c] + note)
            for row, c in enumerate(CRITERIA)
            for uv, note in enumerate((", no UV", ", with UV"))
        ],
        name=without_upwind,
    )
    style.legend(figure, 4)
    return labels.add_caption(figure)


def limits_by_theta(title: str, limits: pd.DataFrame) -> Figure:
    layers, thetas = limits.ny.unique(), sorted(limits.theta.unique())
    criteria = [criterion for criterion in CRITERIA if criterion in set(limits.criterion)]
    size = len(criteria), len(layers), (3.9, 3.4 + 0.6 / len(criteria))
    figure, axes = style.panels(title, *size, sharey=True, sharex=True)
    _set_range(axes[0, 0], limits)
    axes[0, 0].set_ylim(bottom=axes[0, 0].get_ylim()[0] / 3)  # room for the slope guides
    axes[0, 0].set(xscale="log", xlim=(limits.dx_m.min() / 1.3, limits.dx_m.max() * 1.3))
    for row, criterion in enumerate(criteria):
        for panel, ny in zip(axes[row], layers, strict=True):
            chosen = limits[(limits.criterion == criterion) & (limits.ny == ny)]
            for theta, shade in zip(thetas, style.shades(len(thetas)), strict=True):
                look = {"color": shade, "marker": "o"}
                curve = chosen[chosen.theta == theta]
                draw_limit_curve(panel, curve, "dx_m", f"θ = {theta:g}", look)
            which = f"{criterion.capitalize()} criterion, " * (len(criteria) > 1)
            _finish_limits(panel, f"{which}{ny} layers, Δy = {1000 / ny:.3g} m")
            panel.label_outer()
    style.legend(figure, 4)
    return labels.add_caption(figure)


def errors(title: str, runs: pd.DataFrame) -> Figure:
    figure, ((axes,),) = style.panels(title, 1, 1, (7.5, 4.6))
    draw_errors(axes, runs)
    style.legend(figure, 3)
    return labels.add_caption(figure)
