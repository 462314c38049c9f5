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


def marks_in_use(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell proves to be in use."""
    return {mark for found in map(readings, cells) if len(found) == 1 for mark in found}
