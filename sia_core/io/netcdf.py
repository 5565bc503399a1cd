"""Open a NetCDF file, and notice one that was cut short."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from math import prod
from os import SEEK_CUR
from pathlib import Path
from typing import Any, BinaryIO

import xarray as xr

from ..errors import InputError
from ..fields import cf
from ..support.files import not_found

_CLASSIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
SIGNATURES = (*_CLASSIC, b"\x89HDF")
_TYPE_SIZES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), start=1))


@contextmanager
def open_grid(path: Path) -> Iterator[xr.Dataset]:
    """A NetCDF grid on x and y, with no field loaded yet."""
    with open_whole(path) as raw:
        yield cf.on_x_and_y(str(path), raw)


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
