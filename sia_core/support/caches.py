"""Where work that can be redone is kept."""

import os
from pathlib import Path

from platformdirs import user_cache_path

from ..errors import InputError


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
