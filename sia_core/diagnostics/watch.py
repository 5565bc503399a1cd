"""Watch a run for signs that it is physically wrong, and give a PhysicsWarning for each."""

from itertools import count

import numpy as np

from ..errors import warn_of_physics
from ..geometry import Sheet
from ..geometry.points import place
from ..surface.scheme import Scheme, State, ice_thickness
from ..surface.sea import Sea
from .ripples import Swings, check_for_checkerboard
from .validity import check_extent, check_model

_PILE = 0.05  # of the greatest thickness
_THICK_CUT = 0.2  # of the greatest thickness
# Beyond each of these four, we found cut glaciers that were over 10 % off the uncut ones.
_ROUGH = 0.02  # of the thickness at the cut
_BEND = 0.1  # of the slope at the cut
_GENTLE_SLOPE = 0.07
_NEAR_SNOUT = 3.0  # in units of H / S, the distance over which a change at the cut is felt
_GROWTH_AFLOAT, _STEPS_BETWEEN_LOOKS = 1.01, 20  # the first is a factor on its volume at the start
_FLOOR_SHARE = 0.05  # of the glacier's volume
# Ice that the scheme made or lost must exceed both these shares, of the change and of the volume.
_RIVALS_CHANGE, _SHARE_OF_VOLUME = 0.25, 0.01


