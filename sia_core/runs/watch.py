"""Watch a run for signs that it is physically wrong, and give a PhysicsWarning for each."""

from typing import Any

import numpy as np

from ..errors import warn_of_physics
from ..geometry import Flowline, Geometry
from ..model import Model
from ..momentum.validity import check_model
from ..support import Floats
from ..surface.scheme import Scheme, State
from .records import ice_thickness

_PILE = 0.05  # of the greatest thickness
_THICK_CUT = 0.2  # of the greatest thickness
# Beyond each of these four, we found cut glaciers that were over 10 % off the uncut ones.
_ROUGH = 0.02  # of the thickness at the cut
_BEND = 0.1  # of the slope at the cut
_GENTLE_SLOPE = 0.07
_NEAR_SNOUT = 3.0  # in units of H / S, the distance over which a change at the cut is felt
_FLOOR_SHARE = 0.05  # of the glacier's volume
_SWINGS, _LAST_SWINGS = 8, 4  # steps in a row, at any time and at the end of the run
# A swing below either of these is noise.
_SHARE_OF_CHANGE, _SHARE_OF_THICKNESS = 1e-3, 1e-6


class Watch:
    """Follows a run of `simulate`, and warns once about each thing that deserves doubt."""

    def __init__(self, scheme: Scheme, start: State, fixed_step: bool) -> None:
        self._scheme, self._geometry, self._model = scheme, scheme.geometry, scheme.model
        self._start = start
        self._grid: Any = scheme.grid  # only a flowline has the ends and the fluxes that need it
        self._model_is_off = check_model(self._geometry, self._model, start.surface, start.time)
        self._piled = dict.fromkeys(self._model.ends_that_are("closed", self._geometry), 0.0)  # m
        # An automatic step shortens by itself when the surface starts to swing.
        self._swings = Swings(scheme, start) if fixed_step else None

    def after_step(self, state: State) -> None:
        for end in list(self._piled):
            self._check_closed_end(state, end)
        if self._swings:
            self._swings.after_step(state)

    def after_run(self, state: State) -> None:
        """Check the floor, the open ends, and the model again if the ice has changed much."""
        self._check_floor(state)
        for end in self._scheme.momentum.slabs:
            self._check_open_end(state, end)
        change = abs(state.surface - self._start.surface).max()
        thickest = self._scheme.greatest_thickness(self._start.surface)
        # A surface that swings is no fair test of the model.
        has_swung = self._swings is not None and self._swings.after_run()
        is_in_doubt = self._model_is_off or has_swung
        if not is_in_doubt and change > _PILE * thickest:
            check_model(self._geometry, self._model, state.surface, state.time)

    def _check_floor(self, state: State) -> None:
        """Ice that forms on bare ground has the floor's thickness on top of what fell or came."""
        floor, integral = self._model.min_thickness, self._scheme.grid.integral
        ice = ice_thickness(state.surface - self._geometry.bed, floor)
        added = integral((floor - self._geometry.thickness).clip(0) * (ice > 0))
        if added > _FLOOR_SHARE * integral(ice):
            remedy = "Lower min_thickness"
            if self._model.scheme == "paper" and isinstance(self._geometry, Flowline):
                remedy = "Use scheme='conservative', whose floor is thin"
            warn_of_physics(
                f"{added / integral(ice):.0%} of the ice at t = {state.time:.4g} yr is the "
                f"thickness floor of {floor:g} m, on which ice forms over bare ground. {remedy}."
            )

    def _check_open_end(self, state: State, end: int) -> None:
        """Where much ice stands at the cut, the slab beyond it must be a fair guess."""
        thickness, slab = state.surface - self._geometry.bed, self._scheme.momentum.slabs[end]
        if thickness[end] - self._model.min_thickness <= _THICK_CUT * thickness.max():
            return
        place = f"the open end at x = {self._geometry.x[end]:g} m"
        if not slab.slope(state.surface):
            warn_of_physics(
                f"The surface does not fall toward {place}, so hardly any ice leaves there, and "
                "none enters. Make that end 'closed' if it is a divide, or 'pinned' to feed ice in."
            )
        elif reason := self._why_unlike_a_slab(state, end):
            warn_of_physics(
                f"Near {place} {reason}, so what lies beyond is hard to guess. The ice there may "
                "be over 10 % too thick or too thin, and some of that error reaches upstream. "
                "Extend the line, if that ice matters."
            )

    def _why_unlike_a_slab(self, state: State, end: int) -> str | None:
        slab = self._scheme.momentum.slabs[end]
        slope = abs(slab.slope(state.surface))
        roughness, bend = slab.bed_shape(state.surface)
        if roughness > _ROUGH:
            return f"the bed has bumps of {roughness:.0%} of the thickness"
        if slope < _GENTLE_SLOPE:
            return f"the surface falls by only {slope:.1%}"
        if bend > _BEND * slope:
            return "the bed flattens or steepens"
        # What melts or thickens the ice is taken from the flux, which runs out at the snout.
        last_points = np.s_[-3:] if end else np.s_[:3]
        loss = (self._grid.width * (state.rate - state.mass_balance))[last_points].mean()
        felt_over = (state.surface - self._geometry.bed)[end] / slope
        if abs(state.flux[end]) < _NEAR_SNOUT * felt_over * loss:
            return "the glacier is close to its snout"
        return None

    def _check_closed_end(self, state: State, end: int) -> None:
        """Add up what flows into the end's point. An end near the top is a divide, not a dam."""
        inflow = state.dt * self._grid.convergence(state.flux)[end]
        self._piled[end] = max(self._piled[end] + inflow, 0)
        thickness = state.surface - self._geometry.bed
        at_wall = thickness[[0, 1] if end == 0 else [-1, -2]].max() - self._model.min_thickness
        is_low = state.surface[end] < state.surface.max() - np.ptp(state.surface) / 3
        if is_low and min(self._piled[end], at_wall) > _PILE * thickness.max():
            del self._piled[end]
            ends = list(self._model.end_kinds)
            ends[end] = "open" if self._model.scheme == "conservative" else "pinned"
            warn_of_physics(
                f"Ice is piling up against the closed end at x = {self._geometry.x[end]:g} m by "
                f"t = {state.time:.4g} yr, so the glacier is dammed there. Extend the line beyond "
                f"the snout, or let the ice leave with ends={tuple(ends)}."
            )


