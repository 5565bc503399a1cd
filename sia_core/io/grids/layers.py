"""A layer of a grid file, and its values as heights in metres."""

from collections.abc import Callable
from math import isclose
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...fields import projection
from ...fields.rasters import Raster
from ...fields.units import metres_in
from ...support import Floats
from ..tables import headers
from ..tables.series import HIGHEST, is_fill


class Layer(NamedTuple):
    """A variable, band or column of a grid file. It is opened only if it is chosen as a height."""

    name: str
    role: str | None  # the height that its name stands for
    description: str
    open: Callable[[], Raster]


def height_unit(name: str, stated: Any, crs: Any) -> float:
    """In metres: the unit that a grid states for its values, or else that of its CRS's heights."""
    vertical = [] if crs is None else crs.axis_info[2:]
    if stated:
        metres = headers.METRES.get(headers.unit_named(str(stated)) or "") or metres_in(str(stated))
        if metres is None:
            raise InputError(
                f"{name} is in {stated!r}, which is not a known unit of length. Convert it to m."
            )
        return metres
    if vertical:
        return float(vertical[0].unit_conversion_factor)
    if crs and not crs.is_geographic and isclose(projection.unit_of(crs), 0.3048, rel_tol=1e-3):
        raise InputError(
            f"{name} is a map in feet that gives no unit for its heights. State it in the file, or "
            "in the projection, as EPSG:2263+6360 does for feet and EPSG:2263+5703 for metres."
        )
    return 1.0


def as_heights(values: Floats, metres: float, scale: float = 1.0, offset: float = 0.0) -> Floats:
    """With NaN for the usual fill values, which some files do not declare, and for all too high."""
    heights = metres * (scale * values + offset)
    return np.where(is_fill(values, np.inf) | (abs(heights) > HIGHEST), np.nan, heights)
