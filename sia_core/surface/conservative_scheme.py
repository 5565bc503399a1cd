"""The conservative surface step: h_new = h + dt (a + the convergence of a flux).

The flux is the flow's plus an implicit damping. At second order (BDF2) it is taken at the
extrapolated surface, and blended with the last step's flux. On a sheet all of this is done along
both axes, and the fluxes into a point add up.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import SolveError
from ..momentum.base import Fields, Flow, Momentum, SurfaceLoad
from ..support import Floats, Mask
from .damping import Damping
from .flux_equation import FluxEquation
from .limiter import ActiveSet, Limiter
from .scheme import Scheme, Solve, State, StepResult
from .sea import Sea

LARGEST_STEP_RATIO = 3.0  # beyond it, extrapolation is unsafe and a step is of first order
# For each pass of the search for the active set. Under-relaxation breaks most of its cycles.
_RELAXATIONS = (*[1.0] * 6, *[0.5] * 8, *[1.0] * 3, *[0.3] * 7)
_AGREEMENT = 1e-5  # m of misfit that ends the search
_TOLERANCE = 1e-9  # the relative residual of a sheet's solve, unless the flow depends on it
_WORST_MISFIT = 0.2  # of the greatest thickness: the most to accept if the search does not converge
# For SIA-FSSA: that misfit over the greatest thickness, and each solve's relative residual.
_LOOSE_AGREEMENT, _LOOSE_TOLERANCE = 0.02, 1e-3


class _Step(NamedTuple):
    """What is known of a step before its active set is, laid out as on the flow's grid."""

    guess: Floats  # the surface that the flow is solved under
    supply: Floats  # the volume that each point can give from its own ice
    walls: Mask
    equation: FluxEquation
    flow: Flow | None  # None if it can be solved only together with the change


class _Pass(NamedTuple):
    """One pass of the search for the active set. It gives a flux that the ice can supply."""

    misfit: float  # the greatest distance between `moved` and the surface that the pass assumed
    active: ActiveSet
    u: Floats
    flux: Floats
    moved: Floats  # the surface that its flux leads to


