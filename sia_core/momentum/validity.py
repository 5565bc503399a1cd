"""Whether a shallow model holds on a flowline: its velocity beside that of W-Stokes."""

from dataclasses import replace

import numpy as np

from ..errors import SiaError, warn_of_physics
from ..geometry import Flowline, Geometry, Sheet
from ..geometry.cases import is_slab_or_ice_cap
from ..model import Model
from ..support import Floats, constants
from . import build_momentum

BADLY_OFF = 0.25  # relative L2 error of the surface velocity
_LEAST_GAP = 0.1  # m/yr; ice that hardly moves has no meaningful relative error
_MOST_CELLS, _MOST_LAYERS, _STOKES_LAYERS = 200, 8, 3  # keep the comparison under a second


def speed_error(u: Floats, stokes: Floats) -> float:
    return float(np.linalg.norm(u - stokes) / max(np.linalg.norm(stokes), 1e-300))


def check_model(geometry: Geometry, model: Model, surface: Floats, time: float = 0.0) -> bool:
    """Warn, and return True, if a shallow model's velocity is far from that of W-Stokes.

    The error is measured, because the aspect ratio, the slope and the sliding do not predict it.
    On a sheet that would cost more than many steps, so it is not done.
    """
    if isinstance(geometry, Sheet) or model.family == "W-Stokes" or model.viscosity:
        return False
    line = geometry.with_surface(surface)
    if is_slab_or_ice_cap(line) and _has_papers_physics(model):
        return False  # known to be shallow, so SIA need not wait for DOLFINx to start
    try:
        u, stokes = _speeds(line, model)
    except (SiaError, ImportError, OSError, RuntimeError, np.linalg.LinAlgError):
        return False  # SIA must still run where Stokes cannot be compiled or solved
    if speed_error(u, stokes) <= BADLY_OFF or abs(u - stokes).max() < _LEAST_GAP:
        return False
    warn_of_physics(
        f"{model.family} is badly off on this flowline at t = {time:g} yr: its surface velocity "
        f"differs from that of W-Stokes by {speed_error(u, stokes):.0%}, with a peak of "
        f"{abs(u).max():.3g} against {abs(stokes).max():.3g} m/yr. The ice is too thick for its "
        "length, or too steep, rough or slippery, for a shallow model. Use 'W-Stokes-FSSA'."
    )
    return True


def _has_papers_physics(model: Model) -> bool:
    if model.slides or model.has_own_physics or not model.has_uniform_rate_factor:
        return False
    papers = constants.RATE_FACTOR, constants.DENSITY, constants.SIA_REGULARISATION
    return (model.rate_factor, model.density, model.epsilon) == papers


def _speeds(line: Flowline, model: Model) -> list[Floats]:
    """The surface velocities of the model and of W-Stokes, on a coarse copy of the line."""
    kept = np.linspace(0, line.nx, min(line.nx, _MOST_CELLS) + 1).round().astype(int)
    width, beta = (None if v is None else v[kept] for v in (line.width, model.friction_at(line.x)))
    model = replace(model, friction=beta, rate_factor=model.rate_factor_at(line.x)[kept])
    speeds = []
    for one, layers in (
        (replace(model, label=model.family), min(line.ny, _MOST_LAYERS)),
        (replace(model, label="W-Stokes", slope="projected", pressure="gradient"), _STOKES_LAYERS),
    ):
        heights = line.x[kept], line.bed[kept], line.surface[kept]
        coarse = Flowline(*heights, layers, line.periodic, line.tilt_degrees, width=width)
        speeds.append(build_momentum(coarse, one).solve_unloaded(coarse.surface).u)
    return speeds
