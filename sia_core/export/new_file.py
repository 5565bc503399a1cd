"""Write a file for the user, whole or not at all, and over another only if asked."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from ..errors import InputError
from ..support import mpi, validate
from ..support.files import atomically, writing


@contextmanager
def new_file(path: Path, content: bytes, overwrite: bool) -> Iterator[None]:
    """The file appears if the block succeeds."""
    # Every rank that shares a sheet writes the same files, so another may have been first.
    if (
        path.exists()
        and not validate.switch("overwrite", overwrite)
        and not (mpi.world().size > 1 and path.read_bytes() == content)
    ):
        raise InputError(f"{path} exists. Pass overwrite=True, or choose another name.")
    with atomically(path) as draft:
        draft.write_bytes(content)
        yield


def write_new(path: str | PathLike[str], content: bytes, overwrite: bool) -> Path:
    path = Path(path).expanduser()
    with writing(path), new_file(path, content, overwrite):
        return path
