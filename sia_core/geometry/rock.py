"""Tell the slope of the ice from that of the rock beside it.

A cell with ice at one corner and bare rock at another takes its slope from both. Where the rock
stands above the ice, that slope would push the ice away, though rock presses on nothing. The rock's
height above the ice is called its excess e, and the conservative scheme drives the ice by the slope
of h - e. So level ice stays at rest in any basin.
"""

from typing import NamedTuple

import numpy as np

from ..support import Floats, Mask
from .grid import Grid

_THIN = 1.0  # m; where a whole cell has less ice than this, it fades into bare rock
# How much the corners of a cell count for each other, on a line and on a sheet. There the two that
# share an edge with it count most, so that a valley's side takes the slope of the ice beside it.
_NEARNESS = {1: np.ones((2, 2)), 2: 0.9 - 0.8 * (np.eye(4) + np.eye(4)[::-1])}


def excess(bed: Floats, thickness: Floats, level: Floats, depth: Floats) -> Floats:
    """e = (b - level)+ (1 - H / depth)+^2, beside ice of this surface level and this depth.

    It is all of the height above that ice on bare rock, and zero on a slab, however steep.
    """
    return np.maximum(bed - level, 0) * np.square(np.maximum(1 - thickness / depth, 0))


class Walls(NamedTuple):
    """The edges on which the bed at one end stands above the surface at the other."""

    faces: Mask  # those that ice would have to climb to the right, and those to the left
    share: Floats  # at both ends of such an edge: e over the ice's greatest step to any neighbour


class Rock:
    """Holds the bed along each edge, and the floor that stands in for it around each cell.

    Its heights are measured from the true horizontal, also where gravity is tilted.
    """

    def __init__(self, grid: Grid, x: Floats, bed: Floats, floor: Floats, tilt: float) -> None:
        self._grid, fall = grid, np.tan(np.radians(tilt))
        self._fall_in_cells = fall * x.take(grid.corners)
        self._floor = floor.take(grid.corners) - self._fall_in_cells
        self._highest_floor = self._floor.max(axis=0)
        self._nearness = _NEARNESS[grid.axes]

        self._fall_on_edges = np.outer([0, fall], grid.length * (grid.axis_of_face == 0))
        self._points = grid.around[1:3]
        self._bed = bed.take(self._points) - self._fall_on_edges
        self._faces, self._is_edge = grid.faces.reshape(2 * grid.axes, -1), grid.section > 0
        self._bed_ahead = np.where(self._is_edge, self._bed[::-1], -np.inf)

    def in_cells(self, surface: Floats) -> Floats | None:
        """The excess at the `corners` of each cell, or None if no rock stands above any ice.

        The level and the depth are means over the corners, weighted by thickness. They count a
        thin layer at the height of the lowest corner too, so that bare ground has no slope.
        """
        heights = surface.take(self._grid.corners) - self._fall_in_cells
        lowest = heights.min(axis=0)
        if not np.count_nonzero(self._highest_floor > lowest):
            return None
        H = heights - self._floor
        total = self._nearness @ H + _THIN
        level = lowest + self._nearness @ (H * (heights - lowest)) / total
        depth = (self._nearness @ (H * H) + _THIN**2) / total
        return excess(self._floor, H, level, depth)

    def walls(self, surface: Floats) -> Walls:
        """On an edge, the level and the depth are those of the ice at its other end."""
        heights = surface.take(self._points) - self._fall_on_edges
        faces, shares = self._bed_ahead > heights, np.zeros(surface.size)
        if (feet := faces.ravel().nonzero()[0]).size:
            ends = np.array([feet, (feet + faces.size // 2) % faces.size])
            (level, top), (under_ice, bed) = heights.take(ends), self._bed.take(ends)
            points, steps = self._points.take(ends), abs(heights[1] - heights[0]) * self._is_edge
            greatest_step = steps.take(self._faces.take(points[0], axis=1)).max(axis=0)
            share = excess(bed, top - bed, level, level - under_ice) / greatest_step
            np.maximum.at(shares, points, [share, share])
        return Walls(faces, shares.take(self._grid.original_point))
