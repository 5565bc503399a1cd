"""The momentum balance: the velocity of the ice under a given surface.

Read `stokes.py` first. It has W-SIAStokes and W-Stokes, and `weak_sia.py` has W-SIA. SIA is in
`closed_form.py` for the paper's scheme, and in `shallow_flux.py` for the conservative one. The
other files are their parts. Only this folder solves with DOLFINx.
"""

from ..geometry import Flowline, Geometry
from ..model import Model
from .base import DEFAULT_OPTIONS, Momentum, SolverOptions
from .checks import check_problem, splits_in_three
from .closed_form import ClosedForm


def build_momentum(
    geometry: Geometry, model: Model, options: SolverOptions = DEFAULT_OPTIONS
) -> Momentum:
    """Set the model up on this geometry, once for any number of surfaces."""
    geometry, model = check_problem(geometry, model)
    if not (model.traits.is_weak or model.is_conservative):
        return ClosedForm(geometry, model)
    if not model.traits.is_weak:
        from .shallow_flux import ShallowFlux  # imported late, since Numba is slow to import

        return ShallowFlux(geometry, model)

    # Imported late, so that SIA, the readers and the plots do not start MPI.
    from .stokes import Stokes
    from .weak_sia import SplitWeakSIA, WeakSIA

    if model.traits.has_all_stresses:
        return Stokes(geometry, model, options)
    if isinstance(geometry, Flowline) and splits_in_three(model):
        return SplitWeakSIA(geometry, model)
    return WeakSIA(geometry, model, options)
