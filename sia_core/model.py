"""A model: one of the paper's labels and the choices that the label leaves open."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, InitVar, dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError
from .families import LABELS, TRAITS, Traits
from .fields.field import Values
from .fields.units import Units
from .geometry import Geometry, Sheet
from .geometry.bed import Bed
from .geometry.ends import END_KINDS, Ends, default_ends, ends_of
from .geometry.points import Points, at_points, place
from .support import Floats, constants, defaults, validate

if TYPE_CHECKING:
    from .forms import Ice

OWN_PHYSICS = ("viscosity", "drag", "extra_term")

InSpace = ArrayLike | Callable[..., ArrayLike]


@dataclass(frozen=True, eq=False)
class Model:
    """An ice-flow model, and the scheme that moves its surface.

    Parameters
    ----------
    label : str
        "SIA", "W-SIA", "W-SIAStokes" or "W-Stokes". Add "-FSSA" for the free-surface stabilisation
        algorithm, and then "-UV" for upwind viscosity. "SIA-FSSA" is the fastest model for long
        runs, and "W-Stokes-FSSA" the one for a glacier.
    theta : float, optional
        The weight of FSSA, zero or more. It acts only when the label has "-FSSA". By default it
        is 1 with Glen's viscosity and in the paper's scheme, and otherwise 3. W-SIA and
        W-SIAStokes take 2 at first order.
    name : str, optional
        What legends, tables, messages and run files call this model. By default it is the label.
    scheme : {"conservative", "paper"}, default "conservative"
        The conservative scheme keeps the volume, and splits a step that is too long. "paper" is
        the paper's method, with its θ, its floor, its ends and its steps. It does neither.
    order : {1, 2}, optional
        Of the time stepping. By default it is 2. The paper's scheme has only the first.
    ends : str or (str, str), optional
        "closed" (a divide), "open" (a cut through ice that goes on; conservative scheme only) or
        "pinned" (the height is fixed), for both ends or as (left, right). A sheet's whole margin
        is closed or pinned. By default ice may leave at the ends and at the margin. In the
        paper's scheme they are pinned.
    friction : float, array, xarray.DataArray or function, optional
        The beta of Weertman's law tau = beta |u|^(1/m), in MPa (yr/m)^(1/m): a number, one value
        per point, or f(x); on a sheet, f(x, y). Without it the ice does not slide. An xarray's
        `units` are converted.
    friction_exponent : float, default 1
        That m. With 1, the sliding is linear.
    rate_factor : float, array, xarray.DataArray or function, default 100
        Glen's A in MPa^-3 yr^-1, in any form that `friction` takes.
    density : float, default 910
        Of ice, in kg/m³.
    epsilon : float, optional
        The regularisation of the SIA viscosity, in (MPa yr)^-1. By default it is 10⁻⁵ MPa² times
        the rate factor at each place, and 0.001 in the paper's scheme.
    slope : {"projected", "centred", "mean"}, default "projected"
        How the SIA viscosity, and SIA in the paper's scheme, get the surface slope.
        With "mean", the viscosity has only the tilt of a periodic line.
    pressure : {"gradient", "by-parts"}, default "gradient"
        W-SIA's pressure term. "by-parts" has spurious modes, and serves to reproduce the paper.
    damping : float, default 1
        A factor on the scheme's numerical damping, which SIA has only with "-UV".
    min_thickness : float, optional
        The thickness floor in metres. By default it is 0.01, and 10 in the paper's scheme.
    viscosity : function, optional
        f(ice) gives mu in MPa yr as UFL, in place of the label's. `ice` is a `sia.forms.Ice`.
    drag : function, optional
        f(ice) gives the basal stress over the sliding velocity, in MPa yr/m.
    extra_term : function, optional
        f(ice, v) gives a form, linear in the test function v, that is added to the residual.

    Examples
    --------
    `dataclasses.replace` keeps what you chose, and chooses each default afresh.

    >>> from dataclasses import replace
    >>> model = sia.Model("W-SIAStokes-FSSA", theta=2, name="θ = 2")
    >>> papers = replace(model, scheme="paper")
    >>> papers.name, papers.theta, model.min_thickness, papers.min_thickness
    ('θ = 2', 2.0, 0.01, 10.0)
    """

    label: str
    theta: float = None  # type: ignore[assignment]  # settled in __post_init__
    _: KW_ONLY
    name: str = None  # type: ignore[assignment]
    scheme: str = None  # type: ignore[assignment]
    order: int = None  # type: ignore[assignment]
    ends: str | tuple[str, str] | None = None
    friction: InSpace | None = None
    friction_exponent: float = 1.0
    rate_factor: InSpace = constants.RATE_FACTOR
    density: float = constants.DENSITY
    epsilon: float | None = None  # it stays None if it follows a rate factor that varies
    slope: str = "projected"
    pressure: str = "gradient"
    damping: float = 1.0
    min_thickness: float = None  # type: ignore[assignment]
    viscosity: Callable[[Ice], Any] | None = None
    drag: Callable[[Ice], Any] | None = None
    extra_term: Callable[[Ice, Any], Any] | None = None
    _is_copy: InitVar[bool] = False  # `dataclasses.replace` passes True, which it finds on a model

    def __post_init__(self, is_copy: bool) -> None:
        for name, value in vars(self).items():
            if defaults.is_default(value):  # another model's, which may not suit this one
                vars(self)[name] = None if is_copy else defaults.plain(value)
        vars(self)["_is_copy"] = True
        validate.choice("model", self.label, LABELS)
        validate.choice("slope", self.slope, ("projected", "centred", "mean"))
        validate.choice("pressure", self.pressure, ("gradient", "by-parts"))
        self._check_scheme()
        self._check_physics()
        self._check_numbers()
        self._choose_defaults()
        self._check_name()
        if self.slope == "mean" and self.traits.has_glens_viscosity:
            raise InputError(
                f"slope='mean' changes the SIA viscosity, which {self.family} does not use. "
                "Choose 'projected' or 'centred'."
            )
        if self.pressure == "by-parts" and (
            self.traits.has_all_stresses or not self.traits.is_weak
        ):
            raise InputError(f"pressure= is a choice of W-SIA, not of {self.family}. Drop it.")
        if self.pressure == "by-parts" and self.is_conservative:
            raise InputError(
                "The conservative scheme cannot have pressure='by-parts'. Use scheme='paper'."
            )

    def _by_default(self, name: str, value: Any) -> None:
        if getattr(self, name) is None:
            vars(self)[name] = defaults.marked(value)

    def _choose_defaults(self) -> None:
        self._by_default("name", self.label)
        if not self.is_conservative:
            self._by_default("theta", 1.0)
            self._by_default("min_thickness", constants.MIN_THICKNESS)
            self._by_default("epsilon", constants.SIA_REGULARISATION)
            return
        # A viscosity of the user's may be as explicit as SIA's, and so gets the theta of that one.
        traits = Traits() if self.viscosity else self.traits
        self._by_default("theta", traits.theta[self.order - 1])
        self._by_default("min_thickness", constants.THIN_FLOOR)
        if self.has_uniform_rate_factor:
            self._by_default("epsilon", epsilon_for(self.rate_factor))

    def _check_numbers(self) -> None:
        names = ["damping", "friction_exponent", "density"]
        names += [n for n in ("theta", "epsilon", "min_thickness") if getattr(self, n) is not None]
        if self.has_uniform_rate_factor:
            names.append("rate_factor")
        for name in names:
            or_zero = name in ("theta", "damping")
            vars(self)[name] = validate.positive(name, getattr(self, name), or_zero=or_zero)
        if self.has_uniform_rate_factor:
            self.rate_factor_at(np.zeros(1))

    def _check_name(self) -> None:
        if not (isinstance(self.name, str) and self.name.strip() and self.name.isprintable()):
            raise InputError(f"name must be one line of text, such as 'θ = 2', not {self.name!r}.")
        if self.name != self.label and self.name in LABELS:
            raise InputError(f"name={self.name!r} is another model's label. Choose another name.")

    def _check_scheme(self) -> None:
        self._by_default("scheme", "conservative")
        validate.choice("scheme", self.scheme, ("conservative", "paper"))
        if self.order is not None:
            vars(self)["order"] = validate.count("order", self.order, 1)
        self._by_default("order", 2 if self.is_conservative else 1)
        if self.order > 2:
            raise InputError(f"order must be 1 or 2, not {self.order}.")
        if isinstance(self.ends, list | tuple):
            if len(self.ends) != 2:
                raise InputError("Give ends as one kind, or as a pair such as ('closed', 'open').")
            vars(self)["ends"] = tuple(self.ends)
        for kind in self.end_kinds:
            validate.choice("ends", kind, END_KINDS)
        if not self.is_conservative and (self.order == 2 or "open" in self.end_kinds):
            what = "order=2" if self.order == 2 else "an open end"
            raise InputError(f"The paper's scheme cannot have {what}. Use scheme='conservative'.")
        if not (self.is_conservative or self.traits.is_weak) and "-FSSA" in self.label:
            raise InputError(
                f"The paper's scheme cannot have {self.label}. Use Model({self.label!r}, "
                "scheme='conservative')."
            )

    def _check_physics(self) -> None:
        for name in OWN_PHYSICS:
            if (law := getattr(self, name)) is not None and not callable(law):
                example = "lambda ice, v: ..." if name == "extra_term" else "lambda ice: 0.5"
                raise InputError(f"{name} must be a function, such as {example}, not {law!r}.")
            if law is not None and not self.traits.takes_own_laws:
                raise InputError(
                    f"{name}= needs a weak form, which {self.family} lacks. Use 'W-SIAStokes'."
                )
        if self.friction_exponent != 1 and not self.slides:
            raise InputError("friction_exponent has no effect without sliding. Give friction too.")

    @property
    def family(self) -> str:
        """The label without "-FSSA" and "-UV"."""
        return self.label.removesuffix("-UV").removesuffix("-FSSA")

    @property
    def traits(self) -> Traits:
        """The family's row in the table of `families.py`."""
        return TRAITS[self.family]

    @property
    def is_conservative(self) -> bool:
        """Whether the scheme is the conservative one, and not the paper's."""
        return self.scheme == "conservative"

    @property
    def is_hydrostatic(self) -> bool:
        """Whether the pressure is just the weight of the ice above, as in SIA and W-SIA."""
        return not self.traits.has_all_stresses and self.pressure == "gradient"

    @property
    def fssa_weight(self) -> float:
        """The theta that acts: zero without FSSA."""
        return self.theta if "-FSSA" in self.label else 0.0

    @property
    def upwind(self) -> bool:
        """Whether the label has upwind viscosity."""
        return self.label.endswith("-UV")

    @property
    def coupled(self) -> bool:
        """Whether FSSA loads the surface with the conservative step's own change."""
        return self.is_conservative and self.fssa_weight > 0

    @property
    def left_to_us(self) -> list[str]:
        """The names of the numerical choices that the user did not make."""
        chosen = [one.name for one in fields(self) if defaults.is_default(getattr(self, one.name))]
        return chosen + [name for name in ("ends", "epsilon") if getattr(self, name) is None]

    @property
    def has_own_physics(self) -> bool:
        """Whether it has a viscosity, a drag or an extra term of the user's."""
        return any(getattr(self, name) is not None for name in OWN_PHYSICS)

    @property
    def looks_ahead(self) -> bool:
        """Whether the flow may depend on the length of the step, as it does with FSSA."""
        return self.fssa_weight > 0 or self.has_own_physics

    @property
    def slides(self) -> bool:
        """Whether the ice slides over its bed."""
        return self.friction is not None or self.drag is not None

    @property
    def has_uniform_rate_factor(self) -> bool:
        """Whether `rate_factor` is one number, which states no units."""
        A = self.rate_factor
        return not (callable(A) or "units" in getattr(A, "attrs", ())) and np.ndim(A) == 0

    @property
    def end_kinds(self) -> tuple[str, str]:
        """The kinds of the left and the right end."""
        default = "open" if self.is_conservative else "pinned"
        kinds = default if self.ends is None else self.ends
        return kinds if isinstance(kinds, tuple) else (kinds, kinds)

    def bed_of(self, line: Geometry, height: Floats | None = None) -> Bed:
        """The geometry's own bed, or one of another height, with this model's floor."""
        height = np.array(line.bed if height is None else height)
        is_meshed = line.meshed if isinstance(line, Sheet) else True
        return Bed(height, height + self.min_thickness * is_meshed)

    def ends_on(self, line: Geometry) -> Ends:
        """Which ends of this geometry are of each kind, and what that means in this scheme."""
        if self.ends is None and self.is_conservative:
            return default_ends(line, bare=constants.BARE_GROUND * self.min_thickness)
        return ends_of(line, self.end_kinds, are_walls=not self.is_conservative)

    @property
    def specific_weight(self) -> float:
        """rho g in MPa/m."""
        return self.density * constants.GRAVITY * constants.MPA_PER_PA

    def values_of(self, name: str, x: Points) -> Values:
        """The "friction" or the "rate_factor" at these points, with its gaps and its conversion."""
        m, ours = self.friction_exponent, Units("MPa-3 year-1")
        if name == "friction":
            ours = Units("MPa year m-1" if m == 1 else f"MPa (year/m)^(1/{m:g})", exponent=m)
        return at_points(name, getattr(self, name), x, ours)

    def rate_factor_at(self, x: Points) -> Floats:
        """Glen's A at these points, in MPa^-3 yr^-1."""
        A = self.values_of("rate_factor", x).at_points
        if A.min() <= 0:
            raise InputError(
                f"rate_factor must be positive, and is {A.min():g} at {place(x, A.argmin())}."
            )
        if A.min() < 1e-6:
            raise InputError(
                f"rate_factor={A.min():g} looks like a value in Pa. Give it in "
                "MPa^-3 yr^-1: multiply Pa^-3 yr^-1 by 1e18, or Pa^-3 s^-1 by 3.156e25."
            )
        return A

    def friction_at(self, x: Points) -> Floats | None:
        """The sliding coefficient at these points, or None for no slip."""
        if self.friction is None:
            return None
        beta = self.values_of("friction", x).at_points
        # Without membrane stresses, nothing holds back the ice above a frictionless point.
        shallow = not self.traits.has_all_stresses
        if beta.min() < 0 or beta.max() == 0 or (shallow and beta.min() == 0):
            wanted = "positive everywhere" if shallow else "positive somewhere, negative nowhere"
            raise InputError(
                f"friction is {beta.min():g} at {place(x, beta.argmin())}; {self.family} needs "
                f"it {wanted}. Use friction=None for no slip."
            )
        return beta

    def describe(self, x: Points) -> dict[str, Any]:
        """Every choice as plain data. What varies in space is evaluated at these points."""
        beta, (left, right) = self.friction_at(x), self.end_kinds
        ends = left if left == right else [left, right]
        described = {one.name: getattr(self, one.name) for one in fields(self)} | {
            "ends": None if self.ends is None and self.is_conservative else ends,
            "friction": None if beta is None else beta.tolist(),
            **{name: "own" for name in OWN_PHYSICS if getattr(self, name) is not None},
        }
        if not self.has_uniform_rate_factor:
            described["rate_factor"] = self.rate_factor_at(x).tolist()
        return described


def epsilon_for(rate_factor: Any) -> Any:
    """The regularisation then matters below the same stress, 3 kPa, in cold ice as in warm."""
    return constants.SIA_REGULARISATION * (rate_factor / constants.RATE_FACTOR)


def as_model(model: Model | str) -> Model:
    return model if isinstance(model, Model) else Model(model)
