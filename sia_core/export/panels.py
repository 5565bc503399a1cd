"""The parts of a picture of the ice: a section, a map, and the volume in time."""

from io import BytesIO
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps, pyplot
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from ..support import Floats

ICE, ROCK, SEA, OUTLINE = "#DCEEF8", "#BDB3A6", "#6F9393", "#0072B2"
SPEED = "speed (m/yr)"


class Picture(Figure):
    """A figure that a notebook shows once, whether or not it is the cell's last value."""

    def _ipython_display_(self) -> None:
        from IPython.display import Image, display

        pyplot.close(self)
        self.savefig(png := BytesIO(), format="png", dpi=100)
        display(Image(png.getvalue()))  # type: ignore[no-untyped-call]


def new_figure(result: xr.Dataset, mosaic: str, size: tuple[float, float]) -> tuple[Figure, Any]:
    figure = pyplot.figure(figsize=size, layout="constrained", FigureClass=Picture)
    figure.suptitle(result.attrs.get("model", ""), parse_math=False)  # a user may have named it
    return figure, figure.subplot_mosaic(mosaic).values()


def year(record: xr.Dataset) -> str:
    time = float(record["time"])
    if abs(time) >= 1e4:
        return f"t = {time:,.0f} yr"
    return f"t = {round(time, 1) if abs(time) >= 10 else float(f'{time:.3g}'):g} yr"


def draw_ground(axes: Axes, record: xr.Dataset, lowest: float, highest: float) -> None:
    """A line's bed and its sea, with room for all heights from the `lowest` to the `highest`."""
    x, bed, room = record["x"] / 1e3, record["bed"], 0.06 * (highest - lowest) or 1
    if "sea_level" in record:
        wet = (record["thickness"] == 0) & (bed < record["sea_level"])
        axes.fill_between(x, bed, record["sea_level"], where=wet, color=SEA, linewidth=0)
    axes.fill_between(x, lowest - room, bed, color=ROCK, linewidth=0)
    axes.set(xlim=x[[0, -1]].values, ylim=(lowest - room, highest + room))
    axes.set(xlabel="distance (km)", ylabel="height (m)")


def outline(record: xr.Dataset) -> Floats:
    """A line's surface, which comes down to the bed beside the ice and is NaN beyond."""
    thickness = record["thickness"].to_numpy()
    near_ice = np.convolve(thickness > 0, [1, 1, 1], "same") > 0
    return np.where(near_ice, record["bed"].to_numpy() + thickness, np.nan)


def draw_ice(axes: Axes, record: xr.Dataset) -> None:
    axes.fill_between(record["x"] / 1e3, record["bed"], outline(record), fc=ICE, ec=OUTLINE)


def draw_history(axes: Axes, run: xr.Dataset) -> None:
    """The last ice, and the surface at up to five times."""
    wanted = np.linspace(float(run["time"][0]), float(run["time"][-1]), 5)
    shown = run.isel(time=np.unique(run.indexes["time"].get_indexer(wanted, "nearest")))
    draw_ground(axes, run.isel(time=-1), float(shown["bed"].min()), float(shown["surface"].max()))
    draw_ice(axes, run.isel(time=-1))
    for index, shade in enumerate(np.linspace(0.85, 0, shown.sizes["time"])):
        record = shown.isel(time=index)
        axes.plot(
            run["x"] / 1e3, outline(record), c=colormaps["viridis"](shade), label=year(record)
        )
    axes.legend(fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)


def draw_speed_along(axes: Axes, speed: xr.DataArray, title: str) -> None:
    axes.plot(speed["x"] / 1e3, speed, color=OUTLINE)
    axes.set(title=title, xlabel="distance (km)", ylabel=SPEED, ylim=(0, None))


def draw_map(axes: Axes, record: xr.Dataset, values: xr.DataArray, **colours: Any) -> Any:
    """The values where they are not NaN, on the land and the sea of a sheet."""
    x, y = record["x"] / 1e3, record["y"] / 1e3
    is_dry = record["bed"] >= record.get("sea_level", -np.inf)
    axes.pcolormesh(x, y, is_dry, cmap=ListedColormap([SEA, ROCK]), vmin=0, vmax=1, rasterized=True)
    axes.set(aspect="equal", xlabel="x (km)", ylabel="y (km)")
    axes.locator_params(nbins=4)
    return axes.pcolormesh(x, y, values, rasterized=True, **colours)


def add_scale(axes: Axes, shown: Any, label: str) -> None:
    """A colour bar as high as its map."""
    axes.figure.colorbar(shown, cax=axes.inset_axes((1.04, 0, 0.05, 1)), label=label)


def draw_volume(axes: Axes, run: xr.Dataset) -> None:
    is_in_3d = run["ice_volume"].attrs.get("units") == "m3"
    volume = run["ice_volume"] / (1e9 if is_in_3d else 1e6)
    axes.plot(run["time"], volume, "o" if volume.size == 1 else "-", color=OUTLINE)
    axes.set(title="Volume" if is_in_3d else "Area of the section", xlabel="time (yr)")
    axes.set_ylabel(f"ice ({'km³' if is_in_3d else 'km²'})")
    axes.locator_params("x", nbins=5)
    axes.ticklabel_format(useOffset=False)


def around_the_ice(result: xr.Dataset, has_ice: xr.DataArray) -> xr.Dataset:
    """A sheet without the far ground, which can be most of a DEM."""
    parts = {}
    for axis, other in ("xy", "yx"):
        if (found := np.flatnonzero(has_ice.any(other))).size:
            rim = 2 + np.ptp(found) // 10
            parts[axis] = slice(max(found[0] - rim, 0), found[-1] + rim + 1)
    return result.isel(parts)
