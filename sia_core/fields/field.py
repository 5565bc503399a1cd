"""A number, an array or an xarray, as values at the points of a line or a map.

An xarray means what its attributes say, and goes where its coordinates say. It is decoded, masked
and placed as a grid in a file is, and only the records and the window that are needed are read.
"""

from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy  # which loads `ndimage`, a slow import, at its first use
import xarray as xr

from ..errors import InputError
from ..support import Floats, Mask, validate
from . import cf, projection, stated_crs, units
from .rasters import Raster
from .series import TimeSeries

_ENCODING = {"_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned"}
_UNDECLARED_FILL = (-9999, -99999, -999999)
_BY_POSITION = "If its values are in the order of the points, pass them without labels, as .values."
_NO_ORIGIN = xr.Dataset()


class Values(NamedTuple):
    """Finite values at all points. Where an xarray has no data, each is the nearest known one."""

    at_points: Floats
    gaps: Mask | None = None
    conversion: str | None = None


class Field:
    """Holds what the user gave as the argument `name`, and gives its records at the points.

    Those lie along the `axes`, which are x, or y and x on a map in `crs`. An xarray is interpolated
    linearly, and must reach the points that are `needed`. All else goes by position.
    """

    def __init__(
        self,
        name: str,
        given: Any,
        axes: dict[str, Floats],
        crs: Any = None,
        needed: Mask | bool = True,
        ours: units.Units | None = None,
    ) -> None:
        self._name, self._axes, self._crs, self._needed = name, axes, crs, needed
        self._raster: Raster | None = None
        self.conversion: str | None = None  # of the units, in words
        self._given = array = _as_labelled(name, given)
        if not isinstance(array, xr.DataArray):
            self.series = TimeSeries(name, None, _NO_ORIGIN)
            return
        if array.dtype.kind not in "biuf":
            array = array.copy(data=validate.numbers(name, array))
        if _ENCODING & array.attrs.keys():
            decoded = xr.decode_cf(xr.Dataset({"it": array.variable}), decode_timedelta=False)
            array = xr.DataArray(decoded["it"].variable, array.coords)
            array.encoding = decoded["it"].encoding

        roles = {dim: cf.axis_of(array[dim]) for dim in array.dims}
        levels = [dim for dim in array.dims if array.sizes[dim] == 1 and not roles[dim]]
        array = array.squeeze(levels, drop=True)  # such as the one height of a surface field
        self._time = next((dim for dim in roles if roles[dim] == "time"), None)
        time = None if self._time is None else array[self._time]
        self.series = TimeSeries(name, time, _origin(given, time))
        factor = units.factor(name, array.attrs, ours, self.series) if ours else 1.0
        self._factors = np.broadcast_to(factor, self.series.order.shape)
        if ours and not np.allclose(factor, 1, rtol=1e-12):
            self.conversion = units.in_words(array.attrs, ours)

        dims = [dim for dim in array.dims if dim != self._time]
        if sorted(str(roles[dim]) for dim in dims) == sorted(axes):
            dims.sort(key=lambda dim: roles[dim] == "x")
        self._given = array = array.transpose(..., *dims)
        has_labels = len(dims) == len(axes) and array.indexes.keys() & set(dims)
        if has_labels and not self._is_on_our_points(array, dims):
            self._place(array, dims, given)

    def record(self, index: int | slice = 0) -> Any:
        """One record's values, or several of a pure series: in our units, with NaN for no data."""
        if not isinstance(self._given, xr.DataArray):
            return self._given
        variable = self._given.variable
        if self._time is not None:
            variable = variable[self.series.order[index]]
        factor = self._factors[index if isinstance(index, int) else 0]

        def window(*part: slice) -> Floats:
            values = cf.valid_values(variable[part])
            return np.asarray(factor * np.where(np.isin(values, _UNDECLARED_FILL), np.nan, values))

        if self._raster is None:
            return window()
        found = replace(self._raster, window=window).sample(self._points, self._crs)
        return found.of_known_cells()

    def filled(self, index: int = 0, name: str | None = None) -> Values:
        name, shape = name or self._name, tuple(axis.size for axis in self._axes.values())
        values, gaps = self.record(index), None
        if not isinstance(self._given, xr.DataArray):
            return Values(validate.at_each_point(name, values, shape))
        if np.isnan(values).all():
            raise InputError(
                f"{name} has no data at any point. Check its place and its fill value."
            )
        if np.isnan(values).any():
            gaps = np.isnan(values)
            nearest = scipy.ndimage.distance_transform_edt(gaps, None, False, return_indices=True)
            values = values[tuple(nearest)]
        return Values(validate.at_each_point(name, values, shape), gaps, self.conversion)

    def require_constant(self) -> "Field":
        if self.series.years.size:
            raise InputError(
                f"{self._name} cannot change in time here. Choose one time, with .sel."
            )
        return self

    def _is_on_our_points(self, array: xr.DataArray, dims: list[Any]) -> bool:
        """Then it needs no placing, which a function's result would pay for in every step."""
        stated = [array.coords.keys() - array.dims, array.attrs.get("grid_mapping")]
        stated += [array.encoding.get("grid_mapping"), array[dims[-1]].encoding.get("source")]
        return not (self._crs and any(stated)) and all(
            np.array_equal(array[dim], axis) and array[dim].attrs.get("units", "m") == "m"
            for dim, axis in zip(dims, self._axes.values(), strict=True)
        )

    def _place(self, array: xr.DataArray, dims: list[Any], given: Any) -> None:
        """A line is read as the middle of a map of two equal rows."""
        name, origin = self._name, _NO_ORIGIN
        if self._crs and not any(map(stated_crs.is_mapping, array.coords.values())):
            origin = _origin(given, array[dims[-1]])
        for dim, axis in zip(dims, self._axes, strict=True):
            array = array.assign_coords(
                {dim: _coordinate(name, array, dim, axis, self._axes[axis])}
            )
            index = array.indexes[dim]
            if not (index.is_monotonic_increasing or index.is_monotonic_decreasing):
                array = array.sortby(dim)
        if len(dims) == 1:
            array = array.reset_coords(drop=True).rename({dims[0]: "x"})
            array = array.copy(data=cf.valid_values(array.variable)).expand_dims({"y": [-1, 1]}, -2)
            array.encoding, array.attrs = {}, {}
        mappings = {n: one for n, one in origin.variables.items() if not one.dims}
        grid = xr.Dataset(mappings, attrs=origin.attrs).drop_vars(array.coords, errors="ignore")
        grid = cf.on_x_and_y(name, grid.assign({"field": array}))
        self._given = plane = grid["field"]
        if self._crs is None:  # then it has nothing to be matched with
            if "degrees" in (grid[axis].attrs.get("units") for axis in "xy"):
                raise InputError(
                    f"{name} lies along {dims[-1]!r} in degrees, which cannot be matched with x in "
                    f"metres. Give it x in m or km, or give the sheet a crs. {_BY_POSITION}"
                )
            plane = xr.DataArray(plane.variable, {axis: grid[axis] for axis in "xy"})
            plane.attrs, plane.encoding = {}, {}
            grid = plane.to_dataset(name="field")
        self._raster = raster = cf.raster_of(name, grid, plane, assumed_crs=self._crs)

        maps = np.meshgrid(self._axes["x"], self._axes.get("y", 0.0))
        self._points = np.stack(maps, axis=-1)[0 if len(dims) == 1 else slice(None)]
        if (outside := ~raster.covers(self._points, self._crs) & self._needed).any():
            (x0, y0), (x1, y1) = raster.outline.min(axis=0), raster.outline.max(axis=0)
            x, y = projection.transformed(self._points[outside][0], self._crs, raster.crs)
            span, place = f"x from {x0:g} to {x1:g}", f"x = {x:g}"
            if len(dims) > 1:
                span, place = f"{span} and y from {y0:g} to {y1:g}", f"{place}, y = {y:g}"
            raise InputError(
                f"{name} has {span}, and is needed at {place}. Check its unit and its projection. "
                f"{_BY_POSITION}"
            )


