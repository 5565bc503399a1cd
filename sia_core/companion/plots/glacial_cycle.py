"""Figures of an ice sheet that runs through a glacial cycle."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from . import labels, style

INVENTED = "The climate and the sea level are invented, so this is no reconstruction."
_GROUND = ListedColormap(["#C9DAE6", style.ROCK])  # under water, and dry
_MILLION_KM3 = 1e15  # m³


def history(run: xr.Dataset, check: xr.Dataset) -> Figure:
    """The sea level, the volume beside that of the `check` at half the step, and the budget."""
    title = f"A glacial cycle of Greenland with {run.model}"
    figure, ((sea, volume, budget),) = style.panels(title, 1, 3, (4.0, 3.3))
    time = run.time / 1e3
    sea.plot(time, run.sea_level, "k")
    sea.set(title="The invented sea level", ylabel="sea level (m)")
    volume.plot(time, run.ice_volume / _MILLION_KM3, color=style.colour(run.model), label="the run")
    volume.plot(check.time / 1e3, check.ice_volume / _MILLION_KM3, "k:", label="at half the step")
    volume.set(title="The volume", ylabel="ice (10⁶ km³)")
    for name, look in style.BUDGET.items():
        gained = run.volume - run.volume[0] if name == "change" else run[f"budget_{name}"]
        budget.plot(time, gained / _MILLION_KM3, **look)
    budget.set(title="The budget", ylabel="ice gained since the start (10⁶ km³)")
    for panel in (sea, volume, budget):
        panel.set_xlabel("time (kyr)")
    style.legend(figure, 4)
    return labels.add_caption(figure, INVENTED)


def maps(run: xr.Dataset, times: dict[str, float]) -> Figure:
    """The ice at the stored times nearest to these, each under its name."""
    figure, (axes,) = style.panels("Greenland in the cycle", 1, len(times), (2.7, 4.2))
    for panel, (name, time) in zip(axes, times.items(), strict=True):
        _, ice = _draw(panel, run.sel(time=time, method="nearest"), float(run.thickness.max()))
        panel.set_title(f"{name},\n{panel.get_title()}")
    figure.colorbar(ice, ax=axes, label="thickness (m)", shrink=0.7)
    return labels.add_caption(figure, INVENTED)


def animate(run: xr.Dataset, path: Path, frames: int = 50) -> Path:
    """A GIF of up to so many of the stored maps."""
    figure, ((panel,),) = style.panels("An invented glacial cycle", 1, 1, (3.2, 4.2))
    chosen = np.unique(np.linspace(0, run.time.size - 1, frames).round().astype(int))
    thickest = float(run.thickness.max())
    return style.animate(
        figure, (_draw(panel, run.isel(time=i), thickest) for i in chosen), path, 6
    )


def _draw(panel: Axes, record: xr.Dataset, thickest: float) -> tuple[Any, Any]:
    """The coast of that time, and the ice on top."""
    is_dry, ice = record.bed > record.sea_level, record.thickness.where(record.thickness > 0)
    panel.set_axis_off()
    panel.set_title(f"t = {float(record.time):,.0f} yr")
    return (
        panel.imshow(is_dry, _GROUND, vmin=0, vmax=1, origin="lower"),
        panel.imshow(ice, "viridis_r", vmin=0, vmax=thickest, origin="lower"),
    )
