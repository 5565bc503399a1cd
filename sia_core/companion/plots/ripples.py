"""Pictures of overshoot: runs side by side, and the explorer's two panels."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ..studies.ripples import Trial
from . import style
from .surfaces import X_LABEL

_ALARM = "#D55E00"


def side_by_side(title: str, runs: Mapping[str, xr.Dataset]) -> Figure:
    """Above, each run's first and last surface. Below, how fast its last two steps moved it."""
    figure, axes = style.panels(title, 2, len(runs), (3.3, 2.2), sharex=True, sharey="row")
    for (name, run), (whole, moves) in zip(runs.items(), axes.T, strict=True):
        x, colour = run["x"] / 1e3, style.colour(run.attrs["model"])
        whole.plot(x, run["surface"][0], ":", color=style.GUIDE, label="start")
        whole.plot(x, run["surface"][-1], color=colour)
        whole.set(title=name, ylabel="surface height (m)")
        moves.plot(x, run["surface_rate"][-2], color="0.7", label="the step before the last")
        moves.plot(x, run["surface_rate"][-1], color=colour)
        moves.set(xlabel=X_LABEL, ylabel="rise in the last step (m/yr)")
        whole.label_outer()
        moves.label_outer()
    style.legend(figure)
    return figure


def surface_and_gains(trial: Trial) -> Figure:
    # Fixed margins, since a layout engine would take longer than the solves.
    figure = Figure((8, 3.1))
    surface, gain = figure.subplots(1, 2)
    figure.subplots_adjust(left=0.11, right=0.98, bottom=0.16, top=0.9, wspace=0.25)
    x, colour, steps = trial.x / 1e3, style.colour(trial.model.name), len(trial.surfaces) - 1
    surface.plot(x, trial.surfaces[0], ":", color=style.GUIDE)
    surface.plot(x, trial.surfaces[-1], color=colour)
    surface.set(xlabel=X_LABEL, ylabel="surface height (m)")
    surface.set_title(f"At the start (dotted) and after {steps} steps")
    km, size, bad = trial.wavelengths / 1e3, abs(trial.gains), trial.overshooting
    gain.axhline(1, color=style.GUIDE, lw=1)
    gain.semilogx(km, size, ".-", color=colour)
    gain.plot(km[bad], size[bad], "o", mfc="none", mec=_ALARM, ms=8)
    gain.set(xlabel="wavelength (km)", ylabel="gain |g|", ylim=(0, 1.15 * np.max([1, *size])))
    gain.set_title("Gain of one step (ringed: overshoots)")
    style.plain_log_ticks(gain.xaxis)
    return figure
