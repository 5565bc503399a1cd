"""Masks and numbers of the cells and the points of a line, or of a map that is indexed [y, x]."""

from itertools import product
from typing import NamedTuple

import numpy as np

from ..support import Indices, Mask


class Points(NamedTuple):
    touched: Mask  # by a cell of the mesh
    enclosed: Mask  # by cells of the mesh on all sides, and so not on its margin


def cells_around(points: Mask) -> Mask:
    """The cells of a map that have one of these points as a corner."""
    return points[:-1, :-1] | points[:-1, 1:] | points[1:, :-1] | points[1:, 1:]


def points_of(cells: Mask, periodic: bool, degree: int = 1) -> Points:
    """The nodes of Lagrange elements on these cells. At degree 2, they include the midpoints."""
    around, sides = _cells_at_nodes(cells, periodic, degree), tuple(range(cells.ndim))
    return Points(around.any(axis=sides), around.all(axis=sides))


def wall(cells: Mask, periodic: bool, degree: int, axis: int, end: int) -> Mask:
    """The nodes at which the mesh begins (`end` = 0) or stops (-1) along x (`axis` = 0) or y."""
    before, after = np.moveaxis(_cells_at_nodes(cells, periodic, degree), cells.ndim - 1 - axis, 0)
    on_wall = before & ~after if end else after & ~before
    return np.asarray(on_wall.any(axis=tuple(range(cells.ndim - 1))))


def _cells_at_nodes(cells: Mask, periodic: bool, degree: int) -> Mask:
    """Whether the cell on each side of a node is there. The sides are the first indices."""
    padded = np.pad(cells, 1, "wrap") if periodic else np.pad(cells, 1)
    sides = [
        [(np.arange(degree * size + 1) - before) // degree + 1 for before in (1, 0)]
        for size in cells.shape
    ]
    around = np.array([padded[np.ix_(*side)] for side in product(*sides)])
    return around.reshape(*[2] * cells.ndim, *around.shape[1:])


def numbered(kept: Mask, periodic: bool, per_point: int = 0) -> Indices:
    """Number the kept entries row by row, with -1 for the others.

    The last `per_point` indices are not those of the line or the map. If that is periodic, its last
    row and column repeat the numbers of its first.
    """
    axes = kept.ndim - per_point
    own = kept[(slice(-1),) * axes] if periodic else kept
    numbers = np.where(own, np.cumsum(own).reshape(own.shape) - 1, -1)
    return np.pad(numbers, [(0, int(periodic))] * axes + [(0, 0)] * per_point, "wrap")


def distinct(numbers: Indices) -> Indices:
    """For each number in turn, the flat index at which it first stands."""
    found, places = np.unique(numbers, return_index=True)
    return places[found >= 0]


def corners(numbers: Indices, cells: Mask, degree: int = 1) -> Indices:
    """For each cell, the `numbers` of its corners or nodes, with x running fastest."""
    first, steps = degree * np.argwhere(cells), product(range(degree + 1), repeat=cells.ndim)
    return np.stack([numbers[*(first + step).T] for step in steps], axis=1)
