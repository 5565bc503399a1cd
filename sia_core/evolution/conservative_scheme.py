"""The conservative surface step: h+ = h + dt (a + the convergence of a flux).

The flux is the flow's plus an implicit damping. At second order it is BDF2's blend of that, at the
extrapolated surface, with the last step's flux.
"""

from typing import NamedTuple

import numpy as np

from ..errors import SolveError
from ..flowline.geometry import Flowline
from ..momentum import Flow, SurfaceEquation
from ..momentum.model import Model
from ..support.arrays import Floats
from .limiter import Limiter, Regime
from .scheme import Scheme, Solve
from .state import Move, State, settle_on_floor

LARGEST_STEP_RATIO = 3.0  # beyond it, extrapolation is unsafe and a step is of first order
# How far each pass follows the last one's answer. Part of the way breaks most cycles.
_PASS_SHARES = (*[1.0] * 6, *[0.5] * 8, *[1.0] * 3, *[0.3] * 7)
_AGREEMENT = 1e-5  # m of misfit that ends the search
_WORST_MISFIT = 0.2  # of the greatest thickness, for the best pass of a search that never ends
# Of the surface velocity: half of SIA's kinematic wave speed, which is enough to keep it stable.
_IMPLICIT_WAVE_SPEED = 2.0


class _Step(NamedTuple):
    start: Floats  # h
    guess: Floats  # the surface that the flow is solved under
    u: Floats | None  # the surface velocity expected there
    a: Floats
    dt: float
    weight: float  # of the new flux
    remembered: Floats  # the last step's part of the flux


