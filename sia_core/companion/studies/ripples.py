"""A few steps on a small, rough slab, beside the gain of each of its modes."""

from dataclasses import dataclass, replace

import numpy as np

from ...geometry.cases import slab
from ...model import Model
from ...stability.spectral import Complexes, FourierGains, overshoot
from ...support import Floats
from ..results.tables import BLEW_UP
from .runs import timed_run

STEPS, NOISE = 12, 0.01  # m


@dataclass(frozen=True)
class Trial:
    """The surfaces and the gains that the tour's explorer draws."""

    model: Model
    dt: float
    x: Floats
    surfaces: Floats  # after each step, the start first
    blew_up: bool
    wavelengths: Floats
    gains: Complexes

    @property
    def overshooting(self) -> np.ndarray:
        # The margin keeps out modes that do not move, whose gain is one but for round-off.
        return (overshoot(self.gains) > 1) & (abs(self.gains) > 1.001)

    @property
    def verdict(self) -> str:
        count = self.overshooting.sum()
        fate = f" The run blew up in step {len(self.surfaces)}." * self.blew_up
        return (
            f"{self.model.name} at Δt = {self.dt:.3g} yr: {count or 'none'} of "
            f"{self.gains.size} modes overshoot{'s' * int(count == 1)}.{fate}"
        )


def trial(model: Model, dt: float) -> Trial:
    smooth = slab(nx=80, ny=4)
    noise = NOISE * np.random.default_rng(0).standard_normal(smooth.nx)
    line = replace(smooth, surface=smooth.surface + np.append(noise, noise[0]))
    run = timed_run(line, model, STEPS * dt, dt, frames=STEPS)
    modes = FourierGains(smooth, model, cells=smooth.nx)
    wavelengths = 2 * np.pi * line.dx / modes.phases
    surfaces, blew_up = np.array(run["surfaces"]), run["status"] == BLEW_UP
    return Trial(model, dt, line.x, surfaces, blew_up, wavelengths, modes.gains(dt))
