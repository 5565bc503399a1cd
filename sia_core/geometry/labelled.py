"""Put an xarray where its coordinates say: at the points of a line or a map."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import scipy  # which loads `interpolate`, a slow import, at its first use
import xarray as xr
from pyproj import CRS, Transformer

from ..errors import InputError
from ..support import Floats, Mask, validate

AXIS_NAMES = {
    "x": ("x", "xc", "x1", "easting", "lon", "longitude"),
    "y": ("y", "yc", "y1", "northing", "lat", "latitude"),
}
_OTHER_NAMES = {
    "x": ("distance", "dist", "dis_along_flowline"),
    "time": ("time", "t", "year", "years", "hydro_year"),
}
_METRES = {"m": 1.0, "meter": 1.0, "metre": 1.0, "km": 1e3, "kilometer": 1e3, "kilometre": 1e3}
_BY_POSITION = "If its values are in the order of the points, pass them without labels, as .values."


def labelled(given: Any) -> Any:
    """A pandas Series counts as an xarray if its index says that it is one in time."""
    if isinstance(given, pd.Series) and not isinstance(given.index, pd.MultiIndex):
        array = xr.DataArray(given)
        return array if _axis_of(array, array.dims[0]) == "time" else given
    return given


def without_foreign_labels(result: Any) -> Any:
    """A user's function may look its values up by height, say. They are still one a point."""
    if isinstance(result, xr.DataArray):
        foreign = [dim for dim in result.indexes if _axis_of(result, dim) is None]
        return result.drop_vars(foreign)
    return result


def _axis_of(array: xr.DataArray, dim: Any) -> str | None:
    """Whether a dimension is x, y or the time, by its name or by CF's attributes."""
    name, stated = str(dim).lower(), array[dim].attrs
    for axis, names in (*AXIS_NAMES.items(), *_OTHER_NAMES.items()):
        is_marked = stated.get("axis") == axis[0].upper()
        if name in names or is_marked or f"_{axis}_" in str(stated.get("standard_name")):
            return axis
    if array[dim].dtype.kind in "mM":
        return "time"
    return name[0] if name[0] in "xy" and not name.startswith("year") else None


def time_dimension(array: xr.DataArray) -> Any:
    """The dimension along which the array changes in time, or None."""
    return next((dim for dim in array.dims if _axis_of(array, dim) == "time"), None)


def placed(
    name: str, given: Any, axes: dict[str, Floats], crs: Any = None, needed: Mask | bool = True
) -> Floats:
    """Finite values at the points of these `axes`, which are x, or y and x on a map in `crs`.

    An xarray is interpolated linearly, and must have data wherever it is `needed`. Anything else,
    and a dimension that has no coordinate, goes by position.
    """
    if isinstance(given := labelled(given), xr.DataArray) and given.ndim:
        roles = {dim: _axis_of(given, dim) for dim in given.dims}
        if "time" in roles.values():
            raise InputError(f"{name} cannot change in time here. Choose one time, with .sel.")
        if sorted(map(str, roles.values())) == sorted(axes):
            given = given.transpose(*sorted(given.dims, key=lambda dim: roles[dim] == "x"))
        if given.ndim == len(axes) and given.indexes:
            given = _interpolated(name, given, axes, crs, needed)
    return validate.at_each_point(name, given, tuple(axis.size for axis in axes.values()))


def _interpolated(
    name: str, array: xr.DataArray, axes: dict[str, Floats], crs: Any, needed: Mask | bool
) -> Floats:
    own_crs = _crs_of(array)
    if is_on_another_map := len(axes) > 1 and own_crs is not None and crs not in (None, own_crs):
        to_own = Transformer.from_crs(crs, own_crs, always_xy=True)
        points = list(to_own.transform(*np.meshgrid(axes["x"], axes["y"])))[::-1]
    else:
        points = list(np.meshgrid(*axes.values(), indexing="ij"))

    values, lines = validate.numbers(name, array), []
    for index, (dim, axis) in enumerate(zip(array.dims, axes, strict=True)):
        line = _coordinate(name, array, dim, axis, axes[axis], is_on_another_map)
        order = np.argsort(line)
        values, line = values.take(order, index), line[order]
        if line.size < 2 or not np.diff(line).all():
            raise InputError(f"{name} needs two or more different values of {dim!r}, each once.")
        if is_on_another_map and own_crs.is_geographic and axis == "x":
            points[index] -= 360 * np.round((points[index] - line.mean()) / 360)
        # A cell reaches half a step beyond its centre.
        low, high = 1.5 * line[[0, -1]] - 0.5 * line[[1, -2]]
        if (outside := ((points[index] < low) | (points[index] > high)) & needed).any():
            raise InputError(
                f"{name} has {dim} from {line[0]:g} to {line[-1]:g}, and is needed at "
                f"{points[index][outside][0]:g}. Check its unit and its projection. {_BY_POSITION}"
            )
        lines.append(line)
        points[index] = points[index].clip(line[0], line[-1])

    if all(map(np.array_equal, lines, axes.values())) and not is_on_another_map:
        found = values
    else:
        parts = np.stack([np.nan_to_num(values), np.isfinite(values)], axis=-1)
        total, known = np.moveaxis(
            scipy.interpolate.RegularGridInterpolator(lines, parts)(tuple(points)), -1, 0
        )
        found = total / np.where(known > 1e-9, known, np.nan)
    if np.isfinite(found).any():  # any typical value will do where none is needed
        found[np.isnan(found) & ~np.asarray(needed)] = np.nanmean(found)
    return found


def _coordinate(
    name: str, array: xr.DataArray, dim: Any, axis: str, ours: Floats, is_on_another_map: bool
) -> Floats:
    """That of one dimension. On our own map it is in metres, and free of rounding errors."""
    only_counts = _axis_of(array, dim) is None and np.array_equal(array[dim], range(ours.size))
    if dim not in array.indexes or only_counts:
        if array.sizes[dim] == ours.size and not is_on_another_map:
            return ours
        raise InputError(f"{name} has no coordinate along {dim!r}. Give it one.")
    line = validate.profile(f"{dim} of {name}", array[dim])
    unit = str(array[dim].attrs.get("units", "")).lower().removesuffix("s")
    is_angle = unit.startswith("deg") or str(dim).lower() in AXIS_NAMES[axis][-2:]
    if is_on_another_map and _axis_of(array, dim) == axis:
        return line * _METRES.get(unit, 1.0)
    slack = max(1e-9 * np.ptp(ours), np.finfo(np.float32).eps * abs(ours).max())
    factors = [_METRES[unit]] if unit in _METRES else [1.0, 1e3]  # if unstated, it may be km
    for factor, same in product(factors, (ours, ours[::-1])):
        if line.size == ours.size and abs(factor * line - same).max() <= slack:
            return same
    if _axis_of(array, dim) != axis or is_angle or unit not in ("", *_METRES):
        raise InputError(
            f"{name} lies along {dim!r}{f' in {unit}' * bool(unit)}, which cannot be matched with "
            f"{axis} in metres. Give it a coordinate {axis} in m or km, or for degrees give the "
            f"sheet a crs. {_BY_POSITION}"
        )
    return line * _METRES.get(unit, 1.0)


def _crs_of(array: xr.DataArray) -> Any:
    """That of a CF grid mapping among its coordinates, as in our results and in rioxarray's."""
    stated = [one.attrs["crs_wkt"] for one in array.coords.values() if "crs_wkt" in one.attrs]
    in_degrees = str(array.dims[-1]).lower() in AXIS_NAMES["x"][-2:]
    return CRS(4326) if in_degrees else CRS(stated[0]).to_2d() if stated else None
