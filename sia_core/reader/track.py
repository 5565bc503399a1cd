"""Distance along a track that is given in map coordinates."""

import numpy as np

from ..support.arrays import Floats, Mask


def step_lengths(east: Floats, north: Floats, degrees: bool) -> Floats:
    """In metres, from each point to the next. Longitudes and latitudes lie on WGS 84."""
    if not degrees:
        return np.hypot(np.diff(east), np.diff(north))
    from pyproj import Geod  # slow to import

    return np.asarray(Geod(ellps="WGS84").line_lengths(east, north))


def distance_along(east: Floats, north: Floats, degrees: bool) -> Floats:
    """From the first point. It is NaN where a coordinate is."""
    known, distance = np.isfinite(east + north), np.full(east.size, np.nan)
    if known.sum() > 1:
        distance[known] = np.append(0, step_lengths(east[known], north[known], degrees).cumsum())
    return distance


def is_grid(east: Floats, north: Floats) -> bool:
    """Whether the points share far more eastings and northings than those of one track can."""
    columns, rows = np.unique(east).size, np.unique(north).size
    return min(columns, rows) > 2 and np.unique(east + 1j * north).size > 2 * (columns + rows)


def reversals(east: Floats, north: Floats, degrees: bool) -> Mask:
    """Where the track turns by more than 120 degrees, as it does when rows are out of order."""
    if degrees:
        east = np.unwrap(np.nan_to_num(east), period=360) * np.cos(np.radians(north))
    steps = np.diff(east + 1j * north)
    return np.pad(abs(np.angle(steps[1:] * steps[:-1].conj() + 0j, deg=True)) > 120, 1)
