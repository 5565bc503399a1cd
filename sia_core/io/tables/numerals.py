"""Numbers as people and spreadsheets write them. pandas would read 1,5 as 15, or 1.200 as 1.2."""

import re
from collections.abc import Sequence

import numpy as np

from ...errors import InputError
from ...support import Floats

Cell = str | float

_MISSING = {"", "-", "--", "?", ".", "*", "na", "n/a", "n.a.", "#n/a", "nan", "-nan", "null"}
_MISSING |= {"none", "nodata", "missing", "inf", "-inf"}
_DASHES = str.maketrans("\u2212\u2013\u2014\u2019", "---'")


def _pattern(point: str, group: str) -> str:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{group}' ]\d{{3}})+|\d+)"
    return rf"[+-]?(?:{whole}(?:[{point}]\d*)?|[{point}]\d+)(?:[eEdD][+-]?\d+)?"


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}  # by the decimal mark
_ANY_NUMBER = re.compile("|".join(_NUMBER.values()))
_MISSING_LINE = re.compile(rf"(?im)^(?!\d)(?:{'|'.join(map(re.escape, _MISSING))})$")


def is_missing(cell: Cell) -> bool:
    return cell.lower() in _MISSING if isinstance(cell, str) else not np.isfinite(cell)


def is_number(cell: Cell) -> bool:
    if isinstance(cell, str):
        return bool(_ANY_NUMBER.fullmatch(cell.translate(_DASHES)))
    return bool(np.isfinite(cell))


def _as_lines(cells: Sequence[Cell]) -> str:
    """A column's text, since one search of it is far faster than one for each cell."""
    texts = [cell.strip(" \t'") if isinstance(cell, str) else "" for cell in cells]
    return "\n".join(texts).translate(_DASHES)


def _first(pattern: str, lines: str) -> int | None:
    """The index of the first line that starts with the pattern."""
    found = re.search(f"(?m)^{pattern}", lines)
    return None if found is None else lines.count("\n", 0, found.start())


def decimal_mark(
    file: str, columns: Sequence[Sequence[Cell]], rows: Sequence[int], semicolons: bool
) -> str:
    """The one mark that fits every cell. '1,234' alone could be either, and is refused."""
    evidence: dict[str, str] = {}
    texts = list(map(_as_lines, columns))
    for column, lines in zip(columns, texts, strict=True):
        for mark, other in (".,", ",."):
            fits_this_alone = rf"(?={_NUMBER[mark]}$)(?!{_NUMBER[other]}$)"
            if (i := _first(fits_this_alone, lines)) is not None:
                evidence.setdefault(mark, f"{column[i]!r} in row {rows[i]}")
    if len(evidence) == 2:
        raise InputError(
            f"{file} mixes decimal marks: {' and '.join(evidence.values())}. Use one throughout."
        )
    if evidence:
        return next(iter(evidence))
    for column, lines in zip(columns, texts, strict=True):
        i = _first(rf"(?=.*[.,]){_NUMBER['.']}$", lines)
        # A point is a decimal point, unless the file hints at a locale that groups with it.
        may_group = semicolons or _first(r"\d{3}$", lines) is not None
        if i is not None and (may_group or "," in str(column[i])):
            raise InputError(
                f"{file}, row {rows[i]}: {column[i]!r} could hold a decimal mark or a "
                "thousands mark. Pass decimal='.' or decimal=','."
            )
    return "."


def to_numbers(where: str, cells: Sequence[Cell], rows: Sequence[int], mark: str) -> Floats:
    """The cells as numbers, with NaN for those marked as missing."""
    lines = _MISSING_LINE.sub("", _as_lines(cells))
    if (i := _first(rf"(?!(?:{_NUMBER[mark]})?$)", lines)) is not None:
        raise InputError(
            f"{where}, row {rows[i]}: {str(cells[i])[:40]!r} is not a number with the decimal mark "
            f"{mark!r}. Correct the cell, or empty it."
        )
    plain = str.maketrans(f"{mark}dD", ".ee", "' " + ("," if mark == "." else "."))
    pairs = zip(cells, lines.translate(plain).split("\n"), strict=False)
    values = np.array([float(text or "nan") if isinstance(c, str) else c for c, text in pairs])
    return np.where(np.isfinite(values), values, np.nan)
