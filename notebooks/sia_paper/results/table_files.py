"""Result tables on disk: CSV with a format version, and the words for how a run ended."""

from pathlib import Path
from typing import Any

import pandas as pd

from sia_core.errors import InputError
from sia_core.support.files import write_text

FORMAT_VERSION = 1
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")

# How a run ended, as the `status` column says it.
FINISHED, BLEW_UP = "finished", "blew up"
STABLE, ABOVE_LIMIT = "stable", "above limit"  # finished, and judged by the spectral limit
SAWTOOTH = "sawtooth"  # within that limit, yet it ended with a visible sawtooth
GAINED_ENERGY = "gained energy"  # neither its step nor any half of it passed the energy test


def _as_text(cell: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running the text as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell


def write_table(path: Path, table: pd.DataFrame) -> None:
    stored = table.map(_as_text).assign(format_version=FORMAT_VERSION)
    write_text(path, stored.to_csv(index=False, float_format="%.9g", lineterminator="\n"))


def read_table(path: Path) -> pd.DataFrame:
    try:
        # A model's name is text, even if it is "2" or "NA".
        table = pd.read_csv(path, dtype={"model": str}, keep_default_na=False, na_values=[""])
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read ({error}). Run its notebook again.") from error
    if "format_version" not in table or (table.format_version != FORMAT_VERSION).any():
        raise InputError(
            f"{path} is not a whole result table of format {FORMAT_VERSION}. Run its notebook "
            "again, or upgrade sia_core if a later release wrote it."
        )
    table = table.drop(columns="format_version")
    return table.map(lambda cell: cell.removeprefix("'") if isinstance(cell, str) else cell)
