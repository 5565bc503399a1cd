"""A model that is set up once and then moved on one step at a time, and its velocity."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from math import fsum, inf
from operator import add

import numpy as np
import xarray as xr

from .diagnostics.advice import margin_advice, step_advice
from .diagnostics.validity import check_extent, check_model
from .errors import BlowUpError, RunError, SolveError, StepSizeError
from .geometry import Geometry, ranks_of
from .io.datasets import flow_dataset
from .model import Model
from .momentum.base import SolverOptions
from .momentum.checks import check_problem
from .step_control import EXACT_STEPS, SMALLEST_STEP, StepControl, Tolerance
from .support import Floats, validate
from .surface import build_scheme
from .surface.bed import BedRate, MovingBed
from .surface.forcing import Forcing
from .surface.mass_balance import MassBalance
from .surface.scheme import Budget, Scheme, State
from .surface.sea import SeaLevel, checked_sea

BLOW_UP_FACTOR = 5  # thickness, in units of the initial relief, that counts as a blow-up
THICKEST_ICE = 2e4  # m; the same bound for ice that accumulation builds


def rounded_time(time: float) -> float:
    """So that three steps of 0.3 reach 0.9, and every loop passes through the same times."""
    return float(f"{time:.14g}")


class Simulation:
    """The ice and a model, set up once for a time loop of your own.

    Its steps give the numbers of `simulate`, which is such a loop. It holds the surface scheme
    with its momentum solver, and the present state, but no history. Its stable interface is
    `step`, `time`, `surface`, `line` and `velocity`. None of its attributes can be set.

    Parameters
    ----------
    line : Flowline or Sheet
        The ice at the start.
    model : Model or str
        A bare label, such as "W-SIAStokes-FSSA", stands for that model with its defaults.
    mass_balance : float, array, xarray.DataArray or function, optional
        In metres of ice a year, as for `simulate`.
    start : float, default 0
        The year at which the ice has this shape.
    sea_level : float or xarray.DataArray, optional
        In metres, as for `simulate`. By default it is the one that the ice was read with.
    bed_rate : float, array or function, optional
        In metres a year, as for `simulate`.
    tolerance : float, optional
        The RMS error in metres above which a step is split, as for `simulate`.
    check : bool, default True
        Give a `PhysicsWarning` if a shallow model is far from W-Stokes at the start, or if a sheet
        has ice outside its extent.
    solver : {"direct", "iterative"}, optional
        Makes a sheet take MUMPS or GMRES, to compare the two. By default it takes the cheaper.

    Examples
    --------
    >>> sim = sia.Simulation(sia.ice_cap(nx=40), "SIA")
    >>> while sim.time < 10:
    ...     sim.step(2.0, mass_balance=0.001 * (sim.surface - 2000))
    >>> print(f"{sim.surface.max():.0f} m at t = {sim.time:g}")
    3020 m at t = 10
    """

    def __init__(
        self,
        line: Geometry,
        model: Model | str,
        mass_balance: MassBalance = None,
        *,
        start: float = 0.0,
        sea_level: SeaLevel = None,
        bed_rate: BedRate = None,
        tolerance: float | Tolerance | None = None,
        check: bool = True,
        solver: str | None = None,
    ) -> None:
        line, model = check_problem(line, model)
        self._ranks, self._options = ranks_of(line), SolverOptions(solver)
        start = validate.finite("start", start)
        tolerance = Tolerance.of(tolerance, model, is_fixed=True)
        self._ranks.require_same("starts, tolerances or solvers", (start, tolerance, solver))
        self._forcing = Forcing(line, model, mass_balance, start)
        self._start = self._state = self._forcing.initial_state()
        self._scheme = build_scheme(line, model, self._options, checked_sea(line, model, sea_level))
        self._moving_bed = None if bed_rate is None else MovingBed(line, model, bed_rate)
        self._control = StepControl(self._scheme, tolerance, self._start, self._moving_bed)
        self._thickest = BLOW_UP_FACTOR * float(self.surface.max() - line.bed.min())
        if check:
            check_extent(line, model)
            check_model(self.line, model)

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_"):
            raise AttributeError(
                f"A Simulation's {name} cannot be set. Give `step` a mass_balance, or go on with a "
                "new one: sia.Simulation(sim.line, model, start=sim.time, ...)."
            )
        super().__setattr__(name, value)

    @property
    def model(self) -> Model:
        return self._scheme.model

    @property
    def scheme(self) -> Scheme:
        return self._scheme

    @property
    def forcing(self) -> Forcing:
        return self._forcing

    @property
    def moving_bed(self) -> MovingBed | None:
        return self._moving_bed

    @property
    def start(self) -> State:
        return self._start

    @property
    def state(self) -> State:
        return self._state

    @property
    def time(self) -> float:
        """The model time in years."""
        return self.state.time

    @property
    def surface(self) -> Floats:
        """A copy of the present heights in metres. On bare ground they lie on the floor."""
        return self.state.surface.copy()

    @property
    def line(self) -> Geometry:
        """The flowline or the sheet as it is now."""
        return self.state.geometry_on(self.scheme.geometry)

    def velocity(self) -> xr.Dataset:
        """The velocity and pressure under the present surface, as from `sia.velocity`.

        It costs a solve, and its first call sets up a second solver.
        """
        return _solve_for_velocity(self._spare_scheme, self.state)

    def step(self, dt: float, mass_balance: MassBalance = None) -> None:
        """Move on by one step.

        Parameters
        ----------
        dt : float
            The step in years. If its error would exceed the tolerance, it is taken in parts.
        mass_balance : optional
            In metres of ice a year. It replaces the simulation's own for this step alone.

        Raises
        ------
        RunError
            If the step fails. Nothing has then changed, so a shorter step can be tried.
        """
        dt = validate.positive("dt", dt)
        self._ranks.require_same("steps dt", (dt, mass_balance is None))
        forcing = self.forcing
        if mass_balance is not None:
            forcing = forcing.with_balance(mass_balance, self.time)
        self.find_first_velocity()
        arrival = rounded_time(fsum([self.time, self.state.round_off, dt]))
        self.require_data_until(arrival, forcing)
        self.advance(dt, arrival, forcing)

    def require_data_until(self, end: float, forcing: Forcing) -> None:
        forcing.balance.series.require_until(end)
        if self.scheme.sea:
            self.scheme.sea.series.require_until(end)

    def accept(self, state: State) -> None:
        """Go on from this state, which is a later one or a stored one."""
        self.forcing.check_gaps(state)
        self._state = state

    def find_first_velocity(self) -> None:
        """A run's first record holds it. If that solve fails, so will the step, and it says why."""
        if self.state.u is None:
            with suppress(RunError, np.linalg.LinAlgError):
                self.accept(self.scheme.with_velocity(self.state))

    def advance(self, dt: float, arrival: float, forcing: Forcing | None = None) -> None:
        """Take a fixed step, which ends at the time `arrival`: whole, or in parts if need be."""
        state, forcing = self.state, forcing or self.forcing
        round_off = fsum([state.time, state.round_off, dt, -arrival])
        if self._control.tolerance == EXACT_STEPS:
            state = self._next_state(state, dt, forcing.over(state, dt).mean, arrival)
        while state.time < arrival:
            state = self._longest_step(state, arrival, inf, forcing)
        self.accept(replace(state, round_off=round_off))

    def advance_toward(self, stop: float, max_dt: float) -> None:
        """Take an automatic step, which ends at the time `stop` or before it."""
        self.accept(self._longest_step(self.state, stop, max_dt, self.forcing))

    def _longest_step(self, state: State, stop: float, max_dt: float, forcing: Forcing) -> State:
        """Try ever shorter steps, until the error of one is allowed."""
        control, allowed = self._control, self._control.allowed(state, state)
        for_solves = allowed
        if self.scheme.sea:  # the estimate of the error cannot see a change of its level coming
            stop = min(stop, self.scheme.sea.next_change(state.time))
        while True:
            dt = control.step_toward(min(state.next_dt, max_dt), left := stop - state.time)
            failure, error = None, inf
            weather = forcing.over(state, dt)
            try:
                arrival = stop if dt == left else state.time + dt
                trial = self._next_state(state, dt, weather.mean, arrival, for_solves)
            except RunError as caught:
                failure = caught
            else:
                allowed = control.allowed(state, trial)
                error = control.error(state, trial, forcing, weather)
            next_dt = max(control.next_step(state, dt, error, allowed), SMALLEST_STEP)
            if error <= allowed:
                next_dt = max(next_dt, state.next_dt) if dt == left else next_dt
                return replace(trial, next_dt=next_dt, step_error=error)
            if dt <= SMALLEST_STEP:
                raise StepSizeError(
                    f"At t = {state.time:g} yr no step down to {dt:.1e} yr meets the tolerance of "
                    f"{allowed:g} m. Loosen it, or look for a jump in the mass balance or geometry."
                    + margin_advice(self.model),
                    time=self.time,
                ) from failure
            state = replace(state, next_dt=next_dt, solves=state.solves + 1)  # the try counts

    def _next_state(
        self, state: State, dt: float, a: Floats, arrival: float, allowed: float = 0.0
    ) -> State:
        """The state at the time `arrival`, `dt` after `state`, under the mass balance `a`.

        The simulation stays where it is, since the step may yet be rejected.
        """
        self._ranks.require_same("steps dt", (dt, arrival))
        with np.errstate(over="ignore", invalid="ignore"):
            try:
                state = self.scheme.ready_to_step(self.scheme.calved(state))
                a = a if state.at_sea is None else a * ~state.at_sea
                shifted = self._moving_bed.moved(state, dt) if self._moving_bed else state
                surface, flow, gained = self.scheme.step(shifted, a, dt, allowed)
            except (SolveError, np.linalg.LinAlgError) as error:
                raise self._failure(SolveError, f"failed to solve ({error})", state, dt) from error
        accumulates = np.count_nonzero(a > 0) or state.budget.mass_balance > 0
        thickest = max(self._thickest, THICKEST_ICE) if accumulates else self._thickest
        if not (surface - shifted.bed.height).max() <= thickest:
            raise self._failure(BlowUpError, "blew up", state, dt)
        self._thickest = thickest
        reached = State(
            time=arrival,
            bed=shifted.bed,
            surface=surface,
            rate=(surface - state.surface) / dt,
            mass_balance=a,
            budget=Budget(*map(add, state.budget, gained)),
            u=flow.u,
            u_rate=0 * flow.u if state.u is None else (flow.u - state.u) / dt,
            flux=flow.flux,
            dt=dt,
            steps=state.steps + 1,
            solves=state.solves + 1,
        )
        return self.scheme.calved(reached)

    def _failure(self, kind: type[RunError], what: str, state: State, dt: float) -> RunError:
        return kind(
            f"{self.model.name} {what} in the step of {dt:g} yr from t = {state.time:g} yr. "
            f"{step_advice(self.model)} largest_step finds the limit.{margin_advice(self.model)}",
            time=self.time,
        )

    @cached_property
    def _spare_scheme(self) -> Scheme:
        """With a solver of its own, so that a look at the velocity never changes a later step."""
        return build_scheme(self.scheme.geometry, self.model, self._options)


