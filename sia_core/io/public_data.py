"""Where the public data files are. None ships with the project."""

import os
import re
from pathlib import Path

from platformdirs import user_cache_path


def download_folder() -> Path:
    return user_cache_path("sia_core") / "data"


def folders() -> list[Path]:
    """The places searched, in order: $SIA_DATA_DIR, data/, the checkout's data/, the cache."""
    chosen = os.environ.get("SIA_DATA_DIR")
    checkout = Path(__file__).parents[2]
    return [
        *([Path(chosen).expanduser()] if chosen else []),
        Path("data"),
        *([checkout / "data"] if (checkout / "pyproject.toml").exists() else []),
        download_folder(),
    ]


def newest(folder: Path, *patterns: str) -> Path | None:
    """Of the files that match the first pattern to match any, the one with the highest version."""

    def version(path: Path) -> list[int | str]:
        parts = re.split(r"(\d+)", path.stem)
        return [int(part) if i % 2 else part for i, part in enumerate(parts)]

    for pattern in patterns:
        if matches := [path for path in folder.glob(pattern) if path.is_file()]:
            return max(matches, key=version)
    return None


def find(*patterns: str) -> Path | None:
    """`newest`, in the first folder that has a match."""
    return next(filter(None, (newest(folder, *patterns) for folder in folders())), None)
