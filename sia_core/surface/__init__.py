"""The surface in time: the paper's scheme for one step, the conservative one, and the snowfall."""

from ..geometry import Geometry, Sheet
from ..model import Model
from .conservative_scheme import ConservativeScheme
from .paper_scheme import FlowlineScheme, SheetScheme
from .scheme import Scheme


def build_scheme(geometry: Geometry, model: Model) -> Scheme:
    if isinstance(geometry, Sheet):
        return SheetScheme(geometry, model)
    scheme = FlowlineScheme if model.scheme == "paper" else ConservativeScheme
    return scheme(geometry, model)
