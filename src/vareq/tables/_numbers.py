"""Numbers as people and programs write them in tables."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

MISSING = frozenset(
    ["", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "-nan", "null", "none", "-", "--", "–", "—", "?", "."]
)

#: What starts a line of remarks. A spreadsheet's #N/A and #DIV/0! do not.
COMMENT = re.compile(r"\s*\"?(?:#(?!N/A|[A-Z]+[/!?])|%|!|//)+")

_TIDY = str.maketrans(
    {"−": "-", "–": "-", "d": "e", "D": "e", "E": "e", "’": "'", "\xa0": " ", "\u202f": " ", "\u2009": " "}
)
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_EXPONENT = r"(?:e[-+]?[0-9]+)?"
_PLAIN = re.compile(rf"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+){_EXPONENT}")
# Fortran leaves out the letter when the exponent has three digits.
_BARE_EXPONENT = re.compile(r"([-+]?[0-9]*\.[0-9]+)([-+][0-9]{3})")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}([{other} '])[0-9]{{3}}(?:\1[0-9]{{3}})*(?:[{mark}][0-9]*)?")
    for mark, other in ((".", ","), (",", "."))
}
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
_SHORT_DATE = re.compile(rf"{_MONTH}[-/. ']{{0,2}}\d\d?|\d\d?[-/. ]{{0,2}}{_MONTH}", re.IGNORECASE)
_LIKE_DATE = re.compile(rf"\d:\d\d|\d[-/]\d{{1,4}}[-/]\d|^\d\d?[-/]\d{{4}}$|\b{_MONTH}\W{{1,2}}\d", re.IGNORECASE)


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that gives it one. 1,234 has two."""
    text, found = cell.translate(_FULL_WIDTH).translate(_TIDY), {}
    for mark, other in ((".", ","), (",", ".")):
        if grouped := _GROUPED[mark].fullmatch(text):
            plain = text.replace(grouped[1], "").replace(mark, ".")
        elif other in text:
            continue
        else:
            plain = text.replace(mark, ".")
        if bare := _BARE_EXPONENT.fullmatch(plain):
            plain = f"{bare[1]}e{bare[2]}"
        if _PLAIN.fullmatch(plain) and math.isfinite(value := float(plain)):
            found[mark] = value
    return found


def is_number(cell: str) -> bool:
    return bool(readings(cell))


def number_remedy(cell: str) -> str:
    """For a cell that is no number."""
    if cell.startswith("="):
        return "It is a formula with no stored value. Open the file in a spreadsheet program, and save it again."
    if _SHORT_DATE.fullmatch(cell):
        return "If it is a date, it lacks the day or the year. Write it like 2024-01-31, or a month like 2024-01."
    if _LIKE_DATE.search(cell):
        return "If it is a date or a clock time, write it like 2024-01-31 13:45:10."
    return "Put a unit in the header, leave a missing value empty, and start a remark with #."


def marks_in_use(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell proves to be in use."""
    return {mark for found in map(readings, cells) if len(found) == 1 for mark in found}
