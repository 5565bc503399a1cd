"""Leave out of a sheet's mesh the bare ground that the ice cannot reach in a step.

In the conservative scheme bare ground is ice of 1 cm, which hardly flows but costs as much to solve
for as any other. The surface step still covers all of it, so snow may build new ice anywhere.
"""

from ..geometry import Grid, lattice
from ..support import Floats, Mask

_BARE = 0.1  # m; thinner ice carries no flux that matters
# Rings of bare cells around those with ice. A margin advances one cell a step at most.
_LEAST_RIM, _NEW_RIM = 1, 3
# A new mesh costs about as much as a few solves, so it must save this many cells, and this share.
_LEAST_SAVING, _LEAST_SHARE = 300, 0.25


def cells_to_mesh(grid: Grid, thickness: Floats, meshed: Mask) -> Mask:
    """The cells to solve on under this ice. If the `meshed` ones still serve, it returns those."""
    cells = [lattice.cells_around(thickness > _BARE) & grid.cells]
    if not cells[0].any():
        return meshed
    for _ in range(_NEW_RIM):
        corners = lattice.points_of(cells[-1], grid.periodic).touched
        cells.append(lattice.cells_around(corners) & grid.cells)
    otherwise = grid.cells if (cells[_LEAST_RIM] & ~meshed).any() else meshed
    saving = otherwise.sum() - cells[_NEW_RIM].sum()
    is_worth_it = saving >= max(_LEAST_SAVING, _LEAST_SHARE * otherwise.sum())
    return cells[_NEW_RIM] if is_worth_it else otherwise
