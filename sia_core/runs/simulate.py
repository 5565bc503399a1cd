"""A whole run: a loop over a `Simulation` that stores its states."""

from contextlib import ExitStack
from math import inf
from os import PathLike
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..errors import InputError
from ..geometry import Geometry, ranks_of
from ..model import Model
from ..momentum.checks import check_problem
from ..simulation import Simulation
from ..support import machine, validate
from ..support.progress import progress_bar
from ..surface.mass_balance import MassBalance
from . import runfile
from .recorder import Recorder
from .steps import AutomaticSteps, FixedSteps
from .watch import Watch

MOST_RECORDS = 1000
BYTES_PER_STORED_POINT = 192  # up to twelve profiles, each held twice while the dataset is built
DEFAULT_TOLERANCE = 1.0  # m
DEFAULT_RELATIVE_TOLERANCE = 1e-3  # of the thickness; on a thin glacier, 1 m would let waves grow
_PROGRESS = "{l_bar}{bar}| {n:.4g} of {total:.4g} yr [{elapsed}<{remaining}]"


def simulate(
    line: Geometry,
    model: Model | str,
    dt: float | str,
    end: float,
    *,
    start: float = 0.0,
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
    """Move the surface from the time `start` to `end`, in years.

    Args:
        line: a Flowline or a Sheet.
        dt: the step, or "auto" to choose each step from an estimate of its error.
        tolerance: with dt="auto", the RMS error allowed in one step, in metres. By default 1,
            or a thousandth of the greatest thickness if that is less.
        max_dt: with dt="auto", the largest step.
        mass_balance: in metres of ice a year: a number, one value per point, or a(x, h, t).
            On a sheet it is a(x, y, h, t), where x and y are maps like h.
            A fixed step takes a function at its middle, and an automatic one averages it.
            An xarray goes where its coordinates say. If one is the time, each value holds until
            the next, and every step averages them.
        save_every: store the first step at or after each multiple of this time, by default a
            thousandth of the run. The start and the end are always stored. It never changes the
            steps.
        times: store records at exactly these times too. Steps are cut to arrive at them.
        output: a NetCDF file to write as the run goes.
        resume: continue `output` from its last record, or start it if it does not exist.
        overwrite: replace `output` if it exists.
        progress: show a bar once the run has taken a second; in a log, a line a minute.
        check: give a PhysicsWarning where the result deserves doubt: a shallow model that is far
            from W-Stokes, ice that piles up at a closed end, a surface that swings, and the like.

    Returns surface, thickness, surface_speed and mass_balance on (time, x); ice_volume, length,
    volume, energy, the budget and the steps on time; and bed(x). A sheet has (y, x) in place of
    x, and the area in place of the length.
    A failure raises a RunError whose `run` holds the same up to that time.
    """
    model, ranks = check_problem(line, model), ranks_of(line)
    start = validate.finite("start", start)
    end = validate.finite("end", end) if start else validate.positive("end", end)
    if (years := end - start) <= 0:
        raise InputError(f"end = {end:g} is a time, and must come after start = {start:g}.")
    interval = years / MOST_RECORDS if save_every is None else save_every
    interval = validate.positive("save_every", interval)
    relative = DEFAULT_RELATIVE_TOLERANCE if tolerance is None else None
    step, tolerance, max_dt = _check_step(dt, tolerance, max_dt)
    stops = _check_times(times, start, end)
    resume, overwrite = validate.switch("resume", resume), validate.switch("overwrite", overwrite)
    path = None if output is None else Path(output).expanduser()
    if path is None and resume:
        raise InputError("resume=True needs output=, the file to continue.")
    parameters = {"dt": step or "auto", "tolerance": tolerance, "max_dt": max_dt}
    parameters["relative_tolerance"] = None if step else relative
    ranks.require_same("steps dt or tolerances", parameters)
    ranks.require_same("end, times, save_every or output", (end, stops, interval, not path, resume))
    if path is None:
        stored_steps = len(stops) + years / max(interval, step or years / MOST_RECORDS)
        ranks.each(lambda: _check_room(line, stored_steps))

    with ExitStack() as stack:
        if path:
            ranks.first(lambda: stack.enter_context(runfile.reserved(path, resume, overwrite)))
        if path and resume:
            line, model = runfile.on_stored_map(line, path), runfile.with_stored_floor(model, path)
        sim = Simulation(line, model, mass_balance, start=start, check=False)
        if check:
            sim.forcing.check_lasts_until(end)
        sim.find_first_velocity()
        with Recorder(sim, parameters, interval, stops) as recorder:
            if path:
                recorder.write_to(path, resume, overwrite, end)
            steps = (
                FixedSteps(sim, step, end, stops)
                if step
                else AutomaticSteps(sim, tolerance or 0, end, stops, max_dt or inf, relative or inf)
            )
            watch = Watch(sim.scheme, sim.state, fixed_step=bool(step)) if check else None
            _time_loop(sim, steps, end, recorder, watch, progress and ranks.rank == 0)
        return ranks.each(recorder.dataset)


def _time_loop(
    sim: Simulation,
    steps: FixedSteps | AutomaticSteps,
    end: float,
    recorder: Recorder,
    watch: Watch | None,
    progress: bool,
) -> None:
    start, title = sim.start.time, sim.model.label
    with progress_bar(title, end - start, sim.time - start, progress, bar_format=_PROGRESS) as bar:
        while sim.time < end:
            steps.take()
            recorder.store_if_due()
            bar.update(min(sim.time, end) - start - bar.n)
            if watch:
                watch.after_step(sim.state)
    if watch:
        watch.after_run(sim.state)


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


def _check_times(times: ArrayLike | None, start: float, end: float) -> list[float]:
    stops = validate.profile("times", np.atleast_1d([] if times is None else times))
    slack = 1e-12 * max(abs(start), abs(end))
    if (outside := stops[(stops < start) | (stops > end + slack)]).size:
        raise InputError(
            f"times has {outside[0]:g}, outside {start:g} to end = {end:g}. Drop it, or raise end."
        )
    return list(stops[stops < end - slack].tolist())


def _check_room(geometry: Geometry, stored_steps: float) -> None:
    size = stored_steps * (BYTES_PER_STORED_POINT * geometry.surface.size + 1000)
    if size > machine.available_memory():
        raise InputError(
            f"Keeping {stored_steps:,.0f} surfaces of {geometry.surface.size:,} points takes about "
            f"{size / 1e9:,.1f} GB of memory. Raise save_every, or write to a file with output=."
        )
