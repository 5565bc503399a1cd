"""A model: one of the paper's labels and the choices that the label leaves open."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, InitVar, dataclass, field, fields
from functools import wraps
from itertools import dropwhile
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError
from .geometry import Geometry, Sheet
from .geometry.points import Points, at_points, place
from .support import Floats, Mask, constants, validate

if TYPE_CHECKING:
    from .forms import Ice

FAMILIES = ("SIA", "W-SIA", "W-SIAStokes", "W-Stokes")
LABELS = tuple(
    family + fssa + upwind
    for family in FAMILIES
    for fssa in ([""] if family == "SIA" else ["", "-FSSA"])
    for upwind in ("", "-UV")
)

END_KINDS = ("closed", "open", "pinned")
OWN_PHYSICS = ("viscosity", "drag", "extra_term")

InSpace = ArrayLike | Callable[..., ArrayLike]


def _replace_drops_defaults[T: type](cls: T) -> T:
    """Keep `dataclasses.replace` from copying the fields that a model lists in `_defaults`.

    A default may not suit the new model. `replace` passes the caller's changes first, and then the
    copied fields in their order. So all that follow the first field, `_defaults`, are copies.
    """
    init = vars(cls)["__init__"]

    @wraps(init)
    def __init__(self: Any, *args: Any, **given: Any) -> None:
        for name in list(dropwhile(lambda name: name != "_defaults", given)):
            if name in given["_defaults"]:
                del given[name]
        init(self, *args, **given)

    cls.__init__ = __init__  # type: ignore[misc]
    return cls


@_replace_drops_defaults
@dataclass(frozen=True, eq=False)
class Model:
    """An ice-flow model and the scheme that moves its surface.

    Args:
        label: SIA, W-SIA, W-SIAStokes or W-Stokes, then "-FSSA" (weak forms only) and "-UV".
        theta: weight of the FSSA term. It acts only when the label has "-FSSA". By default 1; at
            second order 3, unless the viscosity is Glen's.
        scheme: "paper" (semi-implicit, centred) or "conservative" (keeps the volume).
        order: of the time stepping: 1, or 2 in the conservative scheme.
        ends: "closed" (a divide), "open" (a cut through ice that goes on; conservative scheme
            only) or "pinned", for both ends or as (left, right). By default pinned in the paper's
            scheme, else closed. A sheet's whole margin is either closed or pinned.
        friction: beta in Weertman's law tau = beta |u|^(1/m), in MPa (yr/m)^(1/m), as a number,
            one value per point or f(x); on a sheet, f(x, y). None means no slip.
        friction_exponent: that m; 1 is linear sliding.
        rate_factor: Glen's A in MPa^-3 yr^-1, in any of those forms.
        density: of ice, in kg/m^3.
        epsilon: regularisation of the SIA viscosity in (MPa yr)^-1.
        slope: how the SIA viscosity and closed form get the slope: "projected", "centred", or
            "mean" (the tilt alone in the viscosity, on a periodic line).
        pressure: W-SIA's pressure term: "gradient", or "by-parts", which has spurious modes and
            serves only to reproduce the paper.
        damping: multiplies the scheme's numerical damping; 0 switches it off.
        min_thickness: the thickness floor in metres: by default 10 in the paper's scheme, and
            0.01 in the conservative one.
        viscosity: f(ice) for mu in MPa yr, as UFL, in place of the label's. See `sia.forms.Ice`.
        drag: f(ice) for the basal stress over the sliding velocity, in MPa yr/m.
        extra_term: f(ice, v) for a form that is added to the momentum residual.
    """

    _defaults: InitVar[tuple[str, ...]] = field(default=(), kw_only=True)
    label: str
    theta: float = None  # type: ignore[assignment]  # settled in __post_init__
    _: KW_ONLY
    scheme: str = "paper"
    order: int = 1
    ends: str | tuple[str, str] | None = None
    friction: InSpace | None = None
    friction_exponent: float = 1.0
    rate_factor: InSpace = constants.RATE_FACTOR
    density: float = constants.DENSITY
    epsilon: float = constants.SIA_REGULARISATION
    slope: str = "projected"
    pressure: str = "gradient"
    damping: float = 1.0
    min_thickness: float = None  # type: ignore[assignment]
    viscosity: Callable[[Ice], Any] | None = None
    drag: Callable[[Ice], Any] | None = None
    extra_term: Callable[[Ice, Any], Any] | None = None

    def __post_init__(self, _defaults: tuple[str, ...]) -> None:
        if self.label in ("SIA-FSSA", "SIA-FSSA-UV"):
            raise InputError("FSSA needs a weak form, which SIA lacks. Use 'W-SIA-FSSA'.")
        validate.choice("model", self.label, LABELS)
        validate.choice("slope", self.slope, ("projected", "centred", "mean"))
        validate.choice("pressure", self.pressure, ("gradient", "by-parts"))
        self._check_scheme()
        self._check_physics()
        self._choose_defaults()
        numbers = ["theta", "damping", "friction_exponent", "density", "epsilon", "min_thickness"]
        for name in numbers + ["rate_factor"] * self.has_uniform_rate_factor:
            or_zero = name in ("theta", "damping")
            vars(self)[name] = validate.positive(name, getattr(self, name), or_zero=or_zero)
        if self.has_uniform_rate_factor:
            self.rate_factor_at(np.zeros(1))
        if self.slope == "mean" and self.family == "W-Stokes":
            raise InputError(
                f"slope='mean' changes the SIA viscosity, which {self.family} does not use. "
                "Choose 'projected' or 'centred'."
            )
        if self.pressure == "by-parts" and self.family != "W-SIA":
            raise InputError(f"pressure= is a choice of W-SIA, not of {self.family}. Drop it.")
        if self.pressure == "by-parts" and self.scheme != "paper":
            raise InputError("pressure='by-parts' only reproduces the paper. Use scheme='paper'.")

    def _choose_defaults(self) -> None:
        """Choose theta and the floor, unless the user did."""
        glen = self.family == "W-Stokes" and self.viscosity is None
        paper = self.scheme == "paper"
        defaults = {
            "theta": 1.0 if self.order == 1 or glen else 3.0,
            "min_thickness": constants.MIN_THICKNESS if paper else constants.THIN_FLOOR,
        }
        chosen = {name: value for name, value in defaults.items() if getattr(self, name) is None}
        vars(self).update(chosen, _defaults=tuple(chosen))

    def _check_scheme(self) -> None:
        validate.choice("scheme", self.scheme, ("paper", "conservative"))
        if validate.count("order", self.order, 1) > 2:
            raise InputError(f"order must be 1 or 2, not {self.order}.")
        vars(self)["order"] = int(self.order)
        if isinstance(self.ends, list | tuple):
            if len(self.ends) != 2:
                raise InputError("Give ends as one kind, or as a pair such as ('closed', 'open').")
            vars(self)["ends"] = tuple(self.ends)
        for kind in self.end_kinds:
            validate.choice("ends", kind, END_KINDS)
        if self.scheme == "paper" and (self.order == 2 or "open" in self.end_kinds):
            what = "order=2" if self.order == 2 else "an open end"
            raise InputError(f"The paper's scheme cannot have {what}. Add scheme='conservative'.")

    def _check_physics(self) -> None:
        for name in OWN_PHYSICS:
            if (law := getattr(self, name)) is not None and not callable(law):
                example = "lambda ice, v: ..." if name == "extra_term" else "lambda ice: 0.5"
                raise InputError(f"{name} must be a function, such as {example}, not {law!r}.")
            if law is not None and self.family == "SIA":
                raise InputError(f"{name}= needs a weak form, which SIA lacks. Use 'W-SIA'.")
        if self.friction_exponent != 1 and not self.slides:
            raise InputError("friction_exponent has no effect without sliding. Give friction too.")

    @property
    def family(self) -> str:
        return self.label.removesuffix("-UV").removesuffix("-FSSA")

    @property
    def fssa_weight(self) -> float:
        """The theta that acts: zero without FSSA."""
        return self.theta if "-FSSA" in self.label else 0.0

    @property
    def upwind(self) -> bool:
        return self.label.endswith("-UV")

    @property
    def coupled(self) -> bool:
        """Whether FSSA loads the surface with the conservative step's own change."""
        return self.scheme == "conservative" and self.fssa_weight > 0

    @property
    def has_default_floor(self) -> bool:
        return "min_thickness" in vars(self)["_defaults"]

    @property
    def has_own_physics(self) -> bool:
        return any(getattr(self, name) is not None for name in OWN_PHYSICS)

    @property
    def looks_ahead(self) -> bool:
        """Whether the flow may depend on the length of the step, as it does with FSSA."""
        return self.fssa_weight > 0 or self.has_own_physics

    @property
    def slides(self) -> bool:
        return self.friction is not None or self.drag is not None

    @property
    def has_uniform_rate_factor(self) -> bool:
        return not callable(self.rate_factor) and np.ndim(self.rate_factor) == 0

    @property
    def end_kinds(self) -> tuple[str, str]:
        default = "pinned" if self.scheme == "paper" else "closed"
        kinds = default if self.ends is None else self.ends
        return kinds if isinstance(kinds, tuple) else (kinds, kinds)

    @property
    def pinned(self) -> bool:
        """Whether both ends are pinned."""
        return self.end_kinds == ("pinned", "pinned")

    def floor(self, line: Geometry) -> Floats:
        """The thickness floor as heights. A sheet has none outside its mesh."""
        return line.bed + self.min_thickness * (line.meshed if isinstance(line, Sheet) else 1)

    def pinned_points(self, line: Geometry) -> list[int] | Mask:
        """An index of the points whose height is fixed. Those outside a sheet's mesh always are."""
        if isinstance(line, Sheet):
            return ~line.extent if self.pinned else ~line.meshed
        return self.ends_that_are("pinned", line)

    def ends_that_are(self, kind: str, line: Geometry) -> list[int]:
        """The ends of this kind, as the indices 0 and -1. A periodic line has no ends.

        On a sheet they stand for the margin, where the mesh begins and stops along each axis.
        """
        is_endless = line.extent.all() if isinstance(line, Sheet) else line.periodic
        pairs = zip((0, -1), self.end_kinds, strict=True)
        return [end for end, own in pairs if own == kind and not is_endless]

    def ends_without_shear(self, line: Geometry) -> list[int]:
        """The ends along which the ice may rise and sink. The others are no-slip walls.

        The paper has walls. In the conservative scheme a closed end is a divide, and would rise
        without bound if it could not sink.
        """
        divides = self.ends_that_are("closed", line) if self.scheme == "conservative" else []
        return self.cut_ends(line) + divides

    def cut_ends(self, line: Geometry) -> list[int]:
        """The ends that ice flows through: open ones, and pinned ones unless they are walls."""
        pinned = self.ends_that_are("pinned", line) if self.scheme == "conservative" else []
        return self.ends_that_are("open", line) + pinned

    @property
    def specific_weight(self) -> float:
        """rho g in MPa/m."""
        return self.density * constants.GRAVITY * constants.MPA_PER_PA

    def rate_factor_at(self, x: Points) -> Floats:
        A = at_points("rate_factor", self.rate_factor, x)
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
        beta = at_points("friction", self.friction, x)
        # Without membrane stresses, nothing holds back the ice above a frictionless point.
        shallow = self.family in ("SIA", "W-SIA")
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
        described = {one.name: getattr(self, one.name) for one in fields(self)} | {
            "ends": left if left == right else [left, right],
            "friction": None if beta is None else beta.tolist(),
            **{name: "own" for name in OWN_PHYSICS if getattr(self, name) is not None},
        }
        if not self.has_uniform_rate_factor:
            described["rate_factor"] = self.rate_factor_at(x).tolist()
        return described


def as_model(model: Model | str) -> Model:
    return model if isinstance(model, Model) else Model(model)
