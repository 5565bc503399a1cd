"""One time step: the momentum balance coupled to the surface."""

from dataclasses import replace
from operator import add

import numpy as np

from ..errors import BlowUpError, RunError, SolveError
from ..flowline.geometry import Flowline
from ..momentum import build_momentum
from ..momentum.model import Model
from ..support.arrays import Floats
from .conservative_scheme import ConservativeScheme
from .forcing import Forcing, MassBalance
from .paper_scheme import PaperScheme
from .state import Budget, State

BLOW_UP_FACTOR = 5  # thickness, in units of the initial relief, that counts as a blow-up
THICKEST_ICE = 2e4  # m; the same bound for ice that accumulation builds


class Stepper:
    def __init__(self, line: Flowline, model: Model, mass_balance: MassBalance = None) -> None:
        self.line, self.model = line, model
        self.scheme = (PaperScheme if model.scheme == "paper" else ConservativeScheme)(line, model)
        self.grid = self.scheme.grid
        self.forcing = Forcing(line, self.scheme.pinned, mass_balance)
        surface, none = np.maximum(line.surface, self.scheme.floor), np.zeros_like(line.x)
        a = self.forcing.at(surface, 0.0)  # so that a bad one fails before any solve
        self.start = State(0.0, surface, none, a, Budget(), None, none, np.append(none, 0))
        self._ceiling = BLOW_UP_FACTOR * (surface.max() - line.bed.min())
        self.momentum = build_momentum(line, model)

    def with_velocity(self, state: State) -> State:
        """A state that no step has led to needs a solve of its own for that."""
        if state.u is not None:
            return state
        return replace(state, u=self.momentum.solve(state.surface, 0.0, 0 * state.surface).u)

    def mass_balance(self, state: State, dt: float, end: float | None = None) -> Floats:
        """At the middle of the step or, given the `end` of the run, as the mean over it."""
        h = state.surface
        if self.model.order == 2:
            h = np.maximum(h + dt / 2 * state.rate, self.scheme.floor)
        if end is None:
            return self.forcing.at(h, state.time + dt / 2)
        return self.forcing.mean(h, state.time, min(state.time + dt, end), end)

    def advance(
        self, state: State, dt: float, time: float | None = None, a: Floats | None = None
    ) -> State:
        """`time` is the arrival time, free of summed round-off, and `a` the mass balance."""
        a = self.mass_balance(state, dt) if a is None else a
        with np.errstate(over="ignore", invalid="ignore"):
            try:
                state = self.with_velocity(state) if self.model.coupled else state
                surface, flow, gained = self.scheme.step(self.momentum.solve, state, a, dt)
            except (SolveError, np.linalg.LinAlgError) as error:
                raise self._failure(SolveError, f"failed to solve ({error})", state, dt) from error
        if np.count_nonzero(a > 0) or state.budget.mass_balance > 0:
            self._ceiling = max(self._ceiling, THICKEST_ICE)
        if not (surface - self.line.bed).max() <= self._ceiling:
            raise self._failure(BlowUpError, "blew up", state, dt)
        return State(
            time=state.time + dt if time is None else time,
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

    def _failure(self, kind: type[RunError], what: str, state: State, dt: float) -> RunError:
        error = kind(
            f"{self.model.label} {what} in the step of {dt:g} yr from t = {state.time:g} yr. "
            "Take a smaller dt (largest_step finds the limit) or dt='auto', or stabilise the "
            "model with -FSSA, a larger theta or -UV."
        )
        error.time = state.time
        return error
