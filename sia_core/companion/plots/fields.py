"""Velocities along the surface, and fields in the bulk."""

import subprocess
import sys
from collections.abc import Mapping
from functools import cache

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...export.vtk import to_pyvista
from . import style
from .surfaces import X_LABEL

LABELS = {None: "mesh", "speed": "speed (m/yr)", "pressure": "pressure (MPa)"}
_PROBE = "import pyvista as v; p = v.Plotter(off_screen=True); p.add_mesh(v.Cube()); p.screenshot()"
NO_GRAPHICS = (
    "PyVista cannot render here, for lack of an off-screen OpenGL. On Debian or Ubuntu: "
    "`apt install libegl1 libgl1-mesa-dri`."
)


@cache
def can_render() -> bool:
    """Whether PyVista has OpenGL. Another process tries, since VTK crashes without it."""
    try:
        probe = subprocess.run([sys.executable, "-c", _PROBE], capture_output=True, timeout=120)
    except subprocess.TimeoutExpired:
        return False
    return probe.returncode == 0


def surface_velocities(title: str, flows: Mapping[str, xr.Dataset]) -> Figure:
    figure, ((horizontal, vertical),) = style.panels(title, 1, 2, (5.0, 3.4))
    for i, (model, flow) in enumerate(flows.items()):
        gap = max(flow.sizes["x"] // 8, 1)
        look = style.look(model) | {"markevery": (i * gap // len(flows), gap), "label": model}
        horizontal.plot(flow["x"] / 1e3, flow["surface_u"], **look)
        vertical.plot(flow["x"] / 1e3, flow["surface_w"], **look)
    horizontal.set(xlabel=X_LABEL, ylabel="horizontal surface velocity (m/yr)")
    vertical.set(xlabel=X_LABEL, ylabel="vertical surface velocity (m/yr)")
    style.legend(figure)
    return figure


def draw_field(axes: Axes, flow: xr.Dataset, name: str | None) -> None:
    """The mesh (None), the speed or the pressure, with Matplotlib."""
    x, y = np.broadcast_arrays(flow["x"].to_numpy() / 1e3, flow["y"].to_numpy())
    if name is None:
        axes.plot(x, y, x.T, y.T, color=style.GUIDE, lw=0.3)
    else:
        values = np.hypot(flow["u"], flow["w"]) if name == "speed" else flow[name]
        shading = axes.pcolormesh(x, y, values, shading="gouraud", cmap="viridis", rasterized=True)
        axes.figure.colorbar(shading, ax=axes, label=LABELS[name])
    axes.set(xlabel=X_LABEL, ylabel="height (m)")


def _render(axes: Axes, flow: xr.Dataset, name: str | None, exaggeration: float) -> None:
    """PyVista draws the field head on, and Matplotlib frames it with axes in true units."""
    import pyvista
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    pyvista.vtk_verbosity("error")  # falling back from X to EGL is no news
    grid = to_pyvista(flow, exaggeration)
    left, right, bottom, top = grid.bounds[:4]
    size = [1500, round(1500 * (top - bottom) / (right - left))]
    plotter = pyvista.Plotter(off_screen=True, window_size=size)
    shading = {"scalars": name, "cmap": "viridis"} if name else {"color": style.ICE}
    plotter.add_mesh(grid, show_edges=not name, show_scalar_bar=False, lighting=False, **shading)
    plotter.view_xy()
    plotter.enable_parallel_projection()
    plotter.camera.parallel_scale = (top - bottom) / 2
    extent = (left / 1e3, right / 1e3, bottom / exaggeration, top / exaggeration)
    axes.imshow(plotter.screenshot(), extent=extent, aspect=exaggeration / 1e3)
    plotter.close()
    if name:
        scale = ScalarMappable(Normalize(*grid.get_data_range(name)), "viridis")
        axes.figure.colorbar(scale, ax=axes, label=LABELS[name], shrink=0.9)
    axes.set(xlabel=X_LABEL, ylabel="height (m)")
    axes.grid(visible=False)


def bulk_fields(title: str, flow: xr.Dataset, exaggeration: float) -> Figure:
    """The mesh, the speed and the pressure, through PyVista where it can render."""
    figure, axes = style.panels(title, 3, 1, (8.5, 2.3))
    if not can_render():
        axes[0, 0].set_title("Drawn with Matplotlib, since PyVista cannot render here")
    for (panel,), name in zip(axes, LABELS, strict=True):
        if can_render():
            _render(panel, flow, name, exaggeration)
        else:
            draw_field(panel, flow, name)
    return figure
