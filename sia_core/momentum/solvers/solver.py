"""Solve the equations of step after step with few factorisations.

A factorisation costs several iterations, and a time step changes the equations little. So each
solve starts from an extrapolated guess and iterates with the old factors while that is cheaper.
Costs are counted, never timed, so that a rerun takes the same path.
"""

from collections import deque
from typing import Protocol

import numpy as np

from ...errors import SolveError
from ...geometry.grid import Operator
from ...support import Floats, Mask
from ...support.mpi import ALONE, Ranks
from ..equations import Equations

_HISTORY = 6
_CUT = 1e-5  # relative singular value below which extrapolation would only amplify solver error
_CUT_OVER_TOLERANCE = 3.0
_LONGEST_PAUSE = 15  # solves
_MOST_GAIN = 0.01  # mixing is trusted to shrink the last correction to this share, but no further
_MOST_NEWTON_STEPS = 60
# Factors from much thinner ice are too stiff there: their small corrections would look converged.
_MOST_THICKENING = 10.0


class LinearSolver(Protocol):
    """What the `Solver` needs of a method for linear systems. MUMPS and GMRES are two."""

    cost: int  # of `renew`, in units of one iteration with the function that it returns
    keeps_cells: bool  # whether `renew` costs next to nothing while the surface stays the same

    def renew(self) -> Operator:
        """Assemble the Jacobian as it is now, and return the function that solves with it."""


class Solver:
    """Finds the vector z of unknowns that solves a model's `Equations`, linear or not.

    It holds the linear solver, and the last factors and solutions, which make the next solve cheap.
    """

    def __init__(self, equations: Equations, linear: LinearSolver) -> None:
        self.equations, self.linear, self._ranks = equations, linear, equations.mesh.ranks
        self.forget()

    def forget(self) -> None:
        """Drop the factors and solutions of earlier solves."""
        unknowns = self.equations.unknowns
        self._stale = StaleFactors(self.equations)
        self._factorised_thickness = self.equations.mesh.thickness
        self._predictor = Predictor(unknowns.size)

    def solve(self, surface: Floats, dt: float) -> None:
        """Leave the solution in the unknowns. The `surface` and `dt` only guide the first guess."""
        equations, model = self.equations, self.equations.model
        # In the conservative scheme FSSA's load is only a small correction, whatever the step.
        look_ahead = dt if model.looks_ahead and not model.is_conservative else 0.0
        if (equations.mesh.thickness > _MOST_THICKENING * self._factorised_thickness).any():
            self._stale.discard()
        guess = self._predictor.guess(surface.ravel(), look_ahead, equations.tolerance)
        equations.accept(guess)
        try:
            z = self._solve_linear(guess) if equations.is_linear else self._solve_nonlinear(guess)
        except SolveError:
            self._stale.discard()
            raise
        self._predictor.remember(surface.ravel(), look_ahead, z)
        equations.accept(z)

    def _solve_linear(self, guess: Floats) -> Floats:
        """Iterate with an earlier step's factors if that is cheap, and otherwise factorise."""
        thickness = self.equations.mesh.thickness
        if self.linear.keeps_cells and np.array_equal(thickness, self._factorised_thickness):
            return guess + self._correction(guess)
        z, converged = self._stale.attempt(self.equations.residual, guess)
        return z if converged else z + self._correction(z)

    def _solve_nonlinear(self, guess: Floats) -> Floats:
        """Iterate with an earlier step's factors if that is cheap, and otherwise use Newton."""
        z, converged = self._stale.iterate(self.equations.residual, guess)
        if converged:
            return z
        if not self._predictor.is_empty:
            return self._newton(z, weight=1.0)
        with self.equations.as_if_moving():
            z = z + self._correction(z, newton_weight=0.0)
        return self._newton(z, weight=0.0)

    def _newton(self, z: Floats, weight: float) -> Floats:
        """Newton's method, with a Jacobian that `weight` blends from Picard's (0) to Newton's (1).

        The weight falls while the line search has to shorten the steps, and otherwise rises.
        """
        residual, stale = self.equations.residual, self._stale
        for _ in range(_MOST_NEWTON_STEPS):
            correction = self._correction(z, weight)
            if stale.is_small(correction, z):
                return z + correction
            z, length = line_search(residual, z, correction, stale.velocities, self._ranks)
            if weight > 0.85:
                z, converged = stale.iterate(residual, z)
                if converged:
                    return z
            weight = 1 - (1 - weight) / 3 if length > 0.7 else max(weight - 0.1, 0.0)
        raise SolveError(f"Newton's method did not converge in {_MOST_NEWTON_STEPS} steps")

    def _correction(self, z: Floats, newton_weight: float = 1.0) -> Floats:
        """Factorise the Jacobian at z, and solve for the change of z that removes the residual."""
        residual = self.equations.residual(z)
        self.equations.newton_weight.value = newton_weight
        inverse = self.linear.renew()
        correction = -inverse(residual)
        self._stale.renew(inverse, self.linear.cost)
        self._factorised_thickness = self.equations.mesh.thickness
        if not np.isfinite(self._ranks.norm(correction)):
            raise SolveError("the velocity is not finite")
        return correction