class ConservativeScheme(Scheme):
    """Moves ice from point to point, so that the volume is kept.

    It holds the damping, the limiter, and the last step's active set, which is the next step's
    first guess.
    """

    def __init__(self, momentum: Momentum, sea: Sea | None = None) -> None:
        super().__init__(momentum, sea)
        self._damping = Damping(momentum.grid, self.model, momentum.bed)
        self._limiter = Limiter(momentum.grid)
        self._active, self._pinned = self._limiter.all_free, momentum.grid.pack(self.pinned)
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

    def step(self, state: State, a: Floats, dt: float) -> StepResult:
        best = self._solve_active_set(self._plan(self.momentum.solve, state, a, dt))
        if not best.misfit <= _WORST_MISFIT * self.greatest_thickness(state.surface):
            raise SolveError("the search for the ice-free points did not converge")
        self._active, grid = best.active, self.momentum.grid
        flow = Flow(grid.unpack(best.u), None, grid.unpack_faces(best.flux))
        moved = grid.unpack(best.moved, outside=state.surface)
        surface, gained = self.lift_to_floor(moved, dt * a, -dt * self.leaving(flow.flux))
        if state.at_sea is not None:
            calved = dt * state.at_sea * grid.unpack(grid.convergence(best.flux))
            outflow = gained.outflow + self.grid.integral(self.pinned * calved)
            gained = gained._replace(outflow=outflow, calving=-self.grid.integral(calved))
        # An emptied point must lie exactly on the floor, or round-off would give it ice to pass on.
        free = grid.unpack(best.active.free, outside=True)
        return StepResult(np.where(free, surface, self.floor), flow, gained)

    def predicted(self, state: State, a: Floats, dt: float) -> Floats:
        moves = ~self.pinned if state.at_sea is None else ~self.pinned & ~state.at_sea
        rate = moves * (a + self.grid.convergence(state.flux))
        return np.maximum(state.surface + dt * rate, self.floor)

    def change(self, solve: Solve, state: State, a: Floats, dt: float) -> Floats:
        step = self._plan(solve, replace(state, dt=0.0), a, dt)
        load = step.equation.load(self._limiter.all_free)
        flow = step.flow or solve(step.guess, load)
        return np.asarray(self.momentum.grid.unpack(load.change(flow.flux)))

    def _plan(self, solve: Solve, state: State, a: Floats, dt: float) -> _Step:
        grid, floor = self.momentum.grid, self.momentum.floor
        h, ratio = grid.pack(state.surface), dt / state.dt if state.dt else np.inf
        guess, ahead, weight = h, 0.0, 1.0
        if self.model.order == 2 and ratio <= LARGEST_STEP_RATIO and state.u is not None:
            guess, ahead = grid.pack(self.predicted(state, a, dt)), dt
            weight = (1 + ratio) / (1 + 2 * ratio)

        a = grid.pack(a)
        flow = None if self._loads_the_flow else solve(guess, SurfaceLoad(weight * dt, a))
        u = flow.u if flow else np.add(np.asarray(state.u), ahead * state.u_rate)
        walls, thickness = self.momentum.rock.walls(guess), guess - self.momentum.bed
        implicit = self._damping.weights(weight * abs(u), thickness, walls.share)
        heights = guess.take(grid.around)
        known = (implicit * (heights - heights[1])).sum(axis=0)
        if weight < 1:
            known += (1 - weight) * grid.pack_faces(state.flux)
        if self.model.coupled:
            implicit[1:3] += weight * self._fssa_weights(flow, u, thickness)

        supply, moves = (h - floor + dt * a) * grid.areas, ~self._pinned
        supply[self._pinned & (supply > 0)] = np.inf
        if state.at_sea is not None:
            at_sea = grid.pack(state.at_sea)
            supply[at_sea], moves = -np.inf, moves & ~at_sea  # so it passes on nothing that it gets
        changes = h - guess + dt * a, np.where(moves, floor, h) - guess
        equation = FluxEquation(grid, dt, weight, a, moves, *changes, known, implicit)
        return _Step(guess, supply, walls.faces, equation, flow)

    def _fssa_weights(self, flow: Flow | None, u: Floats, thickness: Floats) -> Floats:
        """The flux that FSSA adds, as weights on the change at the two points of each face.

        The change is advected. A weak form then feels its weight in the flow itself. In SIA-FSSA
        that weight adds theta times the slope of the change to the slope that drives the flux.
        """
        if flow is None:
            return self._damping.advection(u)
        assert flow.conductance is not None
        load = np.outer([1, -1], self.model.theta * flow.conductance)
        return load + self._damping.advection_by_flux(flow.flux, thickness)

    def _solve_active_set(self, step: _Step) -> _Pass:
        """Search for the points that end on the floor, and return the pass of least misfit."""
        equation, active, passes = step.equation, self._active, []
        agreement, tolerance = _AGREEMENT, _TOLERANCE if step.flow else 0.0
        if step.flow and self.model.coupled:  # SIA-FSSA, which is there for speed
            agreement = _LOOSE_AGREEMENT * (step.guess - self.momentum.bed).max()
            tolerance = _LOOSE_TOLERANCE
        if step.flow and (self.model.coupled or self.grid.axes > 1):
            # The flux under the guess tells more than the last step does, and on a sheet a pass is
            # dear. A loose search needs it too, or a resumed run would differ.
            explicit = equation.weight * step.flow.flux + equation.known
            above_floor = -equation.at_rest if self.model.coupled else np.zeros(1)
            active = self._guess_active(step, explicit, above_floor)
        asked = height = np.zeros(1)
        for relaxation in _RELAXATIONS:
            load = equation.load(active, tolerance)
            flow = step.flow or self.momentum.solve(step.guess, load)
            assumed = load.change(flow.flux)
            wanted = equation.flux(flow.flux, assumed)
            if not np.isfinite(wanted).all():
                raise SolveError("the flux is not finite")
            active = self._limiter(equation.dt * wanted, step.supply, step.walls)
            flux = active.limiter_factor * wanted
            change = equation.change_under(flux)
            misfit = abs(np.maximum(change, equation.at_rest) - assumed).max()
            passes.append(_Pass(misfit, active, flow.u, flux, step.guess + change))
            if misfit <= agreement:
                break
            asked = asked + relaxation * (wanted - asked)
            height = height + relaxation * (assumed - equation.at_rest - height)
            active = self._guess_active(step, asked, height)
        return min(passes, key=lambda one: one.misfit)

    def _guess_active(self, step: _Step, flux: Floats, above_floor: Floats) -> ActiveSet:
        """A point that is expected above the floor stays free, even if this flux would empty it."""
        supply = np.where((above_floor > _AGREEMENT) & step.equation.moves, np.inf, step.supply)
        return self._limiter(step.equation.dt * flux, supply, step.walls)
