"""Interactive widgets for JupyterLab: a 3-D view, and the tour's explorer."""

from importlib.util import find_spec
from io import BytesIO
from typing import Any

import ipywidgets
import xarray as xr
from IPython.display import display

from ...errors import SiaError
from ...export.vtk import to_pyvista
from ...families import LABELS
from ...model import Model
from ...support.progress import is_interactive
from ..plots import fields, ripples
from ..studies.ripples import trial
from .context import say


def turning_view(flow: xr.Dataset, exaggeration: float = 1.0, field: str = "speed") -> None:
    """The ice as a block that turns and zooms. The browser draws it, so it needs no port."""
    if not is_interactive():
        say("*In JupyterLab, a view that turns and zooms stands here.*")
    elif not find_spec("trame"):
        say("*The turning view needs trame: install sia_core with its extra `lab`.*")
    elif not fields.can_render():
        say(f"*There is no turning view. {fields.NO_GRAPHICS}*")
    else:
        import pyvista

        pyvista.vtk_verbosity("error")
        block = to_pyvista(flow, exaggeration).extract_surface(algorithm="dataset_surface")
        camera, up = (0.0, -1.0, 1), (0, 0, 1)
        if "v" not in flow:
            block = block.extrude((0, 0, -block.length / 5), capping=True)
            camera, up = (0.5, 0.5, 1), (0, 1, 0)
        plotter = pyvista.Plotter(notebook=True, window_size=[800, 420])
        bar = {"title": fields.LABELS[field], "fmt": "%.3g"}
        plotter.add_mesh(block, scalars=field, scalar_bar_args=bar, ambient=0.4)
        plotter.view_vector(camera, viewup=up)
        plotter.show(jupyter_backend="html")


class Explorer(ipywidgets.VBox):
    """Controls for the model, θ and Δt, above a picture of a slab's surface and its gains."""

    def __init__(self, model: str = "W-SIAStokes", theta: float = 1.0, dt: float = 1.0) -> None:
        labels = [label for label in LABELS if label == model or not label.endswith("-UV")]
        on_release = {"continuous_update": False}
        self.model = ipywidgets.Dropdown(options=labels, value=model, description="model")
        self.theta = ipywidgets.FloatSlider(theta, max=3, step=0.25, description="θ", **on_release)
        self.dt = ipywidgets.FloatLogSlider(
            dt, min=-2, max=2, step=0.05, description="Δt (yr)", **on_release
        )
        self.picture = ipywidgets.Image(format="png", layout={"max_width": "800px"})
        self.verdict = ipywidgets.Label()
        controls = [self.model, self.theta, self.dt]
        row = ipywidgets.HBox(controls, layout={"flex_flow": "row wrap"})
        super().__init__([row, self.verdict, self.picture])
        for control in controls:
            control.observe(self._redraw, "value")
        self._redraw()

    def _redraw(self, change: Any = None) -> None:
        self.theta.disabled = "-FSSA" not in self.model.value
        self.verdict.value = "Solving…"
        try:
            outcome = trial(
                Model(self.model.value, self.theta.value, scheme="paper"), self.dt.value
            )
        except SiaError as error:
            self.verdict.value = str(error)
            return
        png = BytesIO()
        ripples.surface_and_gains(outcome).savefig(png, format="png", dpi=100)
        self.picture.value, self.verdict.value = png.getvalue(), outcome.verdict

    def _ipython_display_(self) -> None:
        """Under papermill, where nobody can move a slider, show only the first picture."""
        still = {"image/png": bytes(self.picture.value), "text/plain": self.verdict.value}
        display(self._repr_mimebundle_() if is_interactive() else still, raw=True)
