"""Find the header and the data among the rows of a file."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from ...errors import InputError
from . import headers
from .numerals import Cell, is_missing, is_number


class Row(NamedTuple):
    """The cells of one line of a file, with its number for error messages."""

    number: int  # as an editor or spreadsheet counts
    cells: list[Cell]
    is_comment: bool = False
    spaced_text: str = ""  # the whole line if spaces separate it, since names may hold spaces too


@dataclass
class Table:
    """A file's data rows as text, with their column names, for `read_columns` to parse."""

    file: str
    names: list[str] | None  # None without a header
    columns: list[list[Cell]]
    rows: list[int]
    title: str = ""  # all that stands above the header
    semicolons: bool = False


class NoTableError(InputError):
    """A file holds no rows of numbers."""


def name_rows(rows: Sequence[int]) -> str:
    """'row 7', or 'rows 7-9, 12 and 30 more'."""
    runs: list[list[int]] = []
    for row in sorted(rows):
        if runs and row == runs[-1][-1] + 1:
            runs[-1].append(row)
        else:
            runs.append([row])
    shown = ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs[:5])
    more = sum(map(len, runs[5:]))
    return f"row{'s' * (len(rows) > 1)} {shown}" + (f" and {more} more" if more else "")


def _width(cells: Sequence[Cell]) -> int:
    width = len(cells)
    while width and cells[width - 1] == "":
        width -= 1
    return width


def numeric_rows(rows: list[Row]) -> list[Row]:
    """A sample of the rows that look like data."""
    rows = [row for row in rows if not row.is_comment]
    sample = rows[:: len(rows) // 1000 + 1]
    return [row for row in sample if sum(map(is_number, row.cells)) >= 2]


def find_table(
    file: str, rows: list[Row], body: Callable[[int, int], pd.DataFrame], semicolons: bool = False
) -> Table:
    """`rows` are the file's first. `body` gives so many columns from a row on, by row number."""
    rows = [row for row in rows if _width(row.cells)]
    sample = numeric_rows(rows)
    if len(sample) < 2:
        raise NoTableError(
            f"{file} has no table of numbers. Give one point in each row, with columns for the "
            "distance, the bed, and the surface or thickness."
        )
    width = Counter(_width(row.cells) for row in sample).most_common(1)[0][0]
    hits = Counter(i for row in sample for i, cell in enumerate(row.cells) if is_number(cell))
    numeric = {i for i, count in hits.items() if count > len(sample) / 2}

    def is_data(cells: Sequence[Cell]) -> bool:
        cells = [cell for i, cell in enumerate(cells) if i in numeric]
        fitting = [cell for cell in cells if is_number(cell) or is_missing(cell)]
        return sum(map(is_number, cells)) >= 2 and len(fitting) == len(numeric)

    found = (i for i, row in enumerate(rows) if not row.is_comment and is_data(row.cells))
    first = next(found, rows.index(sample[0]))
    names, header, start = _find_header(file, rows[:first], width)
    if names is None:
        # Without a header, a damaged first row must not pass for a title.
        header = start = first
        while start and not rows[start - 1].is_comment and _is_damaged(rows[start - 1], width):
            start -= 1
        start += rows[start].cells[:width] == [str(i) for i in range(width)]  # pandas' own header
    width = max(width, len(names or []))
    cells = body(rows[min(start, len(rows) - 1)].number, width + 1)
    is_header_again = (cells == [*(rows[start - 1].cells + [""] * width)[:width], ""]).all(axis=1)
    cells = cells[(cells != "").any(axis=1) & ~(is_header_again & bool(names))]
    stop = len(cells)
    while stop and not (is_data(last := cells.iloc[stop - 1].tolist()) or is_number(last[0])):
        if str(last[0])[:1].isdigit():
            break  # a damaged row, and no footer
        stop -= 1
    cells = cells[:stop]
    # Between spaces, a missing cell shifts the others into the wrong columns.
    is_short = (cells.iloc[:, -2] == "") & bool(sample[0].spaced_text)
    if (is_wrong := is_short | (cells.iloc[:, -1] != "")).any():
        raise InputError(
            f"{file}, row {is_wrong.idxmax()} does not have the {width} cells that are expected. "
            "Correct the row, write NaN for a missing value, or start it with #."
        )
    columns = [column.tolist() for _, column in cells.iloc[:, :-1].items()]
    if names is None:
        columns = [column for column in columns if any(cell != "" for cell in column)]
    title = " ".join(str(cell) for row in rows[:header] for cell in row.cells)
    return Table(file, names, columns, cells.index.tolist(), title, semicolons)


def _is_damaged(row: Row, width: int) -> bool:
    return len(row.cells) >= width and sum(map(is_number, row.cells)) >= width / 2


def _find_header(file: str, above: list[Row], width: int) -> tuple[list[str] | None, int, int]:
    """The column names, their row's index, and that of the first row after them and their units."""

    def names_in(row: Row) -> list[str]:
        cells = [str(cell) for cell in row.cells[: _width(row.cells)]]
        if row.spaced_text and len(cells) != width:
            return headers.spaced_names(row.spaced_text, width) or cells
        return cells

    def score(row: Row) -> tuple[bool, bool, int]:
        roles = len({headers.role_of(name) for name in names_in(row)} - {None})
        fits = len(names_in(row)) == width or (not row.spaced_text and len(names_in(row)) > width)
        return fits and roles > 0, roles >= 2, roles

    index = max(reversed(range(len(above))), key=lambda i: score(above[i]), default=None)
    if index is None:
        return None, 0, 0
    if not any(score(above[index])[:2]):
        # No name is familiar. The row just above the data is still a header if it has its shape.
        index = len(above) - 1
        index -= bool(index and _is_unit_row(names_in(above[index])))
        names = names_in(above[index])
        if len(names) != width or above[index].is_comment or _is_damaged(above[index], width):
            return None, 0, 0
    names, header = names_in(above[index]), index
    if len(names) != width and (above[index].spaced_text or len(names) < width):
        if above[index].is_comment:
            return None, 0, 0
        raise InputError(
            f"{file}, row {above[index].number} has {len(names)} names for {width} columns. Give "
            "each column one name. With decimal commas, separate the columns by semicolons."
        )
    for row in above[index + 1 : index + 2]:
        if _is_unit_row(units := names_in(row)) and len(units) <= len(names):
            units += [""] * (len(names) - len(units))
            pairs = zip(names, units, strict=True)
            names = [f"{n} [{u.strip('[]()')}]" if u else n for n, u in pairs]
            index += 1
    while index + 1 < len(above) and not any(map(is_number, above[index + 1].cells)):
        index += 1  # a rule under the header
    return names, header, index + 1


def _is_unit_row(cells: list[str]) -> bool:
    return any(map(headers.unit_named, cells)) and not any(map(is_number, cells))