class ConservativeScheme(Scheme):
    def __init__(self, line: Flowline, model: Model) -> None:
        super().__init__(line, model)
        self._open = model.ends_that_are("open", line)
        self._limiter = Limiter(self.grid)
        self._regime = self._limiter.idle  # the last step's, as a first guess
        self._around = self.grid.node(np.arange(line.nx + 2) + np.arange(-2, 2)[:, None])
        kinks = abs(self.grid.slope_jump(line.bed)) * self.grid.weights
        kinks[self._ends] = 0
        self._cliff = kinks[self._around[:3, 1:]].max(axis=0)  # m

    def step(self, solve: Solve, state: State, a: Floats, dt: float) -> Move:
        step = self._plan(state, a, dt)
        misfit, self._regime, flow = self._settle(solve, step)
        if not misfit <= _WORST_MISFIT * (state.surface - self.line.bed).max():
            raise SolveError("the margin does not settle")
        moved = self._moved(step, flow.flux)
        leaving = (self.grid.areas * self.grid.convergence(flow.flux))[self.pinned].sum()
        leaving += sum(flow.flux[end] if end else -flow.flux[end] for end in self._open)
        surface, budget = settle_on_floor(
            self.grid, moved, self.floor, dt * a, -dt * float(leaving)
        )
        # An emptied point lies exactly on the floor, so that it has nothing to give.
        return Move(np.where(self._regime.free, surface, self.floor), flow, budget)

    def _plan(self, state: State, a: Floats, dt: float) -> _Step:
        h, ratio = state.surface, dt / state.dt if state.dt else np.inf
        if self.model.order == 1 or ratio > LARGEST_STEP_RATIO or state.u is None:
            return _Step(h, h, state.u, a, dt, 1.0, 0 * state.flux)
        guess, weight = np.maximum(h + dt * state.rate, self.floor), (1 + ratio) / (1 + 2 * ratio)
        return _Step(
            h, guess, state.u + dt * state.u_rate, a, dt, weight, (1 - weight) * state.flux
        )

    def _moved(self, step: _Step, flux: Floats) -> Floats:
        moved = step.start + step.dt * (step.a + self.grid.convergence(flux))
        moved[self.pinned] = step.start[self.pinned]
        return moved

    def _settle(self, solve: Solve, step: _Step) -> tuple[float, Regime, Flow]:
        """Search for the points that end on the floor.

        Every pass gives a flux that the ice can supply. Its misfit is how far the surface that it
        leads to lies from the one that the pass assumed.
        """
        supply = (step.start - self.floor + step.dt * step.a) * self.grid.areas
        supply[self.pinned] = np.where(supply[self.pinned] > 0, np.inf, 0)
        regime, flow, passes = self._regime, None, []
        asked, height = 0 * step.remembered, 0 * step.start
        for share in _PASS_SHARES:
            flow, change, wanted = self._attempt(solve, step, regime, flow)
            if not np.isfinite(wanted).all():
                raise SolveError("the flux is not finite")
            regime, assumed = self._limiter(step.dt * wanted, supply), step.guess + change
            flux = regime.passed * wanted
            misfit = abs(np.maximum(self._moved(step, flux), self.floor) - assumed).max()
            passes.append((misfit, regime, flow._replace(flux=flux)))
            if misfit <= _AGREEMENT:
                break
            # Points that held their own stay free, even if a reopened face seems to empty them.
            asked, height = asked + share * (wanted - asked), height + share * (assumed - height)
            sound = height > self.floor + _AGREEMENT
            regime = self._limiter(step.dt * asked, np.where(sound, np.inf, supply))
        return min(passes, key=lambda one: one[0])

    def change(self, solve: Solve, state: State, a: Floats, dt: float) -> Floats:
        step = _Step(state.surface, state.surface, state.u, a, dt, 1.0, 0 * state.flux)
        return self._attempt(solve, step, self._limiter.idle, None)[1]

    def _attempt(
        self, solve: Solve, step: _Step, regime: Regime, flow: Flow | None
    ) -> tuple[Flow, Floats, Floats]:
        """The flow, the change from the guess and the unlimited flux, if `regime` is right."""
        arguments = step.guess, step.weight * step.dt, step.a
        if self.model.coupled:
            assert step.u is not None
            u = step.u
        else:
            flow = flow or solve(*arguments)
            u = flow.u
        implicit = step.weight * self._damping(abs(u), step.guess - self.line.bed)
        heights = step.guess[self._around]
        known = step.remembered + (implicit * (heights - heights[1])).sum(axis=0)
        if self.model.coupled:
            implicit += step.weight * self._advection(u)
        equation = self._equation(step, regime, implicit, known)
        if self.model.coupled:
            flow = solve(*arguments, equation)
        assert flow is not None
        change = equation.change(self.grid, flow.flux)
        wanted = step.weight * flow.flux + known + (implicit * change[self._around]).sum(axis=0)
        return flow, change, wanted

    def _equation(
        self, step: _Step, regime: Regime, implicit: Floats, known: Floats
    ) -> SurfaceEquation:
        """The flux is `known`, plus `implicit` times the change around each face, plus the flow's.

        A drained point's unknown is the flux that it withholds, and a dry or pinned one's is the
        ice that it would need.
        """
        grid, free, drained = self.grid, regime.free.copy(), regime.drained.copy()
        free[self.pinned] = drained[self.pinned] = False
        held = np.where(free, 0, self.floor - step.guess)
        held[self.pinned] = 0
        passed = step.dt * regime.passed
        by_unknown = passed * implicit * free[self._around]
        withheld = (grid.areas * drained)[self._around[1:3]] * regime.split
        by_unknown[1:3] += withheld * [regime.rightward, ~regime.rightward]
        stencil = np.zeros((5, free.size))
        stencil[1:] += by_unknown[:, 1:]
        stencil[:-1] -= by_unknown[:, :-1]
        stencil /= grid.areas
        stencil[2] += ~drained
        known = passed * (known + (implicit * held[self._around]).sum(axis=0))
        load = step.start - step.guess - held + step.dt * step.a + grid.convergence(known)
        return SurfaceEquation(stencil, load, step.weight * passed, free, held)

    def _damping(self, speed: Floats, thickness: Floats) -> Floats:
        """The damping flux as a stencil on the four points around each face.

        With UV it is -dx |u| / 2 times the slope; else the slope of dx^2 |u| / 2 times its jumps.
        """
        grid, strength = self.grid, self.model.damping * speed / 2 * self.grid.width
        cells = np.zeros((4, self.line.nx))
        if self.model.upwind:
            cells[1:3] = np.outer([1, -1], grid.cell_mean(strength))
        else:
            if self.model.family == "SIA":
                # At a cliff the kink is no sawtooth, and the closed form's speed means nothing.
                # The weak forms need the damping there, to move ice through a steep front.
                thickest = thickness[self._around[:3, 1:]].max(axis=0)
                strength /= 1 + np.square((self._cliff / thickest) ** 2)
            strength[self._ends] = 0
            jumps = grid.weights**2 * strength * self._jump
            cells[1:] += jumps[:, 1:] / grid.spacing
            cells[:-1] -= jumps[:, :-1] / grid.spacing
        beyond = cells[:, [-1, 0]] * grid.periodic
        return np.hstack([beyond[:, :1], cells, beyond[:, 1:]])

    def _advection(self, u: Floats) -> Floats:
        """The flux that the change itself carries, upwind. It vanishes in a steady state."""
        wave = _IMPLICIT_WAVE_SPEED * self.grid.face_width * self.grid.face_mean(u)
        outward = {0: min(wave[0], 0), -1: max(wave[-1], 0)}
        wave = self.grid.faces(wave[1:-1], {end: outward[end] for end in self._open})
        return np.array([0 * wave, wave.clip(min=0), wave.clip(max=0), 0 * wave])
