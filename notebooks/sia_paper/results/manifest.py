"""The manifest of a folder of results: the code, the machine and the data behind each notebook."""

import hashlib
import json
import platform
from pathlib import Path
from typing import Any

from sia_core.errors import InputError
from sia_core.support import machine
from sia_core.support.files import write_text
from sia_core.support.provenance import __version__, library_versions

from . import committed
from .committed import MANIFEST

FORMAT_VERSION = 1


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    if not path.exists():
        return {"format_version": FORMAT_VERSION, "notebooks": {}}
    try:
        manifest = json.loads(path.read_bytes())
        known = manifest["format_version"] == FORMAT_VERSION and "notebooks" in manifest
    except (ValueError, KeyError, TypeError):
        known = False
    if not known:
        raise InputError(
            f"{path} is not a manifest of format {FORMAT_VERSION}. Remove or rename it."
        )
    return manifest


def enter_run(folder: Path, notebook: str, entry: dict[str, Any]) -> None:
    manifest = read_manifest(folder)
    manifest["notebooks"] = dict(sorted((manifest["notebooks"] | {notebook: entry}).items()))
    write_text(folder / MANIFEST, json.dumps(manifest, indent=1) + "\n")


def _processor() -> str:
    listing = Path("/proc/cpuinfo")
    lines = listing.read_text().splitlines() if listing.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor())


def hardware() -> str:
    memory = machine.total_memory() / 2**30
    return f"{_processor()}, {machine.cores()} cores, {memory:.0f} GiB, {platform.system()}"


def environment() -> dict[str, Any]:
    libraries = library_versions("xarray", "pandas", "matplotlib", "papermill")
    return {
        "commit": committed.commit(),
        "versions": {"sia-core": __version__, "python": platform.python_version(), **libraries},
        "hardware": hardware(),
    }


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
