"""The ice in three dimensions, through PyVista: as a picture, or as a view that turns."""

import subprocess
import sys
from collections.abc import Mapping
from functools import cache
from html import escape
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from IPython.display import display
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from PIL import Image

from sia_core import to_pyvista
from sia_core.support.progress import is_interactive

from ..prose import say
from . import style

NO_GRAPHICS = (
    "PyVista cannot render here, for lack of an off-screen OpenGL. On Debian or Ubuntu: "
    "`apt install libegl1 libgl1-mesa-dri`."
)
_PROBE = "import pyvista as v; p = v.Plotter(off_screen=True); p.add_mesh(v.Cube()); p.screenshot()"
_BARE = 1.0  # m; thinner ice is drawn as rock
_SPEED = "speed (m/yr)"


@cache
def can_render() -> bool:
    """Whether PyVista has OpenGL. Another process tries, since VTK crashes without it."""
    try:
        probe = subprocess.run([sys.executable, "-c", _PROBE], capture_output=True, timeout=120)
    except subprocess.TimeoutExpired:
        return False
    return probe.returncode == 0


def _scene(flow: xr.Dataset, exaggeration: float, size: list[int], **colours: Any) -> Any:
    """The ice by its speed and bare ground as rock, seen from the south. A line becomes a block."""
    import pyvista

    pyvista.vtk_verbosity("error")  # falling back from X to EGL is no news
    # Bare points are marked by a speed of NaN. A cell is ice if any of its corners has some.
    grid = to_pyvista(flow.assign(u=flow["u"].where(_has_ice(flow))), exaggeration)
    (corners,) = grid.cells_dict.values()
    is_ice = np.isfinite(grid["speed"][corners]).any(axis=1)
    grid["speed"] = np.fmax(grid["speed"], colours.get("clim", [0])[0])
    plotter = pyvista.Plotter(off_screen=True, notebook=False, window_size=size)
    for cells, look in ((is_ice, {"scalars": "speed"} | colours), (~is_ice, {"color": style.ROCK})):
        if cells.any():
            part = grid.extract_cells(cells).extract_surface(algorithm="dataset_surface")
            if "v" not in flow:
                part = part.extrude((0, 0, -grid.length / 5), capping=True).rotate_x(90)
            plotter.add_mesh(part, ambient=0.3, **look)
    plotter.view_vector((0, -0.75, 1) if "v" in flow else (0.5, -1, 0.5), viewup=(0, 0, 1))
    return plotter


def _has_ice(flow: xr.Dataset) -> xr.DataArray:
    return flow["surface"] - flow["bed"] > _BARE


def turning_view(flow: xr.Dataset, exaggeration: float = 1.0) -> None:
    """The browser draws it, so it needs no port and outlives the kernel. Papermill gets a still."""
    if not can_render():
        say(f"*There is no view. {NO_GRAPHICS}*")
        return
    plotter = _scene(
        flow, exaggeration, [800, 420], scalar_bar_args={"title": _SPEED, "fmt": "%.3g"}
    )
    plotter.camera.zoom(1.3)
    if is_interactive() and find_spec("trame_pyvista"):
        upright = Path(__file__).with_name("upright.js").read_text(encoding="utf-8")
        page = f"{plotter.trame.export_html(None).read()}<script>{upright}</script>"
        frame = f'<iframe srcdoc="{escape(page)}" style="width: 99%; height: 420px"></iframe>'
        display({"text/html": frame, "text/plain": "A view of the ice"}, raw=True)
    else:
        display(Image.fromarray(plotter.screenshot()))
        say("*In JupyterLab, with sia_core's extra `lab`, this view turns and zooms.*")
    plotter.close()


def speeds(
    title: str, flows: Mapping[str, xr.Dataset], exaggeration: float, norm: Normalize, size: Any
) -> Figure:
    """A panel of this `size` for each sheet's flow. Without OpenGL it is a flat map."""
    figure, (axes,) = style.panels(title, 1, len(flows), size, squeeze=False)
    fields = [np.hypot(flow["surface_u"], flow["surface_v"]) for flow in flows.values()]
    norm.vmax = max(float(field.max()) for field in fields)
    scale = {"clim": (norm.vmin, norm.vmax), "log_scale": bool(norm.vmin), "cmap": "viridis"}
    for panel, (name, flow), speed in zip(axes, flows.items(), fields, strict=True):
        if can_render():
            pixels = [round(260 * inches) for inches in size]
            plotter = _scene(flow, exaggeration, pixels, show_scalar_bar=False, **scale)
            plotter.camera.zoom(1.45)
            panel.imshow(plotter.screenshot())
            plotter.close()
        else:
            on_ice = np.where(_has_ice(flow), np.maximum(speed, norm.vmin or 0), np.nan)
            panel.pcolormesh(flow["x"], flow["y"], on_ice, norm=norm, cmap="viridis")
        panel.set(title=name, aspect="equal")
        panel.set_axis_off()
    figure.colorbar(ScalarMappable(norm, "viridis"), ax=axes, label=_SPEED, shrink=0.7, format="%g")
    return figure
