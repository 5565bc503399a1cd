"""Write a file whole or not at all, and say where a missing one was sought."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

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


def not_found(path: Path) -> InputError:
    """An error that names the folder searched, which a relative path does not."""
    start = "" if path.is_absolute() else f" A relative path starts from {Path.cwd()}."
    return InputError(
        f"No such file: {path}. It was sought in {path.absolute().parent}.{start} Check the path."
    )
