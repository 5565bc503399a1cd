"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Sequence

import numpy as np

from ...errors import InputError
from ...support import Floats

Cell = str | float

_MISSING = {"", "-", "--", "?", ".", "*", "na", "n/a", "n.a.", "#n/a", "nan", "-nan", "null"}
_MISSING |= {"none", "nodata", "missing", "inf", "-inf"}
_DASHES = str.maketrans("\u2212\u2013\u2014\u2019", "---'")


def _pattern(point: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{group}' ]\d{{3}})+|\d+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{point}]\d*)?|[{point}]\d+)(?:[eEdD][+-]?\d+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_missing(cell: Cell) -> bool:
    return cell.lower() in _MISSING if isinstance(cell, str) else not np.isfinite(cell)


def _marks(cell: str) -> set[str]:
    """The decimal marks under which the text is a number."""
    text = cell.translate(_DASHES)
    return {mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(text)}


def is_number(cell: Cell) -> bool:
    return bool(_marks(cell)) if isinstance(cell, str) else bool(np.isfinite(cell))


def decimal_mark(
    file: str, columns: Sequence[Sequence[Cell]], rows: Sequence[int], semicolons: bool
) -> str:
    """The one mark that fits every cell. '1,234' alone could be either, and is refused."""
    evidence: dict[str, str] = {}
    doubts = []
    for column in columns:
        either, has_hundreds = None, False
        for row, cell in zip(rows, column, strict=True):
            if not isinstance(cell, str):
                continue
            marks = _marks(cell)
            if len(marks) == 1:
                evidence.setdefault(marks.pop(), f"{cell!r} in row {row}")
            elif marks and ("," in cell or "." in cell):
                either = either or (row, cell)
            has_hundreds |= len(cell) == 3 and cell.isdigit()
        # A point is a decimal point, unless the file hints at a locale that groups with it.
        if either and ("," in either[1] or semicolons or has_hundreds):
            doubts.append(either)
    if len(evidence) == 2:
        raise InputError(
            f"{file} mixes decimal marks: {' and '.join(evidence.values())}. Use one throughout."
        )
    if doubts and not evidence:
        raise InputError(
            f"{file}, row {doubts[0][0]}: {doubts[0][1]!r} could hold a decimal mark or a "
            "thousands mark. Pass decimal='.' or decimal=','."
        )
    return next(iter(evidence), ".")


def to_numbers(where: str, cells: Sequence[Cell], rows: Sequence[int], mark: str) -> Floats:
    """The cells as numbers, with NaN for those marked as missing."""
    plain = str.maketrans(f"{mark}dD", ".ee", "' " + ("," if mark == "." else "."))
    values = np.full(len(cells), np.nan)
    for i, cell in enumerate(cells):
        if is_missing(cell):
            continue
        if not isinstance(cell, str):
            values[i] = cell
        elif _PATTERNS[mark].fullmatch(text := cell.translate(_DASHES)):
            values[i] = float(text.translate(plain))
        else:
            raise InputError(
                f"{where}, row {rows[i]}: {cell[:40]!r} is not a number with the decimal mark "
                f"{mark!r}. Correct the cell, or empty it."
            )
    return values
