"""The result of a search for the largest stable step, and how it scales with the mesh."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError

BOUNDED, UNBOUNDED, NO_STABLE_STEP = "bounded", "not bounded", "no stable step"


@dataclass(frozen=True)
class StepLimit:
    """The largest stable step, as `largest_step` returns it. Print it to see how it was found.

    Attributes
    ----------
    dt : float
        In years. It is inf if no step up to `searched_to` failed, and nan if none passed.
    criterion : {"spectral", "energy"}
        By which a step was stable.
    method : str
        A phrase that says how the criterion was evaluated.
    solves : int
        The momentum solves that the search took.
    searched_to : float
        The longest step in years that the search was allowed to try.
    horizon : float or None
        The years that the last passing run of an energy search covered.
    shortened : bool
        Whether the cap on the number of steps cut that horizon short.
    trials : sequence of (float, bool, float)
        Each run of an energy search: its step, whether it passed, and the years that it lasted.

    Examples
    --------
    >>> limit = sia.largest_step(sia.slab(nx=20), "SIA", horizon=0.1)
    >>> limit.dt, limit.status
    (inf, 'not bounded')
    """

    dt: float
    criterion: str
    method: str
    solves: int
    searched_to: float
    horizon: float | None = None
    shortened: bool = False
    trials: Sequence[tuple[float, bool, float]] = field(default=(), repr=False)

    @property
    def status(self) -> str:
        """One of "bounded", "not bounded" and "no stable step"."""
        return UNBOUNDED if self.dt == inf else BOUNDED if self.dt > 0 else NO_STABLE_STEP

    def __str__(self) -> str:
        found = {
            BOUNDED: f"{self.dt:.3g} yr",
            UNBOUNDED: f"not bounded within {self.searched_to:g} yr",
            NO_STABLE_STEP: NO_STABLE_STEP,
        }[self.status]
        cut = f", horizon shortened to {self.horizon:.3g} yr" if self.shortened else ""
        return f"{found} ({self.criterion} criterion: {self.method}, {self.solves} solves{cut})"


def scaling_exponent(dx: ArrayLike, dt: ArrayLike) -> float:
    """The p of dt = C dx^p, by least squares on logarithmic axes.

    Parameters
    ----------
    dx : array
        The mesh sizes, in metres or any other unit.
    dt : array
        The step limit on each mesh, in years. Those that are not finite are left out.

    Returns
    -------
    float
        The exponent, or nan if fewer than two meshes remain.

    Examples
    --------
    >>> round(sia.scaling_exponent([250, 500, 1000], [0.01, 0.04, 0.16]), 3)
    2.0
    """
    dx, dt = np.asarray(dx, dtype=float), np.asarray(dt, dtype=float)
    if dx.shape != dt.shape or not (dx > 0).all() or (dt <= 0).any():
        raise InputError("dx and dt must be positive and of one length.")
    known = np.isfinite(dt)
    if np.unique(dx[known]).size < 2:
        return np.nan
    return float(np.polyfit(np.log(dx[known]), np.log(dt[known]), 1)[0])
