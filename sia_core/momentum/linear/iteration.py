"""Solve a sequence of similar systems with few factorisations.

A factorisation costs several iterations, and a time step changes the system little. So each
solve starts from an extrapolated guess and iterates with the old factors while that is cheaper.
Costs are counted, never timed, so that a rerun takes the same path.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from ...support.arrays import Floats, Mask

TOLERANCE = 1e-7  # of the last correction, relative to the velocity
_HISTORY = 6
_CUT = 1e-5  # relative singular value below which extrapolation would only amplify solver error
_LONGEST_PAUSE = 15  # solves
_MOST_GAIN = 0.01  # mixing is trusted to shrink the last correction to this share, but no further

Operator = Callable[[Floats], Floats]


class StaleFactors:
    """Holds the factors of an earlier Jacobian, and iterates with them on the present system.

    The iteration is Anderson mixing, which on a linear system acts as GMRES. A `MixedSystem` tries
    it before it factorises again, which would take as long as `cost` iterations.
    """

    def __init__(self, velocities: slice | Mask, cost: int) -> None:
        self.velocities, self._cost = velocities, cost  # the pressures stay out of the norms
        self._inverse: Operator | None = None
        self._work = self._solves = 0
        self._failures = self._pause = 0

    def renew(self, inverse: Operator) -> None:
        self._inverse, self._work, self._solves = inverse, self._cost + 1, 1

    def discard(self) -> None:
        self._inverse = None

    def is_small(self, correction: Floats, z: Floats) -> bool:
        return bool(np.linalg.norm(correction[self.velocities]) <= self._target(z))

    def _target(self, z: Floats) -> float:
        return TOLERANCE * float(np.linalg.norm(z[self.velocities])) + 1e-12

    def attempt(self, residual: Operator, z: Floats) -> tuple[Floats, bool]:
        """`iterate`, unless that has lately cost more than it saved.

        If even the factors of the step before do not pay off, the next few solves do not try.
        """
        if self._inverse is None or self._pause:
            self._pause = max(self._pause - 1, 0)
            return z, False
        fresh, work = self._solves == 1, self._work
        z, converged = self.iterate(residual, z)
        paid_off = converged and self._work - work <= self._cost
        self._failures = self._failures + 1 if fresh and not paid_off else 0
        self._pause = min(2**self._failures - 1, _LONGEST_PAUSE)
        return z, converged

    def iterate(self, residual: Operator, z: Floats) -> tuple[Floats, bool]:
        """The best iterate, and whether it converged before new factors became cheaper."""
        if self._inverse is None:
            return z, False
        images, corrections, sizes, best = [], [], [], z
        while True:
            correction = -self._inverse(residual(z))
            if not np.isfinite(correction).all():
                return best, False
            images.append(z + correction)
            corrections.append(correction[self.velocities])
            if np.linalg.norm(corrections[-1]) <= min(map(np.linalg.norm, corrections)):
                best = z
            z, size = _mix(images, corrections)
            # Parallel corrections can be mixed to zero, however far from the solution they are.
            size = max(size, _MOST_GAIN * float(np.linalg.norm(corrections[-1])))
            sizes.append(size)
            if size <= self._target(z):
                self._account(len(sizes))
                return z, True
            if len(sizes) >= 3:
                rate = (size / sizes[-3]) ** 0.5
                hopeless = rate >= 1 or size * rate**self._cost > self._target(z)
                if hopeless or len(sizes) > 2 * self._cost:
                    return best, False

    def _account(self, iterations: int) -> None:
        # The mean cost per solve is least if we refactorise once a solve costs more than that mean.
        self._work += iterations
        self._solves += 1
        if iterations > self._work / self._solves + 1:
            self.discard()


def _mix(images: list[Floats], corrections: list[Floats]) -> tuple[Floats, float]:
    """The combination of the iterates whose combined correction is least, and its size."""
    image, correction = images[-1], corrections[-1]
    if len(images) > 1:
        changes = np.array(corrections[:-1]) - correction
        scale = np.linalg.norm(changes, axis=1) + 1e-300
        changes /= scale[:, None]
        weights = np.linalg.lstsq(changes @ changes.T, -changes @ correction, rcond=1e-13)[0]
        image = image + (weights / scale) @ (np.array(images[:-1]) - image)
        correction = correction + weights @ changes
    return image, float(np.linalg.norm(correction))


class Predictor:
    """Holds the last few surfaces and solutions of a `MixedSystem`, and guesses the next solution.

    It finds the combination of the past surfaces that is nearest to the new one, and combines the
    past solutions with the same weights. `look_ahead` is FSSA's step, which they must all share.
    """

    def __init__(self, size: int) -> None:
        self._size = size
        self._past: deque[tuple[Floats, Floats]] = deque(maxlen=_HISTORY)
        self._look_ahead = 0.0

    @property
    def is_empty(self) -> bool:
        return not self._past

    def guess(self, surface: Floats, look_ahead: float) -> Floats:
        if not self._past:
            return np.zeros(self._size)
        *older, (last_surface, last) = self._past
        if not older or look_ahead != self._look_ahead:
            return last
        surfaces, solutions = (np.array(column) for column in zip(*older, strict=True))
        weights = np.linalg.lstsq((surfaces - last_surface).T, surface - last_surface, _CUT)[0]
        return last + weights @ (solutions - last) if abs(weights).max() < 100 else last

    def remember(self, surface: Floats, look_ahead: float, solution: Floats) -> None:
        if look_ahead != self._look_ahead:
            self._past.clear()
        self._look_ahead = look_ahead
        self._past.append((surface, solution))
