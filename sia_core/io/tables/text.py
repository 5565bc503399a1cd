"""Split a text file into rows of cells, whatever its encoding and separator."""

import csv
import json
import re
import unicodedata
from typing import NamedTuple

from ...errors import InputError
from .numerals import Cell, is_number

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
# What a spreadsheet shows in place of a number, in any language: #DIV/0!, #NAME?, #N/A or #####.
_FAULT = r"#(?:[¡¿]?[A-ZÀ-Ý][A-ZÀ-Ý/0]{2,}[!?]|(?i:N/[ABD]|NV)\b|#{3,}\"?[,;\t]\s*\"?[-+]?\d)"
_COMMENT = re.compile(rf"\s*\"?(?!{_FAULT})(?:#|%|!|//)+")
_TRAILING_COMMENT = re.compile(r"(?<=\d)\s+(?:#(?![A-Z]+[/!?])|//).*")
_WORD = re.compile(r'"[^"]*"|\S+')
_QUOTED_CELL = re.compile(r'(?<![^,;\t|\n])"(?:[^"]|""){0,500}"(?![^,;\t|\n])')
_SPACE = " "


class Row(NamedTuple):
    """The cells of one line of a file, with its number for error messages."""

    number: int  # as an editor or spreadsheet counts
    cells: list[Cell]
    is_comment: bool = False
    spaced_text: str = ""  # the whole line if spaces separate it, since names may hold spaces too


def decode(file: str, raw: bytes) -> str:
    # This tells the UTF encodings apart by four bytes. Those of a foreign title may not show it.
    at_start, at_end = json.detect_encoding(raw), json.detect_encoding(raw[-4:])
    try:
        text = raw.decode(at_end if at_start == "utf-8" else at_start)
    except UnicodeDecodeError:
        # Digits are the same in every code page, so a wrong guess can only garble a name.
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{file} is damaged text, or holds NUL bytes. Export it again as CSV.")
    return unicodedata.normalize("NFKC", text).translate(_INVISIBLE)


def _split(line: str, separator: str) -> list[Cell]:
    if separator == _SPACE:
        cells = _WORD.findall(line)
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
        if "'" not in line:
            return [*map(str.strip, cells)]
    return [cell.strip().strip("\"'").strip() for cell in cells]


def _separator(lines: list[str]) -> str:
    """The first separator that gives rows of numbers. Commas, being decimal marks too, are last."""
    sample = lines[:: len(lines) // 400 + 1]
    numeric = {}
    for separator in ("\t", ";", "|", _SPACE, ","):
        rows = (_split(line, separator) for line in sample)
        numeric[separator] = [row for row in rows if sum(map(is_number, row)) >= 2]
    words = (str(cell) for row in numeric[_SPACE] for cell in row)
    if sum(word.endswith(",") or word == "," for word in words) >= len(numeric[_SPACE]):
        numeric[_SPACE] = []
    most = max(map(len, numeric.values()))
    separator = next(s for s, rows in numeric.items() if len(rows) > most / 2 or not most)
    widths = {s: {len(row) for row in numeric[s]} for s in ("\t", _SPACE)}
    aligned_with_tabs = len(widths["\t"]) > 1 and len(widths[_SPACE]) == 1
    return _SPACE if separator == "\t" and aligned_with_tabs else separator


def _on_one_line(cell: re.Match[str]) -> str:
    """A spreadsheet counts a quoted cell with line breaks as part of one row."""
    return cell[0].replace("\n", " ")


def split_rows(file: str, raw: bytes) -> tuple[list[Row], str]:
    """The rows that are not blank, and the separator."""
    lines = []
    text = _QUOTED_CELL.sub(_on_one_line, re.sub(r"\r\n?", "\n", decode(file, raw)))
    for number, line in enumerate(text.split("\n"), start=1):
        if len(line) > 100_000:
            raise InputError(f"{file}, row {number} is too long. Give one point in each row.")
        comment = _COMMENT.match(line)
        if comment:
            line = line[comment.end() :]
        elif "#" in line or "//" in line:
            line = _TRAILING_COMMENT.sub("", line)
        if line.strip():
            lines.append((number, line, bool(comment)))
    separator = _separator([line for _, line, comment in lines if not comment])
    return [
        Row(number, _split(line, separator), comment, line.strip() if separator == _SPACE else "")
        for number, line, comment in lines
    ], separator
