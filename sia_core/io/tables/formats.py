"""Open text, xlsx, NetCDF, a DataFrame or a Dataset as a table. A file's suffix does not count."""

import io
import re
import zipfile
from collections import Counter
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from ...errors import InputError
from ...fields.cf import valid_values
from ...support import validate
from ...support.files import not_found
from ..netcdf import SIGNATURES, is_depth, open_whole
from . import headers
from .find_table import Row, Table, find_table, numeric_rows
from .headers import role_of_variable
from .numerals import Cell
from .text import text_table

MOST_BYTES = 50_000_000  # a Greenland transect at 40 m spacing takes 1 MB
MOST_POINTS = 2_000_000

TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file. Save it as xlsx or CSV",
    b"\x1f\x8b": "compressed. Unpack it first",
    b"%PDF": "a PDF. Export the table as CSV",
}


type Source = str | PathLike[str] | pd.DataFrame | xr.Dataset


def open_table(source: Source, sheet: str | None) -> Table:
    if isinstance(source, pd.DataFrame):
        return _frame(source)
    if isinstance(source, xr.Dataset):
        return _dataset("the Dataset", source)
    if not isinstance(source, str | PathLike):
        raise InputError(
            "Give a path, a DataFrame or a Dataset, or two as read_flowline(bed, surface=other)."
        )
    path = Path(source).expanduser()
    raw = read_bytes(path)
    if raw.startswith(SIGNATURES):
        with open_whole(path, create_default_indexes=False) as dataset:
            return _dataset(path.name, dataset)
    if raw.startswith(TIFF_SIGNATURES) or is_esri_ascii(raw):
        raise InputError(f"{path.name} is a grid. Cut a line out of it with read_section.")
    return table_in(path.name, raw, sheet)


def read_bytes(path: Path) -> bytes:
    """The whole file, or only its first bytes if it is NetCDF or TIFF, which may be huge."""
    try:
        with path.open("rb") as file:
            raw = file.read(8)
            if raw.startswith((*SIGNATURES, *TIFF_SIGNATURES)):
                return raw
            _check_size(path.name, path.stat().st_size)
            raw += file.read(MOST_BYTES)
    except FileNotFoundError:
        raise not_found(path) from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}. Check it.") from error
    _check_size(path.name, len(raw))
    for signature, advice in _UNSUPPORTED.items():
        if raw.startswith(signature):
            raise InputError(f"{path.name} is {advice}.")
    return raw


def is_esri_ascii(raw: bytes) -> bool:
    """Without its NUL bytes, text has the same letters in every encoding."""
    return bool(re.match(rb"\W*n(cols|rows)\s+\d", raw[:200].replace(b"\0", b""), re.IGNORECASE))


def table_in(file: str, raw: bytes, sheet: str | None = None) -> Table:
    return _workbook(file, raw, sheet) if raw.startswith(b"PK\x03\x04") else text_table(file, raw)


def _check_size(file: str, size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(
            f"{file} holds more than {MOST_BYTES / 1e6:g} MB, the limit for text and xlsx. "
            "Thin it, or cut out the part that you need."
        )


def _cell(value: Any) -> Cell:
    if isinstance(value, Real) and not isinstance(value, bool):
        return float(value)
    return "" if value is None or value is pd.NA else " ".join(str(value).split())


def _workbook(file: str, raw: bytes, sheet: str | None) -> Table:
    import openpyxl  # slow to import

    sheets: dict[str, list[Row]] = {}
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            _check_size(file, sum(member.file_size for member in archive.infolist()))
        for page in openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True):
            page.reset_dimensions()  # some writers state them wrongly
            rows = enumerate(page.iter_rows(values_only=True), start=1)
            sheets[page.title] = [
                Row(number, [_cell(value) for value in values], str(values[0]).startswith("#"))
                for number, values in rows
                if values
            ]
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its XML and zip readers raise
        raise InputError(f"{file} is not a readable xlsx file ({error}). Save as CSV.") from error
    filled = [name for name, rows in sheets.items() if len(numeric_rows(rows)) >= 2]
    if sheet is not None:
        filled = [validate.choice("sheet", sheet, sheets)]
    if len(filled) > 1:
        raise InputError(f"{file} has tables on the sheets {filled}. Choose one with sheet=.")
    chosen = sheets[filled[0]] if filled else []

    def body(first: int, width: int) -> pd.DataFrame:
        kept = [row for row in chosen if row.number >= first and not row.is_comment]
        cells = [(row.cells + [""] * width)[:width] for row in kept]
        return pd.DataFrame(cells, [row.number for row in kept], dtype=object)

    return find_table(file, chosen, body)


def _frame(frame: pd.DataFrame) -> Table:
    """A named index counts as a column. Rows count from 1."""
    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    names = [" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in frame.columns]
    has_header = names != [str(i) for i in range(len(names))]
    columns = [[_cell(value) for value in column] for _, column in frame.items()]
    return Table(
        "the DataFrame", names if has_header else None, columns, [*range(1, len(frame) + 1)]
    )


def _dataset(file: str, dataset: xr.Dataset) -> Table:
    """The variables along the most used dimension. Rows count points from 1."""
    squeezed = {str(name): variable.squeeze() for name, variable in dataset.variables.items()}
    lines = {n: v for n, v in squeezed.items() if v.ndim == 1 and v.dtype.kind in "fiu"}
    votes = Counter(
        v.dims for n, v in lines.items() for _ in range(1 + 9 * bool(role_of_variable(n, v.attrs)))
    )
    along = votes.most_common(1)[0][0] if votes else None
    lines = {name: variable for name, variable in lines.items() if variable.dims == along}
    if len(lines) < 2:
        raise InputError(
            f"{file} has no profile: that takes one-dimensional variables for distance "
            "and heights. Cut one out, or use read_section for a grid."
        )
    points = max(variable.size for variable in lines.values())
    if points > MOST_POINTS:
        raise InputError(f"{file} has over {MOST_POINTS:,} points, the limit. Thin it.")
    names, columns = [], []
    for name, variable in lines.items():
        role, unit = role_of_variable(name, variable.attrs), variable.attrs.get("units")
        label = name if role == headers.role_of(name) else f"{role} ({name})"
        names.append(f"{label} [{unit}]" if unit else label)
        sign = -1 if role in ("bed", "surface") and is_depth(variable.attrs) else 1
        columns.append((sign * valid_values(variable)).tolist())
    return Table(file, names, columns, list(range(1, points + 1)))
