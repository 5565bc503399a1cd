"""Tell the slope of the ice from that of the rock beside it.

A cell with ice at one corner and bare rock at another takes its slope from both. Where the rock
stands above the ice, that slope would push the ice away, though rock presses on nothing. The rock's
height above the ice is called its excess e, and the conservative scheme drives the ice by the slope
of h - e. So level ice stays at rest in any basin.

Heights are compared by the true horizontal, also where gravity is tilted.
"""

import numpy as np

from ..support import Floats, Mask
from ..support.compiled import compiled
from .links import Links

_THIN = 1.0  # m; where a whole cell has less ice than this, it fades into bare rock
# How much the corners of a cell count for each other. The two that share an edge with a corner
# count most, so that a valley's side takes the slope of the ice beside it.
_NEARNESS = 0.9 - 0.8 * (np.eye(4) + np.eye(4)[::-1])


@compiled
def excess(bed: float, thickness: float, level: float, depth: float) -> float:
    """e = (b - level)+ (1 - H / depth)+^2, beside ice of this surface level and this depth.

    It is all of the height above that ice on bare rock, and zero on a slab, however steep.
    """
    return max(bed - level, 0) * max(1 - thickness / depth, 0) ** 2


@compiled
def excess_in_cells(links: Links, surface: Floats, floor: Floats) -> Floats:
    """By [cell, corner]. The thickness floor stands in for the bed.

    The level and the depth are means over the corners, weighted by thickness. They count a thin
    layer at the height of the lowest corner too, so that bare ground has no slope.
    """
    found, h, H = np.zeros(links.corners.shape), np.empty(4), np.empty(4)
    for cell in range(len(links.corners)):
        for i in range(4):
            p = links.corners[cell, i]
            h[i] = surface[p] - (i % 2) * links.tan_tilt * links.size[cell, 0]
            H[i] = surface[p] - floor[p]
        lowest = min(h[0], h[1], h[2], h[3])
        for i in range(4):
            if h[i] - H[i] <= lowest:
                continue
            total, height, squares = _THIN, 0.0, _THIN**2
            for j in range(4):
                weight = _NEARNESS[i, j] * H[j]
                total += weight
                height += weight * (h[j] - lowest)
                squares += weight * H[j]
            found[cell, i] = excess(h[i] - H[i], H[i], lowest + height / total, squares / total)
    return found


@compiled
def walls(links: Links, surface: Floats, bed: Floats) -> Mask:
    """By [to the right or to the left, face]: whether the bed ahead is above the surface behind."""
    found = np.zeros(links.no_entry.shape, np.bool_)
    for f in links.faces:
        if links.section[f] > 0:
            left, right = links.around[1, f], links.around[2, f]
            found[0, f] = bed[right] - links.drop[f] > surface[left]
            found[1, f] = bed[left] > surface[right] - links.drop[f]
    return found


@compiled
def share_of_rock(links: Links, surface: Floats, bed: Floats, is_wall: Mask) -> Floats:
    """At the foot and the top of a wall: e over the foot's greatest step to any neighbour."""
    share, step = np.zeros(surface.size), np.zeros(links.length.size)
    for f in links.faces:
        if links.section[f] > 0:
            step[f] = abs(surface[links.around[2, f]] - links.drop[f] - surface[links.around[1, f]])
    for f in links.faces:
        for side in range(2):
            if is_wall[side, f]:
                foot, top = links.around[1 + side, f], links.around[2 - side, f]
                rock = bed[top] - (1 - 2 * side) * links.drop[f]
                e = excess(rock, surface[top] - bed[top], surface[foot], surface[foot] - bed[foot])
                greatest = 0.0
                for axis in range(len(links.before)):
                    before, after = links.before[axis, foot], links.after[axis, foot]
                    greatest = max(greatest, step[before], step[after])
                share[foot] = max(share[foot], e / greatest)
                share[top] = max(share[top], e / greatest)
    return share
