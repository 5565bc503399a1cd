"""Figures of the study in three dimensions."""

from collections.abc import Mapping, Sequence
from math import ceil

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from ...export.vtk import to_pyvista
from ...momentum.base import DIRECT, ITERATIVE
from ..results.tables import FINISHED
from ..studies.sheet_benchmarks import Check
from ..studies.three_dimensions import cost_curves
from . import labels, style
from .fields import can_render
from .scaling import draw_limit_curve

_SLOWEST = 1.0  # m/yr, the end of the colour scale
_CHECKS = {
    "ISMIP-HOM A": "ISMIP-HOM A: peak speed against oga1",
    "dome": "Dome: velocity against the flowband",
    "Halfar": "Halfar's dome: change of the surface",
}
_PROFILES = {"ISMIP-HOM C": "surface speed (m/yr)", "ISMIP-HOM F": "surface (m)"}
_BARE = 1.0  # m; thinner ice is drawn as rock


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
    """A panel for each case. The `exponents` are those of `cost_exponents`, in their order."""
    cases = list(table.case.unique())
    figure, (panels,) = style.panels("The cost of a simulated century", 1, len(cases), (4.6, 3.8))
    for (name, rows), power in zip(cost_curves(table), exponents.papers_cost, strict=True):
        axes, model, solver = panels[cases.index(name["case"])], name["model"], name.get("solver")
        look = style.look(model) | ({"ls": "--", "mfc": "white"} if solver == ITERATIVE else {})
        label = f"{model}, {solver}" if solver in (DIRECT, ITERATIVE) else model
        done, last = rows.status == FINISHED, rows.iloc[-1]
        axes.loglog(rows.nodes, rows.runtime_s.where(done), label=label, **look)
        if not done.all():
            axes.plot(rows.nodes[~done], rows.runtime_s[~done], "x", color=style.colour(model))
            style.mark(axes, "failed", "x")
        fitted = rows.nodes.tail(2)
        paper = last.runtime_s * (fitted / last.nodes) ** power
        axes.plot(fitted, paper, ":", color=style.colour(model))
    for axes, (case, rows) in zip(panels, table.groupby("case", sort=False), strict=True):
        title = f"{case}, Δx = {rows.dx_m.max() / 1e3:g} to {rows.dx_m.min() / 1e3:g} km"
        axes.set(title=title, xlabel="number of nodes on the map")
        style.plain_log_ticks(axes.xaxis)
    panels[0].set_ylabel("processor time (s)")
    style.legend(figure, 4)
    caption = "Each dotted line has the paper's exponent, and goes through the finest mesh's time."
    return labels.add_caption(figure, caption)


def benchmarks(runs: Sequence[Check]) -> Figure:
    """A panel for each case, with each run's profile along x."""
    cases = list(dict.fromkeys(run.row["case"] for run in runs))
    figure, axes = style.panels("Benchmarks on a sheet", ceil(len(cases) / 4), 4, (2.9, 2.5))
    panels = dict(zip(cases, axes.flat, strict=False))
    finest = {(run.row["case"], run.row["model"]): run for run in runs}
    for (case, model), run in finest.items():
        look = style.look(model) | {"ls": "", "ms": 3.5}
        label = model if run.row["status"] == FINISHED else f"{model}: {run.row['status']}"
        panels[case].plot(run.x / 1e3, run.profile, label=label, **look)
        if run.reference is not None:
            line = {"color": style.GUIDE, "zorder": 1, "label": "exact, or oga1"}
            panels[case].plot(run.x / 1e3, run.reference, **line)
        elif case.startswith("EISMINT"):
            star = {"color": style.GUIDE, "ms": 11, "zorder": 1, "label": "the published mean"}
            panels[case].plot(0, run.row["reference"], "*", **star)
        panels[case].set(
            title=case, xlabel="x (km)", ylabel=_PROFILES.get(case[:11], "thickness (m)")
        )
    for spare in axes.flat[len(cases) :]:
        spare.set_axis_off()
    style.legend(figure, 6)
    credit = "oga1 is a participant in ISMIP-HOM (Pattyn et al. 2008)."
    return labels.add_caption(figure, f"Each panel is a row of the map. {credit}")


