"""What each family of models is. Other code asks for one of these traits, and never for a name."""

from itertools import product
from typing import NamedTuple


class Traits(NamedTuple):
    """A family's row in the table. The defaults are those of W-SIAStokes."""

    is_weak: bool = True  # finite elements solve for the flow; otherwise a closed form gives it
    has_all_stresses: bool = True  # as the Stokes equations do; otherwise only the vertical shear
    has_glens_viscosity: bool = False  # which depends on the flow; otherwise it has SIA's
    takes_own_laws: bool = True
    takes_sheets: bool = True
    theta: tuple[float, float] = (2.0, 3.0)  # the conservative default, at orders 1 and 2


TRAITS = {
    "SIA": Traits(is_weak=False, has_all_stresses=False, takes_own_laws=False, theta=(3.0, 3.0)),
    "W-SIA": Traits(has_all_stresses=False, takes_sheets=False),
    "W-SIAStokes": Traits(),
    "W-Stokes": Traits(has_glens_viscosity=True, theta=(1.0, 1.0)),
}
FAMILIES = tuple(TRAITS)
LABELS = tuple(map("".join, product(FAMILIES, ("", "-FSSA"), ("", "-UV"))))
