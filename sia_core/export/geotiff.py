"""A map of a run as a GeoTIFF, for a GIS."""

from os import PathLike
from pathlib import Path

import numpy as np
import xarray as xr

from ..errors import InputError
from .new_file import write_new


def write_geotiff(
    values: xr.DataArray, path: str | PathLike[str], *, overwrite: bool = False
) -> Path:
    """Save a map of a sheet's run or flow, in its place and with its projection.

    Parameters
    ----------
    values : xarray.DataArray
        One map, such as `run.thickness[-1]`, or the result of arithmetic on maps. NaN is no data.
    path : path
        The file.
    overwrite : bool, default False
        Replace a file that exists.

    Returns
    -------
    pathlib.Path
        The file that was written.

    Examples
    --------
    >>> sheet = sia.Sheet([0, 1e3, 2e3], [0, 1e3, 2e3], bed=0, surface=100, crs="EPSG:3413")
    >>> run = sia.simulate(sheet, "SIA-FSSA", end=10, mass_balance=-1)
    >>> sia.write_geotiff(run.thickness[-1] - run.thickness[0], "change.tif").name
    'change.tif'
    """
    from rasterio import Affine, MemoryFile  # slow to import

    if not isinstance(values, xr.DataArray) or not {"x", "y"} <= values.indexes.keys():
        raise InputError("write_geotiff takes a map of a sheet, such as run.thickness[-1].")
    others = [dim for dim in values.dims if dim not in ("x", "y")]
    if several := [dim for dim in others if values.sizes[dim] > 1]:
        raise InputError(f"A GeoTIFF holds one map. Choose it, as with `.isel({several[0]}=-1)`.")
    north_up = values.squeeze(others).sortby("x").sortby("y", ascending=False).transpose("y", "x")
    (west, dx), (north, dy) = (_first_edge_and_step(north_up[axis]) for axis in "xy")
    layout = {"height": north_up.sizes["y"], "width": north_up.sizes["x"], "count": 1}
    crs = values["crs"].attrs.get("crs_wkt") if "crs" in values.coords else None
    place = {"crs": crs, "transform": Affine(dx, 0, west, 0, dy, north)}
    storage = {"driver": "GTiff", "dtype": "float64", "nodata": np.nan, "compress": "deflate"}
    with MemoryFile() as memory:
        with memory.open(**place, **layout, **storage) as image:
            image.write(north_up.to_numpy().astype(float), 1)
            image.descriptions = [str(values.name or "")]
            image.units = [values.attrs.get("units", "")]
        return write_new(path, memory.read(), overwrite)


def _first_edge_and_step(axis: xr.DataArray) -> tuple[float, float]:
    steps = np.diff(axis)
    if not steps.size or not np.allclose(steps, steps.mean(), rtol=1e-6):
        raise InputError(f"A GeoTIFF needs two or more even steps along {axis.name}. Use .interp.")
    return float(axis[0] - steps.mean() / 2), float(steps.mean())
