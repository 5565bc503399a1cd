"""Pictures for the two lessons in which the reader writes the numerics."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from ...stability.step_limit import BOUNDED, UNBOUNDED
from ...support import Floats, Indices
from . import style
from .scaling import draw_limit_curve
from .surfaces import X_LABEL


def triangles(points: Floats, cells: Indices) -> Figure:
    figure, ((axes,),) = style.panels("The extruded mesh", 1, 1, (7.4, 2.0))
    axes.triplot(points[:, 0] / 1e3, points[:, 1], cells, color=style.GUIDE, lw=0.4)
    axes.set(xlabel=X_LABEL, ylabel="height (m)")
    axes.grid(visible=False)
    return figure


def speeds(x: Floats, by_model: Mapping[str, Floats]) -> Figure:
    figure, ((axes,),) = style.panels("Horizontal velocity at the surface", 1, 1, (7.4, 2.2))
    for (model, u), dashes in zip(by_model.items(), cycle(("-", "--", ":"))):
        axes.plot(x / 1e3, u, dashes, color=style.colour(model), label=model, lw=1.8)
    axes.set(xlabel=X_LABEL, ylabel="u (m/yr)")
    axes.legend()
    return figure


def marches(x: Floats, runs: Mapping[str, tuple[float, Floats]]) -> Figure:
    """For each (step, surfaces), how fast each of the last three steps moved the surface."""
    size = (7.4 / len(runs), 2.6)
    figure, (axes,) = style.panels("The last three steps", 1, len(runs), size, sharey=True)
    for panel, (title, (dt, surfaces)) in zip(axes, runs.items(), strict=True):
        steps = range(len(surfaces))[-3:]
        for step, shade in zip(steps, style.shades(len(steps)), strict=True):
            rise = (surfaces[step] - surfaces[step - 1]) / dt
            panel.plot(x / 1e3, rise, color=shade, label=f"step {step}")
        panel.set(title=title, xlabel=X_LABEL, ylabel="rise of the surface (m/yr)")
        panel.label_outer()
    style.legend(figure, 4)
    return figure


def columns(flows: Mapping[str, xr.Dataset]) -> Figure:
    """The horizontal velocity up the first column of each flow."""
    figure, ((axes,),) = style.panels("Velocity through the slab", 1, 1, (5.0, 2.2))
    for name, flow in flows.items():
        axes.plot(flow["u"].isel(x=0), flow["y"].isel(x=0), ".-", label=name)
    axes.set(xlabel="u (m/yr)", ylabel="height (m)")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def limits(table: pd.DataFrame, searched_to: float) -> Figure:
    """`limit_yr` against `dx_m` for each `law`. The reader's own are dashed."""
    figure, ((axes,),) = style.panels("Spectral step limits on the slab", 1, 1, (7.0, 3.6))
    for law, rows in table.groupby("law", sort=False):
        look = style.look(str(law)) | {"ls": "-" if law in style.MODELS else "--"}
        unbounded = np.isinf(rows.limit_yr)
        curve = rows.assign(limit_yr=rows.limit_yr.mask(unbounded), horizon_yr=searched_to)
        curve = curve.assign(status=np.where(unbounded, UNBOUNDED, BOUNDED), shortened=False)
        draw_limit_curve(axes, curve, "dx_m", str(law), look)
    axes.set(xscale="log", yscale="log")
    axes.set(xlabel="mesh size Δx (m)", ylabel="largest stable step Δt* (yr)")
    axes.set_ylim(top=2 * axes.get_ylim()[1])  # room for the label of a curve with no limit
    style.plain_log_ticks(axes.xaxis)
    style.legend(figure, 3)
    return figure
