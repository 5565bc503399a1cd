"""Masks and numbers of the cells and the points of a map grid, indexed [y, x]."""

from typing import NamedTuple

import numpy as np

from ..support import Indices, Mask


class Points(NamedTuple):
    touched: Mask  # by a cell of the mesh
    enclosed: Mask  # by cells of the mesh on all sides, and so not on its margin


def cells_around(points: Mask) -> Mask:
    """The cells that have one of these points as a corner."""
    return points[:-1, :-1] | points[:-1, 1:] | points[1:, :-1] | points[1:, 1:]


def points_of(cells: Mask, periodic: bool, degree: int = 1) -> Points:
    """The nodes of Lagrange elements on these cells. At degree 2, they include the midpoints."""
    padded = np.pad(cells, 1, "wrap") if periodic else np.pad(cells, 1)
    rows, columns = (
        [(np.arange(degree * size + 1) - before) // degree + 1 for before in (0, 1)]
        for size in cells.shape
    )
    around = np.array([padded[np.ix_(j, i)] for j in rows for i in columns])
    return Points(around.any(axis=0), around.all(axis=0))


def numbered(kept: Mask, periodic: bool) -> Indices:
    """Number the kept entries row by row, with -1 for the others. Further axes may follow [y, x].

    If the grid is periodic, its last row and column repeat the numbers of its first.
    """
    own = kept[:-1, :-1] if periodic else kept
    numbers = np.where(own, np.cumsum(own).reshape(own.shape) - 1, -1)
    return np.pad(numbers, [(0, int(periodic))] * 2 + [(0, 0)] * (kept.ndim - 2), "wrap")


def corners(numbers: Indices, cells: Mask) -> Indices:
    """For each cell, the `numbers` of its four corners, with x running fastest."""
    j, i = np.nonzero(cells)
    return np.stack([numbers[j + dj, i + di] for dj in (0, 1) for di in (0, 1)], axis=1)
