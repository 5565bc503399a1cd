"""Step limits against the mesh and errors against the runtime, with the marks for what failed."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.transforms import offset_copy

from sia_core.stability.step_limit import NO_STABLE_STEP, UNBOUNDED

from .. import published
from ..results.table_files import BLEW_UP, GAINED_ENERGY
from ..tables import at_least
from . import labels, style

_OVERHANG = 1.1  # of a line at the horizon, beyond its first and last mesh
_ARROW = r"$\rightarrow$"


def limit_curve(axes: Axes, curve: pd.DataFrame, x: str, label: str, look: dict[str, Any]) -> None:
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


def limit_dots(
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


def frame_limits(axes: Axes, limits: pd.DataFrame, title: str, *others: float) -> None:
    """Logarithmic axes with room for these limits and the `others`, and guides for the slopes."""
    heights = [*at_least(limits).dropna(), *others] or [1]
    axes.set(xscale="log", xlim=(limits.dx_m.min() / 1.3, limits.dx_m.max() * 1.3), title=title)
    axes.set(yscale="log", ylim=(min(heights) / 5, max(heights) * 4))
    axes.set(xlabel="mesh size Δx (m)", ylabel="largest stable step Δt* (yr)")
    style.log_axes(axes)
    style.slope_guides(axes, (0, 1, 2))


def limits(axes: Axes, table: pd.DataFrame, title: str, scale: pd.DataFrame | None = None) -> None:
    """Each model's energy limits, the paper's as stars, and with FSSA the spectral ones as dashes.

    The axes have room for the limits in `scale`. A model keeps its look with upwind viscosity.
    """
    scale, case = table if scale is None else scale, table.case.iloc[0]
    quoted = {
        (model, published.DOMAIN_LENGTHS[case] / nx): dt
        for (where, model, nx), dt in published.LIMITS.items()
        if where == case
        and model in set(scale.model)
        and (where, model, nx) not in published.LOWER_BOUNDS
    }
    for (model, criterion), curve in table.groupby(["model", "criterion"], sort=False):
        look, curve = style.look(model.replace("-UV", "")), curve.sort_values("dx_m")
        if criterion == "spectral":
            axes.plot(curve.dx_m, curve.limit_yr, "--", color=look["color"], lw=1.3)
            style.mark(axes, "dashed: spectral limit with FSSA", "", ls="--")
            continue
        limit_curve(axes, curve, "dx_m", labels.model(curve.iloc[0]).replace("-UV", ""), look)
        # The stars are of unequal size, so that two equal quotes both show.
        size, layer = (13, 4) if "Stokes" in model else (9, 5)
        for dx, dt in ((dx, dt) for (whose, dx), dt in quoted.items() if whose == model):
            axes.plot(dx, dt, "*", color=look["color"], mec="k", mew=0.4, ms=size, zorder=layer)
            style.mark(axes, "the paper's step", "*", ms=11)
    stars = pd.DataFrame({"dx_m": [dx for _, dx in quoted], "limit_yr": list(quoted.values())})
    frame_limits(axes, pd.concat([scale, stars]) if quoted else scale, title)


def errors(axes: Axes, runs: pd.DataFrame, error: str = "error") -> None:
    """A line for each model. A run that blew up has no error, and stands on the upper edge."""
    rivals = runs[runs.step_from != "reference"]
    for (model, theta, order), curve in rivals.groupby(["model", "theta", "order"], sort=False):
        look, label = style.look(model), labels.model(curve.iloc[0])
        look["ls"] = "-" if theta == rivals.theta[rivals.model == model].min() else "--"
        if order == 2:
            label, look = f"{label}, order 2", look | {"marker": "*", "ms": 10}
        joined = curve.sort_values("dt_yr").dropna(subset=error)
        axes.plot(joined.runtime_s, joined[error], label=label, **look)
        style.crosses(axes, curve.runtime_s[curve.status == BLEW_UP], look["color"])
    if len(framed := rivals[rivals.status == GAINED_ENERGY]):
        frame: dict[str, Any] = {"ms": 12, "mfc": "none", "mew": 0.7}
        axes.plot(framed.runtime_s, framed[error], "s", mec=style.GUIDE, **frame)
        style.mark(axes, GAINED_ENERGY, "s", **frame)
    first = runs.iloc[0]
    axes.set_title(f"Error at t = {first.end_yr:,g} yr, Δx = {first.dx_m:,.0f} m", pad=9)
    axes.set_xlabel("runtime (processor seconds)")
    axes.set_ylabel("relative L2 error of the surface (–)" if error == "error" else "RMS error (m)")
    style.log_axes(axes)
