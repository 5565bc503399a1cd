"""The paper's slab and ice cap. Greenland is in `io.bedmachine`."""

import numpy as np

from ..support.constants import MIN_THICKNESS
from .flowline import Flowline, even_points


def slab(nx: int = 320, ny: int = 11) -> Flowline:
    """The paper's periodic slab: 80 km by 1 km, on a slope of 0.75 degrees, with a bump of 1 m.

    Parameters
    ----------
    nx : int, default 320
        The number of cells along the line.
    ny : int, default 11
        The number of layers in the mesh.

    Returns
    -------
    Flowline

    Examples
    --------
    >>> sia.slab().dx
    250.0
    """
    length = 80e3
    x = even_points(0, length, nx)
    surface = 1000 + np.exp(-5e-8 * (x - length / 2) ** 2)
    return Flowline(x, 0 * x, surface, ny, periodic=True, tilt_degrees=0.75, source="slab")


def ice_cap(nx: int = 400, ny: int = 12) -> Flowline:
    """The paper's dome on a flat bed: 1,500 km wide, and 3,000 m above its margins of 10 m.

    Parameters
    ----------
    nx : int, default 400
        The number of cells along the line.
    ny : int, default 12
        The number of layers in the mesh.

    Returns
    -------
    Flowline

    Examples
    --------
    >>> print(f"{sia.ice_cap(nx=80).thickness.max():.0f} m")
    3010 m
    """
    half_width = 750e3
    x = even_points(-half_width, half_width, nx)
    dome = ((3 - (x / half_width) ** 2) ** 0.58 - 2**0.58) / (3**0.58 - 2**0.58)
    return Flowline(x, 0 * x, 3000 * dome + MIN_THICKNESS, ny, source="ice cap")
