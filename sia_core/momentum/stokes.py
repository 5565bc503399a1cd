"""W-SIAStokes and W-Stokes: Taylor-Hood elements, with the SIA viscosity or with Glen's."""

from typing import Any

import numpy as np
import ufl

from ..support.arrays import Mask
from . import forms
from .ice import Ice
from .linear.constraints import velocity_mask
from .mixed import MixedSystem


class Stokes(MixedSystem):
    degree = 2

    @property
    def is_symmetric(self) -> bool:
        return not (self.model.looks_ahead or self.open_ends)

    def free_unknowns(self) -> tuple[Mask, Mask]:
        sinking = list(self.open_ends)
        if self.model.scheme == "conservative":
            # A divide must be free to sink, or its point grows a tower.
            sinking += self.model.ends_that_are("closed", self.line)
        w_free = velocity_mask(self.w_dofs.shape, self.line.periodic, False, sinking)
        return w_free, np.ones(self.p_dofs.shape, dtype=bool)

    def resistance(self, ice: Ice, mu: Any, v: Any) -> ufl.Form:
        form = forms.viscous_stress(ice, mu, v)
        return form + forms.shear_beyond(ice, mu, v) if self.open_ends else form

    def forcing(self, ice: Ice, v: Any, q: Any) -> ufl.Form:
        form = forms.pressure_by_parts(ice, v, q) + forms.gravity(ice, v)
        if self.open_ends:
            form += forms.overburden(ice, v)
        return form if self.has_border else form + ice.theta * forms.fssa(ice, v)

    def load(self, change: Any, v: Any) -> ufl.Form:
        return self.ice.theta * forms.surface_load(self.ice, change, v)
