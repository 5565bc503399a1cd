"""The two things to do with a flowline and a model: find its velocity, or run it."""

from collections.abc import Callable, Iterator
from math import floor, inf
from os import PathLike
from pathlib import Path

import numpy as np
import xarray as xr
from tqdm import tqdm

from ..errors import InputError, RunError
from ..flowline.geometry import Flowline
from ..momentum import check_problem
from ..momentum.model import Model
from ..support import machine, validate
from . import records, runfile
from .records import describe
from .stepping import MassBalance, State, Stepper, automatic_steps, fixed_steps

MOST_RECORDS = 1000
BYTES_PER_STORED_POINT = 32  # two profiles, each held twice while the dataset is built
DEFAULT_TOLERANCE = 1.0  # m


def velocity(
    line: Flowline, model: Model | str, *, dt: float = 0.0, mass_balance: MassBalance = None
) -> xr.Dataset:
    """The velocity and pressure of the flowline as it is.

    Returns surface_u(x) and surface_w(x), and u, w, pressure and y at the mesh vertices
    (level, x). FSSA acts only if `dt`, the step that it looks ahead, is given.
    """
    model = check_problem(line, model)
    dt = validate.positive("dt", dt, or_zero=True)
    stepper = Stepper(line, model, mass_balance)
    surface = stepper.start.surface
    try:
        flow = stepper.momentum.solve(surface, dt, stepper.mass_balance(surface, 0.0))
    except RunError as cause:
        error = type(cause)(
            f"{model.label} failed to solve at t = 0 ({cause}). Check that the geometry is in "
            "metres and the friction in MPa yr/m, and smooth any cliffs."
        )
        error.time = 0.0
        raise error from cause
    fields, level = stepper.momentum.fields(), np.linspace(0, 1, line.ny + 1)
    bulk, speed = ("level", "x"), "m year-1"
    return (
        records.geometry(line)
        .assign(
            surface=("x", surface, describe("m", "surface height")),
            surface_u=("x", flow.u, describe(speed, "horizontal surface velocity")),
            surface_w=("x", flow.w, describe(speed, "vertical surface velocity")),
            u=(bulk, fields.u, describe(speed, "horizontal velocity")),
            w=(bulk, fields.w, describe(speed, "vertical velocity")),
            pressure=(bulk, fields.pressure, describe("MPa", "pressure")),
        )
        .assign_coords(
            level=("level", level, describe("1", "height above the bed over thickness")),
            y=(bulk, line.bed + np.outer(level, surface - line.bed), describe("m", "height")),
        )
        .assign_attrs(model=model.label)
    )


def simulate(
    line: Flowline,
    model: Model | str,
    dt: float | str,
    end: float,
    *,
    tolerance: float | None = None,
    max_dt: float | None = None,
    mass_balance: MassBalance = None,
    save_every: float | None = None,
    output: str | PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
) -> xr.Dataset:
    """Move the surface from t = 0 to `end`, in years.

    Args:
        dt: the step, or "auto" to choose each step from an estimate of its error.
        tolerance: with dt="auto", the RMS error allowed in one step, in metres (1).
        max_dt: with dt="auto", the largest step. Set it below the time scale of a forcing.
        mass_balance: in metres of ice a year: a number, one value per point, or a(x, h, t).
        save_every: store the first step at or after each multiple of this time (end / 1000).
            The start and the end are always stored. It never changes the steps.
        output: a NetCDF file to write as the run goes.
        resume: continue `output` from its last record, or start it if it does not exist.
        overwrite: replace `output` if it exists.
        progress: show a bar once the run has taken a few seconds.

    Returns surface(time, x), bed(x), volume(time), energy(time), the budget and the steps.
    A failure raises a RunError whose `run` holds the same up to that time.
    """
    model = check_problem(line, model)
    end = validate.positive("end", end)
    interval = end / MOST_RECORDS if save_every is None else save_every
    interval = validate.positive("save_every", interval)
    step, tolerance, max_dt = _check_step(dt, tolerance, max_dt)
    path = None if output is None else Path(output).expanduser()
    if path is not None:
        runfile.check_target(path, resume, overwrite)
    elif resume:
        raise InputError("resume=True needs output=, the file to continue.")
    if path is None:
        _check_room(line, end / max(interval, step or end / MOST_RECORDS))
    stepper = Stepper(line, model, mass_balance)
    parameters = {"dt": step or "auto", "tolerance": tolerance, "max_dt": max_dt}
    kept = [records.to_record(stepper, stepper.start)]

    def march(state: State, store: Callable[[records.Record], None]) -> None:
        if step:
            states = fixed_steps(stepper, state, step, end)
        else:
            states = automatic_steps(stepper, state, tolerance or 0, end, max_dt or inf)
        shown = _with_progress(states, model.label, state.time, end) if progress else states
        _store(shown, state, interval, lambda due: store(records.to_record(stepper, due)))

    def result() -> xr.Dataset:
        return runfile.open_run(path) if path else records.to_dataset(stepper, kept, parameters)

    try:
        if path is None:
            march(stepper.start, kept.append)
        else:
            start = records.to_dataset(stepper, kept, parameters)
            with runfile.appending(path, start, resume) as file:
                if file.state.time > end:
                    raise InputError(f"{path} is at t = {file.state.time:g} yr. Raise end.")
                march(file.state, file.append)
    except RunError as error:
        error.run = result()
        raise
    return result()


def _check_step(
    dt: float | str, tolerance: float | None, max_dt: float | None
) -> tuple[float | None, float | None, float | None]:
    if not isinstance(dt, str):
        if tolerance is not None or max_dt is not None:
            raise InputError("tolerance and max_dt steer dt='auto'. Drop them, or use dt='auto'.")
        return validate.positive("dt", dt), None, None
    if dt != "auto":
        raise InputError(f"dt must be a number of years or 'auto', not {dt!r}.")
    return (
        None,
        validate.positive("tolerance", DEFAULT_TOLERANCE if tolerance is None else tolerance),
        None if max_dt is None else validate.positive("max_dt", max_dt),
    )


def _check_room(line: Flowline, stored_steps: float) -> None:
    size = stored_steps * (BYTES_PER_STORED_POINT * line.nx + 1000)
    if size > machine.available_memory():
        raise InputError(
            f"Keeping {stored_steps:,.0f} surfaces of nx = {line.nx:,} takes about "
            f"{size / 1e9:,.1f} GB of memory. Raise save_every, or write to a file with output=."
        )


def _store(
    states: Iterator[State], stored: State, interval: float, store: Callable[[State], None]
) -> None:
    """Store the states that are due, and the last one however the run ends."""
    state = stored
    try:
        for state in states:
            if floor(state.time / interval + 1e-9) > floor(stored.time / interval + 1e-9):
                stored = state
                store(state)
    finally:
        if state is not stored:
            store(state)


def _with_progress(
    states: Iterator[State], label: str, start: float, end: float
) -> Iterator[State]:
    layout = "{l_bar}{bar}| {n:.4g} of {total:.4g} yr [{elapsed}<{remaining}]"
    with tqdm(
        desc=label, initial=start, total=end, bar_format=layout, delay=3, mininterval=1, leave=False
    ) as bar:
        for state in states:
            bar.update(min(state.time - bar.n, end - bar.n))
            yield state
