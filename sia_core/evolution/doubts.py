"""Look for signs that a result is physically wrong, and give a PhysicsWarning for each."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import PhysicsWarning, SiaError
from ..flowline.cases import is_papers_case
from ..flowline.geometry import Flowline
from ..flowline.sheet import Geometry, Sheet
from ..momentum import build_momentum
from ..momentum.model import Model
from ..support.arrays import Floats
from .records import ice_thickness
from .scheme import Scheme
from .state import State

BADLY_OFF = 0.25  # relative L2 error of the surface velocity
_LEAST_GAP = 0.1  # m/yr; ice that hardly moves has no meaningful relative error
_MOST_CELLS, _MOST_LAYERS, _STOKES_LAYERS = 200, 8, 3  # keep the comparison under a second
_PILE, _SWING = 0.05, 0.01  # of the greatest thickness
_THICK_CUT = 0.2  # of the greatest thickness
# Beyond each of these four, we found cut glaciers that were over 10 % off the uncut ones.
_ROUGH = 0.02  # of the thickness at the cut
_BEND = 0.1  # of the slope at the cut
_GENTLE_SLOPE = 0.07
_NEAR_SNOUT = 3.0  # in units of H / S, the distance over which a change at the cut is felt
_FLOOR_SHARE = 0.05  # of the glacier's volume
_SWINGS = 3  # in a row


def _warn(message: str) -> None:
    warnings.warn(message, PhysicsWarning, skip_file_prefixes=(str(Path(__file__).parents[1]),))


def speed_error(u: Floats, stokes: Floats) -> float:
    return float(np.linalg.norm(u - stokes) / max(np.linalg.norm(stokes), 1e-300))


def check_model(line: Geometry, model: Model, surface: Floats, time: float = 0.0) -> bool:
    """Warn, and return True, if a shallow model's velocity is far from that of W-Stokes.

    The error is measured, because the aspect ratio, the slope and the sliding do not predict it.
    On a sheet that would cost more than many steps, so it is not done.
    """
    if isinstance(line, Sheet):
        return False
    if model.family == "W-Stokes" or model.viscosity or (is_papers_case(line) and not model.slides):
        return False
    try:
        u, stokes = _speeds(line, model, surface)
    except (SiaError, ImportError, OSError, RuntimeError, np.linalg.LinAlgError):
        return False  # SIA must still run where Stokes cannot be compiled or solved
    if speed_error(u, stokes) <= BADLY_OFF or abs(u - stokes).max() < _LEAST_GAP:
        return False
    _warn(
        f"{model.family} is badly off on this flowline at t = {time:g} yr: its surface velocity "
        f"differs from that of W-Stokes by {speed_error(u, stokes):.0%}, with a peak of "
        f"{abs(u).max():.3g} against {abs(stokes).max():.3g} m/yr. The ice is too thick for its "
        "length, or too steep, rough or slippery, for a shallow model. Use 'W-Stokes-FSSA'."
    )
    return True


def _speeds(line: Flowline, model: Model, surface: Floats) -> list[Floats]:
    """The surface velocities of the model and of W-Stokes, on a coarse copy of the line."""
    kept = np.linspace(0, line.nx, min(line.nx, _MOST_CELLS) + 1).round().astype(int)
    width, beta = (None if v is None else v[kept] for v in (line.width, model.friction_at(line.x)))
    model = replace(model, friction=beta, rate_factor=model.rate_factor_at(line.x)[kept])
    speeds = []
    for one, layers in (
        (replace(model, label=model.family), min(line.ny, _MOST_LAYERS)),
        (replace(model, label="W-Stokes", slope="projected", pressure="gradient"), _STOKES_LAYERS),
    ):
        heights = line.x[kept], line.bed[kept], surface[kept]
        coarse = Flowline(*heights, layers, line.periodic, line.tilt_degrees, width=width)
        speeds.append(build_momentum(coarse, one).solve_unloaded(coarse.surface).u)
    return speeds


class Watch:
    """Follows a run of `simulate`, and warns once about each thing that deserves doubt."""

    def __init__(self, scheme: Scheme, start: State, fixed_step: bool) -> None:
        self._scheme, self._line, self._model = scheme, scheme.line, scheme.model
        self._start = start
        self._grid: Any = scheme.grid  # only a flowline has the ends and the fluxes that need it
        self._model_is_off = check_model(self._line, self._model, start.surface, start.time)
        self._piled = dict.fromkeys(self._model.ends_that_are("closed", self._line), 0.0)  # m
        # The limiter keeps an unstable run from blowing up, so its swings are the only sign.
        self._watches_step = fixed_step and self._model.scheme == "conservative"
        self._rates: list[Floats] = []  # of the last three steps
        self._swings = 0

    def after_step(self, state: State) -> None:
        for end in list(self._piled):
            self._check_closed_end(state, end)
        if self._watches_step:
            self._check_swing(state)

    def after_run(self, state: State) -> None:
        """Check the floor, the open ends, and the model again if the ice has changed much."""
        self._check_floor(state)
        for end in self._scheme.momentum.slabs:
            self._check_open_end(state, end)
        change = abs(state.surface - self._start.surface).max()
        thickest = self._scheme.greatest_thickness(self._start.surface)
        if not self._model_is_off and change > _PILE * thickest:
            check_model(self._line, self._model, state.surface, state.time)

    def _check_floor(self, state: State) -> None:
        """Ice that forms on bare ground has the floor's thickness on top of what fell or came."""
        floor, integral = self._model.min_thickness, self._scheme.grid.integral
        ice = ice_thickness(state.surface - self._line.bed, floor)
        added = integral((floor - self._line.thickness).clip(0) * (ice > 0))
        if added > _FLOOR_SHARE * integral(ice):
            remedy = "Lower min_thickness"
            if self._model.scheme == "paper" and isinstance(self._line, Flowline):
                remedy = "Use scheme='conservative', whose floor is thin"
            _warn(
                f"{added / integral(ice):.0%} of the ice at t = {state.time:.4g} yr is the "
                f"thickness floor of {floor:g} m, on which ice forms over bare ground. {remedy}."
            )

    def _check_open_end(self, state: State, end: int) -> None:
        """Where much ice stands at the cut, the slab beyond it must be a fair guess."""
        thickness, slab = state.surface - self._line.bed, self._scheme.momentum.slabs[end]
        if thickness[end] - self._model.min_thickness <= _THICK_CUT * thickness.max():
            return
        place = f"the open end at x = {self._line.x[end]:g} m"
        if not slab.slope(state.surface):
            _warn(
                f"The surface does not fall toward {place}, so hardly any ice leaves there, and "
                "none enters. Make that end 'closed' if it is a divide, or 'pinned' to feed ice in."
            )
        elif reason := self._why_unlike_a_slab(state, end):
            _warn(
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
        felt_over = (state.surface - self._line.bed)[end] / slope
        if abs(state.flux[end]) < _NEAR_SNOUT * felt_over * loss:
            return "the glacier is close to its snout"
        return None

    def _check_closed_end(self, state: State, end: int) -> None:
        """Add up what flows into the end's point. An end near the top is a divide, not a dam."""
        inflow = state.dt * self._grid.convergence(state.flux)[end]
        self._piled[end] = max(self._piled[end] + inflow, 0)
        thickness = state.surface - self._line.bed
        at_wall = thickness[[0, 1] if end == 0 else [-1, -2]].max() - self._model.min_thickness
        is_low = state.surface[end] < state.surface.max() - np.ptp(state.surface) / 3
        if is_low and min(self._piled[end], at_wall) > _PILE * thickness.max():
            del self._piled[end]
            ends = list(self._model.end_kinds)
            ends[end] = "open" if self._model.scheme == "conservative" else "pinned"
            _warn(
                f"Ice is piling up against the closed end at x = {self._line.x[end]:g} m by t = "
                f"{state.time:.4g} yr, so the glacier is dammed there. Extend the line beyond the "
                f"snout, or let the ice leave with ends={tuple(ends)}."
            )

    def _check_swing(self, state: State) -> None:
        self._rates = [*self._rates[-2:], self._grid.convergence(state.flux)]
        if len(self._rates) < 3:
            return
        before, now = state.dt * np.diff(self._rates, axis=0) / 2
        swing = (np.minimum(abs(before), abs(now)) * (before * now < 0)).max()
        is_large = swing > _SWING * self._scheme.greatest_thickness(state.surface)
        self._swings = self._swings + 1 if is_large else 0
        if self._swings == _SWINGS:
            self._watches_step = False
            _warn(
                f"The surface swings up and down by {swing:.3g} m from step to step at t = "
                f"{state.time:.4g} yr, so dt = {state.dt:g} yr is too long for "
                f"{self._model.label}. Take a smaller dt or dt='auto', or a larger theta."
            )
