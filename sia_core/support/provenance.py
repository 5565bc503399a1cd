"""Which code is running: our version, those of the libraries, and our source as it was imported.

A reader may edit the package while a notebook is open. The cache must then know which code ran.
"""

import sys
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

__version__ = "0.2.0"

PACKAGE = Path(__file__).parents[1]

_NUMERICAL_PACKAGES = (
    "dolfinx-solver-real",
    "fenics-dolfinx",
    "fenics-ffcx",
    "petsc4py",
    "numba",
    "numpy",
    "scipy",
)


@cache
def library_versions(*others: str) -> dict[str, str]:
    """The installed versions of the numerical libraries and of `others`, without importing any."""
    versions = {}
    for name in (*_NUMERICAL_PACKAGES, *others):
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


class Source(NamedTuple):
    """One file of the package, for the cache of results to digest."""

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
    ours = (m for name, m in sys.modules.copy().items() if name.startswith(f"{PACKAGE.name}."))
    for path in {Path(module.__file__ or "") for module in ours} & set(_unverified):
        if _modified(path) != _unverified[path].modified:
            return False
        del _unverified[path]
    return True
