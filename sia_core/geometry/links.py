"""A grid as plain lists of points, faces and cells, for the loops of the conservative step.

All indices are flat. A flowline's cell has each of its two points twice, so that one formula serves
it and a sheet's cell alike. The corners of a cell are its south-west, south-east, north-west and
north-east.
"""

from typing import NamedTuple

import numpy as np

from ..support import Floats, Indices, Mask
from ..support.compiled import compiled
from .grid import Grid


class Links(NamedTuple):
    """Which point, face and cell lies beside which. `Grid` explains the names that it shares."""

    points: Indices  # those of the mesh
    faces: Indices  # those that ice can cross
    before: Indices  # by [axis, point]
    after: Indices
    around: Indices  # by [place in line, face]; a face's own points are the places 1 and 2
    areas: Floats
    length: Floats
    section: Floats
    drop: Floats  # by how much a tilt of gravity lowers a face's right point against its left
    no_entry: Mask  # by [to the right or to the left, face]: the ways in through an open end
    cells: Indices  # by [face, side]
    widths: Floats  # by [face, side]: the part of the face that lies in that cell, if there is one
    corners: Indices  # by [cell, corner]
    size: Floats  # by [cell, axis]
    tan_tilt: float


def links_of(grid: Grid, tilt_degrees: float) -> Links:
    def indices(values: Indices) -> Indices:
        return np.ascontiguousarray(values, np.uint32)  # unsigned ones need no check of their sign

    before, after = grid.faces.reshape(2, grid.axes, -1)
    corners = np.tile(grid.corners, (4 // len(grid.corners), 1)).T
    size = grid.length[after[[0, -1]][:, corners[:, 0]]].T.copy()

    # A cell has two edges along each axis, which start at these corners. A flowline's has one.
    edges = [(0, 0, 0)] if grid.axes == 1 else [(0, 0, 0), (0, 2, 1), (1, 0, 0), (1, 1, 1)]
    cells, widths = np.zeros((grid.length.size, 2), int), np.zeros((grid.length.size, 2))
    breadth = grid.cell_mean(grid.width * grid.scale)
    for axis, corner, side in edges:
        faces = grid.original_face[after[axis, corners[:, corner]]]
        cells[faces, side] = np.arange(len(corners))
        widths[faces, side] = breadth * (1 if grid.axes == 1 else size[:, 1 - axis] / 2)

    no_entry = np.zeros((2, grid.length.size), bool)
    no_entry[grid.ends.open, grid.ends.open] = True
    tan_tilt = float(np.tan(np.radians(tilt_degrees)))
    return Links(
        points=indices(np.flatnonzero(grid.meshed)),
        faces=indices(np.flatnonzero((grid.section > 0) | no_entry.any(axis=0))),
        before=indices(before),
        after=indices(after),
        around=indices(grid.around),
        areas=grid.areas.flatten(),
        length=grid.length.copy(),
        section=grid.section.copy(),
        drop=tan_tilt * grid.length * (grid.axis_of_face == 0),
        no_entry=no_entry,
        cells=indices(cells[grid.original_face]),
        widths=widths[grid.original_face],
        corners=indices(corners),
        size=size,
        tan_tilt=tan_tilt,
    )


@compiled
def convergence(links: Links, flux: Floats) -> Floats:
    """What the faces bring to each point, less what they take, over its area."""
    gain = np.zeros(links.areas.size)
    for axis in range(len(links.before)):
        for p in links.points:
            gain[p] += (flux[links.before[axis, p]] - flux[links.after[axis, p]]) / links.areas[p]
    return gain