class StaleFactors:
    """Holds the factors of an earlier Jacobian, and iterates with them on the present system.

    The iteration is Anderson mixing, which on a linear system acts as GMRES. The `Solver` tries
    it before it factorises again, which would take as long as `cost` iterations.
    """

    def __init__(self, equations: Equations) -> None:
        self._equations, self._ranks = equations, equations.mesh.ranks
        self.velocities = equations.unknowns.velocities  # the pressures stay out of the norms
        self._inverse: Operator | None = None
        self._cost = self._work = self._solves = 0
        self._failures = self._pause = 0

    def renew(self, inverse: Operator, cost: int) -> None:
        self._inverse, self._cost, self._work, self._solves = inverse, cost, cost + 1, 1

    def discard(self) -> None:
        self._inverse = None

    def is_small(self, correction: Floats, z: Floats) -> bool:
        return self._ranks.norm(correction[self.velocities]) <= self._target(z)

    def _target(self, z: Floats) -> float:
        return self._equations.tolerance * self._ranks.norm(z[self.velocities]) + 1e-12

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
        images, corrections, unmixed, sizes, best = [], [], [], [], z
        while True:
            correction = -self._inverse(residual(z))
            if not np.isfinite(self._ranks.norm(correction)):
                return best, False
            images.append(z + correction)
            corrections.append(correction[self.velocities])
            unmixed.append(self._ranks.norm(corrections[-1]))
            if unmixed[-1] <= min(unmixed):
                best = z
            z, size = _mix(images, corrections, self._ranks)
            # Parallel corrections can be mixed to zero, however far from the solution they are.
            size = max(size, _MOST_GAIN * unmixed[-1])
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


def _mix(images: list[Floats], corrections: list[Floats], ranks: Ranks) -> tuple[Floats, float]:
    """The combination of the iterates whose combined correction is least, and its size."""
    image, correction = images[-1], corrections[-1]
    if len(images) > 1:
        changes = np.array(corrections[:-1]) - correction
        scale = np.sqrt(ranks.sum((changes * changes).sum(axis=1))) + 1e-300
        changes /= scale[:, None]
        products = ranks.dot(changes, changes.T)
        weights = np.linalg.lstsq(products, -ranks.dot(changes, correction), rcond=1e-13)[0]
        image = image + (weights / scale) @ (np.array(images[:-1]) - image)
        correction = correction + weights @ changes
    return image, ranks.norm(correction)


class Predictor:
    """Holds the last few surfaces and solutions, and guesses the next solution.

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

    def guess(self, surface: Floats, look_ahead: float, tolerance: float) -> Floats:
        if not self._past:
            return np.zeros(self._size)
        *older, (last_surface, last) = self._past
        if not older or look_ahead != self._look_ahead:
            return last
        surfaces, solutions = (np.array(column) for column in zip(*older, strict=True))
        cut = max(_CUT, _CUT_OVER_TOLERANCE * tolerance)
        weights = np.linalg.lstsq((surfaces - last_surface).T, surface - last_surface, cut)[0]
        return last + weights @ (solutions - last) if abs(weights).max() < 100 else last

    def remember(self, surface: Floats, look_ahead: float, solution: Floats) -> None:
        if look_ahead != self._look_ahead:
            self._past.clear()
        elif self._past and np.array_equal(surface, self._past[-1][0]):
            self._past.pop()  # an earlier pass of the same step
        self._look_ahead = look_ahead
        self._past.append((surface, solution))


def line_search(
    residual: Operator, z: Floats, correction: Floats, velocities: Mask, ranks: Ranks = ALONE
) -> tuple[Floats, float]:
    """Shorten the velocity's correction until it hardly passes the minimum of the flow's energy."""
    direction = 0 * correction
    direction[velocities] = correction[velocities]
    start = z + correction - direction

    def descent(length: float) -> float:
        return -float(ranks.dot(residual(start + length * direction), direction))

    initial, length = descent(0.0), 1.0
    while length > 0.01 and descent(length) < -0.3 * abs(initial):
        length *= 0.65
    return start + length * direction, length
