"""The surface in time: the two schemes for one step, a `Simulation`, and whole runs."""

from ..flowline.sheet import Geometry, Sheet
from ..momentum.model import Model
from .conservative_scheme import ConservativeScheme
from .paper_scheme import FlowlineScheme
from .scheme import Scheme
from .sheet_scheme import SheetScheme

_SCHEMES = {"paper": FlowlineScheme, "conservative": ConservativeScheme}


def build_scheme(line: Geometry, model: Model) -> Scheme:
    if isinstance(line, Sheet):
        return SheetScheme(line, model)
    return _SCHEMES[model.scheme](line, model)
