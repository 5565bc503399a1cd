"""Decide which layer of which grid file is the bed, the surface or the thickness."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...fields.rasters import Raster
from ...support import Floats, validate
from ..tables import headers
from .formats import open_layers
from .heights import Heights
from .layers import Layer

File = str | PathLike[str]
Columns = Mapping[str, str | int | None]


def open_heights(
    source: File | None,
    given: dict[str, File | None],
    columns: Columns | None,
    time: int | None,
    sea_level: float | None,
    ice_free: bool,
    stack: ExitStack,
    crs: Any = None,
) -> Heights:
    """The way from the readers' arguments to open grids. `crs` is that of the caller's points."""
    sea_level = None if sea_level is None else validate.finite("sea_level", sea_level)
    if time is not None and (isinstance(time, bool) or not isinstance(time, Integral)):
        raise InputError(f"time is the index of a record, such as 0 or -1, not {time!r}.")
    named = validate.by_key("columns", columns, headers.HEIGHTS)
    others = {role: _path(file) for role, file in given.items() if file is not None}
    if ice_free and [*others, *["bed"] * (source is not None)] != ["bed"]:
        raise InputError("ice_free=True takes one grid, as the source or as bed=.")
    if source is None and len(others) < 2 and not ice_free:
        raise InputError("Without a source, give two of bed=, surface= and thickness=.")

    layers: dict[str, Layer] = {}
    if source is not None:
        path = _path(source)
        missing = ["bed"] if ice_free else [r for r in headers.HEIGHTS if r not in others]
        in_source = open_layers(path, time, stack)
        layers = _choose(path, in_source, missing, named, one=bool(others))
        tops = [one for one in in_source if one.role == "surface"]
        if [*layers, *others] == ["thickness", "surface"] and tops and "thickness" not in named:
            top = _choose(path, tops, ["surface"], {})["surface"]
            layers = {"bed": top._replace(open=partial(_bed_under, top, layers["thickness"]))}
        if len(layers) + len(others) < 2 and not ice_free:
            raise InputError(
                f"{path.name} is one grid of heights. Add surface= or thickness=, name a second "
                "height in columns=, or pass ice_free=True for a glacier that starts from nothing."
            )
    for role, path in others.items():
        layers |= _choose(path, open_layers(path, time, stack), [role], named)
    rasters = {role: _upward(layer.open(), role) for role, layer in layers.items()}
    _check_datums(rasters)
    _check_maps(rasters, crs)
    return Heights(rasters, sea_level)


def _upward(raster: Raster, role: str) -> Raster:
    """A thickness is positive, even where it is called the ice's depth."""
    if raster.is_depth and role != "thickness":
        return replace(raster, window=lambda rows, columns: 0.0 - raster.window(rows, columns))
    return raster


def _bed_under(surface: Layer, thickness: Layer) -> Raster:
    """From two layers of one file, which share their cells."""
    top, ice = _upward(surface.open(), "surface"), thickness.open()

    def window(rows: slice, columns: slice) -> Floats:
        return top.window(rows, columns) - np.nan_to_num(ice.window(rows, columns))

    return replace(top, name=f"{top.name} less {ice.name}", window=window, is_depth=False)


def _path(file: File) -> Path:
    if not isinstance(file, str | PathLike):
        raise InputError(f"Give each grid as the path of a file, not as {type(file).__name__}.")
    return Path(file).expanduser()


def _check_maps(rasters: dict[str, Raster], crs: Any) -> None:
    """Either all grids state a projection, or all are taken to be in the same coordinates."""
    unstated = [raster.name for raster in rasters.values() if raster.crs is None]
    if unstated and (crs is not None or len(unstated) < len(rasters)):
        raise InputError(
            f"{unstated[0]} states no projection, so it cannot be matched with "
            f"{'the other grid' if crs is None else 'crs='}. Add one to the file (for text, "
            "in a .prj file beside it), or give everything in its coordinates with none stated."
        )


def _check_datums(rasters: dict[str, Raster]) -> None:
    bed, surface = rasters.get("bed"), rasters.get("surface")
    if bed and surface and bed.datum and surface.datum and bed.datum != surface.datum:
        raise InputError(
            f"{bed.name} measures its heights from {bed.datum}, and {surface.name} from "
            f"{surface.datum}. The two lie up to 100 m apart, and that gap would count as ice. "
            "Convert one grid, or give thickness= in place of one."
        )


def _choose(
    path: Path, layers: list[Layer], roles: list[str], named: Columns, one: bool = False
) -> dict[str, Layer]:
    """The layers for these roles: those that are `named`, and others by their own names.

    With `one`, a bed or a named layer is enough.
    """
    chosen = {r: _named(path, layers, r, named[r]) for r in roles if named.get(r) is not None}
    roles = [role for role in roles if role not in named]
    layers = [layer for layer in layers if layer not in chosen.values()]
    for role in roles:
        if one and {"bed", *named} & set(chosen):
            break
        found = [layer for layer in layers if layer.role == role]
        found = [layer for layer in found if layer.name == role] or found
        # Under a shelf, the base of the ice is not the bed.
        found = [layer for layer in found if not headers.mentions_base(layer.name)] or found
        if len(found) > 1:
            raise InputError(
                f"{path.name} has more than one {role} in {[layer.name for layer in found]}. "
                f"Choose one, as in columns={{{role!r}: {found[0].name!r}}}."
            )
        chosen |= dict(zip([role], found, strict=False))
    if not chosen and roles and len(layers) == 1:
        return {_role_of_only_layer(path, layers[0], roles): layers[0]}
    if not chosen:
        raise InputError(
            f"{path.name} has no {' or '.join(roles) or 'height'} among "
            f"{[layer.name for layer in layers]}. Give its name or its index from 0 in columns=."
        )
    return {role: chosen[role] for role in headers.HEIGHTS if role in chosen}


def _named(path: Path, layers: list[Layer], role: str, name: Any) -> Layer:
    names = [layer.name for layer in layers]
    if isinstance(name, Integral) and not isinstance(name, bool) and 0 <= int(name) < len(layers):
        return layers[int(name)]
    if isinstance(name, str) and name in names:
        return layers[names.index(name)]
    raise InputError(
        f"{path.name} has no {name!r} for the {role}. In columns=, give one of {names}, or its "
        "index from 0."
    )


def _role_of_only_layer(path: Path, layer: Layer, roles: list[str]) -> str:
    """The one that the layer's names or the file's say, or else the only one that is wanted."""
    label = f"{layer.name} {layer.description}".strip()
    own = layer.role if layer.role in headers.HEIGHTS else headers.mentioned_height(label)
    if own and own not in roles:
        raise InputError(
            f"{path.name} calls itself the {own} ({label!r}), so it was not taken as the "
            f"{' or '.join(roles)}. Pass another file, or name the variable in columns=."
        )
    role = own or (roles[0] if len(roles) == 1 else headers.mentioned_height(path.stem))
    if role is None or role not in roles:
        spellings = " or ".join(f"`{one}={str(path)!r}`" for one in roles[:2])
        raise InputError(f"{path.name} does not say what it holds. Pass it as {spellings}.")
    return role
