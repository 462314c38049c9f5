"""Splits a delimited text file into cells."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from ._dates import without_worded_dates
from ._numbers import COMMENT, is_number
from ._rows import BLANKS, LATEST_HEADER, Grid
from ._text import decode, read_bytes
from ._workbook import read_workbook

MAX_BYTES = 256 << 20
_TRAILING_COMMENT = re.compile(r"(?<!\s)\s+#(?!N/A).*$")
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_SAMPLE = 200


def read_grids(path: Path) -> dict[str, Grid]:
    """The sheets of a workbook by name, or a text file under the name ""."""
    try:
        data = read_bytes(path, MAX_BYTES)
        if data.startswith(b"PK\x03\x04"):
            return read_workbook(data, path)
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            raise ValueError(f"{path} is an old or password-protected Excel file. Save it as plain xlsx or as CSV.")
        text = decode(data, path)
        del data
        return {"": _split(text)}
    except csv.Error as error:
        raise ValueError(f"{path} cannot be read as a table ({error}). Look for an unclosed quote.") from None
    except MemoryError:
        raise ValueError(f"There is too little memory to read {path}. Keep only the columns that you need.") from None


def _split(text: str) -> Grid:
    declared = re.match(r'"?sep=(.)"?$', text, re.MULTILINE)
    delimiter = declared[1] if declared else _find_delimiter(map(_without_comment, _lines_last_first(text)))
    grid = Grid(delimiter)
    lines = _lines_of_cells(text, declared.end() if declared else 0, grid)
    if delimiter == BLANKS:
        for line in lines:
            grid.rows.append(_words(line))
        return grid
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    line_number = 1
    for row in reader:
        grid.rows.append([cell.strip() for cell in row])
        # A quoted cell may span lines.
        if reader.line_num > line_number:
            if any(_swallows_rows(cell, delimiter) for cell in row):
                raise csv.Error(f"the quote on line {line_number} takes in rows of data")
            grid.rows.pad_to(reader.line_num)
        line_number = reader.line_num + 1
    return grid


def _lines_of_cells(text: str, start: int, grid: Grid) -> Iterator[str]:
    """Each line without its comment, which goes to the grid."""
    assert grid.delimiter
    for index, match in enumerate(re.compile("^.*", re.MULTILINE).finditer(text[start:])):
        line = match[0]
        marker = COMMENT.match(line)
        content = line[marker.end() :] if marker else _without_trailing_comment(line)
        if marker:
            grid.comment_lines.append(index)
        if index < LATEST_HEADER and grid.delimiter == BLANKS:
            grid.lines[index] = content
        if index < LATEST_HEADER and marker:
            grid.comments[index] = _comment_cells(content, grid.delimiter)
        yield "" if marker else content


def _comment_cells(text: str, delimiter: str) -> list[str]:
    if delimiter == BLANKS:
        return _words(text)
    cells = [cell.strip() for cell in text.replace('"', "").split(delimiter)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _lines_last_first(text: str) -> Iterator[str]:
    end = len(text)
    while end >= 0:
        start = text.rfind("\n", 0, end)
        yield text[start + 1 : end]
        end = start


def _without_comment(line: str) -> str:
    return "" if COMMENT.match(line) else _without_trailing_comment(line)


def _without_trailing_comment(line: str) -> str:
    if "#" in line and '"' not in line and line.lstrip()[0] in "0123456789+-.":
        return _TRAILING_COMMENT.sub("", line)
    return line


def _words(line: str) -> list[str]:
    return [quoted or word for quoted, word in _WORD.findall(line)] if '"' in line else line.split()


def _swallows_rows(cell: str, delimiter: str) -> bool:
    return any(sum(map(is_number, line.split(delimiter))) > 1 for line in cell.split("\n")[1:])


def _find_delimiter(last_first: Iterable[str]) -> str:
    """Judged on the last lines with digits in them, since titles come first."""
    sample: list[str] = []
    for line in last_first:
        bare = re.sub(r'"[^"]*"', "0", without_worded_dates(line)).strip(" ") if re.search("[0-9]", line) else ""
        if bare and len(sample) < _SAMPLE:
            sample.append(bare)
        elif bare:
            break
    numeric = [line for line in sample if sum(map(str.isdigit, line)) > sum(map(str.isalpha, line))]
    sample = numeric if len(numeric) > 1 else sample

    def mostly(test: Callable[..., bool]) -> bool:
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
