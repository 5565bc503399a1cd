"""The surface in time: the paper's scheme for one step, the conservative one, and the snowfall."""

from ..geometry import Geometry
from ..model import Model
from .conservative_scheme import ConservativeScheme
from .paper_scheme import PaperScheme
from .scheme import Scheme


def build_scheme(geometry: Geometry, model: Model) -> Scheme:
    scheme = PaperScheme if model.scheme == "paper" else ConservativeScheme
    return scheme(geometry, model)
