"""The package's source code as it was when this process imported it.

A reader may edit the package while a notebook is open. The cache must then know which code ran.
"""

import sys
from functools import cache
from pathlib import Path
from typing import NamedTuple

PACKAGE = Path(__file__).parent


class Source(NamedTuple):
    """One file of the package, for `sweeps.fingerprint` to digest."""

    content: bytes
    modified: int | None  # nanoseconds


def _modified(path: Path) -> int | None:
    try:
        return path.stat().st_mtime_ns
    except OSError:
        return None


@cache
def snapshot(package: Path) -> dict[Path, Source]:
    """Every source file as it was at the first call."""
    times = {path: _modified(path) for path in package.rglob("*.py") if path.is_file()}
    return {path: Source(path.read_bytes(), time) for path, time in times.items()}


_unverified = dict(snapshot(PACKAGE))


def runs_its_snapshot() -> bool:
    """Whether every module that is loaded by now holds the code of the snapshot.

    Some modules are imported late. One that was untouched at a time after that is safe for good.
    """
    ours = (m for name, m in sys.modules.copy().items() if name.startswith(f"{__package__}."))
    for path in {Path(module.__file__ or "") for module in ours} & set(_unverified):
        if _modified(path) != _unverified[path].modified:
            return False
        del _unverified[path]
    return True
