"""Decide which layer of which grid file is the bed, the surface or the thickness."""

from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Any

from ...errors import InputError
from ..tables import headers
from ..tables.find_table import warn
from .formats import open_layers
from .rasters import Layer, Raster

File = str | PathLike[str]

_AS_SURFACE = "Give a surface DEM as surface=dem, with thickness=ice and None for the source."


def open_heights(
    source: File | None,
    surface: File | None,
    thickness: File | None,
    ice_free: bool,
    crs: Any,
    stack: ExitStack,
) -> dict[str, Raster]:
    """The heights by role, with the source's first. `crs` is that of the caller's points."""
    given = {"surface": surface, "thickness": thickness}
    others = {role: _path(file) for role, file in given.items() if file is not None}
    if ice_free and (others or source is None):
        raise InputError("ice_free=True takes the bed alone, as the source. Drop one or the other.")
    if source is None and len(others) < 2:
        raise InputError("Without a source for the bed, give both surface= and thickness=.")
    layers = _by_role(None if source is None else _path(source), others, ice_free, stack)
    rasters = {role: layer.open() for role, layer in layers.items()}
    _check_projections(list(rasters.values()), crs)
    _check_datums(rasters)
    return rasters


def _path(file: File) -> Path:
    if not isinstance(file, str | PathLike):
        raise InputError(f"Give each grid as the path of a file, not as {type(file).__name__}.")
    return Path(file).expanduser()


def _check_projections(rasters: list[Raster], crs: Any) -> None:
    unstated = [raster.name for raster in rasters if raster.crs is None]
    if unstated and (crs is not None or len(unstated) < len(rasters)):
        raise InputError(
            f"{unstated[0]} states no projection, so it cannot be matched with "
            f"{'the other grid' if crs is None else 'crs='}. Add one to the file (for text, "
            "in a .prj file beside it), or give everything in its coordinates with none stated."
        )


def _check_datums(rasters: dict[str, Raster]) -> None:
    bed, surface = rasters.get("bed"), rasters.get("surface")
    if bed and surface and bed.datum and surface.datum and bed.datum != surface.datum:
        warn(
            f"{bed.name} measures its heights from {bed.datum}, and {surface.name} from "
            f"{surface.datum}. The two lie up to 100 m apart, and that gap now counts as ice. "
            "Convert one grid, or give thickness= in place of one."
        )


def _by_role(
    source: Path | None, others: dict[str, Path], ice_free: bool, stack: ExitStack
) -> dict[str, Layer]:
    layers = {}
    if source is not None:
        missing = ["bed"] if ice_free else [r for r in headers.HEIGHTS if r not in others]
        layers = _choose(source, open_layers(source, stack), missing, bed_alone=bool(others))
    for role, path in others.items():
        layers |= _choose(path, open_layers(path, stack), [role])
    if source is not None and len(layers) < 2 and not ice_free:
        raise InputError(
            f"{source.name} is one grid of heights. Add surface= or thickness=, or to a section "
            "ice_free=True if it is the bed of a glacier that starts from nothing."
        )
    return layers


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
