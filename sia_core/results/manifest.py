"""What a manifest records about the code, the machine and the data."""

import hashlib
import platform
import subprocess
from pathlib import Path
from typing import Any

import psutil

from ..sweeps.fingerprint import PACKAGE
from ..version import __version__, library_versions


def _commit() -> str | None:
    """The checkout's commit, marked if its code has uncommitted changes."""
    if not (PACKAGE.parent / ".git").exists():
        return None

    def git(*words: str) -> str:
        return subprocess.check_output(["git", "-C", PACKAGE.parent, *words], text=True).strip()

    try:
        changed = git("status", "--porcelain", "sia_core", "notebooks")
        return git("rev-parse", "HEAD") + ("-modified" if changed else "")
    except (OSError, subprocess.CalledProcessError):
        return None


def _processor() -> str:
    listing = Path("/proc/cpuinfo")
    lines = listing.read_text().splitlines() if listing.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor())


def hardware() -> str:
    memory = psutil.virtual_memory().total / 2**30
    return f"{_processor()}, {psutil.cpu_count()} cores, {memory:.0f} GiB, {platform.system()}"


def environment() -> dict[str, Any]:
    libraries = library_versions("xarray", "pandas", "matplotlib", "papermill")
    return {
        "commit": _commit(),
        "versions": {"sia-core": __version__, "python": platform.python_version(), **libraries},
        "hardware": hardware(),
    }


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
