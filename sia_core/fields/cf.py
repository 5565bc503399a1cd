"""Follow the CF conventions: which dimension is which, which values count, and where they lie."""

from numbers import Integral, Real
from typing import Any

import numpy as np
import xarray as xr
from netCDF4 import default_fillvals

from ..errors import InputError
from ..support import Floats
from . import projection, stated_crs
from .rasters import Placement, Raster
from .units import metres_in

_ANGLES = {"x": ("lon", "longitude"), "y": ("lat", "latitude")}
_NAMES = {
    "x": ("x", "xc", "x1", "easting", *_ANGLES["x"], "distance", "dist", "dis_along_flowline"),
    "y": ("y", "yc", "y1", "northing", *_ANGLES["y"]),
    "time": ("time", "t", "year", "years", "hydro_year"),
}
_MISPLACED = 0.1  # of a cell: the most by which a stated longitude and latitude may be off the map


def axis_of(coordinate: xr.DataArray) -> str | None:
    """Whether a dimension is x, y or the time, by its name or by CF's attributes."""
    name, stated = str(coordinate.name).lower(), coordinate.attrs
    standard_name = str(stated.get("standard_name"))
    for axis, names in _NAMES.items():
        is_marked = stated.get("axis") == axis[0].upper() or f"_{axis}_" in standard_name
        if name in names or is_marked or standard_name.removeprefix("grid_") in names:
            return axis
    if hasattr(coordinate, "dt") or " since " in str(stated.get("units")):
        return "time"
    return name[0] if name.startswith(("x", "y")) and not name.startswith("year") else None


def on_x_and_y(name: str, grid: xr.Dataset) -> xr.Dataset:
    """With its axes under those names. Their `units` become "m" or "degrees", or stay absent."""
    for axis in "xy":
        found = [str(dim) for dim in grid.indexes if axis_of(grid[dim]) == axis]
        dim = min(found, key=lambda dim: dim.lower() not in _NAMES[axis], default=None)
        if dim is None or grid.sizes[dim] < 2:
            raise InputError(
                f"{name} is not a grid: it has no {axis} axis. For a single profile use "
                "read_flowline."
            )
        is_yelmos = "z_bed" in grid and dim in ("xc", "yc")
        implied = "km" if is_yelmos else "degrees" if dim.lower() in _ANGLES[axis] else ""
        unit = str(grid[dim].attrs.get("units", "")).strip() or implied
        is_angle = unit.lower().startswith("deg")
        if (factor := metres_in(unit) if unit and not is_angle else 1.0) is None:
            raise InputError(
                f"{name}: the axis {dim} is in {unit!r}, which is neither degrees nor a length "
                "that we know. Convert it to m."
            )
        stated = {"units": "degrees" if is_angle else "m"} if unit else {}
        origin = {"name": dim, "metres": grid[dim].encoding.get("metres", factor)}
        values = xr.Variable(axis, factor * grid[dim].to_numpy().astype(float), stated, origin)
        if dim != axis:
            grid = grid.drop_vars(axis, errors="ignore").rename({dim: axis})
        grid = grid.assign_coords({axis: values})
    return _on_the_globe(grid) if grid["x"].attrs.get("units") == "degrees" else grid


def _on_the_globe(grid: xr.Dataset) -> xr.Dataset:
    """With its longitudes in one piece. One that goes all round is joined, and gets its poles."""
    east, columns = np.unique(grid["x"].to_numpy() % 360, return_index=True)
    steps = np.diff(east, append=east[0] + 360)
    is_round = steps.max() < 1.5 * np.median(steps)
    if not is_round and np.ptp(grid["x"].to_numpy()) < 360 - steps.max() + 1e-6:
        return grid
    places = (0 if is_round else steps.argmax() + 1) + np.arange(east.size + is_round)
    turns, places = np.divmod(places, east.size)
    north = grid["y"].to_numpy()
    rows, north = north.argsort(), np.sort(north)
    if is_round and 0 < north[0] + 90 < north[1] - north[0]:
        rows, north = np.r_[rows[0], rows], np.r_[-90, north]
    if is_round and 0 < 90 - north[-1] < north[-1] - north[-2]:
        rows, north = np.r_[rows, rows[-1]], np.r_[north, 90]
    axes = {
        axis: xr.Variable(axis, values, grid[axis].attrs, grid[axis].encoding)
        for axis, values in (("x", east[places] + 360 * turns), ("y", north))
    }
    return grid.isel(x=columns[places], y=rows).assign_coords(axes)


