"""Leave out of a sheet's mesh the bare ground that the ice cannot reach in a step.

In the conservative scheme bare ground is ice of 1 cm, which hardly flows but costs as much to solve
for as any other. The surface step still covers all of it, so snow may build new ice anywhere.
"""

from ..geometry import Sheet, lattice
from ..model import Model
from ..support import Floats, Mask

_BARE = 0.1  # m; thinner ice carries no flux that matters
# Rings of bare cells around those with ice. A margin advances one cell a step at most.
_LEAST_RIM, _NEW_RIM = 1, 3
# A new mesh costs about as much as a few solves, so it must save this many cells, and this share.
_LEAST_SAVING, _LEAST_SHARE = 300, 0.25


def skips_bare_ground(model: Model) -> bool:
    """A user's law may hold on to parts of the mesh, which then must stay as it is."""
    return model.traits.is_weak and not model.has_own_physics


def first_cells(sheet: Sheet, model: Model) -> Mask:
    if not skips_bare_ground(model):
        return sheet.cells
    return cells_to_mesh(sheet, sheet.thickness.clip(model.min_thickness), sheet.cells)


def cells_to_mesh(sheet: Sheet, thickness: Floats, meshed: Mask) -> Mask:
    """The cells to solve on under this ice. If the `meshed` ones still serve, it returns those."""
    cells = [lattice.cells_around(thickness > _BARE) & sheet.cells]
    if not cells[0].any():
        return meshed
    for _ in range(_NEW_RIM):
        corners = lattice.points_of(cells[-1], sheet.periodic).touched
        cells.append(lattice.cells_around(corners) & sheet.cells)
    otherwise = sheet.cells if (cells[_LEAST_RIM] & ~meshed).any() else meshed
    saving = otherwise.sum() - cells[_NEW_RIM].sum()
    is_worth_it = saving >= max(_LEAST_SAVING, _LEAST_SHARE * otherwise.sum())
    return cells[_NEW_RIM] if is_worth_it else otherwise
