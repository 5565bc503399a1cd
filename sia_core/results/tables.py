"""Result tables on disk: CSV with a format version, and the manifest that describes them."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import InputError
from ..files import write_text

FORMAT_VERSION = 1
MANIFEST = "manifest.json"
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def _as_text(cell: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running the text as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell


def write_table(path: Path, table: pd.DataFrame) -> None:
    stored = table.map(_as_text).assign(format_version=FORMAT_VERSION)
    write_text(path, stored.to_csv(index=False, float_format="%.9g", lineterminator="\n"))


def read_table(path: Path) -> pd.DataFrame:
    try:
        table = pd.read_csv(path)
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read ({error}). Run its notebook again.") from error
    if "format_version" not in table or (table.format_version != FORMAT_VERSION).any():
        raise InputError(
            f"{path} is not a whole result table of format {FORMAT_VERSION}. Run its notebook "
            "again, or upgrade sia_core if a later release wrote it."
        )
    table = table.drop(columns="format_version")
    return table.map(lambda cell: cell.removeprefix("'") if isinstance(cell, str) else cell)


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
        raise InputError(f"{path} is not a manifest of format {FORMAT_VERSION}. Move it away.")
    return manifest


def committed_folder() -> Path | None:
    """figures/paper of this checkout, or of the working directory."""
    candidates = (root / "figures" / "paper" for root in (Path(__file__).parents[2], Path()))
    return next((folder for folder in candidates if (folder / MANIFEST).exists()), None)
