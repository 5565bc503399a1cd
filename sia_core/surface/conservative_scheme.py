"""The conservative surface step: h_new = h + dt (a + the convergence of a flux).

The flux is the flow's plus an implicit damping. At second order (BDF2) it is taken at the
extrapolated surface, and blended with the last step's flux. A flux that depends on the change of h
is held as a stencil on the four points around each face.
"""

from typing import NamedTuple

import numpy as np

from ..errors import SolveError
from ..geometry import Flowline, Grid
from ..model import Model
from ..momentum import Flow, FluxLoad, SurfaceLoad
from ..support import Floats
from ..support.constants import MIN_THICKNESS
from .limiter import ActiveSet, Limiter
from .scheme import Scheme, Solve, State, StepResult

LARGEST_STEP_RATIO = 3.0  # beyond it, extrapolation is unsafe and a step is of first order
# For each pass of the search for the active set. Under-relaxation breaks most of its cycles.
_RELAXATIONS = (*[1.0] * 6, *[0.5] * 8, *[1.0] * 3, *[0.3] * 7)
_AGREEMENT = 1e-5  # m of misfit that ends the search
_WORST_MISFIT = 0.2  # of the greatest thickness: the most to accept if the search does not converge
# In units of the surface velocity. Half of SIA's kinematic wave speed is enough.
_IMPLICIT_WAVE_SPEED = 2.0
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


