"""Read a text file as a table, whatever its encoding and separator."""

import csv
import io
import re
import unicodedata
from itertools import islice

import pandas as pd

from ...errors import InputError
from .find_table import Row, Table, find_table
from .numerals import Cell, is_number

# Digits are the same in every code page, so a wrong one can only garble a name.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "utf_16_be", "utf_16_le", "cp1252", "latin_1"]
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
# What a spreadsheet shows in place of a number, in any language: #DIV/0!, #NAME?, #N/A or #####.
_FAULT = r"#(?:[¡¿]?[A-ZÀ-Ý][A-ZÀ-Ý/0]{2,}[!?]|(?i:N/[ABD]|NV)\b|#{3,}\"?[,;\t]\s*\"?[-+]?\d)"
_COMMENT = rf"[ \t]*\"?(?!{_FAULT})(?:#|%|!|//)+"
_TRAILING_COMMENT = re.compile(r"[ \t](?<=\d.)[ \t]*(?:#(?![A-Z]+[/!?])|//).*")
_WORD = re.compile(r'"[^"]*"|\S+')
_QUOTED_CELL = re.compile(r'(?<![^,;\t|\n])"(?:[^"]|""){0,500}"(?![^,;\t|\n])')
_SPACE = " "
_HEAD = 5000  # rows, among which the header must be


def decode(file: str, raw: bytes) -> str:
    from charset_normalizer import from_bytes  # slow to import

    text = str(from_bytes(raw, cp_isolation=_ENCODINGS, threshold=10).best() or "")
    if "\0" in text:
        raise InputError(f"{file} is damaged text, or holds NUL bytes. Export it again as CSV.")
    return unicodedata.normalize("NFKC", text).translate(_INVISIBLE)


def _split(line: str, separator: str) -> list[Cell]:
    cells = csv.reader([line], delimiter=separator, skipinitialspace=True)
    words = _WORD.findall(line) if separator == _SPACE else next(cells)
    return [cell.strip(" \t\"'") for cell in words]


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


def text_table(file: str, raw: bytes) -> Table:
    text = re.sub(r"\r\n?", "\n", decode(file, raw))
    if '"' in text:  # a spreadsheet counts a quoted cell with line breaks as part of one row
        text = _QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", " "), text)
    lines = text.split("\n")
    if max(map(len, lines)) > 100_000:
        raise InputError(f"{file} has a row that is far too long. Give one point in each row.")
    head = []
    for number, line in islice(enumerate(lines, start=1), _HEAD):
        comment = re.match(_COMMENT, line)
        line = line[comment.end() :] if comment else _TRAILING_COMMENT.sub("", line)
        if line.strip():
            head.append((number, line, bool(comment)))
    separator = _separator([line for _, line, comment in head if not comment])

    def body(first: int, width: int) -> pd.DataFrame:
        rest = "\n".join([separator.join(map(str, range(width))), *lines[first - 1 :], ""])
        rest = _TRAILING_COMMENT.sub("", re.sub(f"\n{_COMMENT}.*", "\n", rest))
        try:
            return pd.read_csv(
                io.StringIO(rest),
                sep=r"\s+" if separator == _SPACE else separator,
                usecols=range(width),
                index_col=False,
                dtype=object,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
            ).set_axis(range(first, len(lines) + 1))
        except ValueError:
            raise InputError(
                f'{file} has a quotation mark " that is not closed. Drop it.'
            ) from None

    rows = [
        Row(number, _split(line, separator), comment, line.strip() if separator == _SPACE else "")
        for number, line, comment in head
    ]
    return find_table(file, rows, body, semicolons=separator == ";")
