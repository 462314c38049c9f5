"""A column of ids, by which rows are chosen or split."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from .._precision import Array
from ._layout import plain
from ._numbers import readings
from ._text import legacy_spellings

_SHEET_NUMBER = re.compile(r"-?\d\.\d{17}e[-+]\d+")


class Labels:
    """`codes` has an index into `names` for each row. An empty cell has the code 0."""

    def __init__(self, cells: Iterable[str]) -> None:
        of_cell, of_name = {"": 0}, {"": 0}

        def code(cell: str) -> int:
            if cell not in of_cell:
                of_cell[cell] = of_name.setdefault(_name(cell), len(of_name))
            return of_cell[cell]

        self.codes = np.fromiter(map(code, cells), np.int32)
        self.names, self._by_text = list(of_name), of_cell | {plain(cell): of_cell[cell] for cell in of_cell}
        self._by_text |= of_name

    @cached_property
    def head_blocks(self) -> bool:
        """Whether each id is written once, on the first row of its block. A mark on scattered rows is not."""
        written = self.codes[self.codes > 0]
        return bool(self.codes[0] and written.size < self.codes.size and (written[1:] != written[:-1]).all())

    @cached_property
    def filled_down(self) -> Array:
        latest_written = np.maximum.accumulate(np.where(self.codes > 0, np.arange(self.codes.size), 0))
        return self.codes[latest_written]

    @cached_property
    def _by_number(self) -> dict[float, list[int]]:
        found: dict[float, list[int]] = {}
        for code, name in enumerate(self.names):
            for number in readings(name).values():
                found.setdefault(number, []).append(code)
        return found

    def codes_of(self, wanted: str | float) -> list[int]:
        if not isinstance(wanted, str):
            return self._by_number.get(wanted, [])
        codes = [self._by_text[text] for text in legacy_spellings(plain(wanted)) if text in self._by_text]
        if re.fullmatch("[1-9][0-9]{0,14}", wanted):
            codes += self._by_number.get(float(wanted), [])
        return codes


def _name(cell: str) -> str:
    """7 and 7.0 are one id, as programs write either. 07 and 7, or 1.1 and 1.10, are two."""
    text = repr(float(cell)) if _SHEET_NUMBER.fullmatch(cell) else plain(cell)
    whole = re.fullmatch(r"(-?\d+)[.,]00?", text)
    return whole[1] if whole else text
