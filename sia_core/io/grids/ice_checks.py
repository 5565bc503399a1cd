"""Warn of ice that a gap in a grid may hide, and of ice that a sheet's spacing has lost."""

import numpy as np
import pandas as pd
from scipy import ndimage

from ...errors import warn
from ...fields import projection
from ...geometry import Sheet
from ...support import Floats, Mask
from .heights import Heights, Survey

_THICK = 0.25  # of the greatest thickness
_FAR = 0.1  # of the grid's own volume
_FEWEST_SAMPLES = 400  # with ice, from which a thinned survey can tell the volume


def locate(file: str, points: Floats, where: Mask) -> str:
    x, y = points[where][0]
    return f"{file}, at {where.sum():,} points such as ({x:.8g}, {y:.8g})"


def check_gaps(heights: Heights, survey: Survey) -> None:
    """No data is bare ground. That is plausible all around a glacier, but not across one."""
    H, ice = survey.thickness, heights.ice
    share = H / max(np.nanmax(H, initial=0), 1e-300)  # of the greatest thickness
    gaps, has_ice, thick = np.isnan(H), share > 0, share > _THICK
    doubtful = gaps & ndimage.binary_fill_holes(has_ice)
    for axis in (0, 1):  # a gap that has the thickest ice on both sides
        before, after = pd.DataFrame(share).ffill(axis=axis), pd.DataFrame(share).bfill(axis=axis)
        doubtful |= gaps & (np.minimum(before.to_numpy(), after.to_numpy()) > 2 * _THICK)
    # A grid that has zeros around most of its ice means something else by no data.
    rim = ndimage.binary_dilation(has_ice) & ~has_ice
    marks_bare_ground = (rim & ~gaps).sum() > (rim & gaps).sum()
    is_beyond = ~(ice.covers(survey.points, ice.crs) & heights.first.covers(survey.points, ice.crs))
    doubtful |= gaps & ndimage.binary_dilation(thick) & (marks_bare_ground | is_beyond)
    if doubtful.any():
        warn(
            f"{locate(heights.names, survey.points, doubtful)}: there is no data, or a grid ends, "
            "within the ice or beside thick ice. It was taken as bare ground. If the glacier goes "
            "on there, fill or extend the grid."
        )


def check_volume(heights: Heights, survey: Survey, sheet: Sheet, volume: float) -> None:
    """The grid's own volume is summed on the sheet's map, over the cells within the first grid."""
    H = np.nan_to_num(survey.thickness)
    if not survey.is_whole and np.count_nonzero(H) < _FEWEST_SAMPLES:
        return
    H[~heights.first.covers(survey.points, heights.ice.crs)] = np.nan
    x, y = np.moveaxis(projection.transformed(survey.points, heights.ice.crs, sheet.crs), -1, 0)
    (x_down, x_across), (y_down, y_across) = np.gradient(x), np.gradient(y)
    V = H * abs(x_down * y_across - x_across * y_down)
    own = np.nansum(V[:-1, :-1] + V[:-1, 1:] + V[1:, :-1] + V[1:, 1:]) / 4
    if abs(volume - own) > _FAR * own:
        warn(
            f"The sheet has {volume / 1e9:.4g} km³ of ice, and {heights.ice.name} has "
            f"{own / 1e9:.4g} km³ on its own cells. Lower the spacing, or check that the heights "
            f"agree: {heights.names}."
        )
