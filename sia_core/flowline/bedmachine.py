"""Read BedMachine Greenland: the official NetCDF layout, or the 16 km regridding."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import xarray as xr

from ..errors import InputError
from ..support.arrays import Floats
from .netcdf_grid import open_grid

_REGRIDDED_NAMES = {"z_bed": "bed", "z_srf": "surface", "H_ice": "thickness"}
_FIELDS = ["bed", "surface", "thickness"]
_FLOATING, _NOT_GREENLAND = 3, 4  # values of the official mask


@contextmanager
def _open_bedmachine(path: Path) -> Iterator[xr.Dataset]:
    """The grid, with its fields under the names of the official release."""
    with open_grid(path) as grid:
        if all(name in grid for name in _REGRIDDED_NAMES):
            grid = grid.drop_vars("mask", errors="ignore").rename(_REGRIDDED_NAMES)
        if missing := [name for name in _FIELDS if name not in grid]:
            raise InputError(f"{path} is not a BedMachine file: it lacks {', '.join(missing)}.")
        yield grid


def read_row(path: Path, y: float) -> tuple[Floats, Floats, Floats, float]:
    """x, bed and surface over the largest body of grounded ice in the row nearest y, and its y.

    The section runs from the last ice-free point in the west to the first in the east.
    """
    with _open_bedmachine(path) as grid:
        rows = grid["y"].to_numpy()
        if not rows.min() <= y <= rows.max():
            raise InputError(
                f"y = {y:g} m is outside {path.name}, which spans {rows.min():g} to "
                f"{rows.max():g} m. Give y in metres of EPSG:3413."
            )
        return _section(path, grid.isel(y=int(abs(rows - y).argmin())))


def section_lengths(path: Path, spacing: float) -> dict[float, float]:
    """By y, for those rows about `spacing` apart that have a section."""
    lengths = {}
    with _open_bedmachine(path) as grid:
        stride = max(round(spacing / abs(float(grid["y"][1] - grid["y"][0]))), 1)
        for index in range(0, grid.sizes["y"], stride):
            with suppress(InputError):
                x, *_, y = _section(path, grid.isel(y=index))
                lengths[y] = float(np.ptp(x))
    return lengths


def _section(path: Path, row: xr.Dataset) -> tuple[Floats, Floats, Floats, float]:
    row = row.sortby("x")
    x, bed, surface, thickness = (row[n].to_numpy().astype(float) for n in ["x", *_FIELDS])
    ice = thickness > 0
    if "mask" in row:
        ice &= ~np.isin(row["mask"].to_numpy(), (_FLOATING, _NOT_GREENLAND))
    y = float(row["y"])
    edges = np.flatnonzero(np.diff(ice, prepend=False, append=False)).reshape(-1, 2)
    if not edges.size or np.diff(edges).max() < 3:
        raise InputError(f"The row y = {y:g} m of {path.name} has no ice sheet. Choose another y.")
    first, stop = max(edges, key=lambda span: thickness[span[0] : span[1]].sum())
    span = slice(max(first - 1, 0), stop + 1)
    gaps = np.flatnonzero(~np.isfinite((bed + surface + thickness)[span]))
    if gaps.size:
        raise InputError(
            f"{path.name} has no data at x = {x[span][gaps[0]]:g} m, y = {y:g} m. Choose another y."
        )
    # Off the ice, the file's surface may be the sea's or a shelf's.
    return x[span], bed[span], np.where(ice, surface, bed)[span], y


def read_map(path: Path, most_columns: int = 300) -> xr.Dataset:
    """Bed, surface and thickness, thinned to a size that suits a figure."""
    with _open_bedmachine(path) as grid:
        stride = slice(None, None, -(-grid.sizes["x"] // most_columns))
        return grid[_FIELDS].isel(x=stride, y=stride).reset_coords(drop=True).load()
