"""Notice a NetCDF file that was cut short.

HDF5 checks its own size. Past the end of a classic file (CDF-1, -2 or -5) the NetCDF library reads
zeros, so we work out from the header where the data ends.
"""

from collections.abc import Iterator
from math import prod
from os import SEEK_CUR
from pathlib import Path
from typing import BinaryIO

from ..errors import InputError

_CLASSIC = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
SIGNATURES = (*_CLASSIC, b"\x89HDF")
_TYPE_SIZES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), start=1))


def require_whole_netcdf(path: Path) -> None:
    with path.open("rb") as file:
        signature = file.read(4)
        try:
            whole = (
                signature not in _CLASSIC
                # Measured last, because a run may be appending to the file.
                or _data_end(file, version=signature[3]) <= path.stat().st_size
            )
        except (EOFError, LookupError, OSError, ValueError):
            whole = False
    if not whole:
        raise InputError(f"{path} is damaged or was cut short. Copy it again.")


def _padded(size: int) -> int:
    return size + -size % 4


def _data_end(file: BinaryIO, version: int) -> int:
    def number(width: int = 8 if version == 5 else 4) -> int:
        if len(raw := file.read(width)) < width:
            raise EOFError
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