def placed(name: str, given: Any, axes: dict[str, Floats], crs: Any = None) -> Floats:
    """A height or a mask, which must have data at every point."""
    values = Field(name, given, axes, crs).require_constant().record()
    return validate.at_each_point(name, values, tuple(axis.size for axis in axes.values()))


def without_foreign_labels(result: Any) -> Any:
    """A user's function may look its values up by height, say. They are still one a point."""
    if isinstance(result, xr.DataArray):
        return result.drop_vars([dim for dim in result.indexes if not cf.axis_of(result[dim])])
    return result


def _as_labelled(name: str, given: Any) -> Any:
    """A pandas Series in time counts as an xarray, and so does a Dataset with one field."""
    if isinstance(given, pd.Series) and not isinstance(given.index, pd.MultiIndex):
        array = xr.DataArray(given, attrs=given.attrs)
        return array if cf.axis_of(array[array.dims[0]]) == "time" else given
    if not isinstance(given, xr.Dataset):
        return given
    bounds = [(one.encoding | one.attrs).get("bounds") for one in given.coords.values()]
    fields = [
        str(n) for n, one in given.items() if n not in bounds and not stated_crs.is_mapping(one)
    ]
    if len(fields) != 1:
        raise InputError(
            f"{name} is a Dataset with the fields {fields}. Keep one, with its time bounds and its "
            "grid mapping, or pass that variable alone."
        )
    return given[fields[0]]


