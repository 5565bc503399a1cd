"""The tour's explorer: a few steps on a small, rough slab, beside the gain of each of its modes."""

from dataclasses import replace
from io import BytesIO
from typing import Any

import ipywidgets
import numpy as np
from IPython.display import display
from matplotlib.figure import Figure

import sia_core as sia
from sia_core.families import LABELS
from sia_core.stability.spectral import FourierGains, overshoot
from sia_core.support.progress import is_interactive

from . import labels, style

STEPS, NOISE = 12, 0.01  # m


def trial(model: sia.Model, dt: float) -> tuple[Figure, str]:
    """The picture of that run, and a sentence on it."""
    smooth, fate = sia.slab(nx=80, ny=4), ""
    noise = NOISE * np.random.default_rng(0).standard_normal(smooth.nx)
    line = replace(smooth, surface=smooth.surface + np.append(noise, noise[0]))
    try:
        run: Any = sia.simulate(line, model, dt, STEPS * dt, check=False, progress=False)
    except sia.RunError as error:
        run, fate = error.run, f" The run blew up after {error.time:.3g} years."
    modes = FourierGains(smooth, model, cells=smooth.nx)
    gains, km = modes.gains(dt), 2 * np.pi * line.dx / modes.phases / 1e3
    # The margin keeps out modes that do not move, whose gain is one but for round-off.
    bad = (overshoot(gains) > 1) & (abs(gains) > 1.001)

    figure, colour = Figure((8, 3.1)), style.colour(model.name)
    surface, gain = figure.subplots(1, 2)
    # Fixed margins, since a layout engine would take longer than the solves.
    figure.subplots_adjust(left=0.11, right=0.98, bottom=0.16, top=0.9, wspace=0.25)
    surface.plot(line.x / 1e3, line.surface, ":", color=style.GUIDE)
    surface.plot(line.x / 1e3, run.surface[-1], color=colour)
    surface.set(xlabel=labels.DISTANCE, ylabel="surface height (m)")
    surface.set_title(f"At the start (dotted) and after {run.steps[-1]:.0f} steps")
    gain.axhline(1, color=style.GUIDE, lw=1)
    gain.plot(km, abs(gains), ".-", color=colour)
    gain.plot(km[bad], abs(gains)[bad], "o", mfc="none", mec="#D55E00", ms=8)
    gain.set(xlabel="wavelength (km)", ylabel="gain |g|", ylim=(0, 1.15 * max(1, *abs(gains))))
    gain.set_title("Gain of one step (ringed: overshoots)")
    style.log_axes(gain, "x")
    count = f"{bad.sum() or 'none'} of {gains.size} modes"
    return figure, f"{model.name} at Δt = {dt:.3g} yr overshoots in {count}.{fate}"


class Explorer(ipywidgets.VBox):
    """Controls for the model, θ and Δt, above a picture of a slab's surface and its gains."""

    def __init__(self, model: str = "W-SIAStokes", theta: float = 1.0, dt: float = 1.0) -> None:
        options = [label for label in LABELS if "-UV" not in label and label != "SIA-FSSA"]
        on_release = {"continuous_update": False}
        self.model = ipywidgets.Dropdown(options=options, value=model, description="model")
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
        model = sia.Model(self.model.value, self.theta.value, scheme="paper")
        figure, verdict = trial(model, self.dt.value)
        figure.savefig(png := BytesIO(), format="png", dpi=100)
        self.picture.value, self.verdict.value = png.getvalue(), verdict

    def _ipython_display_(self) -> None:
        """Under papermill, where nobody can move a slider, show only the first picture."""
        still = {"image/png": bytes(self.picture.value), "text/plain": self.verdict.value}
        display(self._repr_mimebundle_() if is_interactive() else still, raw=True)