class Swings:
    """Notices a surface that goes up in one step and down in the next, and warns once.

    Such a run need not blow up, and its energy may go on falling, so the swings are the only sign.
    A step swings if its rate of change differs from the last step's by more than their sum, in RMS.
    """

    def __init__(self, scheme: Scheme, start: State) -> None:
        self._scheme, self._start, self._last = scheme, start, start
        self._last_rate: Floats | None = None
        self._heights: list[float] = []  # of the swings since the last step that did not swing
        self._has_warned = False

    def after_step(self, state: State) -> None:
        if self._has_warned:
            return
        # Not `state.rate`, which belongs to the last part of a step that was taken in halves.
        rate = (state.surface - self._last.surface) / (state.time - self._last.time)
        height = self._height(state, rate)
        self._heights = [*self._heights[-_SWINGS:], height] if height else []
        self._last, self._last_rate = state, rate
        self._warn_if_lasting(_SWINGS)

    def after_run(self) -> bool:
        """Whether the run has swung. Fewer swings count here, since they spoil the last surface."""
        self._warn_if_lasting(_LAST_SWINGS)
        return self._has_warned

    def _height(self, state: State, rate: Floats) -> float:
        """The RMS height of this step's swing in metres, or zero if it has none that counts."""
        grid = self._scheme.grid
        if self._last_rate is None or grid.integral(rate * self._last_rate) >= 0:
            return 0.0
        jump = grid.rms(rate - self._last_rate)
        if jump < 2 * grid.rms(state.mass_balance - self._last.mass_balance):
            return 0.0  # the seasons or the weather did that
        height = jump * (state.time - self._last.time) / 2
        noise = max(
            _SHARE_OF_CHANGE * grid.rms(state.surface - self._start.surface),
            _SHARE_OF_THICKNESS * self._scheme.greatest_thickness(state.surface),
        )
        return height if height > noise else 0.0

    def _warn_if_lasting(self, steps: int) -> None:
        """Warn if the last so many steps all swung, and the swings are not dying out."""
        heights, state = self._heights[-steps:], self._last
        if not self._has_warned and len(heights) == steps and heights[-1] > heights[0] / 2:
            self._has_warned, model = True, self._scheme.model
            warn_of_physics(
                f"The surface swings up and down by {heights[-1]:.2g} m RMS from step to step at "
                f"t = {state.time:.4g} yr, so the step is too long for {model.label}, and the "
                f"result may be far off. {_remedy(model, self._scheme.geometry)}"
            )


def _remedy(model: Model, geometry: Geometry) -> str:
    """What would keep the long step, of the things that this run does not have yet."""
    wanted = []
    if not model.fssa_weight:
        wanted.append(repr("W-Stokes-FSSA" if model.family == "W-Stokes" else "W-SIAStokes-FSSA"))
    if model.theta < 2:
        wanted.append("theta=2")
    if model.scheme == "paper":
        on_a_line = isinstance(geometry, Flowline)
        wanted.append("scheme='conservative'" + " (on a flowline only)" * (not on_a_line))
    other = f"use {' and '.join(wanted)}" if wanted else "raise theta"
    return f"Take a smaller dt or dt='auto'. To keep long steps, {other}."
