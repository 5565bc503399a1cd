"""A number, an array or an xarray, as values at the points of a line or a map.

An xarray means what its attributes say, and goes where its coordinates say. It is decoded, masked
and placed as a grid in a file is, and only the records and the window that are needed are read.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy  # which loads `ndimage`, a slow import, at its first use
import xarray as xr

from ..errors import InputError
from ..support import Floats, Mask, validate
from . import cf, labels, projection, stated_crs, units
from .averaging import subdivided
from .rasters import Raster
from .series import TimeSeries

_ENCODING = {"_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned"}
_UNDECLARED_FILL = (-9999, -99999, -999999)


class Values(NamedTuple):
    """Finite values at all points. Where an xarray has no data, each is the nearest known one."""

    at_points: Floats
    gaps: Mask | None = None
    conversion: str | None = None
    how_to_fill: str = ""  # the call that a user could add


class Field:
    """Holds what the user gave as the argument `name`, and gives its records at the points.

    Those lie along the `axes`, which are x, or y and x on a map in `crs`. An xarray is interpolated
    linearly, or averaged if it is finer, and must reach the points that are `needed`. All else
    goes by position.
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
        self._keeps_integral = bool(ours and ours.density)
        self.conversion: str | None = None  # of the units, in words
        self._given = array = labels.as_labelled(name, given, axes)
        if not isinstance(array, xr.DataArray):
            self.series = TimeSeries(name, None, labels.NO_ORIGIN)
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
        self.series = TimeSeries(name, time, labels.origin_of(given, time))
        stated = array.attrs | {"name": array.name}
        if ours and ours != units.METRES and not str(stated.get("units", "")).strip():
            labels.refuse_lost_units(name, array, ours)
        factor = units.factor(name, stated, ours, self.series) if ours else 1.0
        self._factors = np.broadcast_to(factor, self.series.order.shape)
        if ours and not np.allclose(factor, 1, rtol=1e-12):
            self.conversion = units.in_words(name, stated, ours)

        dims = [dim for dim in array.dims if dim != self._time]
        if sorted(str(roles[dim]) for dim in dims) == sorted(axes):
            dims.sort(key=lambda dim: roles[dim] == "x")
        self._given = array = array.transpose(..., *dims)
        self._how_to_fill = "".join(
            f".interpolate_na({dim!r}, 'nearest', use_coordinate=False, fill_value='extrapolate')"
            for dim in dims
        )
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
        shape = tuple(axis.size for axis in self._axes.values())
        return replace(self._raster, window=window).weighted(self._weights, shape).of_known_cells()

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
        values = validate.at_each_point(name, values, shape)
        return Values(values, gaps, self.conversion, self._how_to_fill)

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
        name, origin, is_ours = self._name, labels.NO_ORIGIN, True
        if self._crs and not any(map(stated_crs.is_mapping, array.coords.values())):
            origin = labels.origin_of(given, array[dims[-1]])
        for dim, axis in zip(dims, self._axes, strict=True):
            array = array.assign_coords(
                {dim: labels.coordinate(name, array, dim, axis, self._axes[axis])}
            )
            index = array.indexes[dim]
            is_ours &= bool(np.isin(index, self._axes[axis]).all())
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
                    f"metres. Give it x in m or km, or give the sheet a crs. {labels.BY_POSITION}"
                )
            plane = xr.DataArray(plane.variable, {axis: grid[axis] for axis in "xy"})
            plane.attrs, plane.encoding = {}, {}
            grid = plane.to_dataset(name="field")
        elif not (is_ours or cf.degrees_of(grid) or stated_crs.in_netcdf(name, grid, plane)):
            raise InputError(
                f"{name} states no projection, and the sheet has one. State its own, or if it is "
                "on the sheet's map: `.assign_attrs(crs=sheet.crs.to_wkt())`."
            )
        self._raster = cf.raster_of(name, grid, plane, assumed_crs=self._crs)
        self._weigh(self._raster)

    def _weigh(self, raster: Raster) -> None:
        """Find once what each cell adds to each point, since that serves every record."""
        axes = [self._axes["x"], self._axes.get("y", np.zeros(1))]
        points = np.dstack(np.meshgrid(*axes))
        if (outside := ~raster.covers(points, self._crs) & self._needed).any():
            (x0, y0), (x1, y1) = raster.outline.min(axis=0), raster.outline.max(axis=0)
            x, y = projection.transformed(points[outside][0], self._crs, raster.crs)
            span, place = f"x from {x0:g} to {x1:g}", f"x = {x:g}"
            if len(self._axes) > 1:
                span, place = f"{span} and y from {y0:g} to {y1:g}", f"{place}, y = {y:g}"
            raise InputError(
                f"{self._name} has {span}, and is needed at {place}. Check its unit and its "
                f"projection. {labels.BY_POSITION}"
            )
        east, north = subdivided(
            axes, raster.cells_per_step(axes[0], axes[1], self._crs), self._keeps_integral
        )
        samples = np.stack(np.broadcast_arrays(east[:, :, None], north[:, None, None]), axis=-1)
        parts = raster.weights(samples.reshape(points.size // 2, -1, 2), self._crs)
        self._weights = [part._replace(matrix=part.matrix.tocsr()) for part in parts]


def placed(name: str, given: Any, axes: dict[str, Floats], crs: Any = None) -> Floats:
    """A height or a mask, which must have data at every point."""
    ours = None if name == "extent" else units.METRES
    values = Field(name, given, axes, crs, ours=ours).require_constant().record()
    return validate.at_each_point(name, values, tuple(axis.size for axis in axes.values()))