def _origin(given: Any, coordinate: xr.DataArray | None) -> xr.Dataset:
    """The dataset or the file that a coordinate came from, without the fields.

    A DataArray leaves its time bounds behind there, and as a rule its grid mapping too.
    """
    if isinstance(given, xr.Dataset):
        return given
    if coordinate is not None and "source" in coordinate.encoding:
        with (
            suppress(OSError, ValueError),
            xr.open_dataset(coordinate.encoding["source"], decode_times=False) as file,
        ):
            bounds = [one.attrs.get("bounds") for one in file.coords.values()]
            return file[
                [n for n, one in file.variables.items() if n in bounds or not one.dims]
            ].load()
    return _NO_ORIGIN


def _coordinate(name: str, array: xr.DataArray, dim: Any, axis: str, ours: Floats) -> xr.Variable:
    """That of one dimension, marked as this axis. If it is ours but for rounding, it becomes so."""
    role, marks = cf.axis_of(array[dim]), {"axis": axis.upper(), "units": "m"}
    if dim not in array.indexes or (role is None and np.array_equal(array[dim], range(ours.size))):
        if array.sizes[dim] == ours.size:
            return xr.Variable(dim, ours, marks)
        raise InputError(f"{name} has no coordinate along {dim!r}. Give it one.")
    line, unit = validate.profile(f"{dim} of {name}", array[dim]), array[dim].attrs.get("units")
    slack = max(1e-9 * np.ptp(ours), np.finfo(np.float32).eps * abs(ours).max())
    factors = [projection.metres_in(str(unit)) or 1.0] if unit else [1.0, 1e3]  # it may be km
    for factor, same in product(factors, (ours, ours[::-1])):
        if line.size == ours.size and abs(factor * line - same).max() <= slack:
            return xr.Variable(dim, same, marks)
    if role != axis:
        raise InputError(
            f"{name} lies along {dim!r}, which cannot be matched with {axis}. Give it a coordinate "
            f"{axis} in m or km. {_BY_POSITION}"
        )
    if line.size < 2 or np.unique(line).size < line.size:
        raise InputError(f"{name} needs two or more different values of {dim!r}, each once.")
    return xr.Variable(dim, line, array[dim].attrs)
