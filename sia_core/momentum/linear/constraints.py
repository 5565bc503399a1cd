"""Boundary conditions as a matrix that expands the free unknowns to all degrees of freedom."""

import numpy as np
from scipy import sparse

from ...support.arrays import Floats, Indices, Mask


def number_unknowns(free: Mask, periodic: bool) -> Indices:
    """Number a [level, column] lattice column by column; -1 marks a value fixed at zero.

    A periodic line's last column shares the numbers of its first.
    """
    own = free.copy()
    if periodic:
        own[:, -1] = False
    numbers = np.full(free.shape, -1)
    numbers.T[own.T] = np.arange(own.sum())
    if periodic:
        numbers[:, -1] = numbers[:, 0]
    return numbers


def velocity_mask(
    shape: tuple[int, ...], periodic: bool, slides: bool, free_ends: list[int]
) -> Mask:
    """Where a velocity component is unknown: off the walls, and off the bed unless it slides."""
    free = np.ones(shape, dtype=bool)
    free[0] = slides
    if not periodic:
        free[:, [end for end in (0, -1) if end not in free_ends]] = False
    return free


def expansion(
    dofs: Indices, numbers: Indices, shape: tuple[int, int], weights: Floats | float = 1.0
) -> sparse.csr_array:
    """The matrix that sets each of `dofs` to its weight times the unknown of that number."""
    free = numbers >= 0
    values = np.broadcast_to(weights, numbers.shape)[free]
    return sparse.csr_array((values, (dofs[free], numbers[free])), shape=shape)
