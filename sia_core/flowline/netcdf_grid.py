"""Open any NetCDF map grid, whatever its axes are called."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from ..errors import InputError
from ..support.netcdf import require_whole_netcdf
from ..support.units import metres_in

_AXIS_NAMES = {
    "x": ("x", "xc", "x1", "easting", "lon", "longitude"),
    "y": ("y", "yc", "y1", "northing", "lat", "latitude"),
}


@contextmanager
def open_grid(path: Path) -> Iterator[xr.Dataset]:
    """A NetCDF grid on x and y, with no field loaded yet.

    The `units` of an axis become "m" or "degrees", and stay absent if the file gives none.
    """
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
            implied = "km" if "z_bed" in raw else "degrees" if name.lower() in names[-2:] else ""
            unit = str(raw[name].attrs.get("units", "")).strip() or implied
            factor, attributes = _conversion(path, name, unit)
            values = factor * raw[name].to_numpy().astype(float)
            grid = grid.rename({name: axis} if name != axis else {})
            grid = grid.assign_coords({axis: (axis, values, attributes)})
        yield grid


def _conversion(path: Path, axis: str, unit: str) -> tuple[float, dict[str, str]]:
    if not unit:
        return 1.0, {}
    if unit.lower().startswith("deg"):
        return 1.0, {"units": "degrees"}
    if (metres := metres_in(unit)) is None:
        raise InputError(
            f"{path}: the axis {axis} is in {unit!r}, which is neither degrees nor a length that "
            "we know. Convert it to m."
        )
    return metres, {"units": "m"}
