"""The shape of the ice, as a flowline or a sheet, and the grid of points under each."""

from ..support import mpi
from .ends import Ends, ends_of
from .flowline import Flowline
from .grid import Grid
from .line_grid import LineGrid
from .map_grid import MapGrid
from .sheet import Sheet

__all__ = ["Ends", "Flowline", "Geometry", "Grid", "Sheet", "grid_of", "layers_of", "ranks_of"]

Geometry = Flowline | Sheet


def grid_of(geometry: Geometry, ends: Ends | None = None) -> Grid:
    """Without `ends` they are closed walls, which is enough for slopes and integrals."""
    ends = ends or ends_of(geometry, ("closed", "closed"), are_walls=True)
    if isinstance(geometry, Flowline):
        return LineGrid(geometry, ends)
    return MapGrid(geometry, ends)


def layers_of(geometry: Geometry) -> int:
    """The number of layers in the mesh. A sheet's `ny` counts the rows of its map instead."""
    return geometry.nz if isinstance(geometry, Sheet) else geometry.ny


def ranks_of(geometry: Geometry) -> mpi.Ranks:
    """The MPI ranks that share a solve. Each rank solves a flowline on its own."""
    return mpi.world() if isinstance(geometry, Sheet) else mpi.ALONE
