"""A model that is set up once and then moved on one step at a time, and its velocity."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from math import fsum
from operator import add

import numpy as np
import xarray as xr

from .diagnostics.advice import margin_advice, step_advice
from .diagnostics.validity import check_extent, check_model
from .errors import BlowUpError, RunError, SolveError
from .geometry import Geometry, ranks_of
from .io.datasets import flow_dataset
from .model import Model
from .momentum.base import SolverOptions
from .momentum.checks import check_problem
from .support import Floats, validate
from .surface import build_scheme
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
    `step`, `time`, `surface`, `line` and `velocity`.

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
        In metres, as for `simulate`. Ice that would float is then lost.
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
        check: bool = True,
        solver: str | None = None,
    ) -> None:
        self.model, self._options = check_problem(line, model), SolverOptions(solver)
        self._ranks = ranks_of(line)
        start = validate.finite("start", start)
        self._ranks.require_same("starts or solvers", (start, solver))
        self.forcing = Forcing(line, self.model, mass_balance, start)
        self.start = self.state = self.forcing.initial_state()
        sea = checked_sea(line, self.model, sea_level)
        self.scheme = build_scheme(line, self.model, self._options, sea)
        self._thickest = BLOW_UP_FACTOR * float(self.surface.max() - line.bed.min())
        if check:
            check_extent(line, self.model)
            check_model(line, self.model, self.surface)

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
        return self.scheme.geometry.with_surface(self.state.surface)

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
            The step in years.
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
        self.advance(dt, forcing.at_middle(self.state, dt), arrival)

    def accept(self, state: State) -> None:
        """Go on from this state, which is one from `next_state` or a stored one."""
        self.state = state
        self.forcing.check_gaps(state)

    def find_first_velocity(self) -> None:
        """A run's first record holds it. If that solve fails, so will the step, and it says why."""
        if self.state.u is None:
            with suppress(RunError, np.linalg.LinAlgError):
                self.accept(self.scheme.with_velocity(self.state))

    def advance(self, dt: float, a: Floats, arrival: float) -> None:
        """Take a fixed step. Where the scheme allows, one that is too long is taken in halves."""
        self.accept(self._reach(self.state, dt, a, arrival, self.scheme.most_halvings))

    def _reach(self, state: State, dt: float, a: Floats, arrival: float, halvings: int) -> State:
        if not halvings:
            return self.next_state(state, dt, a, arrival)
        with suppress(SolveError):
            whole = self.next_state(state, dt, a, arrival)
            if not self.scheme.is_too_long(state, whole):
                return whole
        state = replace(state, solves=state.solves + 1)
        middle = self._reach(state, dt / 2, a, arrival - dt / 2, halvings - 1)
        return self._reach(middle, dt / 2, a, arrival, halvings - 1)

    def next_state(self, state: State, dt: float, a: Floats, arrival: float) -> State:
        """The state at the time `arrival`, `dt` after `state`, under the mass balance `a`.

        The simulation stays where it is, since an automatic step may yet be rejected.
        """
        self._ranks.require_same("steps dt", (dt, arrival))
        with np.errstate(over="ignore", invalid="ignore"):
            try:
                state = self.scheme.ready_to_step(self.scheme.calved(state))
                a = a if state.at_sea is None else a * ~state.at_sea
                surface, flow, gained = self.scheme.step(state, a, dt)
            except (SolveError, np.linalg.LinAlgError) as error:
                raise self._failure(SolveError, f"failed to solve ({error})", state, dt) from error
        accumulates = np.count_nonzero(a > 0) or state.budget.mass_balance > 0
        thickest = max(self._thickest, THICKEST_ICE) if accumulates else self._thickest
        if not self.scheme.greatest_thickness(surface) <= thickest:
            raise self._failure(BlowUpError, "blew up", state, dt)
        self._thickest = thickest
        reached = State(
            time=arrival,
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
            round_off=fsum([state.time, state.round_off, dt, -arrival]),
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
    model = check_problem(line, model)
    dt = validate.positive("dt", dt, or_zero=True)
    ranks_of(line).require_same("steps dt or solvers", (dt, solver))
    state = Forcing(line, model, mass_balance).initial_state()
    flow = _solve_for_velocity(build_scheme(line, model, SolverOptions(solver)), state, dt)
    if check:
        check_extent(line, model)
        check_model(line, model, state.surface)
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
    dataset = flow_dataset(scheme.geometry, state.surface.copy(), fields)
    return dataset.assign_attrs(model=scheme.model.name)
