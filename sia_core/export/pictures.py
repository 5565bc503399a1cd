"""A run or a flow as a figure, and a run as a GIF. Matplotlib is imported at the first call."""

from __future__ import annotations

from io import BytesIO
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from ..errors import InputError
from ..support import validate
from .new_file import write_new

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OF_A_RUN = {"time", "bed", "surface", "thickness", "surface_speed", "ice_volume"}
_OF_A_FLOW = {"bed", "surface", "u", "w", "surface_u"}


def plot(result: xr.Dataset) -> Figure:
    """Draw a run or a flow, of a flowline or of a sheet.

    A run shows its ice, its speed at the end and its volume in time. A flow shows its speed.

    Parameters
    ----------
    result : xarray.Dataset
        From `simulate`, `open_run` or `velocity`. Take a part of a run with `sel` or `isel`.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it. In a script, call its `savefig`, or `matplotlib.pyplot.show`.

    Examples
    --------
    >>> figure = sia.plot(sia.simulate(sia.ice_cap(nx=40), "SIA-FSSA", end=1000))
    >>> figure.savefig("ice_cap.png")
    """
    from . import figures

    if _has(result, _OF_A_FLOW):
        return figures.sheets_flow(result) if "y" in result.dims else figures.lines_flow(result)
    run = _checked_run(result, "plot takes the result of simulate, open_run or velocity")
    return figures.sheets_run(run) if "y" in run.dims else figures.lines_run(run)


def animate(
    run: xr.Dataset, path: str | PathLike[str], *, frames: int = 40, overwrite: bool = False
) -> Path:
    """Save a run as a GIF: a flowline's section, or a sheet's thickness on the map.

    Parameters
    ----------
    run : xarray.Dataset
        From `simulate` or `open_run`.
    path : path
        It ends in .gif.
    frames : int, default 40
        The frames are at even times, and each shows the nearest record.
    overwrite : bool, default False
        Replace a file that exists.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Examples
    --------
    >>> run = sia.simulate(sia.ice_cap(nx=40), "SIA-FSSA", end=1000)
    >>> sia.animate(run, "ice_cap.gif", frames=3).name
    'ice_cap.gif'
    """
    from . import figures

    run = _checked_run(run, "animate takes the result of simulate or open_run")
    if Path(path).suffix.lower() != ".gif":
        raise InputError(f"{Path(path).name} must end in .gif.")
    frames = validate.count("frames", frames, 2)
    times = np.linspace(float(run["time"][0]), float(run["time"][-1]), frames)
    nearest = run.indexes["time"].get_indexer(times, "nearest")
    records, repeats = np.unique(nearest, return_counts=True)
    first, *others = figures.frames(run.isel(time=records))
    durations = (150 * repeats).tolist()  # ms
    first.save(
        gif := BytesIO(), "GIF", append_images=others, save_all=True, duration=durations, loop=0
    )
    return write_new(path, gif.getvalue(), overwrite)


def _has(result: xr.Dataset, names: set[str]) -> bool:
    return isinstance(result, xr.Dataset) and names <= result.variables.keys()


def _checked_run(result: xr.Dataset, rule: str) -> xr.Dataset:
    if not _has(result, _OF_A_RUN) or "x" not in result.dims or not result["time"].size:
        raise InputError(f"{rule}, with all of its variables. One variable has its own .plot().")
    return result if "time" in result.dims else result.expand_dims("time")
