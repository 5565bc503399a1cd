"""Open a NetCDF map grid, follow CF's rules for values, and notice a file that was cut short."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from math import prod
from numbers import Integral, Real
from os import SEEK_CUR
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import xarray as xr
from netCDF4 import default_fillvals

from ..errors import InputError
from ..geometry.labelled import AXIS_NAMES
from ..support import Floats
from ..support.files import not_found
from .grids.projection import metres_in

_CLASSIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
SIGNATURES = (*_CLASSIC, b"\x89HDF")
_TYPE_SIZES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), start=1))


@contextmanager
def open_grid(path: Path) -> Iterator[xr.Dataset]:
    """A NetCDF grid on x and y, with no field loaded yet.

    The `units` of an axis become "m" or "degrees", and stay absent if the file gives none.
    """
    with open_whole(path) as raw:
        grid = raw
        for axis, names in AXIS_NAMES.items():
            name = next((n for n in map(str, raw.indexes) if n.lower() in names), None)
            if name is None or raw.sizes[name] < 2:
                raise InputError(
                    f"{path} is not a grid: it has no {axis} axis. For a single profile use "
                    "read_flowline."
                )
            is_yelmos = "z_bed" in raw and name in ("xc", "yc")
            implied = "km" if is_yelmos else "degrees" if name.lower() in names[-2:] else ""
            unit = str(raw[name].attrs.get("units", "")).strip() or implied
            factor, attributes = _conversion(path, name, unit)
            values = factor * raw[name].to_numpy().astype(float)
            grid = grid.rename({name: axis} if name != axis else {})
            grid = grid.assign_coords({axis: xr.Variable(axis, values, attributes, {"name": name})})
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


def valid_values(variable: xr.Variable) -> Floats:
    """Its values with NaN for no data, under the two rules that xarray leaves to its caller.

    Without a `_FillValue`, that of the type counts. And so does all outside the valid range, which
    is in packed units unless its type says otherwise.
    """
    values, stored, stated = variable.to_numpy().astype(float), variable.encoding, variable.attrs
    dtype, packed = np.dtype(stored.get("dtype", float)), values
    if "scale_factor" in stored or "add_offset" in stored:
        packed = (values - stored.get("add_offset", 0)) / stored.get("scale_factor", 1)
        packed = packed.round() if dtype.kind in "iu" else packed
    if "_FillValue" not in stored and dtype.itemsize > 1:
        values[packed == default_fillvals.get(dtype.str[1:])] = np.nan
    limits = stated.get("valid_range", [stated.get("valid_min"), stated.get("valid_max")])
    for limit, is_beyond in zip(np.ravel(limits), (np.less, np.greater), strict=False):
        if isinstance(limit, Real):
            in_units = values if dtype.kind in "iu" and not isinstance(limit, Integral) else packed
            values[is_beyond(in_units, np.asarray(limit))] = np.nan
    return values


def is_depth(attributes: Mapping[Any, Any]) -> bool:
    """Whether a height counts downward."""
    direction = str(attributes.get("positive", "")).strip().lower()
    return direction == "down" or (
        not direction and "depth" in str(attributes.get("standard_name"))
    )


def open_whole(path: Path, **options: Any) -> xr.Dataset:
    """Open a NetCDF file lazily, with its times as plain numbers. Refuse one that was cut short.

    HDF5 checks its own size. Past the end of a classic file (CDF-1, -2 or -5) the NetCDF library
    reads zeros, so we work out from the header where the data ends.
    """
    try:
        if classic_size(path) > path.stat().st_size:  # in this order, as a run may be appending
            raise EOFError("it ends too soon")
        return xr.open_dataset(path, engine="netcdf4", decode_times=False, **options)
    except FileNotFoundError:
        raise not_found(path) from None
    except (EOFError, LookupError, OSError, OverflowError, ValueError) as error:
        raise InputError(
            f"{path} cannot be read as NetCDF ({error}). If it is damaged or was cut short, copy "
            "it again."
        ) from error


def classic_size(path: Path) -> int:
    """The bytes that a classic file needs, by its header. For any other it is zero."""
    with path.open("rb") as file:
        signature = file.read(4)
        return _data_end(file, version=signature[3]) if signature in _CLASSIC else 0


def _padded(size: int) -> int:
    return size + -size % 4


def _data_end(file: BinaryIO, version: int) -> int:
    def number(width: int = 8 if version == 5 else 4) -> int:
        if len(raw := file.read(width)) < width:
            raise EOFError("it ends in its header")
        return int.from_bytes(raw, "big")

    def named_items() -> Iterator[None]:
        number(4)  # the kind of list
        for _ in range(number()):
            file.seek(_padded(number()), SEEK_CUR)
            yield

    def skip_attributes() -> None:
        for _ in named_items():
            file.seek(_padded(_TYPE_SIZES[number(4)] * number()), SEEK_CUR)

    records = number()
    lengths = [number() for _ in named_items()]
    skip_attributes()
    ends, per_record = [0], []
    for _ in named_items():
        shape = [lengths[number()] for _ in range(number())]
        skip_attributes()
        size = _TYPE_SIZES[number(4)] * prod(filter(None, shape))
        number()  # the size again, but it overflows for large variables
        start = number(4 if version == 1 else 8)
        if 0 in shape:  # the record dimension
            per_record.append((start, size))
        else:
            ends.append(start + size)
    if records:
        stride = sum(_padded(size) if len(per_record) > 1 else size for _, size in per_record)
        ends += [start + (records - 1) * stride + size for start, size in per_record]
    return max(ends)