def raster_of(name: str, grid: xr.Dataset, plane: xr.DataArray, assumed_crs: Any = None) -> Raster:
    """A variable on (y, x) of a grid that has been through `on_x_and_y`."""
    crs = stated_crs.in_netcdf(name, grid, plane) or assumed_crs
    x, y = (
        projection.in_map_units(axis.to_numpy(), crs) if "units" in axis.attrs else axis.to_numpy()
        for axis in (grid["x"], grid["y"])
    )
    raster = Raster(
        name,
        crs,
        Placement.on_axes(x, y),
        lambda rows, columns: valid_values(plane.variable[rows, columns]),
        states_map_unit=crs is not None or "units" in grid["x"].attrs,
    )
    _check_degrees(raster, grid)
    return raster


def degrees_of(grid: xr.Dataset) -> list[str]:
    """The names of the maps of longitude and of latitude, if it has both."""
    maps = {str(n): one for n, one in grid.variables.items() if set(one.dims) == {"x", "y"}}
    found = [
        [n for n, one in maps.items() if way in str(one.attrs.get("units")) or n.lower() in names]
        for way, names in zip(("_east", "_north"), _ANGLES.values(), strict=True)
    ]
    return [names[0] for names in found] if all(found) else []


def _check_degrees(raster: Raster, grid: xr.Dataset) -> None:
    """The longitudes and latitudes of the cells must be where the projection puts them."""
    if raster.crs is None or raster.crs.geodetic_crs is None or not (names := degrees_of(grid)):
        return
    rows, columns = (np.linspace(0, size - 1, 5).astype(int) for size in raster.placement.shape)
    stated = [valid_values(grid.variables[n].transpose("y", "x")[rows, columns]) for n in names]
    is_known = np.isfinite(stated).all(axis=0)
    found = raster.indices(np.stack(stated, axis=-1)[is_known], 4326)
    cells = np.hypot(*(found - np.array(np.meshgrid(rows, columns, indexing="ij"))[:, is_known]))
    if cells.max(initial=0) > _MISPLACED:
        raise InputError(
            f"The longitudes and latitudes of {raster.name} lie up to {cells.max():.2g} cells from "
            "where the projection puts them. State the right one, with .assign_attrs(crs=...), or "
            f"if they are wrong drop them: `.drop_vars({names})`."
        )


def valid_values(variable: xr.Variable) -> Floats:
    """Its values with NaN for no data, under the two rules that xarray leaves to its caller.

    Without a `_FillValue`, that of the type counts. And so does all outside the valid range, which
    is in packed units unless its type says otherwise.
    """
    values, stored, stated = variable.to_numpy().astype(float), variable.encoding, variable.attrs
    dtype, packed = np.dtype(stored.get("dtype", variable.dtype)), values
    if "scale_factor" in stored or "add_offset" in stored:
        packed = (values - stored.get("add_offset", 0)) / stored.get("scale_factor", 1)
        packed = packed.round() if dtype.kind in "iu" else packed
    if "_FillValue" not in stored and dtype.itemsize > 1:
        values[packed == default_fillvals.get(dtype.str[1:])] = np.nan
    limits = stated.get("valid_range", [stated.get("valid_min"), stated.get("valid_max")])
    for limit, is_beyond in zip(np.ravel(limits), (np.less, np.greater), strict=False):
        if isinstance(limit, Integral) and str(stored.get("_Unsigned")).lower() == "true":
            limit = int(limit) % 256**dtype.itemsize  # it is stored with a sign, like the values
        if isinstance(limit, Real):
            in_units = values if dtype.kind in "iu" and not isinstance(limit, Integral) else packed
            values[is_beyond(in_units, np.asarray(limit))] = np.nan
    return values
