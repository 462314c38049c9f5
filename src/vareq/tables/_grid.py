"""Splits a delimited text file or a workbook into cells."""

from __future__ import annotations

import csv
import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

from ._numbers import is_number
from ._text import decode, read_bytes

MAX_BYTES = 256 << 20
BLANKS = " "
_MAX_CELLS = 50_000_000
_COMMENT = re.compile(r"\s*\"?(?:#(?!N/A|[A-Z]+[/!?])|%|!|//)+")
_TRAILING_COMMENT = re.compile(r"\s+#(?!N/A).*$")
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_SAMPLE = 200


class Grid(NamedTuple):
    """Row i is line i + 1. A comment's row is empty, and its cells are in `comments`: it may be the header."""

    rows: list[list[str]]
    comments: dict[int, list[str]]
    #: None for a sheet, whose numbers are already numbers.
    delimiter: str | None
    #: The lines of a blank-separated file, whose header may have blanks within its names.
    lines: list[str]


def read_grids(path: Path) -> dict[str, Grid]:
    """The sheets of a workbook by name, or a text file under the name ""."""
    data = read_bytes(path, MAX_BYTES)
    if data.startswith(b"PK\x03\x04"):
        return _read_workbook(data, path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{path} is an old or password-protected Excel file. Save it as plain xlsx or as CSV.")
    lines = decode(data, path).split("\n")
    del data
    try:
        return {"": _split(lines)}
    except csv.Error as error:
        raise ValueError(f"{path} cannot be read as a table ({error}). Look for an unclosed quote.") from None


def _split(lines: list[str]) -> Grid:
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0])
    comments = {}
    for index, line in enumerate(lines):
        if marker := _COMMENT.match(line):
            comments[index], lines[index] = line[marker.end() :], ""
        elif "#" in line and '"' not in line and line.lstrip()[0] in "0123456789+-.":
            lines[index] = _TRAILING_COMMENT.sub("", line)
    if declared:
        lines[0] = ""
    delimiter = declared[1] if declared else _find_delimiter(lines)
    if delimiter == BLANKS:
        rows = [_words(line) for line in lines]
        for index, text in comments.items():
            lines[index] = text
        return Grid(rows, {index: _words(text) for index, text in comments.items()}, BLANKS, lines)
    cells = {index: _delimited([text.replace('"', "")], delimiter)[0] for index, text in comments.items()}
    return Grid(_delimited(lines, delimiter), cells, delimiter, [])


def _words(line: str) -> list[str]:
    return [quoted or word for quoted, word in _WORD.findall(line)] if '"' in line else line.split()


def _delimited(lines: list[str], delimiter: str) -> list[list[str]]:
    rows: list[list[str]] = []
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        cells = _trimmed([cell.strip() for cell in row])
        if reader.line_num > len(rows) + 1 and any(_swallows_rows(cell, delimiter) for cell in row):
            raise csv.Error(f"the quote on line {len(rows) + 1} takes in rows of data")
        rows.append(cells)
        # A quoted cell may span lines.
        rows.extend([] for _ in range(reader.line_num - len(rows)))
    return rows


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _swallows_rows(cell: str, delimiter: str) -> bool:
    return any(sum(map(is_number, line.split(delimiter))) > 1 for line in cell.split("\n")[1:])


def _find_delimiter(lines: list[str]) -> str:
    """Judged on the last lines with digits in them, since titles come first."""
    sample: list[str] = []
    for line in reversed(lines):
        bare = re.sub(r'"[^"]*"', "0", line).strip(" ") if re.search("[0-9]", line) else ""
        if bare and len(sample) < _SAMPLE:
            sample.append(bare)
        elif bare:
            break
    numeric = [line for line in sample if sum(map(str.isdigit, line)) > sum(map(str.isalpha, line))]
    sample = numeric if len(numeric) > 1 else sample

    def mostly(test: Any) -> bool:
        return 2 * sum(map(bool, map(test, sample))) > len(sample)

    for delimiter in ";|":
        if mostly(lambda line, delimiter=delimiter: delimiter in line):
            return delimiter
    if mostly(lambda line: "\t" in line.strip() and not re.search(r",\s|\s,", line)):
        # Tabs that only line the columns up, with or without spaces, are blanks.
        counts = {len(line.split()) for line in sample}
        aligned = len(counts) == 1 and len({line.strip().count("\t") for line in sample}) > 1
        return BLANKS if aligned else "\t"
    if mostly(_has_separating_comma):
        return ","
    return "\t" if mostly(lambda line: "\t" in line) and not mostly(lambda line: " " in line) else BLANKS


def _has_separating_comma(line: str) -> bool:
    words = line.split()
    decimal = len(words) > 1 and all(re.search("[0-9],[0-9]", w) and is_number(w) for w in words if "," in w)
    return "," in line and not decimal


def _read_workbook(data: bytes, path: Path) -> dict[str, Grid]:
    import openpyxl

    try:
        if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist()) > 4 * MAX_BYTES:
            raise ValueError(f"it unpacks to over {4 * MAX_BYTES >> 20} MB")
        with warnings.catch_warnings(action="ignore"):
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only) for only in (True, False)
            )
            return {sheet.title: _read_sheet(sheet, formulas[sheet.title]) for sheet in values.worksheets}
    except Exception as error:  # openpyxl passes on whatever its zip and XML layers raise.
        raise ValueError(f"{path} cannot be read as an xlsx workbook ({error}). Save it as xlsx or CSV.") from None


def _read_sheet(values: Any, formulas: Any) -> Grid:
    grid, count = Grid([], {}, None, []), 0
    # Some programs record a wrong size for the sheet.
    values.reset_dimensions()
    formulas.reset_dimensions()
    for row, sources in zip(values.iter_rows(values_only=True), formulas.iter_rows(values_only=True), strict=True):
        if (count := count + len(row) + 1) > _MAX_CELLS:
            raise ValueError(f"it has over {_MAX_CELLS:,} cells")
        cells = _trimmed([_cell_text(value, source) for value, source in zip(row, sources, strict=True)])
        if cells and (marker := _COMMENT.match(cells[0])):
            grid.comments[len(grid.rows)], cells = [cells[0][marker.end() :].strip(), *cells[1:]], []
        grid.rows.append(cells)
    return grid


def _cell_text(value: Any, source: Any) -> str:
    if isinstance(value, float):
        # With an exponent, no number can be mistaken for one with a thousands separator.
        return f"{value:.17e}"
    # A formula that was never calculated must not pass for an empty cell.
    return str(value if value is not None else source or "").strip()