class Watch:
    """Follows a run of `simulate`, and warns once about each thing that deserves doubt."""

    def __init__(self, scheme: Scheme, start: State, fixed_step: bool) -> None:
        self._scheme, self._geometry, self._model = scheme, scheme.geometry, scheme.model
        self._start, self._grid = start, scheme.grid
        check_extent(self._geometry, self._model)
        self._model_is_off = check_model(self._geometry, self._model, start.surface, start.time)
        self._dams = Dams(scheme) if self._grid.ends.closed else None
        has_unused_sea = scheme.sea is None and self._geometry.sea_level is not None
        self._afloat = IceAfloat(scheme, start) if has_unused_sea else None
        # An automatic step shortens by itself when the surface starts to swing.
        self._swings = Swings(scheme, start) if fixed_step else None

    def after_step(self, state: State) -> None:
        for watcher in (self._dams, self._afloat, self._swings):
            if watcher:
                watcher.after_step(state)

    def after_run(self, state: State) -> None:
        """Check the volume, the open ends, and the model again if the ice has changed much."""
        self._check_floor(state)
        if self._afloat:
            self._afloat.after_run(state)
        for end in self._scheme.momentum.slabs:
            self._check_open_end(state, end)
        has_ripples = self._swings is not None and self._swings.after_run()
        if isinstance(self._geometry, Sheet) and not has_ripples:
            has_ripples = check_for_checkerboard(self._scheme, state)
        if not self._model.is_conservative:
            self._check_budget(state)
        change = abs(state.surface - self._start.surface).max()
        thickest = self._scheme.greatest_thickness(self._start.surface)
        # A surface with ripples is no fair test of the model.
        if not (self._model_is_off or has_ripples) and change > _PILE * thickest:
            check_model(self._geometry, self._model, state.surface, state.time)

    def _check_floor(self, state: State) -> None:
        """Ice that forms on bare ground has the floor's thickness on top of what fell or came."""
        floor, integral = self._model.min_thickness, self._grid.integral
        ice = ice_thickness(state.surface - self._geometry.bed, floor)
        added = integral((floor - self._geometry.thickness).clip(0) * (ice > 0))
        if added > _FLOOR_SHARE * integral(ice):
            remedy = "Lower min_thickness"
            if not self._model.is_conservative:
                remedy = "Use scheme='conservative', whose floor is thin"
            warn_of_physics(
                f"{added / integral(ice):.0%} of the ice at t = {state.time:.4g} yr is the "
                f"thickness floor of {floor:g} m, on which ice forms over bare ground. {remedy}."
            )

    def _check_budget(self, state: State) -> None:
        """The paper's scheme makes and loses ice, and its floor then makes up what is missing."""
        geometry, integral = self._geometry, self._grid.integral
        first = np.maximum(geometry.surface, self._scheme.floor)  # also if the run was resumed
        change = integral(state.surface - first)
        residual = change - sum(state.budget)
        error = max(residual, residual + state.budget.floor, key=abs)
        thicknesses = (surface - geometry.bed for surface in (first, state.surface))
        volume = max(integral(ice_thickness(H, self._model.min_thickness)) for H in thicknesses)
        if volume and abs(error) > max(_RIVALS_CHANGE * abs(change), _SHARE_OF_VOLUME * volume):
            warn_of_physics(
                f"By t = {state.time:.4g} yr the volume has changed by {change / volume:+.1%}, and "
                f"the budget has a residual of {residual / volume:+.1%} and "
                f"{state.budget.floor / volume:+.1%} from the thickness floor. The paper's scheme "
                "does not keep the ice, so do not quote this volume. Use scheme='conservative'."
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


class IceAfloat:
    """Follows the ice that would float, in a run that does not use its geometry's sea level."""

    def __init__(self, scheme: Scheme, start: State) -> None:
        self._scheme, self._steps = scheme, count(1)
        self._sea = Sea(scheme.geometry, scheme.model, scheme.geometry.sea_level)
        self._at_start = self._volume(start)
        self._most = self._at_start, start.time

    def after_step(self, state: State) -> None:
        if next(self._steps) % _STEPS_BETWEEN_LOOKS == 0:
            self._most = max(self._most, (self._volume(state), state.time))

    def after_run(self, state: State) -> None:
        volume, time = max(self._most, (self._volume(state), state.time))
        if volume <= _GROWTH_AFLOAT * self._at_start:
            return
        geometry, model = self._scheme.geometry, self._scheme.model
        amount = f"{volume / 1e9:,.6g} km³"
        if not isinstance(geometry, Sheet) and geometry.width is None:
            amount = f"{volume / 1e6:,.6g} km² in section"
        remedy = f"sea_level={geometry.sea_level:g}"
        if not model.is_conservative:
            remedy += ", with a model of scheme='conservative'"
        warn_of_physics(
            f"At t = {time:.4g} yr, ice of {amount} stands on the sea floor and would float, and "
            f"it counts in the volume. To let the sea take it, pass {remedy}."
        )

    def _volume(self, state: State) -> float:
        scheme = self._scheme
        ice = ice_thickness(state.surface - scheme.geometry.bed, scheme.model.min_thickness)
        return scheme.grid.integral(ice * self._sea.points(state.surface, state.time))


class Dams:
    """Adds up the ice that flows toward a closed end or margin, and warns once if it piles there.

    An end near the top is a divide, and no dam.
    """

    def __init__(self, scheme: Scheme) -> None:
        self._scheme, grid = scheme, scheme.grid
        self._walls = grid.at_wall & grid.meshed & ~scheme.pinned
        self._walls[..., grid.ends.open] = False
        self._piled = np.zeros(grid.shape)  # m
        self._has_warned = False

    def after_step(self, state: State) -> None:
        if self._has_warned:
            return
        scheme, grid = self._scheme, self._scheme.grid
        # Only the flux at right angles to a wall counts, since ice may well flow along it.
        inflow = grid.over_axes(self._walls * (state.flux[grid.before] - state.flux[grid.after]))
        self._piled = np.maximum(self._piled + state.dt * inflow / grid.areas, 0)
        if state.at_sea is not None:
            self._piled[state.at_sea] = 0
        thickness = (state.surface - scheme.geometry.bed) * grid.meshed
        most = _PILE * thickness.max()
        if self._piled.max() <= most:
            return
        nearby = thickness.take(grid.neighbours[1:4]).reshape(-1, *grid.shape).max(axis=0)
        heights = state.surface[grid.meshed]
        is_low = state.surface < heights.max() - np.ptp(heights) / 3
        pile = is_low * np.minimum(self._piled, nearby - scheme.model.min_thickness)
        if pile.max() > most:
            self._has_warned = True
            self._warn(int(pile.argmax()), state.time)

    def _warn(self, point: int, time: float) -> None:
        geometry, model = self._scheme.geometry, self._scheme.model
        if isinstance(geometry, Sheet):
            wall, more_room, ends = "margin", "Give the sheet a larger extent", "'pinned'"
        else:
            kinds = list(model.end_kinds)
            kinds[point > 0] = "open" if model.is_conservative else "pinned"
            wall, more_room, ends = "end", "Extend the line beyond the snout", str(tuple(kinds))
        warn_of_physics(
            f"Ice is piling up against the closed {wall} at {place(geometry, point)} by t = "
            f"{time:.4g} yr, so the glacier is dammed there. {more_room}, or let the ice leave "
            f"with ends={ends}."
        )
