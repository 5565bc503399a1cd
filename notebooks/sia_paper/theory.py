"""Von Neumann analysis of the slab, and the paper's cost model."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sia_core.geometry import Flowline
from sia_core.model import Model
from sia_core.support import Floats
from sia_core.support.constants import RATE_FACTOR

# dx times the symbol of one differentiation, at the phase k dx.
SYMBOLS: dict[str, Callable[[Floats], Floats]] = {
    "three-point": lambda phase: 2 * np.sin(phase / 2),
    "projected": lambda phase: 3 * np.sin(phase) / (2 + np.cos(phase)),
    "centred": np.sin,
    "W-SIA": lambda phase: np.sin(phase) * np.sqrt(3 / (2 + np.cos(phase))),
}
_PEAK_OF_SQUARED_SYMBOL = {"three-point": 4, "projected": 3, "centred": 1, "W-SIA": 12 - 6 * 3**0.5}


@dataclass(frozen=True)
class SlabTheory:
    """The appendix's linearised surface equation d_t + (c1 + c2) d_x = c3 d_xx, for a tilt > 0."""

    c1: float  # m/yr: the surface speed, which the scheme treats implicitly
    c2: float  # m/yr: the rest of the wave speed, which is explicit
    c3: float  # m^2/yr

    @classmethod
    def of(cls, line: Flowline) -> "SlabTheory":
        model, H, (slope, up) = Model("SIA"), float(np.median(line.thickness)), line.down
        stiffness = RATE_FACTOR * model.specific_weight**3
        speed = stiffness * slope**3 * H**4 / 2
        return cls(speed, 3 * speed, -up * 1.2 * stiffness * slope**2 * H**5)

    def quadratic_bound(self, dx: float, stencil: str) -> float:
        return 2 * dx**2 / (_PEAK_OF_SQUARED_SYMBOL[stencil] * self.c3)

    def linear_bound(self, dx: float) -> float:
        """The appendix's bound with FSSA."""
        return dx / abs(self.c2)

    def gain(
        self, phase: Floats, dx: float, dt: float, stencil: str, implicit: float = 0.0
    ) -> NDArray[np.complex128]:
        """One step's gain when the share `implicit` of the diffusion is implicit.

        The appendix takes that share to be 0 without FSSA and 1 with it. It is theta / 3.
        """
        symbol = SYMBOLS[stencil](phase) / dx
        centred = np.sin(phase) / dx
        diffusion = dt * self.c3 * symbol**2
        advection = 1j * dt * self.c2 * (symbol if stencil == "projected" else centred)
        explicit = 1 - (1 - implicit) * diffusion - advection
        damping = 1 + implicit * diffusion + 1j * dt * self.c1 * centred
        return np.asarray(explicit / damping, dtype=complex)


def cost_exponent(model: str, gamma: float, alpha: float = 1.0, dimensions: int = 3) -> float:
    """The power of the map's nodes in the cost of a run, whose step falls as dx to the `gamma`."""
    return 1 + gamma / (dimensions - 1) + (0 if model == "SIA" else alpha)