def velocity(
    line: Geometry,
    model: Model | str,
    *,
    dt: float = 0.0,
    mass_balance: MassBalance = None,
    check: bool = True,
    solver: str | None = None,
) -> xr.Dataset:
    """The velocity and pressure of a flowline or a sheet as it is.

    Parameters
    ----------
    line : Flowline or Sheet
        The ice.
    model : Model or str
        A bare label, such as "W-SIAStokes-FSSA", stands for that model with its defaults.
    dt : float, default 0
        The step in years that FSSA looks ahead. Without it, FSSA does not act.
    mass_balance : optional
        In metres of ice a year, as for `simulate`. Only FSSA and a law of your own feel it.
    check : bool, default True
        Compare a shallow model with W-Stokes, and give a `PhysicsWarning` if it is badly off.
    solver : {"direct", "iterative"}, optional
        Makes a sheet take MUMPS or GMRES, to compare the two. By default it takes the cheaper.

    Returns
    -------
    xarray.Dataset
        `surface_u(x)` and `surface_w(x)` in m/yr. At the mesh's vertices, on (level, x), it has `u`
        and `w`, the `pressure` in MPa, and the height `y` in m. A sheet has (y, x) in place of x,
        `surface_v` and `v` as well, and its heights as `z`.

    Examples
    --------
    >>> flow = sia.velocity(sia.slab(nx=20), "SIA")
    >>> print(f"{flow.surface_u.mean():.0f} m/yr")
    80 m/yr
    """
    line, model = check_problem(line, model)
    dt = validate.positive("dt", dt, or_zero=True)
    ranks_of(line).require_same("steps dt or solvers", (dt, solver))
    state = Forcing(line, model, mass_balance).initial_state()
    flow = _solve_for_velocity(build_scheme(line, model, SolverOptions(solver)), state, dt)
    if check:
        check_extent(line, model)
        check_model(state.geometry_on(line), model)
    return flow


def _solve_for_velocity(scheme: Scheme, state: State, dt: float = 0.0) -> xr.Dataset:
    try:
        fields = scheme.fields_ahead(state, dt)
    except RunError as cause:
        raise type(cause)(
            f"{scheme.model.name} failed to solve at t = {state.time:g} ({cause}). Check that the "
            "geometry is in metres and the friction in MPa yr/m, and smooth any cliffs.",
            time=state.time,
        ) from cause
    dataset = flow_dataset(state.geometry_on(scheme.geometry), fields)
    return dataset.assign_attrs(
        model=scheme.model.name, min_thickness=float(scheme.model.min_thickness)
    )
