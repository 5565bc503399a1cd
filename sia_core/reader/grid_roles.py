"""Decide which layer of which grid file is the bed, the surface or the thickness."""

from contextlib import ExitStack
from pathlib import Path

from ..errors import InputError
from . import headers
from .find_table import warn
from .grid_formats import open_layers
from .rasters import Layer, Raster

_AS_SURFACE = "Give a surface DEM as in read_section(None, points, surface=dem, thickness=ice)."


def open_heights(
    source: Path | None, others: dict[str, Path], ice_free: bool, stack: ExitStack
) -> dict[str, Raster]:
    """The heights by role, with the source's first. `others` has a file for each of its roles."""
    layers = {}
    if source is not None:
        missing = ["bed"] if ice_free else [r for r in headers.HEIGHTS if r not in others]
        layers = _choose(source, open_layers(source, stack), missing, bed_alone=bool(others))
    for role, path in others.items():
        layers |= _choose(path, open_layers(path, stack), [role])
    if source is not None and len(layers) < 2 and not ice_free:
        raise InputError(
            f"{source.name} is one grid of heights. Add surface= or thickness=, or ice_free=True "
            "if it is the bed of a glacier that starts from nothing."
        )
    return {role: layer.open() for role, layer in layers.items()}


def _choose(
    path: Path, layers: list[Layer], roles: list[str], bed_alone: bool = False
) -> dict[str, Layer]:
    chosen: dict[str, Layer] = {}
    for role in roles:
        found = [one for one in layers if one.role == role]
        found = [one for one in found if one.name == role] or found
        if len(found) > 1:
            names = [one.name for one in found]
            raise InputError(f"{path.name} has more than one {role} in {names}. Save it with one.")
        chosen |= dict(zip([role], found, strict=False))
        if bed_alone and "bed" in chosen:
            break
    if not chosen and len(layers) == 1:
        return {_role_of_only_layer(path, layers[0], roles): layers[0]}
    if not chosen:
        raise InputError(
            f"{path.name} has no {' or '.join(roles)} among {[one.name for one in layers]}. Give "
            "the right one that name, or save it alone."
        )
    return chosen


def _role_of_only_layer(path: Path, layer: Layer, roles: list[str]) -> str:
    """The first of the `roles`, unless the layer calls itself something else."""
    label = f"{layer.name} {layer.description}".strip()
    own = layer.role if layer.role in headers.HEIGHTS else headers.mentioned_height(label)
    if own in roles:
        return own
    if own:
        raise InputError(
            f"{path.name} calls itself the {own} ({label!r}), so it was not taken as the "
            f"{' or '.join(roles)}. Pass another file, or rename the variable."
        )
    role, by_file = roles[0], headers.mentioned_height(path.stem)
    # A DEM is most often the surface, unless the surface is given already.
    may_be_surface = role == "bed" and "surface" in roles and by_file is None
    if may_be_surface and headers.mentions_dem(label):
        raise InputError(
            f"{path.name} calls itself a DEM ({label!r}), which could be the surface or the bed. "
            f"{_AS_SURFACE} For a bed, put 'bed' in its name."
        )
    if by_file not in (None, role) or (may_be_surface and headers.mentions_dem(path.stem)):
        warn(f"{path.name} was taken as the {role}, in spite of its name. {_AS_SURFACE}")
    return role
