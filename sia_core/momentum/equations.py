"""Which terms of `forms` make up each weak model, and on which elements.

v and q are the test functions of the velocity and the pressure, and mu is the viscosity.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from ufl import Form
from ufl.core.expr import Expr

from ..flowline.sheet import Geometry
from ..support.arrays import Floats, Mask
from . import forms
from .ice import Ice
from .linear.constraints import velocity_mask
from .model import Model


class Equations(ABC):
    """One model's weak form and boundary conditions, for a `MixedSystem` to assemble and solve."""

    degree: ClassVar[int]  # of the velocity's polynomials; the pressure is linear

    def __init__(self, line: Geometry, model: Model) -> None:
        self.line, self.model = line, model
        self.cut_ends, self.open_ends = model.cut_ends(line), model.ends_that_are("open", line)

    @abstractmethod
    def viscous_terms(self, ice: Ice, mu: Expr, v: Expr) -> Form:
        """The terms that are proportional to the viscosity."""

    @abstractmethod
    def pressure_and_gravity(self, ice: Ice, v: Expr, q: Expr) -> Form:
        """The other terms inside the ice, with the continuity equation."""

    @abstractmethod
    def free_w_and_p(self, w_shape: tuple[int, ...], p_shape: tuple[int, ...]) -> tuple[Mask, Mask]:
        """Where no boundary condition fixes w and p, as masks indexed [level, column]."""

    @abstractmethod
    def layer_weight(self, ice: Ice, layer: Expr, v: Expr) -> Form:
        """The weight of a layer of the given thickness on the surface."""

    def basal_drag(self, ice: Ice, beta: Expr, v: Expr) -> Form:
        form = forms.basal_drag(ice, beta, v)
        return form + forms.slab_drag(ice, beta, v) if self.open_ends else form

    def fssa(self, ice: Ice, v: Expr) -> Form:
        """The paper's FSSA, where it can be written as a term in the velocity."""
        return Form([])

    def layer_pressure(self, layer: Floats) -> Floats | float:
        """The pressure of such a layer that the unknown p leaves out."""
        return 0.0

    def with_own_quadrature(self, ice: Ice) -> Ice:
        return ice

    @property
    def is_symmetric(self) -> bool:
        return False


class Stokes(Equations):
    """W-SIAStokes and W-Stokes on Taylor-Hood elements. They differ only in the viscosity."""

    degree = 2

    def viscous_terms(self, ice: Ice, mu: Expr, v: Expr) -> Form:
        form = forms.viscous_stress(ice, mu, v)
        if self.cut_ends:
            form += forms.shear_beyond(ice, mu, v)
        return form + forms.slab_shear(ice, mu, v) if self.open_ends else form

    def pressure_and_gravity(self, ice: Ice, v: Expr, q: Expr) -> Form:
        form = forms.pressure_by_parts(ice, v, q) + forms.gravity(ice, v)
        if self.cut_ends:
            form += forms.overburden(ice, v)
        if self.open_ends:
            # In a steep slab, the shear along the vertical is less than that across the bed.
            form += forms.slab_gravity(ice, ice.slope / (1 + ice.slope**2) ** 2, v)
        return form

    def fssa(self, ice: Ice, v: Expr) -> Form:
        return ice.theta * forms.fssa(ice, v)

    def layer_weight(self, ice: Ice, layer: Expr, v: Expr) -> Form:
        return forms.surface_load(ice, layer, v)

    def free_w_and_p(self, w_shape: tuple[int, ...], p_shape: tuple[int, ...]) -> tuple[Mask, Mask]:
        free_ends = self.model.ends_without_shear(self.line)
        w_free = velocity_mask(w_shape, self.line.periodic, False, free_ends)
        return w_free, np.ones(p_shape, dtype=bool)

    @property
    def is_symmetric(self) -> bool:
        return not (self.model.looks_ahead or self.cut_ends)


class WeakSIAByParts(Stokes):
    """W-SIA with its pressure integrated by parts: Stokes with the vertical shear alone.

    Linear elements for both velocity and pressure have spurious pressure modes. So this form
    serves to reproduce the paper, not to model ice.
    """

    degree = 1

    def viscous_terms(self, ice: Ice, mu: Expr, v: Expr) -> Form:
        return forms.vertical_shear(ice, mu, v)

    def free_w_and_p(self, w_shape: tuple[int, ...], p_shape: tuple[int, ...]) -> tuple[Mask, Mask]:
        """w is fixed on the bed only. Fixing it on the walls too would make the system singular."""
        level = np.indices(p_shape)[0]
        return level > 0, level >= 0


class WeakSIA(Equations):
    """W-SIA as one system, for the physics that `weak_sia.SplitWeakSIA` cannot split into three.

    At the surface, p = 0 takes the place of the continuity equation.
    """

    degree = 1

    def viscous_terms(self, ice: Ice, mu: Expr, v: Expr) -> Form:
        form = forms.vertical_shear(ice, mu, v)
        return form + forms.slab_shear(ice, mu, v) if self.open_ends else form

    def pressure_and_gravity(self, ice: Ice, v: Expr, q: Expr) -> Form:
        form = forms.pressure_gradient(ice, v, q) + forms.gravity(ice, v)
        return form + forms.slab_gravity(ice, ice.slope, v) if self.open_ends else form

    def layer_weight(self, ice: Ice, layer: Expr, v: Expr) -> Form:
        return forms.hydrostatic_load(ice, layer, v)

    def layer_pressure(self, layer: Floats) -> Floats:
        weight = -self.line.down[1] * self.model.specific_weight
        return self.model.fssa_weight * weight * layer

    def free_w_and_p(self, w_shape: tuple[int, ...], p_shape: tuple[int, ...]) -> tuple[Mask, Mask]:
        level = np.indices(p_shape)[0]
        return level > 0, level < self.line.ny

    def with_own_quadrature(self, ice: Ice) -> Ice:
        """Take the drag at the vertices, since in W-SIA no stress ties one column to the next."""
        return forms.drag_at_vertices(ice)
