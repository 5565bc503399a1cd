"""Figures of the study in three dimensions."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ...io.vtk import to_pyvista
from ..results.tables import FINISHED
from ..studies.three_dimensions import FITTED_MESHES
from . import labels, style
from .fields import can_render
from .scaling import draw_limit_curve

_SLOWEST = 1.0  # m/yr, the end of the colour scale
_CHECKS = {
    "ISMIP-HOM A": "ISMIP-HOM A: peak speed against oga1",
    "dome": "Dome: velocity against the flowband",
    "Halfar": "Halfar's dome: change of the surface",
}


def checks(table: pd.DataFrame) -> Figure:
    figure, (axes,) = style.panels("Convergence in three dimensions", 1, len(_CHECKS), (3.7, 3.0))
    for panel, (case, title) in zip(axes, _CHECKS.items(), strict=True):
        curves = table[table.case == case].groupby("curve", sort=False)
        for (name, rows), shade in zip(curves, style.shades(len(curves)), strict=True):
            panel.loglog(rows.nx, 100 * rows.error, "o-", color=shade, label=name)
        panel.set(title=title, xlabel="cells along each side", ylabel="error (%)")
        style.plain_log_ticks(panel.xaxis)
        panel.set_xticks(rows.nx)
        style.plain_log_ticks(panel.yaxis)
        panel.legend()
    return labels.add_caption(figure)


def limits(table: pd.DataFrame) -> Figure:
    figure, ((axes,),) = style.panels("Spectral step limits on the slab", 1, 1, (7.0, 3.8))
    for (model, dimensions), curve in table.groupby(["model", "dimensions"], sort=False):
        look, label = style.look(str(model)), str(model)
        if dimensions == 2:
            look, label = look | {"ls": "--", "mfc": "white", "zorder": 1}, f"{model}, flowline"
        draw_limit_curve(axes, curve, "dx_m", label, look)
    axes.set(xscale="log", yscale="log")
    axes.set(xlabel="mesh size Δx (m)", ylabel="largest stable step (yr)")
    style.plain_log_ticks(axes.xaxis)
    axes.set_xticks(table.dx_m.unique())
    style.slope_guides(axes, (0, 1, 2))
    style.legend(figure, 2)
    return labels.add_caption(figure, "Solid lines are sheets. Dotted guides show slopes.")


def costs(table: pd.DataFrame, exponents: pd.DataFrame) -> Figure:
    figure, ((axes,),) = style.panels("The cost of a simulated century", 1, 1, (7.0, 3.8))
    for model, power in zip(exponents.model, exponents.papers_cost, strict=True):
        rows = table[table.model == model].sort_values("nodes")
        done, last = rows.status == FINISHED, rows.iloc[-1]
        axes.loglog(rows.nodes, rows.runtime_s.where(done), label=model, **style.look(model))
        if not done.all():
            axes.plot(rows.nodes[~done], rows.runtime_s[~done], "x", color=style.colour(model))
            style.mark(axes, "blew up", "x")
        fitted = rows.nodes.iloc[-FITTED_MESHES:]
        paper = last.runtime_s * (fitted / last.nodes) ** power
        label = f"the paper's exponent, {power:g}"
        axes.plot(fitted, paper, ":", color=style.colour(model), label=label)
    axes.set(xlabel="number of nodes on the map", ylabel="processor time (s)")
    style.plain_log_ticks(axes.xaxis)
    style.legend(figure, 3)
    return labels.add_caption(figure, "Each dotted line is drawn through the finest mesh's time.")


def volumes(table: pd.DataFrame) -> Figure:
    figure, ((axes,),) = style.panels("Greenland's volume, with no mass balance", 1, 1, (7.0, 3.2))
    runs = table.groupby(["model", "dx_m"], sort=False)
    for ((model, dx), rows), shade in zip(runs, style.shades(len(runs)), strict=True):
        axes.plot(rows.time_yr, rows.change, color=shade, label=f"{model}, {dx / 1e3:g} km")
        axes.plot(rows.time_yr, rows.outflow + rows.floor, "--", color=shade)
    axes.set(xlabel="time (yr)", ylabel="change of the volume")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    style.legend(figure, 2)
    return labels.add_caption(figure, "Dashed lines show what the margin and the floor explain.")


def speed_on_surface(title: str, flows: Mapping[str, xr.Dataset], exaggeration: float) -> Figure:
    """Each `velocity` result from above and from the south, through PyVista where it can render."""
    figure, (axes,) = style.panels(title, 1, len(flows), (3.4, 3.9))
    speeds = [np.hypot(flow["surface_u"], flow["surface_v"]) for flow in flows.values()]
    colours = ScalarMappable(LogNorm(_SLOWEST, max(map(np.max, speeds)).item()), "viridis")
    for panel, (name, flow), speed in zip(axes, flows.items(), speeds, strict=True):
        if can_render():
            _render(panel, flow, exaggeration, colours)
        else:
            on_ice = np.where(flow["extent"], np.maximum(speed, _SLOWEST), np.nan)
            panel.pcolormesh(flow["x"], flow["y"], on_ice, norm=colours.norm, cmap=colours.cmap)
        panel.set(title=name, aspect="equal")
        panel.set_axis_off()
    figure.colorbar(colours, ax=axes, label="speed (m/yr)", shrink=0.7, format="%g", extend="min")
    how = f"Seen from the south, with heights exaggerated {exaggeration:g} times."
    return labels.add_caption(
        figure, how if can_render() else "A map, since PyVista cannot render."
    )


def _render(axes: Axes, flow: xr.Dataset, exaggeration: float, colours: ScalarMappable) -> None:
    import pyvista

    pyvista.vtk_verbosity("error")
    ice = to_pyvista(flow, exaggeration).extract_surface(algorithm="dataset_surface")
    ice["speed"] = np.maximum(ice["speed"], _SLOWEST)
    plotter = pyvista.Plotter(off_screen=True, window_size=[860, 1050])
    scale = {"clim": colours.get_clim(), "log_scale": True, "cmap": colours.cmap}
    plotter.add_mesh(ice, scalars="speed", show_scalar_bar=False, ambient=0.25, **scale)
    plotter.view_vector((0, -0.75, 1), viewup=(0, 0, 1))
    plotter.camera.zoom(1.5)
    axes.imshow(plotter.screenshot())
    plotter.close()
