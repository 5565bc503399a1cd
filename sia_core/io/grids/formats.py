"""Open NetCDF, GeoTIFF or text as the layers of a grid. A file's suffix does not count."""

import warnings
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from pyproj import CRS

from ...errors import InputError
from ...fields import cf, projection
from ...fields.rasters import Placement, Raster
from ...support import Floats
from ..netcdf import SIGNATURES, is_depth, open_grid
from ..tables import headers
from ..tables.formats import TIFF_SIGNATURES, read_bytes
from .layers import Layer, as_heights, height_unit
from .text import text_layers

# From the most telling to the least: CF's standard names imply the geoid, but are used loosely.
_DATUM_ATTRIBUTES = ("vertical_datum", "long_name", "description", "comment", "standard_name")


def open_layers(path: Path, time: int | None, stack: ExitStack) -> list[Layer]:
    """`time` is the index of a NetCDF record. The file stays open until `stack` is closed."""
    raw = read_bytes(path)
    if raw.startswith(TIFF_SIGNATURES):
        return _geotiff(path, stack)
    if raw.startswith(SIGNATURES):
        return _netcdf(path, stack.enter_context(open_grid(path)), time)
    return text_layers(path, raw)


def _netcdf(path: Path, grid: xr.Dataset, time: int | None) -> list[Layer]:
    def role(name: str) -> str | None:
        if "glacier_mask" in grid and (name == "topo" or name.endswith("_thickness")):  # OGGM's
            return "surface" if name == "topo" else "thickness"
        return headers.role_of_variable(name, grid[name].attrs)

    return [
        Layer(
            str(name),
            role(str(name)),
            str(variable.attrs.get("long_name", "")),
            partial(_variable, f"{path.name} ({name})", grid, variable, time),
        )
        for name, variable in grid.data_vars.items()
        if {"x", "y"} <= set(variable.dims)
    ]


def _variable(name: str, grid: xr.Dataset, variable: xr.DataArray, time: int | None) -> Raster:
    plane = _record(name, variable, time).transpose("y", "x")
    raster = cf.raster_of(name, grid, plane)
    metres = height_unit(name, plane.attrs.get("units"), raster.crs)
    descriptions = [(grid.attrs | plane.attrs).get(key, "") for key in _DATUM_ATTRIBUTES]
    return replace(
        raster,
        window=lambda rows, columns: as_heights(raster.window(rows, columns), metres),
        datum=projection.vertical_datum(raster.crs, descriptions),
        is_depth=is_depth(plane.attrs) or projection.counts_down(raster.crs),
    )


def _record(name: str, variable: xr.DataArray, time: int | None) -> xr.DataArray:
    """The one map, or that at the index `time`. A variable that has no records needs none."""
    others = sorted(
        (dim for dim in variable.dims if dim not in ("x", "y")), key=variable.sizes.__getitem__
    )
    if not others:
        return variable
    *single, along = others
    if any(variable.sizes[dim] > 1 for dim in single):
        raise InputError(f"{name} has maps along several of {others}. Save it with one such axis.")
    count = variable.sizes[along]
    if not (count == 1 if time is None else -count <= time < count):
        raise InputError(
            f"{name} has {count} maps along {along!r}. Choose one by its index, from time=0 for "
            "the first to time=-1 for the last."
        )
    return variable.isel(dict.fromkeys(single, 0) | {along: time or 0})


def _geotiff(path: Path, stack: ExitStack) -> list[Layer]:
    import rasterio  # slow to import

    try:
        # Unless it is asked, GDAL leaves the heights out of the CRS of an older GeoTIFF.
        with warnings.catch_warnings(action="ignore"), rasterio.Env(GTIFF_REPORT_COMPD_CS=True):
            image = stack.enter_context(rasterio.open(path))
            crs = CRS(image.crs.to_wkt(version="WKT2_2019")) if image.crs else None
    except rasterio.errors.RasterioError as error:
        raise _damaged(path, error) from error
    if image.transform.is_identity:
        raise InputError(f"{path.name} is not placed on a map. Export it with its georeference.")
    names = [name or "" for name in image.descriptions]
    roles = map(headers.role_of, names) if image.count > 1 else [None]
    return [
        Layer(name, role, "", partial(_band, path, image, index, crs))
        for index, (name, role) in enumerate(zip(names, roles, strict=True))
    ]


def _band(path: Path, image: Any, index: int, crs: Any) -> Raster:
    import rasterio

    name = f"{path.name} ({image.descriptions[index] or index})" if image.count > 1 else path.name
    metres = height_unit(name, image.units[index], crs)

    def indices(x: Floats, y: Floats) -> tuple[Floats, Floats]:
        a, b, c, d, e, f = (~image.transform)[:6]
        return d * x + e * y + f - 0.5, a * x + b * y + c - 0.5

    def places(rows: Floats, columns: Floats) -> tuple[Floats, Floats]:
        x, y = np.reshape(image.xy(rows.ravel(), columns.ravel()), (2, *rows.shape))
        return x, y

    def window(rows: slice, columns: slice) -> Floats:
        part = rasterio.windows.Window.from_slices(rows, columns)
        try:
            cells = image.read(index + 1, window=part, masked=True)
        except rasterio.errors.RasterioError as error:
            raise _damaged(path, error) from error
        values = cells.astype(float).filled(np.nan)
        return as_heights(values, metres, image.scales[index], image.offsets[index])

    return Raster(
        name,
        crs,
        Placement(image.shape, indices, places),
        window,
        projection.vertical_datum(crs, [image.descriptions[index]]),
        states_map_unit=crs is not None,
        is_depth=is_depth(image.tags(index + 1)) or projection.counts_down(crs),
    )


def _damaged(path: Path, error: Exception) -> InputError:
    return InputError(f"{path} is damaged or was cut short ({error}). Copy it again.")
