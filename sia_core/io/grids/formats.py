"""Open NetCDF, GeoTIFF or text as the layers of a grid. A file's suffix does not count."""

import warnings
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...errors import InputError
from ...support import Floats
from ..netcdf import SIGNATURES, open_grid
from ..tables import headers
from ..tables.formats import TIFF_SIGNATURES, read_bytes
from . import projection
from .rasters import Layer, Raster, corners_of, locator, without_fill
from .text import text_layers

# From the most telling to the least: CF's standard names imply the geoid, but are used loosely.
_DATUM_ATTRIBUTES = ("vertical_datum", "long_name", "description", "comment", "standard_name")


def open_layers(path: Path, stack: ExitStack) -> list[Layer]:
    """The file stays open until `stack` is closed."""
    raw = read_bytes(path)
    if raw.startswith(TIFF_SIGNATURES):
        return [_geotiff(path, stack)]
    if raw.startswith(SIGNATURES):
        return _netcdf(path, stack.enter_context(open_grid(path)))
    return text_layers(path, raw)


def _netcdf(path: Path, grid: xr.Dataset) -> list[Layer]:
    return [
        Layer(
            str(name),
            headers.role_of_variable(str(name), variable.attrs),
            str(variable.attrs.get("long_name", "")),
            partial(_variable, f"{path.name} ({name})", grid, variable.squeeze()),
        )
        for name, variable in grid.data_vars.items()
        if {"x", "y"} <= set(variable.dims)
    ]


def _variable(name: str, grid: xr.Dataset, variable: xr.DataArray) -> Raster:
    if variable.ndim > 2:
        raise InputError(f"{name} has more than one map, along {variable.dims}. Save it with one.")
    plane, crs = variable.transpose("y", "x"), _stated_crs(name, grid, variable)
    x, y = (
        projection.in_map_units(axis.to_numpy(), crs) if "units" in axis.attrs else axis.to_numpy()
        for axis in (grid["x"], grid["y"])
    )
    metres = projection.height_unit(name, plane.attrs.get("units"), crs)
    descriptions = [(grid.attrs | plane.attrs).get(key, "") for key in _DATUM_ATTRIBUTES]
    return Raster(
        name,
        crs,
        (y.size, x.size),
        locator(x, y),
        corners_of(x, y),
        lambda rows, columns: metres * without_fill(plane[rows, columns].to_numpy().astype(float)),
        projection.vertical_datum(crs, descriptions),
        states_map_unit=crs is not None or "units" in grid["x"].attrs,
    )


def _stated_crs(name: str, grid: xr.Dataset, plane: xr.DataArray) -> Any:
    """BedMachine states it as a global attribute, and CF in a variable of its own."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    crs, mapping = None, grid.variables.get(plane.attrs.get("grid_mapping"))
    for read, statement in (
        (CRS, grid.attrs.get("proj4")),
        (CRS.from_cf, None if mapping is None else mapping.attrs),
    ):
        try:
            with warnings.catch_warnings(action="ignore"):  # about the old "+init=" spelling
                stated = read(statement) if statement else None
        except (CRSError, KeyError):
            continue
        if stated is not None and (crs is None or len(stated.axis_info) > 2):
            crs = stated
    unit = grid["x"].attrs.get("units")
    if unit == "degrees" and not (crs and crs.is_geographic):
        return CRS(4326)
    if unit == "m" and crs and crs.is_geographic:
        raise InputError(f"{name} has axes in a length, but a CRS in degrees. Correct one of them.")
    return crs


def _geotiff(path: Path, stack: ExitStack) -> Layer:
    from pyproj import CRS

    try:
        import rasterio
    except ImportError as error:
        raise InputError(
            f"{path.name} is a GeoTIFF, which takes rasterio: install the extra 'geotiff', as in "
            'pip install ".[geotiff]".'
        ) from error

    def damaged(error: Exception) -> InputError:
        return InputError(f"{path} is damaged or was cut short ({error}). Copy it again.")

    try:
        # Unless it is asked, GDAL leaves the heights out of the CRS of an older GeoTIFF.
        with warnings.catch_warnings(action="ignore"), rasterio.Env(GTIFF_REPORT_COMPD_CS=True):
            image = stack.enter_context(rasterio.open(path))
            crs = CRS(image.crs.to_wkt(version="WKT2_2019")) if image.crs else None
    except rasterio.errors.RasterioError as error:
        raise damaged(error) from error
    if image.count != 1 or image.transform.is_identity:
        fault = f"has {image.count} bands" if image.count != 1 else "is not placed on a map"
        raise InputError(f"{path.name} {fault}. Export one georeferenced band of heights.")
    metres, band = projection.height_unit(path.name, image.units[0], crs), image.descriptions[0]

    def indices(x: Floats, y: Floats) -> tuple[Floats, Floats]:
        a, b, c, d, e, f = (~image.transform)[:6]
        return d * x + e * y + f - 0.5, a * x + b * y + c - 0.5

    def window(rows: slice, columns: slice) -> Floats:
        try:
            cells = image.read(
                1, window=rasterio.windows.Window.from_slices(rows, columns), masked=True
            )
        except rasterio.errors.RasterioError as error:
            raise damaged(error) from error
        values = without_fill(cells.astype(float).filled(np.nan))
        return metres * (values * image.scales[0] + image.offsets[0])

    datum = projection.vertical_datum(crs, [band])
    centres = corners_of(np.arange(image.width, dtype=float), np.arange(image.height, dtype=float))
    corners = [image.xy(row, column) for column, row in centres]
    raster = Raster(path.name, crs, image.shape, indices, corners, window, datum, crs is not None)
    return Layer(band or "", None, "", lambda: raster)
