"""The conservative surface step: h_new = h + dt (a + the convergence of a flux).

The flux is the flow's, plus an implicit damping for the weak forms. At second order (BDF2) it is
taken at the predicted surface, and blended with the last step's flux. On a sheet all of this is
done along both axes, and the fluxes into a point add up. Within a step all arrays are flat.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..errors import SolveError
from ..geometry import rock
from ..geometry.links import convergence
from ..momentum.base import Fields, Flow, FluxLoad, Momentum, SurfaceLoad
from ..support import Floats, Mask
from . import damping
from .flux_equation import FluxEquation, linear_system, weighted_sum, whole_flux
from .limiter import ActiveSet, all_free, limit
from .scheme import Scheme, Solve, State, StepResult
from .sea import Sea

LARGEST_STEP_RATIO = 3.0  # beyond it, extrapolation is unsafe and a step is of first order
_MOST_PASSES, _MOST_PASSES_IF_EXACT = 8, 60  # of the search for the active set
_LEAST_RELAXATION = 0.25
_EXACT_MISFIT = 1e-6  # m RMS, which ends the search if the step has no tolerance
# Shares of the step's tolerance: for the errors of the solves, and for that misfit. A weak form's
# further passes start from its last solution and cost it little, so it aims lower.
_OF_SOLVES, _OF_MISFIT, _OF_WEAK_MISFIT = 0.05, 0.3, 0.03
_LOOSEST_VELOCITY = 1e-3  # the greatest relative error that a solve for the flow may leave


class _Step(NamedTuple):
    """What is known of a step before its active set is."""

    guess: Floats  # the surface that the flow is solved under
    a: Floats
    supply: Floats  # the flux that each point can feed from its own ice
    barred: Mask
    equation: FluxEquation
    flow: Flow | None  # None if it can be solved only together with the change


class ConservativeScheme(Scheme):
    """Moves ice from point to point, so that the volume is kept."""

    def __init__(self, momentum: Momentum, sea: Sea | None = None) -> None:
        super().__init__(momentum, sea)
        self._links, self._unpinned = momentum.links, ~self.pinned.ravel()
        # Then the flow depends on the change of the surface, and is solved together with it.
        self._loads_the_flow = self.model.coupled and self.model.traits.is_weak

    def ready_to_step(self, state: State) -> State:
        """The damping must be known before a loaded flow, and so needs the last velocity."""
        return self.with_velocity(state) if self._loads_the_flow else state

    def fields_ahead(self, state: State, dt: float) -> Fields:
        if not (self._loads_the_flow and dt):
            return super().fields_ahead(state, dt)
        self.step(self.with_velocity(state), state.mass_balance, dt)
        return self.momentum.fields()

    def step(self, state: State, a: Floats, dt: float, allowed: float = 0.0) -> StepResult:
        self.momentum.lay_bed(state.bed)
        self.momentum.set_tolerance(self._velocity_tolerance(state, dt, allowed))
        step = self._plan(self.momentum.solve, state, a, dt)
        flow, active, flux = self._search(step, state.flux, allowed)
        flow = Flow(self.momentum.surface_velocity(flow, flux), None, flux)

        inflow = dt * self._convergence(flux)
        moved = state.surface + dt * a + inflow * step.equation.moves.reshape(a.shape)
        surface, gained = self.lift_to_floor(state, moved, dt * a, -dt * self.leaving(flux))
        if state.at_sea is not None and state.at_sea.any():
            calved = state.at_sea * inflow
            outflow = gained.outflow + self.grid.integral(self.pinned * calved)
            gained = gained._replace(outflow=outflow, calving=-self.grid.integral(calved))
        # An emptied point must lie exactly on the floor, or round-off would give it ice to pass on.
        np.copyto(surface, state.bed.floor, where=~active.free.reshape(a.shape))
        return StepResult(surface, flow, gained)

    def predicted(self, state: State, a: Floats, dt: float) -> Floats:
        rate = (a + self._convergence(state.flux)) * self._moves(state).reshape(a.shape)
        return np.maximum(state.surface + dt * rate, state.bed.floor)

    def change(self, solve: Solve, state: State, a: Floats, dt: float) -> Floats:
        step = self._plan(solve, replace(state, dt=0.0), a, dt)
        if step.flow and not len(step.equation.implicit):
            return dt * (a + self._convergence(step.flow.flux)) * ~self.pinned
        load = self._load(step, all_free(self._links))
        return load.change((step.flow or solve(step.guess, load)).flux)

    def _convergence(self, flux: Floats) -> Floats:
        return convergence(self._links, flux).reshape(self.grid.shape)

    def _moves(self, state: State) -> Mask:
        return self._unpinned if state.at_sea is None else self._unpinned & ~state.at_sea.ravel()

    def _velocity_tolerance(self, state: State, dt: float, allowed: float) -> float:
        """A relative error of the velocity moves the surface by that share of all that passes."""
        if not (allowed and self.model.traits.is_weak):
            return 0.0
        grid, passing = self.grid, abs(state.flux)
        passes = dt * grid.rms(
            grid.over_axes(passing[grid.before] + passing[grid.after]) / 2 / grid.areas
        )
        return min(_OF_SOLVES * allowed / passes, _LOOSEST_VELOCITY) if passes > 0 else 0.0

    def _plan(self, solve: Solve, state: State, a: Floats, dt: float) -> _Step:
        links, h, (bed, floor) = self._links, state.surface.ravel(), state.bed.flat
        guess, ahead, weight = np.array(state.surface), 0.0, 1.0
        ratio = dt / state.dt if state.dt else np.inf
        if self.model.order == 2 and ratio <= LARGEST_STEP_RATIO and state.u is not None:
            guess, ahead, weight = self.predicted(state, a, dt), dt, (1 + ratio) / (1 + 2 * ratio)
        heights, walls = guess.ravel(), rock.walls(links, guess.ravel(), bed)
        flow = None if self._loads_the_flow else solve(guess, SurfaceLoad(weight * dt, a))

        known = (1 - weight) * state.flux
        implicit = np.zeros((2 if self.model.coupled else 0, known.size))
        if self.model.traits.is_weak or self.model.upwind:
            if flow:
                u = self.momentum.surface_velocity(flow, flow.flux)
            else:
                u = np.asarray(state.u) + ahead * state.u_rate
            implicit = self._damping(
                weight * abs(u), rock.share_of_rock(links, heights, bed, walls)
            )
            known += weighted_sum(links, implicit, heights - heights[links.points[0]])
        if self.model.coupled:
            # The change is advected. A weak form then feels its weight in the flow itself.
            own = implicit[1:3] if len(implicit) == 4 else implicit
            if flow:  # in SIA-FSSA, theta times the change adds to the surface that drives the flux
                own[0] += (load := weight * self.model.theta * np.asarray(flow.conductance))
                own[1] -= load
                carrier = np.asarray(flow.carrier)
            else:
                carrier = self._carrier(u)
            damping.add_advection(links, own, carrier, weight)

        moves, gain = self._moves(state), dt * a.ravel()
        supply = (h - floor + gain) * links.areas / dt
        supply[~moves & (supply > 0)] = np.inf  # a pinned point with ice never runs out
        if state.at_sea is not None:
            supply[state.at_sea.ravel()] = -np.inf  # so it passes on nothing that it gets
        changes = h - heights + gain, np.where(moves, floor, h) - heights
        equation = FluxEquation(float(dt), weight, moves, *changes, known, implicit)
        return _Step(guess, a, supply, walls | links.no_entry, equation, flow)

    def _damping(self, speed: Floats, rock_share: Floats) -> Floats:
        """The step from the ice up to bare rock is no wave, and is left alone."""
        grid, share = self.grid, rock_share.take(self.grid.original_point)
        strength = self.model.damping / 2 * grid.width * speed * np.square(1 - share)
        weights = damping.upwind_viscosity if self.model.upwind else damping.shortest_waves
        return weights(self._links, strength.reshape(grid.axes, -1), grid.axis_of_face)

    def _carrier(self, u: Floats) -> Floats:
        """The surface velocity in each face, times its width."""
        grid, sections = self.grid, self.grid.section + self._links.no_entry.any(axis=0)
        return np.asarray(
            sections * grid.width.take(grid.around[1:3]).mean(axis=0) * grid.face_mean(u)
        )

    def _load(self, step: _Step, active: ActiveSet, residual: float = 0.0) -> FluxLoad:
        """The linear system for the change, which may be solved to this RMS `residual`."""
        equation, shape = step.equation, self.grid.shape
        free = active.free & equation.moves
        prescribed = equation.at_rest * ~free
        stencil, known = linear_system(self._links, equation, active, free, prescribed)
        return FluxLoad(
            dt=equation.weight * equation.dt,
            mass_balance=step.a,
            grid=self.grid,
            convergence=partial(convergence, self._links),
            stencil=stencil.reshape(-1, *self.grid.at_wall.shape),
            known=known,
            flux_weight=equation.weight * equation.dt * active.factor,
            free=free.reshape(shape),
            prescribed=prescribed.reshape(shape),
            residual=residual,
        )

    def _limit(self, step: _Step, flux: Floats, supply: Floats) -> ActiveSet:
        if not np.isfinite(flux.sum()):
            raise SolveError("the flux is not finite")
        active = limit(self._links, flux, supply, step.barred)
        if self.grid.periodic:  # a ring may have left the two sides of the seam apart
            return active._replace(free=active.free.take(self.grid.original_point.ravel()))
        return active

    def _search(self, step: _Step, last: Floats, allowed: float) -> tuple[Flow, ActiveSet, Floats]:
        """Find the points that end on the floor, and a flux that the ice can supply.

        Each pass solves for the change under one active set, and limits the flux that results. The
        search ends when that flux leads to the change which the pass assumed.
        """
        links, equation = self._links, step.equation
        asked = equation.weight * (step.flow.flux if step.flow else last) + equation.known
        if step.flow and not len(equation.implicit):  # nothing depends on the change
            active = self._limit(step, asked, step.supply)
            return step.flow, active, active.factor * asked

        share = _OF_WEAK_MISFIT if self.model.traits.is_weak else _OF_MISFIT
        goal = max(share * allowed, _EXACT_MISFIT)
        residual = max(_OF_SOLVES * allowed, _EXACT_MISFIT / 100) if step.flow else 0.0
        above_floor, relaxation, last_misfit = -equation.at_rest, 1.0, np.inf
        for _ in range(_MOST_PASSES if allowed else _MOST_PASSES_IF_EXACT):
            # A point that is expected above the floor stays free, even if this flux would empty it.
            supply = np.where(above_floor > _EXACT_MISFIT, np.inf, step.supply)
            load = self._load(step, self._limit(step, asked, supply), residual)
            flow = step.flow or self.momentum.solve(step.guess, load)
            assumed = load.change(flow.flux).ravel()
            wanted = whole_flux(links, equation, flow.flux, assumed)
            active = self._limit(step, wanted, step.supply)
            flux = active.factor * wanted
            change = equation.without_flux + equation.dt * convergence(links, flux) * equation.moves
            misfit = self.grid.rms(np.maximum(change, equation.at_rest) - assumed)
            if misfit <= goal:
                return flow, active, flux
            # Two active sets can lead to each other. Going only part of the way breaks that cycle.
            if misfit > last_misfit / 2:
                relaxation = relaxation / 2 if relaxation > _LEAST_RELAXATION else 1.0
            last_misfit = misfit
            asked += relaxation * (wanted - asked)
            above_floor += relaxation * (assumed - equation.at_rest - above_floor)
        raise SolveError("the search for the ice-free points did not converge")
