"""Gridded heights, from NetCDF or GeoTIFF, read a window at a time."""

import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy.interpolate import interp1d

from ..errors import InputError
from ..files import not_found
from ..flowline.netcdf_grid import open_grid
from ..support.arrays import Floats
from ..support.netcdf import SIGNATURES
from . import headers
from .series import HIGHEST, is_fill

_TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_POINTS_A_WINDOW = 128  # so that a diagonal line does not read its whole bounding box


@dataclass(frozen=True)
class Raster:
    """One gridded height in an open file, which `read_section` samples along its line."""

    name: str
    crs: Any  # a pyproj.CRS, or None if the file states none
    shape: tuple[int, int]
    indices: Callable[[Floats, Floats], tuple[Floats, Floats]]  # (x, y) to (row, column)
    window: Callable[[slice, slice], Floats]  # in metres, with NaN for no data

    def covers(self, x: Floats, y: Floats) -> np.ndarray:
        """A grid reaches half a cell beyond its outermost centres."""
        pairs = zip(self.indices(x, y), self.shape, strict=True)
        return np.all([abs(index - (size - 1) / 2) <= size / 2 + 1e-9 for index, size in pairs], 0)

    def sample(self, x: Floats, y: Floats) -> Floats:
        """Bilinear values along a line, and NaN where a cell with any weight has no data."""
        places = np.array(self.indices(x, y)).clip(0, np.array(self.shape)[:, None] - 1).round(9)
        parts = np.array_split(places, -(-x.size // _POINTS_A_WINDOW), axis=1)
        return np.concatenate([self._bilinear(part) for part in parts])

    def _bilinear(self, places: Floats) -> Floats:
        low, high = np.floor(places).astype(int), np.ceil(places).astype(int)
        corner = low.min(axis=1, keepdims=True)
        cells = self.window(*map(slice, corner.ravel(), high.max(axis=1) + 1))
        cells = np.where(is_fill(cells, HIGHEST), np.nan, cells)  # some files declare no fill value
        (top, left), (bottom, right), (down, across) = low - corner, high - corner, places - low
        upper, lower = (
            (1 - across) * cells[r, left] + across * cells[r, right] for r in (top, bottom)
        )
        return (1 - down) * upper + down * lower


def open_rasters(path: Path, roles: tuple[str, ...], stack: ExitStack) -> dict[str, Raster]:
    """A NetCDF file gives those of the `roles` that it names. A GeoTIFF is the first of them."""
    try:
        with path.open("rb") as file:
            signature = file.read(4)
    except FileNotFoundError:
        raise not_found(path) from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check it.") from error
    if signature in _TIFF_SIGNATURES:
        return {roles[0]: _geotiff(path, stack)}
    if signature in SIGNATURES:
        return _netcdf(path, stack.enter_context(open_grid(path)), roles)
    raise InputError(f"{path.name} is neither NetCDF nor GeoTIFF. For a table use read_flowline.")


def _metres(name: str, unit: Any) -> float:
    if unit and headers.unit_named(str(unit)) is None:
        raise InputError(
            f"{name} is in {unit!r}, which is no length that we know. Convert it to m."
        )
    return headers.METRES[headers.unit_named(str(unit or "m")) or "m"]


def _netcdf(path: Path, grid: xr.Dataset, roles: tuple[str, ...]) -> dict[str, Raster]:
    planes = {str(n): v.squeeze() for n, v in grid.data_vars.items() if {"x", "y"} <= set(v.dims)}
    rasters = {}
    for role in roles:
        names = [
            name for name, v in planes.items() if headers.role_of_variable(name, v.attrs) == role
        ]
        names = [role] if role in names else names
        if not names and len(planes) == len(roles) == 1:
            names = list(planes)
        if len(names) > 1 or any(planes[name].ndim > 2 for name in names):
            raise InputError(f"{path.name} has more than one {role} in {names}. Save it with one.")
        for name in names:
            rasters[role] = _plane(f"{path.name} ({name})", grid, planes[name].transpose("y", "x"))
    if not rasters:
        raise InputError(
            f"{path.name} has no {' or '.join(roles)} on x and y, only {list(planes)}."
        )
    return rasters


def _plane(name: str, grid: xr.Dataset, plane: xr.DataArray) -> Raster:
    axes = [plane[axis].to_numpy().astype(float) for axis in "yx"]
    row_of, column_of = (interp1d(a, np.arange(a.size), fill_value="extrapolate") for a in axes)
    metres = _metres(name, plane.attrs.get("units"))
    return Raster(
        name,
        _stated_crs(grid, plane),
        (axes[0].size, axes[1].size),
        lambda x, y: (row_of(y), column_of(x)),
        lambda rows, columns: metres * plane[rows, columns].to_numpy().astype(float),
    )


def _stated_crs(grid: xr.Dataset, plane: xr.DataArray) -> Any:
    """BedMachine states it as a global attribute, and CF in a variable of its own."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    mapping = grid.variables.get(plane.attrs.get("grid_mapping"))
    with warnings.catch_warnings(action="ignore"):  # about the old "+init=" spelling
        for read, statement in (
            (CRS, grid.attrs.get("proj4")),
            (CRS.from_cf, None if mapping is None else mapping.attrs),
        ):
            try:
                if statement:
                    return read(statement)
            except (CRSError, KeyError):
                continue
    return CRS(4326) if grid["x"].attrs.get("units") == "degrees" else None


def _geotiff(path: Path, stack: ExitStack) -> Raster:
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
        with warnings.catch_warnings(action="ignore"):
            image = stack.enter_context(rasterio.open(path))
    except rasterio.errors.RasterioError as error:
        raise damaged(error) from error
    if image.count != 1 or image.transform.is_identity:
        fault = f"has {image.count} bands" if image.count != 1 else "is not placed on a map"
        raise InputError(f"{path.name} {fault}. Export one georeferenced band of heights.")
    metres = _metres(path.name, image.units[0])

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
        return metres * (cells.astype(float).filled(np.nan) * image.scales[0] + image.offsets[0])

    crs = CRS(image.crs.to_wkt()) if image.crs else None
    return Raster(path.name, crs, image.shape, indices, window)
