"""The implicit fluxes that keep the conservative scheme free of waves.

Each is linear in the heights, and so is held as `weights` by [place in line, face]: on the face's
own two points, or on the four `around` it.
"""

import numpy as np

from ..geometry.links import Links
from ..support import Floats
from ..support.compiled import compiled

_WAVE_SPEED = 2.0  # in units of the surface velocity; half of SIA's kinematic wave speed is enough


@compiled
def upwind_viscosity(links: Links, strength: Floats, axis_of_face: np.ndarray) -> Floats:
    """The flux -dx c times the slope, where the strength c = |u| / 2 is by [axis, point]."""
    weights = np.zeros((2, links.length.size))
    for f in links.faces:
        axis, left, right = axis_of_face[f], links.around[1, f], links.around[2, f]
        weights[0, f] = links.section[f] * (strength[axis, left] + strength[axis, right]) / 2
        weights[1, f] = -weights[0, f]
    return weights


@compiled
def shortest_waves(links: Links, strength: Floats, axis_of_face: np.ndarray) -> Floats:
    """The derivative of dx^2 c times the jump of the slope. It acts on the shortest waves alone."""
    weights = np.zeros((4, links.length.size))
    for f in links.faces:
        for side in range(2):
            axis, p = axis_of_face[f], links.around[1 + side, f]
            before, after = links.before[axis, p], links.after[axis, p]
            if links.section[before] > 0 and links.section[after] > 0:  # a wall has no jump
                behind, ahead = links.length[before], links.length[after]
                jump = strength[axis, p] * ((behind + ahead) / 2) ** 2
                jump *= (2 * side - 1) * links.section[f] / links.length[f]
                weights[side, f] += jump / behind
                weights[side + 1, f] -= jump / behind + jump / ahead
                weights[side + 2, f] += jump / ahead
    return weights


@compiled
def add_advection(links: Links, own: Floats, carrier: Floats, weight: float) -> None:
    """Add the upwind flux of the change of the surface, which vanishes in a steady state.

    `own` has the weights on each face's own points, and `carrier` is the surface velocity times the
    width of the face. No wave enters at an end.
    """
    for f in links.faces:
        side = int(carrier[f] < 0)
        if not links.no_entry[side, f]:
            own[side, f] += weight * _WAVE_SPEED * carrier[f]
