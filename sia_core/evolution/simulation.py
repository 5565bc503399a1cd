"""The two things to do with a flowline and a model: find its velocity, or run it."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from math import floor, inf
from os import PathLike
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..errors import InputError, RunError
from ..flowline.geometry import Flowline
from ..momentum import check_problem
from ..momentum.model import Model
from ..support import machine, validate
from ..support.progress import progress_bar
from . import doubts, records, runfile
from .forcing import MassBalance
from .marching import automatic_steps, fixed_steps
from .records import describe
from .state import State
from .stepping import Stepper

MOST_RECORDS = 1000
BYTES_PER_STORED_POINT = 128  # eight profiles, each held twice while the dataset is built
DEFAULT_TOLERANCE = 1.0  # m
DEFAULT_RELATIVE_TOLERANCE = 1e-3  # or an ice sheet's metre would let waves grow on a glacier


def velocity(
    line: Flowline,
    model: Model | str,
    *,
    dt: float = 0.0,
    mass_balance: MassBalance = None,
    check: bool = True,
) -> xr.Dataset:
    """The velocity and pressure of the flowline as it is.

    Returns surface_u(x) and surface_w(x), and u, w, pressure and y at the mesh vertices
    (level, x). FSSA acts only if `dt`, the step that it looks ahead, is given. With `check`, a
    shallow model is compared with W-Stokes, and a PhysicsWarning says if it is badly off.
    """
    model = check_problem(line, model)
    dt = validate.positive("dt", dt, or_zero=True)
    stepper = Stepper(line, model, mass_balance)
    surface = stepper.start.surface
    try:
        if model.coupled and dt:
            start = stepper.with_velocity(stepper.start)
            flow = stepper.scheme.step(stepper.momentum.solve, start, start.mass_balance, dt).flow
        else:
            flow = stepper.momentum.solve(surface, dt, stepper.start.mass_balance)
    except RunError as cause:
        error = type(cause)(
            f"{model.label} failed to solve at t = 0 ({cause}). Check that the geometry is in "
            "metres and the friction in MPa yr/m, and smooth any cliffs."
        )
        error.time = 0.0
        raise error from cause
    if check:
        doubts.check_model(line, model, surface)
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
    times: ArrayLike | None = None,
    output: str | PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
    check: bool = True,
) -> xr.Dataset:
    """Move the surface from t = 0 to `end`, in years.

    Args:
        dt: the step, or "auto" to choose each step from an estimate of its error.
        tolerance: with dt="auto", the RMS error allowed in one step, in metres. By default 1,
            or a thousandth of the greatest thickness if that is less.
        max_dt: with dt="auto", the largest step.
        mass_balance: in metres of ice a year: a number, one value per point, or a(x, h, t).
            A fixed step takes it at its middle, and an automatic one averages it.
        save_every: store the first step at or after each multiple of this time (end / 1000).
            The start and the end are always stored. It never changes the steps.
        times: store records at exactly these times too. Steps are cut to arrive at them.
        output: a NetCDF file to write as the run goes.
        resume: continue `output` from its last record, or start it if it does not exist.
        overwrite: replace `output` if it exists.
        progress: show a bar once the run has taken a second; in a log, a line a minute.
        check: give a PhysicsWarning if a shallow model is far from W-Stokes at the start or the
            end, if ice piles up at a closed end, or if a fixed step makes the surface swing.

    Returns surface, thickness, surface_speed and mass_balance on (time, x); ice_volume, length,
    volume, energy, the budget and the steps on time; and bed(x).
    A failure raises a RunError whose `run` holds the same up to that time.
    """
    model = check_problem(line, model)
    end = validate.positive("end", end)
    interval = end / MOST_RECORDS if save_every is None else save_every
    interval = validate.positive("save_every", interval)
    relative = DEFAULT_RELATIVE_TOLERANCE if tolerance is None else None
    step, tolerance, max_dt = _check_step(dt, tolerance, max_dt)
    stops = _check_times(times, end)
    path = None if output is None else Path(output).expanduser()
    if path is not None:
        runfile.check_target(path, resume, overwrite)
    elif resume:
        raise InputError("resume=True needs output=, the file to continue.")
    if path is None:
        _check_room(line, len(stops) + end / max(interval, step or end / MOST_RECORDS))
    stepper = Stepper(line, model, mass_balance)
    parameters = {"dt": step or "auto", "tolerance": tolerance, "max_dt": max_dt}
    parameters["relative_tolerance"] = None if step else relative
    first = stepper.start
    with suppress(RunError, np.linalg.LinAlgError):  # the first step will fail too, and say why
        first = stepper.with_velocity(first)
    kept = [records.to_record(stepper, first)]

    def march(state: State, store: Callable[[records.Record], None]) -> None:
        if step:
            states = fixed_steps(stepper, state, step, end, stops)
        else:
            states = automatic_steps(
                stepper, state, tolerance or 0, end, max_dt or inf, stops, relative or inf
            )
        states = doubts.watched(stepper, state, states, bool(step)) if check else states
        shown = _with_progress(states, model.label, state.time, end) if progress else states
        _store(shown, state, interval, stops, lambda due: store(records.to_record(stepper, due)))

    def result() -> xr.Dataset:
        return runfile.open_run(path) if path else records.to_dataset(stepper, kept, parameters)

    try:
        if path is None:
            march(first, kept.append)
        else:
            start = records.to_dataset(stepper, kept, parameters)
            with runfile.appending(path, start, resume, end) as file:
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


def _check_times(times: ArrayLike | None, end: float) -> list[float]:
    stops = validate.profile("times", np.atleast_1d([] if times is None else times))
    if (outside := stops[(stops < 0) | (stops > end * (1 + 1e-12))]).size:
        raise InputError(
            f"times has {outside[0]:g}, outside 0 to end = {end:g}. Drop it, or raise end."
        )
    return list(stops[stops < end * (1 - 1e-12)].tolist())


def _check_room(line: Flowline, stored_steps: float) -> None:
    size = stored_steps * (BYTES_PER_STORED_POINT * line.nx + 1000)
    if size > machine.available_memory():
        raise InputError(
            f"Keeping {stored_steps:,.0f} surfaces of nx = {line.nx:,} takes about "
            f"{size / 1e9:,.1f} GB of memory. Raise save_every, or write to a file with output=."
        )


def _store(
    states: Iterator[State],
    stored: State,
    interval: float,
    times: list[float],
    store: Callable[[State], None],
) -> None:
    """Store the states that are due, and the last one however the run ends."""
    state, asked = stored, set(times)
    try:
        for state in states:
            due = floor(state.time / interval + 1e-9) > floor(stored.time / interval + 1e-9)
            if due or state.time in asked:
                stored = state
                store(state)
    finally:
        if state is not stored:
            store(state)


def _with_progress(
    states: Iterator[State], label: str, start: float, end: float
) -> Iterator[State]:
    layout = "{l_bar}{bar}| {n:.4g} of {total:.4g} yr [{elapsed}<{remaining}]"
    with progress_bar(label, end, start, bar_format=layout) as bar:
        for state in states:
            bar.update(min(state.time - bar.n, end - bar.n))
            yield state
