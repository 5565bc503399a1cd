"""Open any NetCDF map grid, whatever its axes are called."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from ..errors import InputError
from ..support.netcdf import require_whole_netcdf

_AXIS_NAMES = {
    "x": ("x", "xc", "x1", "easting", "lon", "longitude"),
    "y": ("y", "yc", "y1", "northing", "lat", "latitude"),
}


@contextmanager
def open_grid(path: Path) -> Iterator[xr.Dataset]:
    """A NetCDF grid on x and y, in metres or degrees, with no field loaded yet."""
    try:
        require_whole_netcdf(path)
        raw = xr.open_dataset(path, engine="netcdf4", decode_times=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read as NetCDF ({error}). Fetch it again.") from error
    with raw:
        grid = raw
        for axis, names in _AXIS_NAMES.items():
            name = next((n for n in map(str, raw.indexes) if n.lower() in names), None)
            if name is None or raw.sizes[name] < 2:
                raise InputError(
                    f"{path} is not a grid: it has no {axis} axis. For a single profile use "
                    "read_flowline."
                )
            assumed = "km" if "z_bed" in raw else "degrees" if name.lower() in names[-2:] else "m"
            unit = str(raw[name].attrs.get("units", assumed)).lower()
            values = raw[name].to_numpy() * (1000.0 if unit.startswith(("km", "kilo")) else 1.0)
            units = {"units": "degrees" if unit.startswith("deg") else "m"}
            grid = grid.rename({name: axis} if name != axis else {})
            grid = grid.assign_coords({axis: (axis, values, units)})
        yield grid
