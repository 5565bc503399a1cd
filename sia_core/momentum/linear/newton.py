"""Newton's method for a flow law, made safe far from the solution."""

from collections.abc import Callable

from ...errors import SolveError
from ...support.arrays import Floats, Mask
from .iteration import Operator, StaleFactors

_MOST_STEPS = 60


def damped_newton(
    residual: Operator,
    correction_at: Callable[[Floats, float], Floats],
    stale: StaleFactors,
    z: Floats,
    weight: float,
) -> Floats:
    """Solve residual(z) = 0 with a Jacobian that `weight` blends from Picard's (0) to Newton's (1).

    The weight falls while the line search has to shorten the steps, and otherwise rises.
    """
    for _ in range(_MOST_STEPS):
        correction = correction_at(z, weight)
        if stale.is_small(correction, z):
            return z + correction
        z, length = line_search(residual, z, correction, stale.velocities)
        if weight > 0.85:
            z, converged = stale.iterate(residual, z)
            if converged:
                return z
        weight = 1 - (1 - weight) / 3 if length > 0.7 else max(weight - 0.1, 0.0)
    raise SolveError(f"Newton's method did not converge in {_MOST_STEPS} steps")


def line_search(
    residual: Operator, z: Floats, correction: Floats, velocities: slice | Mask
) -> tuple[Floats, float]:
    """Shorten the velocity's correction until it hardly passes the minimum of the flow's energy."""
    direction = 0 * correction
    direction[velocities] = correction[velocities]
    start = z + correction - direction

    def descent(length: float) -> float:
        return -float(residual(start + length * direction) @ direction)

    initial, length = descent(0.0), 1.0
    while length > 0.01 and descent(length) < -0.3 * abs(initial):
        length *= 0.65
    return start + length * direction, length
