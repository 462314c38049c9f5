"""A file's cells, kept in about as much memory as the file takes."""

from __future__ import annotations

import re
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from .._precision import Array

BLANKS = " "
#: A header is looked for in so many lines.
LATEST_HEADER = 2000
_BATCH = 10_000


class Rows:
    """Rows of cells, packed into one buffer. A NUL, which no text file has, separates the cells."""

    def __init__(self) -> None:
        self._buffer = bytearray()
        self._ends = array("I", [0])

    def append(self, cells: list[str]) -> None:
        self._buffer += "\0".join(cells).rstrip("\0").encode()
        self._ends.append(len(self._buffer))

    def pad_to(self, count: int) -> None:
        if count > len(self):
            self._ends.extend(self._ends[-1:] * (count - len(self)))

    def __len__(self) -> int:
        return len(self._ends) - 1

    def __getitem__(self, index: int) -> list[str]:
        """Without the empty cells at its end."""
        packed = self._buffer[self._ends[index] : self._ends[index + 1]]
        return packed.decode().split("\0") if packed else []

    def mention(self, pattern: re.Pattern[bytes], first: int) -> bool:
        """Whether the rows from `first` on have it anywhere. Far quicker than a look at each cell."""
        return bool(pattern.search(self._buffer, self._ends[first]))

    def filled(self) -> Array:
        """The indices of the rows that are not empty."""
        return np.flatnonzero(np.diff(self._ends)).astype(np.int32)

    def at(self, indices: Array) -> Iterator[list[str]]:
        for batch in batches(indices):
            yield from map(self.__getitem__, batch.tolist())


def batches(indices: Array) -> Iterable[Array]:
    """Python's objects for a whole column would take many times the file's size."""
    return (indices[start : start + _BATCH] for start in range(0, indices.size, _BATCH))


def cell_at(row: list[str], place: int) -> str:
    return row[place] if place < len(row) else ""


@dataclass
class Grid:
    """Row i is line i + 1. A comment's row is empty."""

    #: None for a sheet, whose numbers are already numbers.
    delimiter: str | None
    rows: Rows = field(default_factory=Rows)
    comment_lines: array[int] = field(default_factory=lambda: array("i"))
    #: The cells of the early comments, one of which may be the header.
    comments: dict[int, list[str]] = field(default_factory=dict)
    #: The early lines of a blank-separated file, whose header may have blanks within its names.
    lines: dict[int, str] = field(default_factory=dict)