def volumes(table: pd.DataFrame) -> Figure:
    """A panel for each run's budget."""
    runs = table.groupby(["model", "scheme", "dx_m"], sort=False)
    figure, (axes,) = style.panels("Greenland's budget", 1, len(runs), (4.2, 3.3))
    for panel, ((model, scheme, dx), rows) in zip(axes, runs, strict=True):
        for name, look in style.BUDGET.items():
            panel.plot(rows.time_yr, rows[name] * rows.sea_level_m, **look)
        scheme = "the paper's scheme" if scheme == "paper" else "the conservative scheme"
        panel.set(title=f"{model}, {dx / 1e3:g} km,\n{scheme}", xlabel="time (yr)")
        panel.sharey(axes[0])
    axes[0].set_ylabel("ice gained (m of sea level)")
    style.legend(figure)
    return labels.add_caption(figure, "The thin lines add up to the change of the volume.")


def speed_on_surface(title: str, flows: Mapping[str, xr.Dataset], exaggeration: float) -> Figure:
    """Each `velocity` result from above and from the south, through PyVista where it can render."""
    figure, (axes,) = style.panels(title, 1, len(flows), (3.4, 3.9))
    speeds = [np.hypot(flow["surface_u"], flow["surface_v"]) for flow in flows.values()]
    colours = ScalarMappable(LogNorm(_SLOWEST, max(map(np.max, speeds)).item()), "viridis")
    for panel, (name, flow), speed in zip(axes, flows.items(), speeds, strict=True):
        if can_render():
            _render(panel, flow, exaggeration, colours)
        else:
            on_ice = np.where(flow["extent"] & _has_ice(flow), np.maximum(speed, _SLOWEST), np.nan)
            panel.pcolormesh(flow["x"], flow["y"], on_ice, norm=colours.norm, cmap=colours.cmap)
        panel.set(title=name, aspect="equal")
        panel.set_axis_off()
    figure.colorbar(colours, ax=axes, label="speed (m/yr)", shrink=0.7, format="%g", extend="min")
    how = f"Seen from the south, with heights exaggerated {exaggeration:g} times."
    return labels.add_caption(
        figure, how if can_render() else "A map, since PyVista cannot render."
    )


def _has_ice(flow: xr.Dataset) -> xr.DataArray:
    return flow["surface"] - flow["bed"] > _BARE


def _render(axes: Axes, flow: xr.Dataset, exaggeration: float, colours: ScalarMappable) -> None:
    import pyvista

    pyvista.vtk_verbosity("error")
    # Bare points are marked by a speed of NaN. A cell is ice if any of its corners has some.
    marked = to_pyvista(flow.assign(u=flow["u"].where(_has_ice(flow))), exaggeration)
    has_ice = np.isfinite(marked["speed"][marked.cells_dict[pyvista.CellType.HEXAHEDRON]]).any(
        axis=1
    )
    marked["speed"] = np.fmax(marked["speed"], _SLOWEST)
    plotter = pyvista.Plotter(off_screen=True, window_size=[860, 1050])
    scale = {"clim": colours.get_clim(), "log_scale": True, "cmap": colours.cmap}
    for cells, look in ((has_ice, {"scalars": "speed"} | scale), (~has_ice, {"color": style.ROCK})):
        if cells.any():
            part = marked.extract_cells(cells).extract_surface(algorithm="dataset_surface")
            plotter.add_mesh(part, show_scalar_bar=False, ambient=0.25, **look)
    plotter.view_vector((0, -0.75, 1), viewup=(0, 0, 1))
    plotter.camera.zoom(1.5)
    axes.imshow(plotter.screenshot())
    plotter.close()
