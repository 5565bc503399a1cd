"""Greenland in plan view, and the lengths of its sections."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import xarray as xr

from sia_core.errors import InputError
from sia_core.io import bedmachine


def greenland_map(source: bedmachine.Source = None, stand_in_spacing: float = 16e3) -> xr.Dataset:
    """Bed, surface and thickness in plan view, from the source that `greenland` would use."""
    if path := bedmachine.greenland_file(source):
        return read_map(path)
    x, y = np.arange(-400e3, 950e3, stand_in_spacing), np.arange(-3400e3, -900e3, stand_in_spacing)
    bed, surface = bedmachine.stand_in(*np.meshgrid(x, y))
    fields = {"bed": bed, "surface": surface, "thickness": surface - bed}
    return xr.Dataset({name: (("y", "x"), v) for name, v in fields.items()}, {"x": x, "y": y})


def section_lengths(path: Path, spacing: float) -> dict[float, float]:
    """By y, for those rows about `spacing` apart that have a section."""
    lengths = {}
    with bedmachine.open_bedmachine(path) as grid:
        stride = max(round(spacing / abs(float(grid["y"][1] - grid["y"][0]))), 1)
        for index in range(0, grid.sizes["y"], stride):
            with suppress(InputError):
                x, *_, y = bedmachine.section_of(path, grid.isel(y=index))
                lengths[y] = float(np.ptp(x))
    return lengths


def read_map(path: Path, most_columns: int = 300) -> xr.Dataset:
    """Bed, surface and thickness, thinned to a size that suits a figure."""
    with bedmachine.open_bedmachine(path) as grid:
        stride = slice(None, None, -(-grid.sizes["x"] // most_columns))
        return grid[bedmachine.FIELDS].isel(x=stride, y=stride).reset_coords(drop=True).load()
