"""Ice surfaces: in time, between models, and against a reference."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...geometry import Flowline
from ...support import Floats
from ...support.constants import MIN_THICKNESS
from ...surface.scheme import ice_thickness
from ..results.tables import BLEW_UP
from ..studies.plans import PAPERS
from . import labels, style

X_LABEL = "distance x (km)"


def draw_bed(axes: Axes, x: Floats, bed: Floats, top: float) -> None:
    margin = 0.06 * (top - bed.min())
    axes.fill_between(x / 1e3, bed.min() - margin, bed, color=style.ROCK, lw=0)
    axes.set(xlim=(x[0] / 1e3, x[-1] / 1e3), ylim=(bed.min() - margin, top + margin))
    axes.set(xlabel=X_LABEL, ylabel="height (m)")


def ice_outline(bed: Floats, surface: Floats, min_thickness: float = MIN_THICKNESS) -> Floats:
    """The surface, down to the bed at each margin, and NaN on the bare ground beyond."""
    ice = ice_thickness(surface - bed, min_thickness)
    return np.where(np.convolve(ice, np.ones(3), "same") > 0, bed + ice, np.nan)


def evolution(title: str, run: pd.Series, times: list[float]) -> Figure:
    figure, ((axes,),) = style.panels(title, 1, 1, (7.5, 3.6))
    for frame, shade in style.frames_in_time(run.times, times):
        axes.plot(run.x / 1e3, run.surfaces[frame], color=shade, label=f"{run.times[frame]:.4g} yr")
    axes.set(xlabel=X_LABEL, ylabel="surface height (m)", xlim=run.x[[0, -1]] / 1e3)
    axes.set_title(f"{run.model}, Δx = {run.dx_m:g} m, {labels.step(run)}")
    axes.legend(title="time", loc="upper left")
    return labels.add_caption(figure)


def models_side_by_side(title: str, runs: pd.DataFrame) -> Figure:
    """The paper's steps on the left, and stable ones on the right. The reference is row 0."""
    figure, ((left, right),) = style.panels(title, 1, 2, (5.6, 4.9), sharey=True)
    reference, rivals = runs.iloc[0], runs.iloc[1:]
    panels = {
        "At the paper's steps": (left, rivals[rivals.step_from == PAPERS]),
        "At steps within the spectral limit": (right, rivals.drop_duplicates("model", keep="last")),
    }
    low, high = reference.surfaces[0].min(), reference.surfaces[0].max()
    for name, (axes, chosen) in panels.items():
        for i, (_, run) in enumerate([*chosen.iterrows(), (0, reference)]):
            height = run.surfaces[-1] * (np.nan if run.status == BLEW_UP else 1)
            outside = " (off scale)" * bool(np.ptp(height) > high - low)
            label = f"{labels.model(run)}: {labels.diagnosis(run)}{outside}"
            spacing = style.staggered(i, run.nx)
            faint = {"alpha": 0.3, "lw": 0.5} if outside else {}
            axes.plot(run.x / 1e3, height, label=label, **style.look(run.model), **spacing, **faint)
        axes.set(
            title=name, xlabel=X_LABEL, ylim=(low - 0.15 * (high - low), low + 0.85 * (high - low))
        )
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), fontsize=8)
    left.set_ylabel("surface height (m)")
    return labels.add_caption(figure)


def surface_panels(title: str, line: Flowline, runs: pd.DataFrame, zoom_km: float) -> Figure:
    """A row for each model: the section, and its western `zoom_km`, where oscillations start."""
    is_reference = runs.step_from == "reference"
    groups = list(runs[~is_reference].groupby("model", sort=False))
    figure, axes = style.panels(title, len(groups), 2, (5.4, 2.9), width_ratios=(2.2, 1))
    x, west = line.x / 1e3, line.x <= line.x[0] + 1e3 * zoom_km
    for (whole, zoom), (model, own) in zip(axes, groups, strict=True):
        curves: list[tuple[Floats, dict[str, Any]]] = [
            (line.surface, {"color": "0.6", "ls": ":", "label": "t = 0"})
        ]
        for _, run in own.iterrows():
            label = labels.diagnosis(run) + labels.model(run).removeprefix(
                labels.as_text(run.model)
            )
            look: dict[str, Any] = {"color": style.colour(run.model), "label": label}
            if run.status != BLEW_UP:
                look["label"] += f"; sawtooth {run.roughness_m:,.1f} m RMS"
            pale = run.step_from == PAPERS and len(own) > 1
            look |= {"lw": 0.7, "alpha": 0.6, "zorder": 3} if pale else {"lw": 1.5}
            curves.append((run.surfaces[-1], look))
        for _, run in runs[is_reference].iterrows():
            look = {"color": "k", "ls": "--", "lw": 0.8, "label": f"{run.model} reference"}
            curves.append((run.surfaces[-1], look))
        for panel, part in ((whole, slice(None)), (zoom, west)):
            highest = max(surface[part].max() for surface, _ in curves)
            draw_bed(panel, line.x[part], line.bed[part], min(highest, 1.3 * line.surface.max()))
            for surface, look in curves:
                panel.plot(x[part], surface[part], **look)
        whole.set_title(labels.as_text(str(model)), loc="left", fontweight="bold")
        whole.legend(loc="upper center", bbox_to_anchor=(0.5, -0.25), fontsize=7.5)
        zoom.set(title="western margin", ylabel="")
    return labels.add_caption(figure)


def map_and_section(title: str, plan: xr.Dataset, line: Flowline, y: float) -> Figure:
    figure, ((above, side),) = style.panels(title, 1, 2, (4.2, 3.6), width_ratios=(1, 1.7))
    east, north = plan["x"] / 1e3, plan["y"] / 1e3
    land = plan["bed"].where(plan["bed"] > 0) * 0
    above.pcolormesh(east, north, land, cmap="Greys", vmin=-1, vmax=2, rasterized=True)
    ice = plan["surface"].where(plan["thickness"] > 0)
    heights = above.pcolormesh(east, north, ice, cmap="viridis", rasterized=True)
    figure.colorbar(heights, ax=above, label="ice surface height (m)", shrink=0.7)
    above.plot(line.x[[0, -1]] / 1e3, [y / 1e3] * 2, color="#D55E00", lw=2.5)
    above.set(aspect="equal", xlabel="x (km)", ylabel="y (km)", title="From above")
    above.grid(visible=False)
    draw_bed(side, line.x, line.bed, line.surface.max())
    side.fill_between(line.x / 1e3, line.bed, line.surface, fc=style.ICE, ec="#0072B2")
    side.set_title(f"The section at y = {y / 1e3:g} km")
    lead = "The red line on the map is the section. The coordinates are polar stereographic"
    return labels.add_caption(figure, f"{lead} (EPSG:3413).")
