"""The surface in time: the two schemes for one step, a `Simulation`, and whole runs."""

from ..flowline.geometry import Flowline
from ..momentum.model import Model
from .conservative_scheme import ConservativeScheme
from .paper_scheme import PaperScheme
from .scheme import Scheme

_SCHEMES = {"paper": PaperScheme, "conservative": ConservativeScheme}


def build_scheme(line: Flowline, model: Model) -> Scheme:
    return _SCHEMES[model.scheme](line, model)
