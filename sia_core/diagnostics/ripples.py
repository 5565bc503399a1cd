"""Notice a surface that goes up and down: from step to step, or from point to point."""

import numpy as np

from ..errors import warn_of_physics
from ..geometry import Grid
from ..geometry.points import place
from ..support import Floats
from ..surface.scheme import Scheme, State, ice_thickness
from .advice import step_advice

_REVERSALS, _LAST_REVERSALS = 8, 4  # steps in a row, at any time and at the end of the run
# A reversal below either of these is noise.
_SHARE_OF_CHANGE, _SHARE_OF_THICKNESS = 1e-3, 1e-6
_CHECKER_HEIGHT = 0.01  # of the greatest thickness
_CHECKER_POINTS, _CHECKER_SHARE = 6, 0.01  # the fewest points, and their least share of the ice's


class Oscillation:
    """Notices a surface that goes up in one step and down in the next, and warns once.

    Such a run need not blow up, and its energy may go on falling, so this is the only sign.
    A step reverses if its rate differs from the last step's by more than their sum, in RMS.
    """

    def __init__(self, scheme: Scheme, start: State) -> None:
        self._scheme, self._start, self._last = scheme, start, start
        self._last_rate: Floats | None = None
        self._heights: list[float] = []  # of the latest reversals in a row
        self._has_warned = False

    def after_step(self, state: State) -> None:
        if self._has_warned:
            return
        rate = (state.surface - self._last.surface) / (state.time - self._last.time)
        height = self._height(state, rate)
        self._heights = [*self._heights[-_REVERSALS:], height] if height else []
        self._last, self._last_rate = state, rate
        self._warn_if_lasting(_REVERSALS)

    def after_run(self) -> bool:
        """Whether the run oscillated. Fewer reversals count here, as they spoil the result."""
        self._warn_if_lasting(_LAST_REVERSALS)
        return self._has_warned

    def _height(self, state: State, rate: Floats) -> float:
        """The RMS height of this step's reversal in metres, or zero if it has none that counts."""
        grid = self._scheme.grid
        if self._last_rate is None or grid.integral(rate * self._last_rate) >= 0:
            return 0.0
        jump = grid.rms(rate - self._last_rate)
        if jump < 2 * grid.rms(state.mass_balance - self._last.mass_balance):
            return 0.0  # the seasons or the weather did that
        height = jump * (state.time - self._last.time) / 2
        noise = max(
            _SHARE_OF_CHANGE * grid.rms(state.surface - self._start.surface),
            _SHARE_OF_THICKNESS * state.thickness.max(),
        )
        return height if height > noise else 0.0

    def _warn_if_lasting(self, steps: int) -> None:
        """Warn if the last so many steps all reversed, and the reversals are not dying out."""
        heights, state = self._heights[-steps:], self._last
        if not self._has_warned and len(heights) == steps and heights[-1] > heights[0] / 2:
            self._has_warned, model = True, self._scheme.model
            warn_of_physics(
                f"The surface oscillates by {heights[-1]:.2g} m RMS from step to step at "
                f"t = {state.time:.4g} yr, so the step is too long for {model.name}, and the "
                f"result may be far off. {step_advice(model)}"
            )


def check_for_checkerboard(scheme: Scheme, state: State) -> bool:
    """Warn, and return True, if the run has made a zigzag in the surface.

    A rough bed or a ragged margin may give a true zigzag, so one counts only within the ice, and
    only by as much as it is higher than the bed's steps.
    """
    geometry, model, grid = scheme.geometry, scheme.model, scheme.grid
    thickness = ice_thickness(state.thickness, model.min_thickness) * ~scheme.pinned
    zigzag = np.minimum(
        _zigzag(grid, state.surface), _zigzag(grid, state.surface - geometry.surface)
    )
    bed_steps = np.ptp(np.diff(state.bed.height.take(grid.neighbours), axis=0), axis=0)
    within = (thickness.take(grid.neighbours) > 0).all(axis=0)
    height = (within * (zigzag - bed_steps)).max(axis=0)
    points = np.count_nonzero(height > _CHECKER_HEIGHT * thickness.max())
    if points < max(_CHECKER_POINTS, _CHECKER_SHARE * np.count_nonzero(thickness)):
        return False
    remedy = "Take a smaller dt" if model.is_conservative else "Use scheme='conservative'"
    warn_of_physics(
        f"At t = {state.time:.4g} yr the surface has a checkerboard: near "
        f"{place(geometry, height.argmax())} it goes up and down by {height.max():,.1f} m from "
        f"point to point. That is an error of the scheme. {remedy}."
    )
    return True


def _zigzag(grid: Grid, values: Floats) -> Floats:
    """Along each axis, the least of four rises and falls that alternate, or else zero."""
    rises = np.diff(values.take(grid.neighbours), axis=0)
    rises[[0, 2]] *= -1
    return np.asarray(rises.min(axis=0).clip(min=0) - rises.max(axis=0).clip(max=0))
