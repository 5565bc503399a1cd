"""A model: one of the paper's labels and the choices that the label leaves open."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

from numpy.typing import ArrayLike

from ..errors import InputError
from ..support import constants, validate
from ..support.arrays import Floats

FAMILIES = ("SIA", "W-SIA", "W-SIAStokes", "W-Stokes")
LABELS = tuple(
    family + fssa + upwind
    for family in FAMILIES
    for fssa in ([""] if family == "SIA" else ["", "-FSSA"])
    for upwind in ("", "-UV")
)

Friction = ArrayLike | Callable[[Floats], ArrayLike] | None


@dataclass(frozen=True, eq=False)
class Model:
    """An ice-flow model and the scheme that moves its surface.

    Args:
        label: SIA, W-SIA, W-SIAStokes or W-Stokes, then "-FSSA" (weak forms only) and "-UV".
        theta: weight of the FSSA term. It acts only when the label has "-FSSA".
        scheme: "paper" (semi-implicit, centred) or "conservative" (keeps the volume).
        ends: "pinned" or "closed". By default pinned in the paper's scheme, else closed.
        friction: linear sliding coefficient in MPa yr/m, as a number, one value per point or
            f(x). None means no slip.
        rate_factor: Glen's A in MPa^-3 yr^-1.
        density: of ice, in kg/m^3.
        epsilon: regularisation of the SIA viscosity in (MPa yr)^-1.
        slope: how the SIA viscosity and closed form get the slope: "projected", "centred", or
            "mean" (the tilt alone, for W-SIA and W-SIAStokes).
        damping: multiplies the scheme's numerical damping; 0 switches it off.
        min_thickness: the thickness floor in metres.
    """

    label: str
    theta: float = 1.0
    _: KW_ONLY
    scheme: str = "paper"
    ends: str | None = None
    friction: Friction = None
    rate_factor: float = constants.RATE_FACTOR
    density: float = constants.DENSITY
    epsilon: float = constants.SIA_REGULARISATION
    slope: str = "projected"
    damping: float = 1.0
    min_thickness: float = constants.MIN_THICKNESS

    def __post_init__(self) -> None:
        if self.label in ("SIA-FSSA", "SIA-FSSA-UV"):
            raise InputError("FSSA needs a weak form, which SIA lacks. Use 'W-SIA-FSSA'.")
        validate.choice("model", self.label, LABELS)
        validate.choice("scheme", self.scheme, ("paper", "conservative"))
        validate.choice("slope", self.slope, ("projected", "centred", "mean"))
        if self.ends is not None:
            validate.choice("ends", self.ends, ("pinned", "closed"))
        for name in ("theta", "damping", "rate_factor", "density", "epsilon", "min_thickness"):
            value = validate.positive(
                name, getattr(self, name), or_zero=name in ("theta", "damping")
            )
            object.__setattr__(self, name, value)
        if self.slope == "mean" and self.family not in ("W-SIA", "W-SIAStokes"):
            raise InputError(
                f"slope='mean' changes the SIA viscosity, which {self.family} does not use. "
                "Choose 'projected' or 'centred'."
            )
        if self.rate_factor < 1e-6:
            raise InputError(
                f"rate_factor={self.rate_factor:g} looks like a value in Pa. Give it in "
                "MPa^-3 yr^-1: multiply Pa^-3 yr^-1 by 1e18, or Pa^-3 s^-1 by 3.156e25."
            )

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
    def pinned(self) -> bool:
        return self.ends == "pinned" if self.ends else self.scheme == "paper"

    @property
    def specific_weight(self) -> float:
        """rho g in MPa/m."""
        return self.density * constants.GRAVITY * constants.MPA_PER_PA

    def friction_at(self, x: Floats) -> Floats | None:
        """The sliding coefficient at the points `x`, or None for no slip."""
        if self.friction is None:
            return None
        given = self.friction(x) if callable(self.friction) else self.friction
        beta = validate.profile("friction", given, x.size)
        # Without membrane stresses, nothing holds back the ice above a frictionless point.
        shallow = self.family in ("SIA", "W-SIA")
        if beta.min() < 0 or beta.max() == 0 or (shallow and beta.min() == 0):
            wanted = "positive everywhere" if shallow else "positive somewhere, negative nowhere"
            raise InputError(
                f"friction is {beta.min():g} at x = {x[beta.argmin()]:g} m; {self.family} needs "
                f"it {wanted}. Use friction=None for no slip."
            )
        return beta

    def describe(self, x: Floats) -> dict[str, Any]:
        """Every choice as plain data, with the friction evaluated at `x`."""
        beta = self.friction_at(x)
        return {field.name: getattr(self, field.name) for field in fields(self)} | {
            "ends": "pinned" if self.pinned else "closed",
            "friction": None if beta is None else beta.tolist(),
        }


def as_model(model: Model | str) -> Model:
    return model if isinstance(model, Model) else Model(model)
