"""The equation of one conservative step, for the change of the surface from a guess.

The flux through a face is the flow's, plus a part that is known, plus one that is linear in the
change. That last part is held as weights on the points in line with the face: none, two or four.
"""

from typing import NamedTuple

import numpy as np

from ..geometry.links import Links
from ..support import Floats, Mask
from ..support.compiled import compiled
from .limiter import ActiveSet


class FluxEquation(NamedTuple):
    """Holds all of the step that does not depend on which points end on the floor."""

    dt: float
    weight: float  # of the flow's flux
    moves: Mask  # the points that are neither pinned nor at sea
    without_flux: Floats  # the change that the mass balance alone would make
    at_rest: Floats  # that of a point which is not free: down to the floor, unless it cannot move
    known: Floats
    implicit: Floats


@compiled
def weighted_sum(links: Links, weights: Floats, heights: Floats) -> Floats:
    """The flux that these weights give."""
    flux, first = np.zeros(links.length.size), 2 - len(weights) // 2
    for place in range(len(weights)):
        for f in links.faces:
            flux[f] += weights[place, f] * heights[links.around[first + place, f]]
    return flux


@compiled
def whole_flux(links: Links, equation: FluxEquation, of_flow: Floats, change: Floats) -> Floats:
    """Before it is limited."""
    flux = weighted_sum(links, equation.implicit, change)
    for f in links.faces:
        flux[f] += equation.weight * of_flow[f] + equation.known[f]
    return flux


@compiled
def linear_system(
    links: Links, equation: FluxEquation, active: ActiveSet, free: Mask, prescribed: Floats
) -> tuple[Floats, Floats]:
    """The stencil by [neighbour, axis, point] and the right side, if this active set is right.

    At a `free` point the unknown is the change. At a drained point it is the outflow that the point
    cannot supply. At a dry or pinned one it is the ice that would have to be added to hold the
    height. The right side still lacks the flow's own flux.
    """
    places, axes = len(equation.implicit), len(links.before)
    first, middle = 2 - places // 2, places // 2
    stencil = np.zeros((places + 1, axes, free.size))
    right_side = equation.without_flux - prescribed
    known = weighted_sum(links, equation.implicit, prescribed)
    for axis in range(axes):
        for p in links.points:
            f, g = links.before[axis, p], links.after[axis, p]
            entering = equation.dt * active.factor[f] / links.areas[p]
            leaving = equation.dt * active.factor[g] / links.areas[p]
            right_side[p] += entering * (equation.known[f] + known[f])
            right_side[p] -= leaving * (equation.known[g] + known[g])
            for place in range(places):
                if free[links.around[first + place, f]]:
                    stencil[place, axis, p] -= entering * equation.implicit[place, f]
                if free[links.around[first + place, g]]:
                    stencil[place + 1, axis, p] += leaving * equation.implicit[place, g]
            stencil[middle, axis, p] += 1 / axes  # each axis holds its share of the diagonal
            stencil[middle - 1, axis, p] -= max(active.shortfall[f], 0) / links.areas[p]
            stencil[middle + 1, axis, p] -= max(-active.shortfall[g], 0) / links.areas[p]
    return stencil, right_side
