"""Lines of fields between blanks, as the laser stations' formats have them."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import NamedTuple

from .._text_files import line_error


class Record(NamedTuple):
    path: Path
    line: int
    fields: list[str]

    def error(self, reason: str) -> ValueError:
        return line_error(self.path, self.line, reason)

    def text(self, index: int, what: str) -> str:
        if index >= len(self.fields):
            raise self.error(f"the line ends before its {what}. The file is damaged or cut short. Fetch it again.")
        return self.fields[index]

    def number(self, index: int, what: str) -> float:
        text = self.text(index, what)
        try:
            value = float(text.upper().replace("D", "E"))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error(f"the {what} must be a number, not {text[:40]!r}.")
        return value

    def integer(self, index: int, what: str) -> int:
        value = self.number(index, what)
        if not value.is_integer() or abs(value) > 1e9:
            raise self.error(f"the {what} must be a whole number of up to nine digits, not {value:g}.")
        return int(value)

    def optional(self, index: int, what: str) -> float:
        """NaN for `na`."""
        return math.nan if self.text(index, what).lower().lstrip("-") in ("na", "nan") else self.number(index, what)


def refuse_markup(path: Path, number: int, line: str) -> None:
    if re.match(r"\s*<[!?a-zA-Z]", line):
        raise line_error(path, number, "this is a web page or other markup, not data. Fetch the file itself again.")


def target_name(text: str) -> str:
    """One spelling of a laser target's name: lageos1 for LAGEOS-1."""
    return re.sub(r"[-_ ]", "", text.lower())
