"""The figures that `plot` returns, and the frames of `animate`."""

from collections.abc import Iterator
from io import BytesIO
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import pyplot
from matplotlib.colors import CenteredNorm, PowerNorm
from matplotlib.figure import Figure
from PIL import Image

from ..support.constants import BARE_GROUND
from . import panels
from .panels import SPEED, year

_THICKNESS = "thickness (m)"
_MOST_ARROWS = 22  # along an axis


def lines_run(run: xr.Dataset) -> Figure:
    figure, (section, speed, volume) = panels.new_figure(run, "aa;bc", (9, 5.6))
    last = run.isel(time=-1)
    panels.draw_history(section, run)
    panels.draw_speed_along(speed, last["surface_speed"], f"Surface speed at {year(last)}")
    panels.draw_volume(volume, run)
    return figure


def sheets_run(run: xr.Dataset) -> Figure:
    ends = run.isel(time=[0, -1])
    ends = panels.around_the_ice(ends, (ends["thickness"] > 0).any("time"))
    first, last = ends.isel(time=0), ends.isel(time=-1)
    is_tall = bool(np.ptp(last["y"].values) > 1.2 * np.ptp(last["x"].values))
    layout = ("abc;abc;abc;ddd", (10, 7)) if is_tall else ("ab;cd", (9.5, 6.6))
    figure, (ice, change, speed, volume) = panels.new_figure(run, *layout)
    has_ice, had_ice = last["thickness"] > 0, first["thickness"] > 0
    gained = (last["thickness"] - first["thickness"]).where(has_ice | had_ice)
    for axes, values, title, label, colours in (
        (ice, last["thickness"].where(has_ice), f"Ice at {year(last)}", _THICKNESS, _blues()),
        (change, gained, f"Since {year(first)}", "thickening (m)", _around_zero()),
        (speed, last["surface_speed"].where(has_ice), "Surface speed", SPEED, _speeds()),
    ):
        panels.add_scale(axes, panels.draw_map(axes, last, values, **colours), label)
        axes.set_title(title)
    panels.draw_volume(volume, run)
    return figure


def lines_flow(flow: xr.Dataset) -> Figure:
    figure, (section, along) = panels.new_figure(flow, "a;a;b", (9, 5.4))
    panels.draw_ground(section, flow, float(flow["bed"].min()), float(flow["surface"].max()))
    near_ice = _has_ice(flow).rolling(x=3, center=True, min_periods=1).max() > 0
    speed = ((flow["u"] ** 2 + flow["w"] ** 2) ** 0.5).where(near_ice)
    x = flow["x"].broadcast_like(speed) / 1e3
    field = section.pcolormesh(x, flow["y"], speed, shading="gouraud", rasterized=True, vmin=0)
    figure.colorbar(field, label=SPEED)
    panels.draw_speed_along(along, abs(flow["surface_u"]), "Horizontal speed at the surface")
    along.sharex(section)
    return figure


def sheets_flow(flow: xr.Dataset) -> Figure:
    flow = flow.assign(thickness=flow["surface"] - flow["bed"])
    flow = panels.around_the_ice(flow, _has_ice(flow))
    on_ice = flow[["thickness", "surface_u", "surface_v"]].where(_has_ice(flow))
    figure, (ice, moving) = panels.new_figure(flow, "ab", (9.5, 4.6))
    speed = (on_ice["surface_u"] ** 2 + on_ice["surface_v"] ** 2) ** 0.5
    for axes, values, title, label, colours in (
        (ice, on_ice["thickness"], "Ice", _THICKNESS, _blues()),
        (moving, speed, "Surface speed and direction", SPEED, _speeds()),
    ):
        panels.add_scale(axes, panels.draw_map(axes, flow, values, **colours), label)
        axes.set_title(title)
    few = (on_ice / speed.where(speed > 0)).thin(max(speed.shape) // _MOST_ARROWS + 1)
    arrows = few["x"] / 1e3, few["y"] / 1e3, few["surface_u"], few["surface_v"]
    moving.quiver(*arrows, color="white", pivot="middle", scale=10, scale_units="inches")
    return figure


def frames(run: xr.Dataset) -> Iterator[Image.Image]:
    """One for each record, all on the same scales."""
    run = run[[name for name in ("bed", "thickness", "sea_level") if name in run]].compute()
    is_sheet, heights = "y" in run.dims, run["bed"] + run["thickness"]
    if is_sheet:
        run = panels.around_the_ice(run, (run["thickness"] > 0).any("time"))
    figure, (axes,) = panels.new_figure(run, "a", (5.4, 4.8) if is_sheet else (7, 3.2))
    pyplot.close(figure)  # so that no notebook shows it
    for index in range(run.sizes["time"]):
        record = run.isel(time=index)
        for drawn in list(axes.collections):
            drawn.remove()
        if is_sheet:
            ice = record["thickness"].where(record["thickness"] > 0)
            shown = panels.draw_map(axes, record, ice, vmax=run["thickness"].max(), **_blues())
            if not index:
                panels.add_scale(axes, shown, _THICKNESS)
        else:
            panels.draw_ground(axes, record, float(run["bed"].min()), float(heights.max()))
            panels.draw_ice(axes, record)
        axes.set_title(year(record))
        figure.savefig(png := BytesIO(), format="png", dpi=80, pil_kwargs={"compress_level": 0})
        figure.set_layout_engine("none")  # the first frame's layout serves them all
        yield Image.open(png).convert("RGB")


def _has_ice(flow: xr.Dataset) -> xr.DataArray:
    floor: float = flow.attrs.get("min_thickness", 0)
    return flow["surface"] - flow["bed"] > BARE_GROUND * floor


def _blues() -> dict[str, Any]:
    return {"cmap": "Blues", "vmin": 0}


def _around_zero() -> dict[str, Any]:
    return {"cmap": "RdBu", "norm": CenteredNorm()}


def _speeds() -> dict[str, Any]:
    """The root brings out the slow ice beside the fast."""
    return {"cmap": "viridis", "norm": PowerNorm(0.5, vmin=0)}
