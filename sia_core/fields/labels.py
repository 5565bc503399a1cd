"""What an xarray's labels say, and what they have left behind in its file."""

from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import InputError
from ..support import Floats, validate
from . import cf, stated_crs, units

BY_POSITION = "If its values are in the order of the points, pass them without labels, as .values."
NO_ORIGIN = xr.Dataset()
_UNITS = "units of its fields"
_FROM_A_FILE = {"standard_name", "long_name", "cell_methods", "description", "comment"}


def without_foreign_labels(result: Any) -> Any:
    """A user's function may look its values up by height, say. They are still one a point."""
    if isinstance(result, xr.DataArray):
        return result.drop_vars([dim for dim in result.indexes if not cf.axis_of(result[dim])])
    return result


def as_labelled(name: str, given: Any, axes: dict[str, Floats]) -> Any:
    """A pandas Series counts as an xarray, and so does a Dataset with one field."""
    if isinstance(given, pd.Series):
        index, is_ours = given.index, "x" in axes and set(given.index) == set(axes["x"])
        if index.nlevels == 1 and not is_ours:
            # Unless they are named as a place or a time, texts and whole numbers label rows.
            is_axis = cf.axis_of(xr.DataArray(index, name=index.name or "row"))
            if not is_axis and index.dtype.kind != "f":
                return given
        array = (given.rename_axis("x") if is_ours else given).to_xarray()
        return array.assign_attrs(given.attrs)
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


def refuse_lost_units(name: str, array: xr.DataArray, ours: units.Units) -> None:
    """xarray drops the units in a sum of two fields that differ in them. Some traces remain."""
    sources = () if "source" in array.encoding else (array[dim] for dim in array.indexes)
    files = [origin_of(None, coordinate).attrs for coordinate in sources]
    stated = [
        text for file in files if "format_version" not in file for text in file.get(_UNITS, ())
    ]
    if _FROM_A_FILE & array.attrs.keys() or any(units.could_be(text, ours) for text in stated):
        raise InputError(
            f"{name} has no units, but comes from a file. xarray drops them in arithmetic on "
            "fields whose units differ. State them: `.assign_attrs(units='...')`."
        )


def origin_of(given: Any, coordinate: xr.DataArray | None) -> xr.Dataset:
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
            kept = [n for n, one in file.variables.items() if n in bounds or not one.dims]
            stated = {str(one.attrs.get("units")) for one in file.values()}
            return file[kept].load().assign_attrs({_UNITS: stated})
    return NO_ORIGIN


def coordinate(name: str, array: xr.DataArray, dim: Any, axis: str, ours: Floats) -> xr.Variable:
    """That of one dimension, marked as this axis. If it is ours but for rounding, it becomes so."""
    role, marks = cf.axis_of(array[dim]), {"axis": axis.upper(), "units": "m"}
    if dim not in array.indexes or (role is None and np.array_equal(array[dim], range(ours.size))):
        if array.sizes[dim] == ours.size:
            return xr.Variable(dim, ours, marks)
        raise InputError(f"{name} has no coordinate along {dim!r}. Give it one.")
    line, unit = validate.profile(f"{dim} of {name}", array[dim]), array[dim].attrs.get("units")
    slack = max(1e-9 * np.ptp(ours), np.finfo(np.float32).eps * abs(ours).max())
    factors = [units.metres_in(str(unit)) or 1.0] if unit else [1.0, 1e3]  # it may be km
    for factor, same in product(factors, (ours, ours[::-1])):
        if line.size == ours.size and abs(factor * line - same).max() <= slack:
            return xr.Variable(dim, same, marks, {"metres": factor})
    if role != axis:
        raise InputError(
            f"{name} lies along {dim!r}, which cannot be matched with {axis}. Give it a coordinate "
            f"{axis} in m or km. {BY_POSITION}"
        )
    if line.size < 2 or np.unique(line).size < line.size:
        raise InputError(f"{name} needs two or more different values of {dim!r}, each once.")
    return xr.Variable(dim, line, array[dim].attrs)
