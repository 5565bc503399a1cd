"""A user's run: its overview and its animation."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ...support import Floats
from . import style
from .fields import draw_field
from .surfaces import draw_bed, ice_outline


def _outline(record: xr.Dataset) -> Floats:
    floor = json.loads(record.attrs["parameters"])["min_thickness"]
    return ice_outline(record["bed"].to_numpy(), record["surface"].to_numpy(), floor)


def overview(title: str, run: xr.Dataset, flow: xr.Dataset) -> Figure:
    figure, ((shape, speed), (budget, steps)) = style.panels(title, 2, 2, (5.3, 3.2))
    x, bed, time = (run[name].to_numpy() for name in ("x", "bed", "time"))
    draw_bed(shape, x, bed, float(run["surface"].max()))
    for frame, shade in style.frames_in_time(time, np.linspace(0, time[-1], 5)):
        shape.plot(
            x / 1e3, _outline(run.isel(time=frame)), color=shade, label=f"{time[frame]:,.4g} yr"
        )
    shape.set_title("Geometry")
    shape.legend(fontsize=8)
    draw_bed(speed, x, bed, float(run["surface"].max()))
    ice = run["thickness"][-1].to_numpy()
    on_ice = flow.assign_coords(y=(flow["y"].dims, bed + np.outer(flow["level"], ice)))
    covered = xr.DataArray(np.isfinite(_outline(run.isel(time=-1))), dims="x")
    draw_field(speed, on_ice.where(covered), "speed")
    speed.set_title("Speed at the end")
    for name, look in style.BUDGET.items():
        gained = run["volume"] - run["volume"][0] if name == "change" else run[f"budget_{name}"]
        budget.plot(time, gained, **look)
    budget.set(
        title="Budget",
        xlabel="time (yr)",
        ylabel="volume (m³)" if "width" in run else "volume per unit width (m²)",
    )
    budget.legend(fontsize=8)
    steps.semilogy(time[1:], run["dt"][1:], **style.look(run.attrs["model"]))
    style.plain_log_ticks(steps.yaxis)
    steps.set(title="Steps", xlabel="time (yr)", ylabel="step Δt (yr)")
    return figure


def animate(run: xr.Dataset, path: Path, frames: int = 30) -> Path:
    """A GIF at even intervals of time, interpolated between the stored steps."""
    figure, ((axes,),) = style.panels(run.attrs["model"], 1, 1, (6.5, 2.6))
    x, bed = run["x"].to_numpy(), run["bed"].to_numpy()
    draw_bed(axes, x, bed, float(run["surface"].max()))

    def draw(time: float) -> list[Any]:
        outline = _outline(run[["bed", "surface"]].interp(time=time))
        axes.set_title(f"t = {time:,.4g} yr")
        return [axes.fill_between(x / 1e3, bed, outline, fc=style.ICE, ec="#0072B2")]

    return style.animate(figure, map(draw, np.linspace(0, float(run["time"][-1]), frames)), path, 8)
