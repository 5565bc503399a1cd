"""Where the public data files are, and how to fetch them. None ships with the project."""

import os
import re
import stat
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from platformdirs import user_cache_path

from ..errors import SiaError

GITHUB = "https://raw.githubusercontent.com"


class PublicFile(NamedTuple):
    """Where `download` finds a file, and how it checks it."""

    remote: str  # repository, pinned commit and path
    sha256: str


_, *_ROWS = Path(__file__).with_suffix(".txt").read_text(encoding="utf-8").splitlines()
FILES = {name: PublicFile(remote, sha256) for name, sha256, remote in map(str.split, _ROWS)}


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


def _share(path: Path) -> None:
    """Pooch leaves a download to its owner alone. Give it the mode of any new file."""
    status = path.stat()
    if status.st_uid == os.getuid() and stat.S_IMODE(status.st_mode) == 0o600:
        umask = os.umask(0o077)
        os.umask(umask)
        path.chmod(0o666 & ~umask)


def download(
    folder: Path | None = None, files: dict[str, PublicFile] = FILES, server: str = GITHUB
) -> list[Path]:
    """Fetch the files that are missing or damaged, and verify their checksums."""
    import pooch  # slow to import, and only needed here

    folder, paths = folder or download_folder(), []
    for name, (remote, sha256) in files.items():
        target, url = folder / name, f"{server}/{remote}"
        try:
            pooch.retrieve(url, f"sha256:{sha256}", target.name, target.parent)
        except (OSError, ValueError) as error:
            raise SiaError(
                f"Could not fetch {name} from {url}: {error}\nTry again, or save it as {target}."
            ) from error
        with suppress(OSError):  # some mounts have no modes
            _share(target)
        paths.append(target)
    return paths
