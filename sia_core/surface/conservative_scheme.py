"""The conservative surface step: h_new = h + dt (a + the convergence of a flux).

The flux is the flow's plus an implicit damping. At second order (BDF2) it is taken at the
extrapolated surface, and blended with the last step's flux. A flux that depends on the change of h
is held as weights on the four points `around` each face. On a sheet all of this is done along both
axes, and the fluxes into a point add up.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import SolveError
from ..geometry.rock import Walls
from ..momentum.base import Flow, FluxLoad, Momentum, SurfaceLoad
from ..support import Floats, Mask
from ..support.constants import MIN_THICKNESS
from .damping import Damping
from .limiter import ActiveSet, Limiter
from .scheme import Scheme, Solve, State, StepResult
from .sea import Sea

LARGEST_STEP_RATIO = 3.0  # beyond it, extrapolation is unsafe and a step is of first order
# For each pass of the search for the active set. Under-relaxation breaks most of its cycles.
_RELAXATIONS = (*[1.0] * 6, *[0.5] * 8, *[1.0] * 3, *[0.3] * 7)
_AGREEMENT = 1e-5  # m of misfit that ends the search
_WORST_MISFIT = 0.2  # of the greatest thickness: the most to accept if the search does not converge
_MOST_HALVINGS = 3
_FLOOD = 0.5  # of the thickness nearby: the most that may flow onto a thin point in one step


class _Step(NamedTuple):
    """What is known of a step before its flow is solved for."""

    start: Floats  # h
    guess: Floats  # the surface that the flow is solved under
    u: Floats | None  # the surface velocity expected there
    a: Floats
    dt: float
    weight: float  # of the new flux
    old_flux: Floats  # the last step's flux, times its weight
    walls: Walls


class _Pass(NamedTuple):
    """One pass of the search for the active set. It gives a flux that the ice can supply."""

    misfit: float  # the greatest distance between `moved` and the surface that the pass assumed
    active: ActiveSet
    flow: Flow
    moved: Floats  # the surface that its flux leads to


class ConservativeScheme(Scheme):
    """Moves ice from point to point, so that the volume is kept.

    It holds the damping, the limiter, and the last step's active set, which is the next step's
    first guess.
    """

    def __init__(self, momentum: Momentum, sea: Sea | None = None) -> None:
        super().__init__(momentum, sea)
        self.most_halvings = _MOST_HALVINGS if self.model.coupled else 0
        self._damping = Damping(self.grid, self.model, self.geometry.bed)
        self._limiter = Limiter(self.grid)
        self._active = self._limiter.all_free
        self._moves = ~self.pinned

    def ready_to_step(self, state: State) -> State:
        """With FSSA, the damping must be known before the flow, and so needs the last velocity."""
        return self.with_velocity(state) if self.model.coupled else state

    def flow_ahead(self, state: State, dt: float) -> Flow:
        if self.model.coupled and dt:
            return self.step(self.with_velocity(state), state.mass_balance, dt).flow
        return super().flow_ahead(state, dt)

    def step(self, state: State, a: Floats, dt: float) -> StepResult:
        best = self._solve_active_set(self._plan(state, a, dt), state.at_sea)
        if not best.misfit <= _WORST_MISFIT * self.greatest_thickness(state.surface):
            raise SolveError("the margin does not settle")
        self._active, flux = best.active, best.flow.flux
        surface, gained = self.lift_to_floor(best.moved, dt * a, -dt * self.leaving(flux))
        if state.at_sea is not None:
            calving = -dt * self.grid.integral(state.at_sea * self.grid.convergence(flux))
            on_land = ~state.at_sea.take(self.grid.around[1:3]).any(axis=0)
            gained = gained._replace(outflow=-dt * self.leaving(on_land * flux), calving=calving)
        # An emptied point must lie exactly on the floor, or round-off would give it ice to pass on.
        return StepResult(np.where(best.active.free, surface, self.floor), best.flow, gained)

    def floods_margin(self, before: State, after: State) -> bool:
        """Whether the step piled a tower of ice on a point that was nearly bare.

        FSSA stops that elsewhere, since the weight of the new ice drives it on. But ice of less
        than 10 m hardly deforms under any weight, so there only a shorter step helps.
        """
        thickness = before.surface - self.geometry.bed
        nearby = thickness.take(self.grid.neighbours).reshape(-1, *thickness.shape).max(axis=0)
        most = np.maximum(_FLOOD * nearby, MIN_THICKNESS)
        inflow = after.dt * (after.rate - after.mass_balance.clip(min=0))
        return bool((inflow > most)[before.surface < self.geometry.bed + MIN_THICKNESS].any())

    def change(self, solve: Solve, state: State, a: Floats, dt: float) -> Floats:
        step = self._plan(replace(state, dt=0.0), a, dt)
        return self._attempt(solve, step, self._limiter.all_free, None)[1]

    def _plan(self, state: State, a: Floats, dt: float) -> _Step:
        h, ratio = state.surface, dt / state.dt if state.dt else np.inf
        if self.model.order == 1 or ratio > LARGEST_STEP_RATIO or state.u is None:
            guess, u, weight = h, state.u, 1.0
        else:
            guess, u = np.maximum(h + dt * state.rate, self.floor), state.u + dt * state.u_rate
            weight = (1 + ratio) / (1 + 2 * ratio)
        walls = self.momentum.rock.walls(guess)
        return _Step(h, guess, u, a, dt, weight, (1 - weight) * state.flux, walls)

    def _solve_active_set(self, step: _Step, at_sea: Mask | None) -> _Pass:
        """Search for the points that end on the floor, and return the pass of least misfit."""
        supply = (step.start - self.floor + step.dt * step.a) * self.grid.areas
        supply[self.pinned & (supply > 0)] = np.inf
        moves = self._moves
        if at_sea is not None:
            moves = moves & ~at_sea
            supply[at_sea] = -np.inf  # so it passes on nothing, whatever flows onto it
        active, flow, passes = self._active, None, []
        asked = height = np.zeros(1)
        for relaxation in _RELAXATIONS:
            flow, change, wanted = self._attempt(self.momentum.solve, step, active, flow)
            if not np.isfinite(wanted).all():
                raise SolveError("the flux is not finite")
            active = self._limiter(step.dt * wanted, supply, step.walls.faces)
            flux, assumed = active.limiter_factor * wanted, step.guess + change
            moved = step.start + step.dt * (step.a + self.grid.convergence(flux)) * moves
            misfit = abs(np.maximum(moved, self.floor) - assumed).max()
            passes.append(_Pass(misfit, active, flow._replace(flux=flux), moved))
            if misfit <= _AGREEMENT:
                break
            asked = asked + relaxation * (wanted - asked)
            height = height + relaxation * (assumed - height)
            # A point that ended above the floor stays free, even if the new flux would empty it.
            above_floor = (height > self.floor + _AGREEMENT) & moves
            endless = np.where(above_floor, np.inf, supply)
            active = self._limiter(step.dt * asked, endless, step.walls.faces)
        return min(passes, key=lambda one: one.misfit)

    def _attempt(
        self, solve: Solve, step: _Step, active: ActiveSet, flow: Flow | None
    ) -> tuple[Flow, Floats, Floats]:
        """The flow, the change from the guess and the unlimited flux, if `active` is right.

        Without FSSA the flow does not depend on the active set, so an earlier pass's `flow` serves.
        """
        if self.model.coupled:
            assert step.u is not None
            implicit, known = self._damping_flux(step, step.u)
            implicit += step.weight * self._damping.advection(step.u)
            load = self._load(step, active, implicit, known)
            flow = solve(step.guess, load)
        else:
            flow = flow or solve(step.guess, SurfaceLoad(step.weight * step.dt, step.a))
            implicit, known = self._damping_flux(step, flow.u)
            load = self._load(step, active, implicit, known)
        change = load.change(flow.flux)
        wanted = step.weight * flow.flux + known + self._flux_of(implicit, change)
        return flow, change, wanted

    def _damping_flux(self, step: _Step, u: Floats) -> tuple[Floats, Floats]:
        """The damping's weights on the change, and all of the flux that is already known."""
        thickness = step.guess - self.geometry.bed
        implicit = self._damping.weights(step.weight * abs(u), thickness, step.walls.share)
        heights = step.guess.take(self.grid.around)
        return implicit, step.old_flux + (implicit * (heights - heights[1])).sum(axis=0)

    def _load(self, step: _Step, active: ActiveSet, implicit: Floats, known: Floats) -> FluxLoad:
        """The equation of the change, for a flux of `known` + `implicit` * change + the flow's.

        At a drained point the unknown is the outflow that the point cannot supply. At a dry or
        pinned one it is the ice that would have to be added to hold the height.
        """
        grid, free, drained = self.grid, active.free & self._moves, active.drained & self._moves
        prescribed = (self.floor - step.guess) * (self._moves & ~free)
        dt_limited = step.dt * active.limiter_factor

        by_unknown = dt_limited * implicit * free.take(grid.around)
        if drained.any():
            withheld = (grid.areas * drained).take(grid.around[1:3]) * active.outflow_share
            by_unknown[1] += withheld[0] * active.rightward
            by_unknown[2] += withheld[1] * ~active.rightward
        stencil = np.zeros(grid.neighbours.shape)
        stencil[1:] += by_unknown[:, grid.after]
        stencil[:-1] -= by_unknown[:, grid.before]
        stencil /= grid.areas
        stencil[2] += ~drained / grid.axes  # each axis holds its share of the diagonal

        moved_volume = dt_limited * (known + self._flux_of(implicit, prescribed))
        without_flux = step.start - step.guess - prescribed + step.dt * step.a
        return FluxLoad(
            dt=step.weight * step.dt,
            mass_balance=step.a,
            grid=grid,
            stencil=stencil,
            known=without_flux + grid.convergence(moved_volume),
            flux_weight=step.weight * dt_limited,
            free=free,
            prescribed=prescribed,
        )

    def _flux_of(self, weights: Floats, change: Floats) -> Floats:
        return np.asarray((weights * change.take(self.grid.around)).sum(axis=0))
