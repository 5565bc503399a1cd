"""Fetch the public data files, for `sia data`. Nothing else uses the network."""

import os
import stat
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from sia_core.errors import SiaError
from sia_core.io.public_data import download_folder

GITHUB = "https://raw.githubusercontent.com"


class PublicFile(NamedTuple):
    """Where `download` finds a file, and how it checks it."""

    remote: str  # repository, pinned commit and path
    sha256: str


_, *_ROWS = Path(__file__).with_suffix(".txt").read_text(encoding="utf-8").splitlines()
FILES = {name: PublicFile(remote, sha256) for name, sha256, remote in map(str.split, _ROWS)}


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
