"""What happens at the ends of a flowline, or at the margin of a sheet."""

from typing import NamedTuple

import numpy as np

from ..support import Floats, Mask
from .flowline import ROUND_OFF, Flowline
from .sheet import Sheet

END_KINDS = ("closed", "open", "pinned")


class Ends(NamedTuple):
    """The ends of each kind, as the indices 0 and -1. A periodic line has none.

    On a sheet the two indices stand for the margin, where the mesh begins and stops along each
    axis. A grid holds this value, and the flow and the surface scheme both read it there.
    """

    closed: list[int]
    open: list[int]
    pinned: list[int]
    cut: list[int]  # those that ice flows through
    without_shear: list[int]  # those along which the ice may rise and sink
    pinned_points: list[int] | Mask  # an index of the points whose height is fixed


def ends_of(geometry: Flowline | Sheet, kinds: tuple[str, str], are_walls: bool) -> Ends:
    """In the paper's scheme, the ends are walls with no slip.

    Otherwise a pinned end is a cut through the ice. A closed one is a divide, which would rise
    without bound if it could not sink.
    """
    is_endless = geometry.extent.all() if isinstance(geometry, Sheet) else geometry.periodic
    pairs = [] if is_endless else list(zip((0, -1), kinds, strict=True))
    closed, opened, pinned = ([end for end, own in pairs if own == kind] for kind in END_KINDS)
    cut = opened if are_walls else opened + pinned
    points: list[int] | Mask = pinned
    if isinstance(geometry, Sheet):  # a point outside the mesh never moves
        points = ~geometry.extent if pinned else ~geometry.meshed
    return Ends(closed, opened, pinned, cut, cut if are_walls else cut + closed, points)


def default_ends(geometry: Flowline | Sheet, bare: float) -> Ends:
    """Those of the conservative scheme, at which ice may leave. Ice up to `bare` metres is none."""
    if isinstance(geometry, Flowline):
        # No ice can leave where a flowband starts from a point.
        widths = (1, 1) if geometry.width is None else geometry.width[[0, -1]]
        left, right = ("open" if width else "closed" for width in widths)
        return ends_of(geometry, (left, right), are_walls=False)

    # Ice on a sheet's margin stands on a divide, unless the surface falls toward it.
    has_ice = geometry.meshed & ~geometry.extent & (geometry.thickness > bare)
    is_cut = has_ice & lies_downhill(geometry, geometry.surface)
    is_divide = has_ice & ~is_cut
    for edge in (np.s_[0], np.s_[-1], np.s_[:, 0], np.s_[:, -1]):
        if has_ice[edge][1:-1].any() and not is_cut[edge].any():  # it is a line of symmetry
            is_divide[edge] = geometry.meshed[edge]
    # The flow has one condition for the whole margin, and bare ground does not feel which.
    kind = "closed" if is_divide.any() and not is_cut.any() else "pinned"
    ends = ends_of(geometry, (kind, kind), are_walls=False)
    return ends._replace(pinned_points=~geometry.extent & ~is_divide)


def lies_downhill(sheet: Sheet, surface: Floats) -> Mask:
    """The points that are lower than a neighbour within the extent, by the true horizontal."""
    heights = surface - np.tan(np.radians(sheet.tilt_degrees)) * sheet.x
    within = np.pad(np.where(sheet.extent, heights, -np.inf), 1, constant_values=-np.inf)
    neighbours = within[1:-1, :-2], within[1:-1, 2:], within[:-2, 1:-1], within[2:, 1:-1]
    return np.asarray(np.max(neighbours, axis=0) > heights + ROUND_OFF)
