"""Write a file whole or not at all, say where a missing one was sought, and find the cache."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

from platformdirs import user_cache_path

from ..errors import InputError


@contextmanager
def atomically(path: Path, replace: bool = True) -> Iterator[Path]:
    """A hidden path with the same suffix, which becomes `path` if the block succeeds.

    Without `replace`, a file that is there by then gives a FileExistsError.
    """
    path = path.resolve()  # write through a link, and do not replace it
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".draft-{uuid4().hex[:12]}{path.suffix}")
    try:
        yield draft
        if not replace:
            path.touch(exist_ok=False)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Name the file if it cannot be written. The NetCDF library says that by a RuntimeError."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        raise InputError(
            f"{path} cannot be written ({getattr(error, 'strerror', None) or error}). What it held "
            "is kept. Make room on its disk, or choose another place."
        ) from error


def write_text(path: Path, text: str) -> None:
    with atomically(path) as draft:
        draft.write_text(text, encoding="utf-8")


def not_found(path: Path) -> InputError:
    """An error that names the folder searched, which a relative path does not."""
    start = "" if path.is_absolute() else f" A relative path starts from {Path.cwd()}."
    return InputError(
        f"No such file: {path}. It was sought in {path.absolute().parent}.{start} Check the path."
    )


def cache_folder(kind: str) -> Path:
    """The folder for a kind, such as "forms". The "tasks" lie directly in $SIA_CACHE_DIR."""
    folder = user_cache_path("sia_core") / kind
    if chosen := os.environ.get("SIA_CACHE_DIR"):
        folder = Path(chosen, "" if kind == "tasks" else kind).expanduser().absolute()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise unwritable_cache(folder, error) from error
    return folder


def unwritable_cache(folder: Path, error: OSError) -> InputError:
    return InputError(
        f"The cache {folder} cannot be written ({error.strerror}). Set SIA_CACHE_DIR to a folder "
        "that you can write to."
    )
