"""A whole run: a loop over a `Simulation` that stores its states."""

import time
from contextlib import ExitStack
from math import inf
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..diagnostics.watch import Watch
from ..errors import InputError
from ..geometry import Geometry, ranks_of
from ..model import Model, as_model
from ..momentum.checks import check_problem
from ..simulation import Simulation
from ..step_control import EXACT_STEPS, Tolerance
from ..support import defaults, machine, validate
from ..support.progress import progress_bar
from ..surface.bed import BedRate
from ..surface.mass_balance import MassBalance
from ..surface.sea import SeaLevel
from . import runfile
from .recorder import Recorder
from .records import step_parameters
from .resume import Call, completed
from .steps import AutomaticSteps, FixedSteps

MOST_STEPS = 10**9
# By default a run keeps so many records that they hold this many points, within these bounds.
STORED_POINTS, FEWEST_RECORDS, MOST_RECORDS = 10**6, 50, 1000
BYTES_PER_STORED_POINT = 112  # up to twelve profiles, and room to grow
AUTOMATIC = defaults.marked("auto")
_BAR = "{l_bar}{bar}| {n:.4g} of {total:.4g} yr [{elapsed}<{remaining}]"


def simulate(
    line: Geometry,
    model: Model | str,
    dt: float | str = AUTOMATIC,
    end: float | None = None,
    *,
    start: float = 0.0,
    tolerance: float | None = None,
    max_dt: float | None = None,
    mass_balance: MassBalance = None,
    sea_level: SeaLevel = None,
    bed_rate: BedRate = None,
    save_every: float | None = None,
    times: ArrayLike | None = None,
    output: str | PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
    check: bool = True,
    solver: str | None = None,
) -> xr.Dataset:
    """Move the surface of the ice from the time `start` to the time `end`.

    Parameters
    ----------
    line : Flowline or Sheet
        The ice at the start.
    model : Model or str
        A bare label, such as "W-SIAStokes-FSSA", stands for that model with its defaults.
    dt : float or "auto", default "auto"
        With "auto", each step is chosen from an estimate of its error. A number is the step in
        years, which is taken in parts wherever that estimate says that it is too long. The last
        step is shortened to reach `end`. A run may have up to 10⁹ fixed steps.
    end : float
        The year at which the run stops, not its duration. It must be given.
    start : float, default 0
        The year at which the run begins.
    tolerance : float, optional
        The RMS error allowed in one step, in metres. By default it is 0.5 % of the RMS change of
        the surface so far (0.1 % at first order), between 0.1 mm and 1 m. With `math.inf`, every
        step is taken exactly as given. The paper's scheme does that by default, and with
        dt="auto" it allows 1 m, or a thousandth of the greatest thickness if less.
    max_dt : float, optional
        With dt="auto", the longest step in years.
    mass_balance : float, array, xarray.DataArray or function, optional
        In metres of ice a year: a number, one value per point, or a function a(x, h, t) of the
        place, the surface height and the year. On a sheet it is a(x, y, h, t), where x and y are
        maps like h. A step gets its mean over that time.
        An xarray goes where its coordinates and its projection say, and its `units` are
        converted. If it has years or dates, each value holds until the next, or within its time
        bounds, and every step averages them. Where it has no data, the nearest value fills in.
    sea_level : float or xarray.DataArray, optional
        In metres: a number, or a series in years or dates, each of whose values holds until the
        next. Ice that would float in the open sea is then lost, and no snow falls there. By default
        it is the level that the ice was read with, if any. With `-math.inf` there is no sea, and
        the sea floor is ground like any other, as it always is in the paper's scheme.
    bed_rate : float, array or function, optional
        How fast the bed rises, in metres a year: a number, one value per point, or a function
        f(x, b, H, t) of the place, the bed, the thickness and the year. On a sheet it is
        f(x, y, b, H, t). The ice rides on the bed. It needs the conservative scheme.
    save_every : float, optional
        Store the first step at or after each multiple of this many years, by default a thousandth
        of the run. A mesh of over 1,000 points keeps fewer records, down to 50. The start and
        the end are always stored. It never changes the steps.
    times : array, optional
        Store records at exactly these years too. Steps are cut to arrive at them.
    output : path, optional
        A NetCDF file that is written as the run goes. `open_run` opens it.
    resume : bool, default False
        Continue `output` from its last record, or start it if it does not exist. Only `end`,
        `times` and `save_every` may differ from the call that started it, and the forcing only
        in later years. A numerical choice that this call leaves out is taken from the file.
    overwrite : bool, default False
        Replace `output`, once the run has taken a step. Without this or `resume`, an existing
        file is an error.
    progress : bool, default True
        Show a bar once the run has taken a second; in a log, a line a minute.
    check : bool, default True
        Give a `PhysicsWarning` where the result deserves doubt: a shallow model that is far from
        W-Stokes, thick ice at an open end, a surface that oscillates, and the like.
    solver : {"direct", "iterative"}, optional
        Makes a sheet take MUMPS or GMRES, to compare the two. By default it takes the cheaper.

    Returns
    -------
    xarray.Dataset
        The stored records, along `time`. A sheet has (y, x) in place of x. Volumes are in m³ on a
        sheet or with a width, and otherwise in m². Every variable states its units.

        - `surface(time, x)` and `bed(x)`, or with a `bed_rate` `bed(time, x)`, in m.
          On bare ground the surface lies on the thickness floor. The attribute
          `initial_floor_volume` is what that added at the start.
        - `thickness` in m and `surface_speed` in m/yr. Both are zero on bare ground, which is ice
          within 10 % of the floor.
        - `ice_volume`, without bare ground, and the `length` or on a sheet the `area` of the ice
          that is over 10 m thick. On a map these are true to the ground, as is `cell_area`.
        - `volume`, which includes the floor's ice, and `energy`, the integral of h².
        - `budget_mass_balance`, `budget_floor`, `budget_outflow`, `budget_calving` and
          `budget_residual`: the gains since the start, which add up to the change of `volume`.
        - `sea_level` in m, if the run has one.
        - `mass_balance`, `flux` and `dt` of the last step. `steps` counts the steps taken, and
          `solves` those tried. A fixed step that had to be split counts as its parts.

        `encoding["step_seconds"]` is the processor time of the steps alone. No file holds it.

    Raises
    ------
    InputError
        If an argument cannot be used, or the run would not fit in memory.
    RunError
        If the run stops early. Its `run` holds the records up to then.

    Examples
    --------
    >>> run = sia.simulate(sia.ice_cap(nx=40), "SIA-FSSA", end=100, mass_balance=0.3)
    >>> print(f"{run.budget_mass_balance[-1] / 1e6:.1f} km²")  # 30 m of snow on 1,500 km
    45.0 km²
    """
    model, ranks = as_model(model), ranks_of(line)
    start, end = _check_years(start, end)
    years = end - start
    points = np.size(getattr(line, "bed", 1))  # what is no geometry is refused below
    records = min(max(STORED_POINTS // points, FEWEST_RECORDS), MOST_RECORDS)
    interval = years / records if save_every is None else save_every
    interval = validate.positive("save_every", interval)
    stops = _check_times(times, start, end)
    resume, overwrite = validate.switch("resume", resume), validate.switch("overwrite", overwrite)
    path = None if output is None else Path(output).expanduser()
    if path is None and resume:
        raise InputError("resume=True needs output=, the file to continue.")
    ranks.require_same("end, times, save_every or output", (end, stops, interval, not path, resume))

    with ExitStack() as stack:
        call = Call(line, model, dt, tolerance, max_dt, sea_level)
        if path:
            ranks.first(lambda: stack.enter_context(runfile.reserved(path, resume, overwrite)))
        if path and (resume := resume and ranks.first(path.exists)):
            with runfile.whole_records(path) as stored:
                call = completed(call, stored, path)
        line, model = check_problem(call.geometry, call.model)
        step, allowed, max_dt = _check_step(call, years)
        parameters = step_parameters(step, allowed, max_dt)
        ranks.require_same("steps dt or tolerances", parameters)
        if path is None:
            stored_steps = len(stops) + years / max(interval, step or years / MOST_RECORDS)
            ranks.each(lambda: _check_room(line, stored_steps))

        options: dict[str, Any] = {"sea_level": call.sea_level, "bed_rate": bed_rate}
        options |= {"check": False, "solver": solver}
        sim = Simulation(line, model, mass_balance, start=start, tolerance=allowed, **options)
        sim.require_data_until(end, sim.forcing)
        sim.find_first_velocity()
        with Recorder(sim, parameters, interval, stops) as recorder:
            if path and resume:
                recorder.resume(path, end)
            elif path:
                recorder.write_to(path, overwrite)
            steps = (
                FixedSteps(sim, step, end, stops)
                if step
                else AutomaticSteps(sim, end, stops, max_dt or inf)
            )
            watch = Watch(sim.scheme, sim.state, allowed == EXACT_STEPS) if check else None
            shown = progress and ranks.rank == 0
            with progress_bar(model.name, years, sim.time - start, shown, bar_format=_BAR) as bar:
                while sim.time < end:
                    started = time.process_time()
                    steps.take()
                    recorder.step_seconds += time.process_time() - started
                    recorder.store_if_due()
                    bar.update(min(sim.time, end) - start - bar.n)
                    if watch:
                        watch.after_step(sim.state)
            if watch:
                watch.after_run(sim.state)
        return ranks.each(recorder.dataset)


def _check_years(start: float, end: float | None) -> tuple[float, float]:
    if end is None:
        raise InputError("Give the year at which the run stops, as in end=100.")
    start = validate.finite("start", start)
    end = validate.finite("end", end) if start else validate.positive("end", end)
    if end <= start:
        raise InputError(
            f"end = {end:g} is the year at which the run stops, not its duration. It must come "
            f"after start = {start:g}."
        )
    return start, end


def _check_step(call: Call, years: float) -> tuple[float | None, Tolerance, float | None]:
    """The fixed step if there is one, the tolerance, and the longest automatic step."""
    if isinstance(call.dt, str) and call.dt != "auto":
        raise InputError(f"dt must be a number of years or 'auto', not {call.dt!r}.")
    step = None if isinstance(call.dt, str) else validate.positive("dt", call.dt)
    max_dt = None if call.max_dt is None else validate.positive("max_dt", call.max_dt)
    tolerance = Tolerance.of(call.tolerance, call.model, is_fixed=bool(step))
    if step and max_dt:
        raise InputError("max_dt steers dt='auto', and a fixed dt is its own limit. Drop one.")
    if not step and tolerance == EXACT_STEPS:
        raise InputError("tolerance=math.inf takes each step as given. Give dt in years.")
    if years / (longest := step or max_dt or years) > MOST_STEPS:
        raise InputError(
            f"It would take {years / longest:.2g} steps of {longest:g} yr to reach the end, and "
            "such a run never ends. Check that dt and end are in years, or take longer steps."
        )
    return step, tolerance, max_dt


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
