"""What happens at the ends of a flowline, or at the margin of a sheet."""

from typing import NamedTuple

from ..support import Mask
from .flowline import Flowline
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
