"""W-SIA with its pressure integrated by parts: the Stokes form with the shear term alone, on P1-P1.

That pair has spurious pressure modes. It serves to reproduce the paper, not to model ice.
"""

from typing import Any

import numpy as np
import ufl

from ..support.arrays import Mask
from . import forms
from .ice import Ice
from .stokes import Stokes


class WeakSIAByParts(Stokes):
    degree = 1

    def free_unknowns(self) -> tuple[Mask, Mask]:
        """With w fixed on the walls too, the system would be singular."""
        level = np.indices(self.p_dofs.shape)[0]
        return level > 0, level >= 0

    def resistance(self, ice: Ice, mu: Any, v: Any) -> ufl.Form:
        return forms.vertical_shear(ice, mu, v)
