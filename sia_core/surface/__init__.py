"""The surface in time: the paper's scheme for one step, the conservative one, and the forcing."""

from ..geometry import Geometry
from ..model import Model
from ..momentum import build_momentum
from ..momentum.base import DEFAULT_OPTIONS, SolverOptions
from .paper_scheme import PaperScheme
from .scheme import Scheme
from .sea import Sea


def build_scheme(
    geometry: Geometry,
    model: Model,
    options: SolverOptions = DEFAULT_OPTIONS,
    sea: Sea | None = None,
) -> Scheme:
    momentum = build_momentum(geometry, model, options)
    if not model.is_conservative:
        return PaperScheme(momentum)
    from .conservative_scheme import ConservativeScheme  # late, since Numba is slow to import

    return ConservativeScheme(momentum, sea)
