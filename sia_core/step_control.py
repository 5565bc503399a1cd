"""How long a step may be: an estimate of its error, the error that is allowed, and the next try."""

from math import ceil, inf, sqrt
from typing import NamedTuple

from .model import Model
from .support import validate
from .surface.bed import MovingBed
from .surface.forcing import Forcing, Weather
from .surface.scheme import Scheme, State

SMALLEST_STEP = 1e-7  # yr
_SHARE_OF_CHANGE = {1: 1e-3, 2: 5e-3}  # by order; at the second the estimate is far too high
_LEAST_TOLERANCE = 1e-4  # m, while the surface has hardly changed
_SAFETY, _MOST_SHRINKING, _GENTLE_GROWTH = 0.9, 0.2, 1.1  # factors on the step
_MOST_GROWTH = {1: 4.0, 2: 2.0}  # by order
_AIM, _LEVEL_GAIN, _TREND_GAIN = 0.15, 0.3, 0.4  # for SIA; the first is a share of the tolerance
_FEW_REJECTIONS, _WASTE = 5, 0.04  # more than these, and this share of the steps, are too many
_AMPLE = 0.05  # of the tolerance
_LONGEST_PAST = 3  # in units of the present step


class Tolerance(NamedTuple):
    """The RMS error that is allowed in one step. It is the least of these three."""

    metres: float = inf
    of_thickness: float = inf  # a share of the greatest thickness
    of_change: float = inf  # a share of the RMS change of the surface since the start

    @classmethod
    def of(cls, given: "float | Tolerance | None", model: Model, is_fixed: bool) -> "Tolerance":
        """The one that the argument `tolerance` stands for, with fixed or with automatic steps."""
        if isinstance(given, Tolerance):
            return given
        if given is not None:
            return EXACT_STEPS if given == inf else cls(validate.positive("tolerance", given))
        if model.is_conservative:
            return cls(1.0, of_change=_SHARE_OF_CHANGE[model.order])
        return EXACT_STEPS if is_fixed else cls(1.0, of_thickness=1e-3)


EXACT_STEPS = Tolerance()  # every step is taken as it is given


class StepControl:
    """Judges the steps of a `Simulation`. It holds the tolerance and the first surface."""

    def __init__(
        self, scheme: Scheme, tolerance: Tolerance, start: State, bed: MovingBed | None
    ) -> None:
        self._scheme, self._model, self.tolerance = scheme, scheme.model, tolerance
        self._first_surface, self._bed = start.surface, bed

    def allowed(self, before: State, after: State) -> float:
        """The RMS error in metres that the step between these states may have."""
        metres, of_thickness, of_change = self.tolerance
        if of_change < inf:
            if 0 < after.dt <= SMALLEST_STEP:  # a cliff can move too fast for a tolerance near zero
                return metres
            change = self._scheme.grid.rms(after.surface - self._first_surface)
            return min(metres, max(of_change * change, _LEAST_TOLERANCE))
        return min(metres, of_thickness * float(before.thickness.max()))

    def error(self, before: State, after: State, forcing: Forcing, weather: Weather) -> float:
        """dt^2 |h''| / 2, the error of a first-order step. At second order the true one is smaller.

        The step's distance from its prediction gives h'' at no extra solve. The first step has no
        past, so all that the ice flowed in it counts as error.
        """
        dt = after.dt
        miss = after.surface - self._scheme.predicted(before, after.mass_balance, dt)
        if self._bed:
            miss -= after.bed.height - before.bed.height
        if self._model.is_conservative:
            # Its prediction knows the step's mean balance, so the errors of that mean are added.
            miss = abs(miss + dt * forcing.feedback(before, after)) + 2 * weather.lost_snow
        if after.at_sea is not None:
            miss[after.at_sea] = 0
        if self._bed:
            miss += 2 * self._bed.error(before, after)
        # After a very long step, the estimate would hide the instability of a short one.
        span = dt + min(before.dt, _LONGEST_PAST * dt)
        return dt / span * self._scheme.grid.rms(miss)

    def step_toward(self, wanted: float, left: float) -> float:
        """The step to take, with `left` years to the next stop."""
        if wanted * (1 + 1e-9) >= left:
            return left
        # Second order cannot extrapolate from a tiny last step, so what is left is split evenly.
        return left / ceil(left / wanted) if self._model.is_conservative else wanted

    def next_step(self, before: State, dt: float, error: float, allowed: float) -> float:
        """The step to try after one of `dt` from the state `before`."""
        model, error = self._model, max(error, 1e-100)
        if model.is_conservative and not before.dt and allowed < error < inf:
            return _SAFETY * dt * allowed / error  # the first step's error is proportional to it
        most_growth = _MOST_GROWTH[model.order]
        is_plain_sia = not (model.traits.is_weak or model.fssa_weight)
        is_wasteful = before.solves - before.steps > _FEW_REJECTIONS + _WASTE * before.steps
        if error <= allowed and is_plain_sia and is_wasteful:
            # The step lies at its stability limit, where the error grows from step to step. A
            # proportional-integral controller sees that trend, and shortens the step in time.
            trend = before.step_error / error if before.step_error else 1.0
            factor = (_AIM * allowed / error) ** _LEVEL_GAIN * trend**_TREND_GAIN
        elif model.coupled and error < _AMPLE * allowed:  # no limit is near
            factor = most_growth
        else:
            # Growth builds up gradually, or a step near a limit would be rejected every time.
            recent_growth = (dt / before.dt) ** 2 if before.dt else inf
            # It starts from the step that was wanted, which an even split may have shortened.
            shortened = max(before.next_dt / dt, 1) if model.is_conservative else 1
            most_growth = min(max(recent_growth, _GENTLE_GROWTH * shortened), most_growth)
            factor = _SAFETY * sqrt(allowed / error)
        return dt * min(max(factor, _MOST_SHRINKING), most_growth)
