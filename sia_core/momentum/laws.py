"""Turn a model's viscosity, drag and extra term, built in or the user's, into checked UFL."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import ufl
from ufl.algorithms.check_arities import ArityMismatch

from .. import forms
from ..errors import InputError
from ..forms import Ice
from ..model import Model
from ..support.mpi import Ranks
from .backend import compile_form, dolfinx

_LARGEST = 1e300


class Laws:
    """The viscosity, the drag and the extra term as UFL, with the checks on a user's own."""

    def __init__(self, model: Model, ice: Ice, v: Any, ranks: Ranks) -> None:
        self._ranks = ranks
        ours = forms.glen_viscosity if model.traits.has_glens_viscosity else forms.sia_viscosity
        self.viscosity = ranks.each(lambda: _scalar("viscosity", model.viscosity or ours, ice))
        self.drag = ranks.each(lambda: _scalar("drag", model.drag or forms.weertman_drag, ice))
        self.extra_term = ranks.each(lambda: _extra_term(model.extra_term, ice, v))
        self._forms = [self.viscosity * ice.dx, self.drag * ice.ds_bed, self.extra_term]
        self._require_same_on_all_ranks()
        self._faults = {}
        if model.viscosity:
            message = "viscosity= must be positive and finite everywhere in the ice"
            self._faults[message] = self._extent(ufl.gt(self.viscosity, 0), self.viscosity, ice.dx)
        if model.drag:
            message = "drag= must be zero or more, and finite, everywhere on the bed"
            self._faults[message] = self._extent(ufl.ge(self.drag, 0), self.drag, ice.ds_bed)

    def check(self) -> None:
        """Refuse a user's law that is out of range for the present geometry and velocity."""
        self._require_same_on_all_ranks()
        for message, extent in self._faults.items():
            if max(self._ranks.gathered(dolfinx.fem.assemble_scalar(extent))) > 0:
                raise InputError(
                    f"{message}, and it is not. It is also evaluated on ice at rest, so add a "
                    "small constant where it would vanish or divide by zero."
                )

    def _require_same_on_all_ranks(self) -> None:
        """A form's signature covers its expression, but not the values of its constants."""
        if self._ranks.size > 1:
            constants = [one.value.tolist() for form in self._forms for one in form.constants()]
            signatures = [form.signature() for form in self._forms]
            self._ranks.require_same(
                "laws (viscosity, drag or extra_term)", [signatures, constants]
            )

    def _extent(self, in_range: Any, value: Any, measure: ufl.Measure) -> Any:
        """A compiled form for the size of the region where `value` is out of range or NaN."""
        fault = ufl.conditional(ufl.And(in_range, ufl.lt(value, _LARGEST)), 0, 1)
        return compile_form(fault * measure, self._ranks)


def _call(name: str, law: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return law(*arguments)
    except Exception as error:
        raise InputError(
            f"{name}= failed ({type(error).__name__}: {error}). It takes "
            f"{'(ice, v)' if len(arguments) > 1 else '(ice)'} and builds a UFL expression, so use "
            "ufl.sqrt, ufl.exp and ufl.conditional in place of NumPy and `if`."
        ) from error


def _extra_term(law: Callable[[Ice, Any], Any] | None, ice: Ice, v: Any) -> ufl.Form:
    if law is None:
        return ufl.Form([])
    form = _call("extra_term", law, ice, v)
    if not isinstance(form, ufl.Form) or len(form.arguments()) != 1:
        raise InputError(
            "extra_term= must return a form that is linear in v: a scalar times a measure, "
            "such as ufl.inner(ice.u, v) * ice.ds_surface."
        )
    try:
        ufl.algorithms.compute_form_data(form)
    except (Exception, ArityMismatch) as error:
        raise InputError("extra_term= must return a form that is linear in v.") from error
    return form


def _scalar(name: str, law: Callable[[Ice], Any], ice: Ice) -> Any:
    value = _call(name, law, ice)
    if isinstance(value, Real) and not isinstance(value, bool):
        # A constant shares its compiled form with every other value.
        return dolfinx.fem.Constant(ice.dx.ufl_domain(), float(value))
    if not isinstance(value, ufl.core.expr.Expr) or value.ufl_shape or value.ufl_free_indices:
        shape = getattr(value, "ufl_shape", None)
        found = f"one of shape {shape}" if shape else type(value).__name__
        raise InputError(
            f"{name}= must return a number or a scalar UFL expression, not {found}. Take a "
            "component, as in ice.u[0], or a product, as in ufl.inner(ice.u, ice.u)."
        )
    return value
