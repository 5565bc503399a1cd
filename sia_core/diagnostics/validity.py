"""Whether a model suits a geometry: above all, a shallow one's velocity beside W-Stokes'."""

from dataclasses import replace

import numpy as np
import scipy  # which loads `interpolate`, a slow import, at its first use

from ..errors import SiaError, warn_of_physics
from ..geometry import Flowline, Geometry, Sheet
from ..geometry.points import place
from ..model import Model
from ..momentum import build_momentum
from ..support import Floats
from ..support.constants import BARE_GROUND

BADLY_OFF = 0.25  # relative error of the surface velocity
_LEAST_GAP = 0.1  # m/yr; ice that hardly moves has no meaningful relative error
_MOST_CELLS, _MOST_LAYERS, _STOKES_LAYERS = 200, 8, 3  # keep the comparison under a second
_REFINEMENT = 4
_PLAINLY_SHALLOW = 0.15  # the estimated error below which no solve is needed


def check_extent(geometry: Geometry, model: Model) -> None:
    """Warn of ice that cannot move. Ice on the edge of the grid is a boundary condition."""
    if not isinstance(geometry, Sheet):
        return
    ice = geometry.thickness * (geometry.thickness > BARE_GROUND * model.min_thickness)
    frozen = np.zeros(ice.shape)
    frozen[model.ends_on(geometry).pinned_points] = 1
    if not geometry.periodic:
        frozen[[0, -1]] = frozen[:, [0, -1]] = 0
    if (outside := ice * frozen).any():
        warn_of_physics(
            f"{outside.sum() / ice.sum():.1%} of the ice lies outside the sheet's extent, as at "
            f"{place(geometry, outside.argmax())}. It never moves or melts, and ice_volume leaves "
            "out what lies beyond the mesh. Drop extent=, or remove that ice."
        )


def check_model(geometry: Geometry, model: Model, time: float = 0.0) -> bool:
    """Warn, and return True, if a shallow model's velocity is far from that of W-Stokes.

    Unless the ice is plainly shallow, the error is measured. On a whole sheet
    that would cost more than many steps, so a few flowlines stand in for it.
    """
    if model.traits.has_glens_viscosity or model.viscosity:
        return False
    if isinstance(geometry, Sheet):
        cases, where = _sections(geometry, model), "along flowlines cut from this sheet"
    else:
        cases, where = [(geometry, model)], "on this flowline"
    if not cases or _is_plainly_shallow(cases):
        return False
    # A coarse mesh has errors of its own, which the models do not share. So a large gap is measured
    # again on a finer mesh.
    for refine in (False, True):
        try:
            u, stokes, thickness = np.hstack([_speeds(*case, refine) for case in cases])
        except (SiaError, ImportError, OSError, RuntimeError, np.linalg.LinAlgError):
            return False  # SIA must still run where Stokes cannot be compiled or solved
        # Without these weights, a few thin points at the margin would rule the error.
        error = float(thickness @ abs(u - stokes) / max(thickness @ abs(stokes), 1e-300))
        if error <= BADLY_OFF or abs(u - stokes).max() < _LEAST_GAP:
            return False
    warn_of_physics(
        f"{model.family} is badly off {where} at t = {time:g} yr: its surface velocity "
        f"differs from that of W-Stokes by {error:.0%}, with a peak of "
        f"{abs(u).max():.3g} against {abs(stokes).max():.3g} m/yr. The ice is too thick for its "
        "length, or too steep, rough or slippery, for a shallow model. Use 'W-Stokes-FSSA'."
    )
    return True


def _sections(sheet: Sheet, model: Model) -> list[tuple[Flowline, Model]]:
    """The rows and the columns that cut the ice into quarters, each with its part of the model.

    There are none for a user's own law, which is written for three dimensions.
    """
    ice = sheet.thickness * sheet.meshed
    if model.has_own_physics:
        return []
    beta, A = model.friction_at(sheet), model.rate_factor_at(sheet)
    sections = []
    for along, turned, tilt in (
        (sheet.x, np.asarray, sheet.tilt_degrees),
        (sheet.y, np.transpose, 0),
    ):
        volume = turned(ice).sum(axis=1).cumsum()
        for row in np.unique(np.searchsorted(volume, volume[-1] * np.arange(1, 4) / 4)):
            meshed = np.flatnonzero(turned(sheet.meshed)[row])
            span = slice(None) if sheet.periodic else slice(meshed[0], meshed[-1] + 1)
            if along[span].size < 4:
                continue
            bed = turned(sheet.bed)[row, span]
            surface = bed + turned(ice)[row, span].clip(model.min_thickness)
            line = Flowline(along[span], bed, surface, _MOST_LAYERS, sheet.periodic, tilt)
            friction = None if beta is None else turned(beta)[row, span]
            sections.append(
                (line, replace(model, friction=friction, rate_factor=turned(A)[row, span]))
            )
    return sections


def _is_plainly_shallow(cases: list[tuple[Flowline, Model]]) -> bool:
    """A cheap estimate, which spares an ice sheet the solves and the import of DOLFINx.

    On a frozen bed, the stresses that SIA lacks smooth its speed u over some two thicknesses, and a
    slope S slows the ice by some 8 S^2.
    """
    error = total = 0.0
    for line, model in cases:
        has_own_epsilon = model.traits.is_weak and "epsilon" not in model.left_to_us
        if model.slides or model.has_own_physics or has_own_epsilon:
            return False
        middles, H = ((one[1:] + one[:-1]) / 2 for one in (line.x, line.thickness))
        S = np.diff(line.surface) / np.diff(line.x) - np.tan(np.radians(line.tilt_degrees))
        u = H**4 * S**3
        curvature = np.diff(np.diff(u) / np.diff(middles)) / np.diff(line.x)[1:-1]
        error += (H * (2 * H) ** 2)[1:-1] @ abs(curvature) + H @ (8 * S**2 * abs(u))
        total += H @ abs(u)
    return error <= _PLAINLY_SHALLOW * total


def _speeds(line: Flowline, model: Model, refine: bool) -> list[Floats]:
    """The surface velocities of the model and of W-Stokes, and the thickness, on a small copy."""
    cells = min(_REFINEMENT * line.nx if refine else line.nx, _MOST_CELLS)
    x = np.interp(np.linspace(0, line.nx, cells + 1), np.arange(line.nx + 1), line.x)

    def at_x(values: Floats) -> Floats:
        return np.asarray(scipy.interpolate.pchip_interpolate(line.x, values, x))

    width, beta = (None if v is None else at_x(v) for v in (line.width, model.friction_at(line.x)))
    model = replace(model, friction=beta, rate_factor=at_x(model.rate_factor_at(line.x)))
    bed = at_x(line.bed)
    surface = np.maximum(at_x(line.surface), bed + model.min_thickness)
    speeds = []
    for one, layers in (
        (replace(model, label=model.family), min(line.ny, _MOST_LAYERS)),
        (replace(model, label="W-Stokes", slope="projected", pressure="gradient"), _STOKES_LAYERS),
    ):
        copy = Flowline(x, bed, surface, layers, line.periodic, line.tilt_degrees, width=width)
        speeds.append(build_momentum(copy, one).solve_unloaded(copy.surface).u)
    return [*speeds, surface - bed]
