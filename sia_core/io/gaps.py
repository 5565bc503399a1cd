"""Tell a gap in a grid of ice from the bare ground that such a grid often leaves without data."""

import numpy as np
import pandas as pd
import scipy  # which loads `ndimage`, a slow import, at its first use

from ..errors import InputError
from ..support import Floats, Mask, validate

_THICK = 0.25  # of the greatest thickness


def checked_choice(gaps: str | None) -> str | None:
    return None if gaps is None else validate.choice("gaps", gaps, ("fill", "bare"))


def locate(file: str, points: Floats, where: Mask) -> str:
    return "{}, at points such as ({:.8g}, {:.8g})".format(file, *points[where][0])


def settled(name: str, points: Floats, ice: Floats, is_beyond: Mask, gaps: str | None) -> Floats:
    """The thickness in the gaps, which are the NaN of `ice`, on a map or along one row.

    It is NaN wherever the grid may as well have bare ground: around a glacier, but not across one.
    """
    is_gap, has_ice, thick = np.isnan(ice), ice > 0, _THICK * np.nanmax(ice, initial=0)
    if gaps == "bare" or not is_gap.any():
        return ice + np.nan
    # A grid that has zeros around most of its ice means something else by no data.
    rim = scipy.ndimage.binary_dilation(has_ice) & ~has_ice
    marks_bare_ground = (rim & ~is_gap).sum() > (rim & is_gap).sum()
    enclosed = scipy.ndimage.binary_fill_holes(has_ice)
    least = 0 if marks_bare_ground else np.where(enclosed, thick, 2 * thick)
    table, bridges = pd.DataFrame(ice), []
    for axis in (0, 1):
        sides = np.minimum(table.ffill(axis=axis).to_numpy(), table.bfill(axis=axis).to_numpy())
        across = table.interpolate(axis=axis).to_numpy() if gaps == "fill" else sides
        bridges.append(np.where(is_gap & (sides > least), across, np.nan))
    is_hole = np.isfinite(bridges).any(axis=0)
    is_cut = is_gap & ~is_hole & scipy.ndimage.binary_dilation(ice > thick)
    is_cut &= marks_bare_ground | is_beyond
    if is_hole.any() and not gaps:
        raise InputError(
            f"{locate(name, points, is_hole)}: there is no data within the ice. Pass `gaps='fill'` "
            "to interpolate the thickness, or `gaps='bare'` if that is rock."
        )
    if is_cut.any():
        raise InputError(
            f"{locate(name, points, is_cut)}: the data ends in thick ice. Extend the grid, or pass "
            "`gaps='bare'` if the ice ends there too."
        )
    return np.ma.masked_invalid(bridges).mean(axis=0).filled(np.nan)
