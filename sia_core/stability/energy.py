"""The paper's criterion: the integral of h^2 never grows up to a horizon."""

from collections.abc import Callable
from math import ceil, inf, isclose, isnan, nan, sqrt

from ..errors import RunError
from ..geometry import Grid
from ..runs.steps import FixedSteps
from ..simulation import Simulation
from ..support import Floats
from .step_limit import StepLimit

STRIDE = 2
BISECTIONS = 4  # so the limit is known to 2^(1/16), 4.4 %
_DESCENTS = 3  # halvings of a failing seed; growth at a still shorter step is no instability


class EnergyTest:
    """Follows one run from its first surface, and says when the energy has grown."""

    def __init__(self, grid: Grid, surface: Floats, about_mean: bool) -> None:
        self._grid, self._about_mean = grid, about_mean
        self._least = grid.energy(surface, about_mean)
        # Once a bump has decayed, its energy only jitters with the solver's and rounding errors.
        self._noise = 1e-10 * grid.energy(surface, True) + 1e-14 * self._least

    def fails(self, surface: Floats) -> bool:
        """Call it with each new surface in turn."""
        energy = self._grid.energy(surface, self._about_mean)
        self._least = min(self._least, energy)
        return energy > self._least + self._noise


class _Trials:
    """The runs of one search. All have the same start, and stop at their first gain of energy."""

    def __init__(
        self, sim: Simulation, horizon: Callable[[float], float], about_mean: bool
    ) -> None:
        self._sim, self._about_mean = sim, about_mean
        self._horizon = horizon
        self.solves = 0
        self.log: list[tuple[float, bool, float]] = []

    def passes(self, dt: float) -> bool:
        for tried, passed, _ in self.log:
            if isclose(tried, dt):
                return passed
        steps = ceil(self._horizon(dt) / dt - 1e-9)
        good = self._good_steps(dt, steps)
        self.log.append((dt, good == steps, good * dt))
        return good == steps

    def _good_steps(self, dt: float, steps: int) -> int:
        sim = self._sim
        sim.accept(sim.start)
        test = EnergyTest(sim.scheme.grid, sim.surface, self._about_mean)
        run = FixedSteps(sim, dt, end=inf)
        for step in range(steps):
            self.solves += 1
            try:
                run.take()
            except RunError:
                return step
            if test.fails(sim.state.surface):
                return step
        return steps


def _search(trials: _Trials, start: float, seed: float, horizon: float) -> float:
    """A long step may pass where a shorter one fails, so find the first failure, then bisect."""
    passed, failed = start, inf
    while not trials.passes(passed):
        if passed <= seed / STRIDE**_DESCENTS:
            return nan
        passed, failed = passed / STRIDE, passed
    while failed == inf:
        if passed >= horizon:
            return inf
        dt = min(passed * STRIDE, horizon)
        passed, failed = (dt, inf) if trials.passes(dt) else (passed, dt)
    for _ in range(BISECTIONS):
        dt = sqrt(passed * failed)
        passed, failed = (dt, failed) if trials.passes(dt) else (passed, dt)
    return passed


def energy_limit(
    sim: Simulation, horizon: float, about_mean: bool, max_steps: int, start: float, seed: float
) -> StepLimit:
    """The longest step at which the energy never grows within `horizon` years.

    The search begins at the step `start`. The limit is not expected to lie below the step `seed`.
    """

    def affordable(dt: float) -> float:
        # Steps below the seed keep its horizon, or they could pass just by stopping sooner.
        return min(horizon, max_steps * max(dt, seed))

    trials = _Trials(sim, affordable, about_mean)
    dt = _search(trials, start, seed, horizon)
    covered = affordable(seed if isnan(dt) else dt)
    method = "energy about the mean" if about_mean else "energy from zero"
    cut = covered < horizon * (1 - 1e-9)
    return StepLimit(dt, "energy", method, trials.solves, horizon, covered, cut, tuple(trials.log))
