"""Figures of the theory, and of the studies that go beyond the paper."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ...stability.spectral import LARGEST_STEP
from ..results.tables import ABOVE_LIMIT, BLEW_UP
from ..studies import published
from ..studies.scorecard import VERDICTS
from . import style
from .scaling import draw_limit_curve, draw_limit_dots

_CURVES = {
    "SIA, projected": style.look("SIA"),
    "SIA, centred": {"color": "#000000", "marker": "1"},
    "SIA, three-point": {"color": "#009E73", "marker": "2"},
    "W-SIA-FSSA, θ = 1": style.look("W-SIA-FSSA"),
    "W-SIA-FSSA, θ = 3": {"color": "#882255", "marker": "D"},
    "SIA-FSSA, θ = 1": style.look("SIA-FSSA"),
    "SIA-FSSA, θ = 3": {"color": "#0072B2", "marker": "X"},
}


def gains_and_bounds(gains: pd.DataFrame, bounds: pd.DataFrame) -> Figure:
    title = "Von Neumann analysis of the slab: theory (lines) and measurement (markers)"
    figure, ((explicit, fssa, limits),) = style.panels(title, 1, 3, (4.2, 3.8))
    for curve, rows in gains.groupby("curve", sort=False):
        axes, look = explicit if rows.model.iloc[0] == "SIA" else fssa, _CURVES[str(curve)]
        axes.plot(rows.phase / np.pi, rows.theory, color=look["color"])
        axes.plot(rows.phase / np.pi, rows.measured, ls="", label=curve, **look)
        axes.set_title(f"Δx = {rows.dx_m.iloc[0]:g} m, Δt = {rows.dt_yr.iloc[0]:.2g} yr")
    for axes in (explicit, fssa):
        axes.axhline(-1, color=style.GUIDE, ls=":")
        axes.set(xlabel="phase k Δx / π (–)", ylabel="real part of the gain (–)", ylim=(-1.15, 1.1))
    fssa.text(0.5, 0.93, "the appendix's gain is the θ = 3 line", ha="center", size=8)
    for curve, rows in bounds.groupby("curve", sort=False):
        limits.loglog(rows.dx_m, rows.theory_yr, color=_CURVES[str(curve)]["color"])
        limits.loglog(rows.dx_m, rows.measured_yr, ls="", label=curve, **_CURVES[str(curve)])
        unbounded = rows.dx_m[rows.measured_yr.isna()]
        if unbounded.size:
            limits.plot(
                unbounded, 0 * unbounded + LARGEST_STEP, "^", c=_CURVES[str(curve)]["color"]
            )
            style.mark(limits, "no limit up to this step", "^")
    limits.set(xlabel="mesh size Δx (m)", ylabel="largest stable step Δt* (yr)")
    limits.set_title("The appendix's bounds (with FSSA, the linear one)")
    style.plain_log_ticks(limits.xaxis)
    style.slope_guides(limits, (1, 2))
    style.legend(figure)
    return figure


def theta_study(limits: pd.DataFrame, errors: pd.DataFrame) -> Figure:
    figure, axes = style.panels("FSSA's weight θ beyond 1", 3, 3, (3.9, 2.7), sharex=True)
    for (top, middle, bottom), (case, runs) in zip(
        axes.T, errors.groupby("case", sort=False), strict=True
    ):
        finest = limits[(limits.case == case) & (limits.nx == runs.nx.iloc[0])]
        for rank, (model, rows) in enumerate(runs.groupby("model", sort=False)):
            look = style.look(str(model))
            draw_limit_curve(top, finest[finest.model == model], "theta", str(model), look)
            lost, risky = rows.status == BLEW_UP, rows.status == ABOVE_LIMIT
            for panel, column in ((middle, "rms_error_m"), (bottom, "interior_roughness_m")):
                panel.plot(rows.theta, rows[column].where(~lost), **look)
                panel.plot(rows.theta[risky], rows[column][risky], ls="", mfc="white", **look)
                edge = {"transform": panel.get_xaxis_transform(), "color": look["color"]}
                panel.plot(rows.theta[lost] + 0.08 * rank, [0.97] * lost.sum(), "X", **edge)
        top.set(title=f"{case}, Δx = {runs.dx_m.iloc[0]:,.0f} m", ylabel="spectral limit (yr)")
        run = f"Δt = {runs.dt_yr.iloc[0]:g} yr, t = {runs.end_yr.iloc[0]:g} yr"
        middle.set(title=run, ylabel="RMS error (m)")
        bottom.set(xlabel="θ (–)", ylabel="interior sawtooth (m)")
    for panel in axes[2]:
        panel.set_yscale("symlog", linthresh=1e-3)  # a smooth surface has no sawtooth at all
        panel.set_ylim(-2e-4, 20)
    for panel in axes[:2].flat:
        panel.set_yscale("log")
        style.plain_log_ticks(panel.yaxis)
    for panel in axes.flat:
        panel.axvline(1.5, color=style.GUIDE, ls=":")
    style.mark(axes[0, 0], "step above the limit", "s", mfc="white")
    style.mark(axes[0, 0], BLEW_UP, "X")
    style.legend(figure)
    return figure


def epsilon_study(errors: pd.DataFrame) -> Figure:
    figure, (axes,) = style.panels("Surface velocity against W-Stokes", 1, 3, (3.8, 3.2))
    for panel, (case, own) in zip(axes, errors.groupby("case", sort=False), strict=True):
        for model, rows in own.groupby("model", sort=False):
            if model == "SIA":
                panel.axhline(rows.error.iloc[0], color=style.colour("SIA"), label="SIA (no ε)")
            else:
                panel.loglog(rows.epsilon, rows.error, label=model, **style.look(str(model)))
        panel.set(title=case, xlabel="ε (1/(MPa yr))", ylabel="relative L2 error (–)")
    style.legend(figure)
    return figure


def variant_study(limits: pd.DataFrame) -> Figure:
    variants = list(limits.variant.unique())
    figure, (axes,) = style.panels("Step limits under other choices", 1, 3, (4.2, 4.6), sharey=True)
    for panel, (case, own) in zip(axes, limits.groupby("case", sort=False), strict=True):
        nx = own.nx.max()
        for rank, (model, rows) in enumerate(own[own.nx == nx].groupby("model", sort=False)):
            look, y = style.look(str(model)), rows.variant.map(variants.index) + 0.13 * (rank - 2)
            draw_limit_dots(panel, rows, y, str(model), look)
            if quoted := published.stated_limit(str(case), str(model), nx):
                panel.axvline(quoted, color=look["color"], ls=(3 * rank, (4, 3)), lw=1)
        panel.set(title=f"{case}, nx = {nx}", xscale="log", xlabel="largest stable step Δt* (yr)")
    axes[0].set(yticks=range(len(variants)), yticklabels=variants, ylim=(len(variants) - 0.5, -0.5))
    axes[0].plot([], [], "--", color=style.GUIDE, label="quoted by the paper")
    style.legend(figure, 4)
    return figure


def tally(counts: pd.DataFrame | Mapping[str, pd.DataFrame]) -> Figure:
    """A panel for each reading."""
    counts = {"default": counts} if isinstance(counts, pd.DataFrame) else counts
    colours = dict(zip(VERDICTS, ("#56B4E9", "#F0E442", "#E69F00", "#DDDDDD"), strict=True))
    size = (7.6 / len(counts), 2.0)
    figure, (panels,) = style.panels("What reproduces", 1, len(counts), size, sharey=True)
    for axes, (reading, table) in zip(panels, counts.items(), strict=True):
        left = 0 * table.iloc[:, 0]
        for verdict, count in table.items():
            bars = axes.barh(table.index + "s", count, left=left, color=colours[verdict])
            axes.bar_label(bars, [str(n or "") for n in count], label_type="center")
            left = left + count
        axes.set(title=f"{reading} reading", xlabel="rows of the scorecard (–)")
        axes.xaxis.get_major_locator().set_params(integer=True)
    panels[0].invert_yaxis()
    seen = [v for v in VERDICTS if any(v in table for table in counts.values())]
    patches = [Patch(color=colours[verdict], label=verdict) for verdict in seen]
    figure.legend(handles=patches, loc="outside lower center", ncols=4)
    return figure
