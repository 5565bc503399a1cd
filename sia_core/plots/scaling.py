"""Step limits against the mesh, and errors against the runtime."""

from collections.abc import Callable, Iterable
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..results.statuses import ABOVE_LIMIT, BLEW_UP
from ..stability.step_limit import NO_STABLE_STEP, UNBOUNDED
from ..studies import published
from ..studies.experiments import OURS
from . import style

Panel = tuple[Axes, pd.DataFrame, str]  # where, which limits, and under what title

CRITERIA = {"energy": "Energy criterion (the paper's)", "spectral": "Spectral criterion"}


def draw_limit_curve(
    axes: Axes, curve: pd.DataFrame, x: str, label: str, look: dict[str, Any], rank: int = 0
) -> None:
    """One curve of limits. `rank` moves its arrows aside from those of other curves."""
    curve = curve.sort_values(x)
    axes.plot(curve[x], curve.limit_yr, label=label, **look)
    if len(cut := curve[curve.shortened]):
        axes.plot(cut[x], cut.limit_yr, ls="", mfc="white", **look)
        style.mark(axes, "horizon cut short", "o", mfc="white")
    if len(free := curve[curve.status == UNBOUNDED]):
        arrow = {"marker": style.UP_ARROW, "ms": 9, "color": look["color"]}
        axes.plot(free[x] * (1 + 0.025 * rank), free.horizon_yr, ls="", **arrow)
        style.mark(axes, "not bounded up to here", style.UP_ARROW, ms=9)
    if len(none := curve[curve.status == NO_STABLE_STEP]):
        edge = axes.get_xaxis_transform()
        axes.plot(none[x], [0.02] * len(none), "x", color=look["color"], transform=edge)
        style.mark(axes, NO_STABLE_STEP, "x")


def _finish_limits(axes: Axes, title: str) -> None:
    axes.set(title=title, xscale="log", yscale="log")
    axes.set(xlabel="mesh size Δx (m)", ylabel="largest stable step Δt* (yr)")
    style.plain_log_ticks(axes.xaxis)
    style.slope_guides(axes, (0, 1, 2))


def _mark_quoted(axes: Axes, case: str, model: str, colour: str) -> None:
    for (quoted_case, quoted_model, nx), dt in published.LIMITS.items():
        if (quoted_case, quoted_model) == (case, model):
            # Hollow and of unequal size, so that two equal quotes both show.
            size = 15 if "Stokes" in model else 10
            dx = published.DOMAIN_LENGTHS[case] / nx
            axes.plot(dx, dt, "*", ms=size, mfc="none", mew=1.2, mec=colour, zorder=4)
            style.mark(axes, "quoted by the paper", "*", ms=11, mfc="none", mew=1.2)


def draw_panels(panels: list[Panel], name: Callable[[str], str] = str) -> None:
    """Limits on a shared range. `name` gives the model whose look and label a curve takes."""
    limits = pd.concat([table for _, table, _ in panels])
    case, models = limits.case.iloc[0], set(limits.model)
    quoted = [dt for (c, m, _), dt in published.LIMITS.items() if c == case and m in models]
    _set_range(panels[0][0], limits, quoted)  # first, because the slope guides are placed by it
    for axes, table, title in panels:
        for rank, (model, curve) in enumerate(table.groupby("model", sort=False)):
            shown = name(str(model))
            draw_limit_curve(axes, curve, "dx_m", shown, style.look(shown), rank)
            _mark_quoted(axes, case, str(model), style.colour(shown))
        _finish_limits(axes, title)


