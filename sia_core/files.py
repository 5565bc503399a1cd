"""Write a file whole or not at all, and notice one that is not whole."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

from scipy.io import netcdf_file

from .errors import InputError


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """A hidden path with the same suffix, which replaces `path` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".draft-{uuid4().hex[:12]}{path.suffix}")
    try:
        yield draft
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomically(path) as draft:
        draft.write_text(text, encoding="utf-8")


def require_whole_netcdf(path: Path) -> None:
    """The NetCDF library reads past the end of a cut-off classic file and returns junk."""
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        if file.read(4) not in (b"CDF\x01", b"CDF\x02"):
            return
        file.seek(0)
        try:
            netcdf_file(file, mmap=True).close()
        except (ValueError, TypeError, IndexError, KeyError):
            raise InputError(f"{path} is damaged or was cut short. Copy it again.") from None
