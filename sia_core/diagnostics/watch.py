"""Watch a run for signs that it is physically wrong, and give a PhysicsWarning for each."""

import numpy as np

from ..errors import warn_of_physics
from ..geometry import Sheet
from ..geometry.ends import lies_downhill
from ..geometry.points import place
from ..surface.scheme import Scheme, State, ice_thickness
from .ripples import Oscillation, check_for_checkerboard
from .validity import check_extent, check_model

_MUCH_CHANGE = 0.05  # of the greatest thickness
_THICK_CUT = 0.2  # of the greatest thickness
# Beyond each of these four, we found cut glaciers that were over 10 % off the uncut ones.
_ROUGH = 0.02  # of the thickness at the cut
_BEND = 0.1  # of the slope at the cut
_GENTLE_SLOPE = 0.07
_NEAR_SNOUT = 3.0  # in units of H / S, the distance over which a change at the cut is felt
_FLOOR_SHARE = 0.05  # of the glacier's volume
# Ice that the scheme made or lost must exceed both these shares, of the change and of the volume.
_RIVALS_CHANGE, _SHARE_OF_VOLUME = 0.25, 0.01


class Watch:
    """Follows a run of `simulate`, and warns once about each thing that deserves doubt."""

    def __init__(self, scheme: Scheme, start: State, has_exact_steps: bool) -> None:
        self._scheme, self._geometry, self._model = scheme, scheme.geometry, scheme.model
        self._start, self._grid = start, scheme.grid
        check_extent(self._geometry, self._model)
        self._model_is_off = check_model(start.geometry_on(self._geometry), self._model, start.time)
        # Any other step shortens by itself when the surface starts to oscillate.
        self._oscillation = Oscillation(scheme, start) if has_exact_steps else None

    def after_step(self, state: State) -> None:
        if self._oscillation:
            self._oscillation.after_step(state)

    def after_run(self, state: State) -> None:
        """Check the volume, the open ends, and the model again if the ice has changed much."""
        self._check_floor(state)
        if (
            isinstance(self._geometry, Sheet)
            and self._model.is_conservative
            and not self._model.ends
        ):
            self._check_margin(state, self._geometry)
        for end in self._scheme.momentum.slabs:
            self._check_open_end(state, end)
        has_ripples = self._oscillation is not None and self._oscillation.after_run()
        if isinstance(self._geometry, Sheet) and not has_ripples:
            has_ripples = check_for_checkerboard(self._scheme, state)
        if not self._model.is_conservative:
            self._check_budget(state)
        change = abs(state.surface - self._start.surface).max()
        thickest = self._start.thickness.max()
        # A surface with ripples is no fair test of the model.
        if not (self._model_is_off or has_ripples) and change > _MUCH_CHANGE * thickest:
            check_model(state.geometry_on(self._geometry), self._model, state.time)

    def _check_floor(self, state: State) -> None:
        """Ice that forms on bare ground has the floor's thickness on top of what fell or came."""
        floor, integral = self._model.min_thickness, self._grid.integral
        ice = ice_thickness(state.thickness, floor)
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
        first = np.maximum(geometry.surface, state.bed.floor)  # also if the run was resumed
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

    def _check_margin(self, state: State, sheet: Sheet) -> None:
        """Thick ice that flows toward the edge of a sheet would go on beyond it."""
        thickness = (state.thickness - self._model.min_thickness) * sheet.meshed
        at_cut = thickness * (~sheet.extent & lies_downhill(sheet, state.surface))
        if at_cut.max() > _THICK_CUT * thickness.max():
            warn_of_physics(
                f"The sheet's margin cuts through {at_cut.max():,.0f} m of ice at "
                f"{place(sheet, at_cut.argmax())}, and what lies beyond is unknown. Extend the "
                "sheet, if that ice matters, or choose ends='pinned' or 'closed'."
            )

    def _check_open_end(self, state: State, end: int) -> None:
        """Where much ice stands at the cut, the slab beyond it must be a fair guess."""
        thickness, slab = state.thickness, self._scheme.momentum.slabs[end]
        if thickness[end] - self._model.min_thickness <= _THICK_CUT * thickness.max():
            return
        if slab.slope(state.surface) and (reason := self._why_unlike_a_slab(state, end)):
            where = f"the open end at x = {self._geometry.x[end]:g} m"
            warn_of_physics(
                f"Near {where} {reason}, so what lies beyond is hard to guess. The ice there may "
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
        felt_over = state.thickness[end] / slope
        if abs(state.flux[end]) < _NEAR_SNOUT * felt_over * loss:
            return "the glacier is close to its snout"
        return None