def draw_errors(axes: Axes, runs: pd.DataFrame, error: str = "error") -> None:
    """Stable and unstable runs have a line each. One that blew up has no error, and stands on the
    top edge at the time that it took.
    """
    rivals = runs[runs.step_from != "reference"]
    for (model, theta, order), curve in rivals.groupby(["model", "theta", "order"], sort=False):
        curve, look = curve.sort_values("dt_yr"), style.look(str(model))
        usual = theta in (0, 1)
        label = model if usual else f"{model}, θ = {theta:g}"
        if order == 2:
            label, look = f"{label}, order 2", look | {"marker": "*", "ms": 10}
        sound = curve[~curve.status.isin([ABOVE_LIMIT, BLEW_UP])]
        axes.plot(sound.runtime_s, sound[error], ls="-" if usual else "--", label=label, **look)
        if len(risky := curve[curve.status == ABOVE_LIMIT]):
            axes.plot(risky.runtime_s, risky[error], ls=":", mfc="white", **look)
            axes.plot([], [], ":s", color=style.GUIDE, mfc="white", label="above spectral limit")
        if len(lost := curve[curve.status == BLEW_UP]):
            edge: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "clip_on": False}
            axes.plot(lost.runtime_s, [1] * len(lost), "X", ms=7, color=look["color"], **edge)
            style.mark(axes, BLEW_UP, "X", ms=7)
        if len(ours := curve[curve.step_from == OURS]) and (rivals.step_from != OURS).any():
            axes.plot(ours.runtime_s, ours[error], "o", ms=11, mfc="none", mec=style.GUIDE, mew=0.8)
            style.mark(axes, "our largest stable step", "o", ms=11, mfc="none", mew=0.8)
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
    return figure


def _set_range(axes: Axes, limits: pd.DataFrame, others: Iterable[float] = ()) -> None:
    heights = [*limits.limit_yr.dropna(), *limits.horizon_yr[limits.status == UNBOUNDED], *others]
    axes.set(yscale="log", ylim=(min(heights) / 3, max(heights) * 2))


def limits_with_and_without_upwind(title: str, limits: pd.DataFrame) -> Figure:
    figure, axes = style.panels(title, 2, 2, (5.0, 3.7), sharey=True)
    upwind = limits.model.str.endswith("-UV")
    draw_panels(
        [
            (axes[row, uv], limits[(upwind == uv) & (limits.criterion == c)], CRITERIA[c] + note)
            for row, c in enumerate(CRITERIA)
            for uv, note in enumerate((", no UV", ", with UV"))
        ],
        name=lambda model: model.removesuffix("-UV"),
    )
    style.legend(figure, 4)
    return figure


def limits_by_theta(title: str, limits: pd.DataFrame) -> Figure:
    layers, thetas = limits.ny.unique(), sorted(limits.theta.unique())
    criteria = [criterion for criterion in CRITERIA if criterion in set(limits.criterion)]
    size = len(criteria), len(layers), (3.9, 3.4)
    figure, axes = style.panels(title, *size, sharey=True, sharex=True)
    _set_range(axes[0, 0], limits)
    axes[0, 0].set_ylim(bottom=axes[0, 0].get_ylim()[0] / 3)  # room for the slope guides
    axes[0, 0].set(xscale="log", xlim=(limits.dx_m.min() / 1.3, limits.dx_m.max() * 1.3))
    for row, criterion in enumerate(criteria):
        for panel, ny in zip(axes[row], layers, strict=True):
            chosen = limits[(limits.criterion == criterion) & (limits.ny == ny)]
            for rank, (theta, shade) in enumerate(
                zip(thetas, style.shades(len(thetas)), strict=True)
            ):
                look = {"color": shade, "marker": "o"}
                curve = chosen[chosen.theta == theta]
                draw_limit_curve(panel, curve, "dx_m", f"θ = {theta:g}", look, rank)
            _finish_limits(panel, f"{criterion.capitalize()} criterion, Δy = {1000 / ny:.3g} m")
    style.legend(figure, 4)
    return figure


def errors(title: str, runs: pd.DataFrame) -> Figure:
    figure, ((axes,),) = style.panels(title, 1, 1, (7.5, 4.6))
    draw_errors(axes, runs)
    style.legend(figure, 3)
    return figure