class ConservativeScheme(Scheme):
    """Moves ice from point to point, so that the volume is kept.

    It holds the limiter and the last step's active set, which is the next step's first guess.
    """

    geometry: Flowline
    grid: Grid
    pinned: list[int]

    def __init__(self, line: Flowline, model: Model) -> None:
        super().__init__(line, model)
        self._open = model.ends_that_are("open", line)
        self.most_halvings = _MOST_HALVINGS if model.coupled else 0
        self._limiter = Limiter(self.grid)
        self._active = self._limiter.all_free
        self._around = self.grid.node(np.arange(line.nx + 2) + np.arange(-2, 2)[:, None])
        kinks = abs(self.grid.slope_jump(line.bed)) * self.grid.weights
        kinks[self._ends] = 0
        self._cliff_height = kinks[self._around[:3, 1:]].max(axis=0)

    def ready_to_step(self, state: State) -> State:
        """With FSSA, the damping must be known before the flow, and so needs the last velocity."""
        return self.with_velocity(state) if self.model.coupled else state

    def flow_ahead(self, state: State, dt: float) -> Flow:
        if self.model.coupled and dt:
            return self.step(self.with_velocity(state), state.mass_balance, dt).flow
        return super().flow_ahead(state, dt)

    def step(self, state: State, a: Floats, dt: float) -> StepResult:
        step = self._plan(state, a, dt)
        misfit, self._active, flow = self._solve_active_set(step)
        if not misfit <= _WORST_MISFIT * self.greatest_thickness(state.surface):
            raise SolveError("the margin does not settle")
        moved = self._moved(step, flow.flux)
        leaving = (self.grid.areas * self.grid.convergence(flow.flux))[self.pinned].sum()
        leaving += sum(flow.flux[end] if end else -flow.flux[end] for end in self._open)
        surface, gained = self.lift_to_floor(moved, dt * a, -dt * float(leaving))
        # An emptied point must lie exactly on the floor, or round-off would give it ice to pass on.
        return StepResult(np.where(self._active.free, surface, self.floor), flow, gained)

    def floods_margin(self, before: State, after: State) -> bool:
        """Whether the step piled a tower of ice on a point that was nearly bare.

        FSSA stops that elsewhere, since the weight of the new ice drives it on. But ice of less
        than 10 m hardly deforms under any weight, so there only a shorter step helps.
        """
        thickness = before.surface - self.geometry.bed
        nearby = thickness[self._around].max(axis=0)
        most = np.maximum(_FLOOD * np.maximum(nearby[1:], nearby[:-1]), MIN_THICKNESS)
        inflow = after.dt * (after.rate - after.mass_balance.clip(min=0))
        return bool((inflow > most)[before.surface < self.geometry.bed + MIN_THICKNESS].any())

    def change(self, solve: Solve, state: State, a: Floats, dt: float) -> Floats:
        step = _Step(state.surface, state.surface, state.u, a, dt, 1.0, 0 * state.flux)
        return self._attempt(solve, step, self._limiter.all_free, None)[1]

    def _plan(self, state: State, a: Floats, dt: float) -> _Step:
        h, ratio = state.surface, dt / state.dt if state.dt else np.inf
        if self.model.order == 1 or ratio > LARGEST_STEP_RATIO or state.u is None:
            return _Step(h, h, state.u, a, dt, 1.0, 0 * state.flux)
        guess, u = np.maximum(h + dt * state.rate, self.floor), state.u + dt * state.u_rate
        weight = (1 + ratio) / (1 + 2 * ratio)
        return _Step(h, guess, u, a, dt, weight, (1 - weight) * state.flux)

    def _moved(self, step: _Step, flux: Floats) -> Floats:
        moved = step.start + step.dt * (step.a + self.grid.convergence(flux))
        moved[self.pinned] = step.start[self.pinned]
        return moved

    def _solve_active_set(self, step: _Step) -> tuple[float, ActiveSet, Flow]:
        """Search for the points that end on the floor, and return the pass of least misfit.

        Every pass gives a flux that the ice can supply. Its misfit is the distance between the
        surface that this flux leads to and the one that the pass assumed.
        """
        supply = (step.start - self.floor + step.dt * step.a) * self.grid.areas
        supply[self.pinned] = np.where(supply[self.pinned] > 0, np.inf, 0)
        active, flow, passes = self._active, None, []
        asked, height = 0 * step.old_flux, 0 * step.start
        for relaxation in _RELAXATIONS:
            flow, change, wanted = self._attempt(self.momentum.solve, step, active, flow)
            if not np.isfinite(wanted).all():
                raise SolveError("the flux is not finite")
            active, assumed = self._limiter(step.dt * wanted, supply), step.guess + change
            flux = active.limiter_factor * wanted
            misfit = abs(np.maximum(self._moved(step, flux), self.floor) - assumed).max()
            passes.append((misfit, active, flow._replace(flux=flux)))
            if misfit <= _AGREEMENT:
                break
            asked = asked + relaxation * (wanted - asked)
            height = height + relaxation * (assumed - height)
            # A point that ended above the floor stays free, even if the new flux would empty it.
            above_floor = height > self.floor + _AGREEMENT
            active = self._limiter(step.dt * asked, np.where(above_floor, np.inf, supply))
        return min(passes, key=lambda one: one[0])

    def _attempt(
        self, solve: Solve, step: _Step, active: ActiveSet, flow: Flow | None
    ) -> tuple[Flow, Floats, Floats]:
        """The flow, the change from the guess and the unlimited flux, if `active` is right.

        Without FSSA the flow does not depend on the active set, so an earlier pass's `flow` serves.
        """
        if self.model.coupled:
            assert step.u is not None
            implicit, known = self._damping_flux(step, step.u)
            implicit += step.weight * self._advection(step.u)
            load = self._load(step, active, implicit, known)
            flow = solve(step.guess, load)
        else:
            flow = flow or solve(step.guess, SurfaceLoad(step.weight * step.dt, step.a))
            implicit, known = self._damping_flux(step, flow.u)
            load = self._load(step, active, implicit, known)
        change = load.change(self.grid, flow.flux)
        wanted = step.weight * flow.flux + known + (implicit * change[self._around]).sum(axis=0)
        return flow, change, wanted

    def _damping_flux(self, step: _Step, u: Floats) -> tuple[Floats, Floats]:
        """The damping's stencil on the change, and all of the flux that is already known."""
        implicit = step.weight * self._damping(abs(u), step.guess - self.geometry.bed)
        heights = step.guess[self._around]
        return implicit, step.old_flux + (implicit * (heights - heights[1])).sum(axis=0)

    def _load(self, step: _Step, active: ActiveSet, implicit: Floats, known: Floats) -> FluxLoad:
        """The equation of the change, for a flux of `known` + `implicit` * change + the flow's.

        At a drained point the unknown is the outflow that the point cannot supply. At a dry or
        pinned one it is the ice that would have to be added to hold the height.
        """
        grid, free, drained = self.grid, active.free.copy(), active.drained.copy()
        free[self.pinned] = drained[self.pinned] = False
        prescribed = np.where(free, 0, self.floor - step.guess)
        prescribed[self.pinned] = 0
        dt_limited = step.dt * active.limiter_factor

        by_unknown = dt_limited * implicit * free[self._around]
        withheld = (grid.areas * drained)[self._around[1:3]] * active.outflow_share
        by_unknown[1:3] += withheld * [active.rightward, ~active.rightward]
        stencil = np.zeros((5, free.size))
        stencil[1:] += by_unknown[:, 1:]
        stencil[:-1] -= by_unknown[:, :-1]
        stencil /= grid.areas
        stencil[2] += ~drained

        moved_volume = dt_limited * (known + (implicit * prescribed[self._around]).sum(axis=0))
        without_flux = step.start - step.guess - prescribed + step.dt * step.a
        return FluxLoad(
            dt=step.weight * step.dt,
            mass_balance=step.a,
            stencil=stencil,
            known=without_flux + grid.convergence(moved_volume),
            flux_weight=step.weight * dt_limited,
            free=free,
            prescribed=prescribed,
        )

    def _damping(self, speed: Floats, thickness: Floats) -> Floats:
        """The damping flux as a stencil.

        With upwind viscosity it is -dx |u| / 2 times the slope. Otherwise it is the derivative of
        dx^2 |u| / 2 times the jump of the slope, which acts on the shortest waves alone.
        """
        grid, strength = self.grid, self.model.damping * speed / 2 * self.grid.width
        cells = np.zeros((4, self.geometry.nx))
        if self.model.upwind:
            cells[1:3] = np.outer([1, -1], grid.cell_mean(strength))
        else:
            if self.model.family == "SIA":
                # Over a cliff the surface has a true kink, and SIA's speed is far too high, so the
                # damping fades out. The weak forms need it there, to move ice through the front.
                thickest = thickness[self._around[:3, 1:]].max(axis=0)
                strength /= 1 + np.square((self._cliff_height / thickest) ** 2)
            strength[self._ends] = 0
            jumps = grid.weights**2 * strength * grid.slope_jump_stencil
            cells[1:] += jumps[:, 1:] / grid.spacing
            cells[:-1] -= jumps[:, :-1] / grid.spacing
        beyond = cells[:, [-1, 0]] * grid.periodic
        return np.hstack([beyond[:, :1], cells, beyond[:, 1:]])

    def _advection(self, u: Floats) -> Floats:
        """The upwind flux of the change itself, as a stencil. It vanishes in a steady state."""
        wave = _IMPLICIT_WAVE_SPEED * self.grid.face_width * self.grid.face_mean(u)
        outward = {0: min(wave[0], 0), -1: max(wave[-1], 0)}
        wave = self.grid.faces(wave[1:-1], {end: outward[end] for end in self._open})
        return np.array([0 * wave, wave.clip(min=0), wave.clip(max=0), 0 * wave])
