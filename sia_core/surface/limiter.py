"""The flux limiter, which keeps a point from giving away more ice than it has."""

from typing import NamedTuple

import numpy as np

from ..geometry.links import Links
from ..support import Floats, Mask
from ..support.compiled import compiled

_MOST_ROUNDS = 1000


class ActiveSet(NamedTuple):
    """Which points end a step on the thickness floor, and how that limits the flux.

    A face's donor is the point upstream of it. A point that is not free is either drained or dry. A
    drained one passes on all that it has or gets, which is less than is asked. A dry one has none.
    """

    free: Mask  # the points that keep some ice
    factor: Floats  # the share of each face's flux that its donor can supply
    # For a face whose donor is drained: the volume that the face goes without for each metre that
    # the donor lacks. It has the sign of the flux.
    shortfall: Floats


def all_free(links: Links) -> ActiveSet:
    points, faces = links.areas.size, links.length.size
    return ActiveSet(np.ones(points, bool), np.ones(faces), np.zeros(faces))


@compiled
def limit(links: Links, flux: Floats, supply: Floats, barred: Mask) -> ActiveSet:
    """Scale down the flux out of each point that would end below the floor.

    `supply` is the flux that each point can feed from its own ice, after melt. `barred` has the
    faces that no ice may cross to the right, and those to the left.
    """
    before, after, axes = links.before, links.after, len(links.before)
    wanted = np.zeros(flux.size)
    for f in links.faces:
        wanted[f] = flux[f] * ~barred[int(flux[f] < 0), f]

    # Only a point that cannot meet the demand from its own ice depends on its neighbours.
    asked, share, free = np.zeros(supply.size), np.ones(supply.size), np.ones(supply.size, np.bool_)
    short, count = np.empty_like(links.points), 0
    for p in links.points:
        leaving = entering = 0.0
        for axis in range(axes):
            f, g = before[axis, p], after[axis, p]
            leaving += max(-wanted[f], 0) + max(wanted[g], 0)
            entering += max(wanted[f], 0) + max(-wanted[g], 0)
        asked[p] = leaving
        if supply[p] <= leaving:
            share[p], free[p] = 0, False
            if supply[p] + entering > 0:  # any other point stays dry
                short[count] = p
                count += 1

    # The shares rise from zero, so that no iterate takes more ice than there is. Ice that goes
    # round a ring never runs out, so they may go on rising. Such a point stays free, since a ring
    # of drained points would make the matrix singular.
    for _ in range(_MOST_ROUNDS):
        any_rose = False
        for p in short[:count]:
            available = supply[p]
            for axis in range(axes):
                f, g = before[axis, p], after[axis, p]
                available += max(wanted[f], 0) * share[links.around[1, f]]
                available += max(-wanted[g], 0) * share[links.around[2, g]]
            better = 1.0 if available > asked[p] else available / asked[p] if available > 0 else 0.0
            rose = better > share[p]
            share[p], free[p], any_rose = better, rose or available > asked[p], any_rose or rose
        if not any_rose:
            break

    factor, shortfall = np.zeros(flux.size), np.zeros(flux.size)
    for f in links.faces:
        donor = links.around[1 + int(flux[f] <= 0), f]
        factor[f] = share[donor] * ~barred[int(flux[f] < 0), f]
        if share[donor] > 0 and not free[donor]:
            shortfall[f] = wanted[f] / asked[donor] * links.areas[donor]
    return ActiveSet(free, factor, shortfall)
