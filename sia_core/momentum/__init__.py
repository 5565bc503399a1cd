"""The momentum balance: the velocity of the ice under a given surface.

Read `stokes.py` first. It has W-SIAStokes and W-Stokes, `closed_form.py` has SIA, and `weak_sia.py`
has W-SIA. The other files are their parts. Only this folder solves with DOLFINx or PETSc.
"""

from ..geometry import Geometry, Sheet
from ..model import Model
from .base import Flow, FluxLoad, Momentum, SurfaceLoad
from .checks import check_problem, splits_in_three
from .closed_form import ClosedForm

__all__ = [
    "Flow",
    "FluxLoad",
    "Momentum",
    "SurfaceLoad",
    "build_momentum",
    "check_problem",
]


def build_momentum(geometry: Geometry, model: Model) -> Momentum:
    """Set the model up on this geometry, once for any number of surfaces."""
    check_problem(geometry, model)
    if model.family == "SIA":
        return ClosedForm(geometry, model)

    # Imported late, so that SIA, the readers and the plots do not start MPI.
    from .stokes import Stokes
    from .weak_sia import SplitWeakSIA, WeakSIA, WeakSIAByParts

    if isinstance(geometry, Sheet) or model.family != "W-SIA":
        return Stokes(geometry, model)
    if model.pressure == "by-parts":
        return WeakSIAByParts(geometry, model)
    return SplitWeakSIA(geometry, model) if splits_in_three(model) else WeakSIA(geometry, model)
