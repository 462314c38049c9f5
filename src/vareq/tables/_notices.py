"""What was left out of the tables, or taken for granted, as sentences."""

from __future__ import annotations

import numpy as np

from .._messages import listing, warn
from .._precision import Array
from ._layout import Layout

_LINES_SHOWN = 5


class Notices:
    """A row is counted once, however many series are read from its table."""

    def __init__(self) -> None:
        self._sentences: dict[str, bool] = {}
        self._counted: dict[tuple[str, str, str, bool], list[Array]] = {}
        self._layouts: dict[str, list[Layout]] = {}
        self._used: dict[str, Array] = {}

    def add(self, sentence: str, doubtful: bool = False) -> None:
        """What is `doubtful` may well be a mistake, and becomes a warning too."""
        self._sentences[sentence] = doubtful

    def count(self, layout: Layout, lines: Array, what: str, doubtful: bool = False) -> None:
        if lines.size:
            self._counted.setdefault((layout.source, layout.line_word, what, doubtful), []).append(lines)

    def use(self, layout: Layout, lines: Array) -> None:
        if layout not in self._layouts.setdefault(layout.source, []):
            self._layouts[layout.source].append(layout)
        if layout.source not in self._used:
            self._used[layout.source] = np.zeros(len(layout.grid.rows), bool)
        self._used[layout.source][lines] = True

    def announce(self) -> list[str]:
        """All the sentences. Warns of the doubtful ones."""
        for source, layouts in self._layouts.items():
            for layout in layouts:
                self.count(layout, layout.lines[~self._used[source][layout.lines]], "left out by `where`")
                notes = np.setdiff1d(layout.passed_over, layout.like_data)
                self.count(layout, notes, "passed over as titles, units, headers or remarks")
                self.count(layout, layout.like_data, "passed over for having a value but no time", doubtful=True)
        sentences = {}
        for (source, word, what, doubtful), parts in self._counted.items():
            lines = np.unique(np.concatenate(parts)) + 1
            rows, word = ("1 row was", word) if lines.size == 1 else (f"{lines.size:,} rows were", word + "s")
            shown = listing(lines[:_LINES_SHOWN]) + (", …" if lines.size > _LINES_SHOWN else "")
            sentences[f"In {source}, {rows} {what} ({word} {shown})."] = doubtful
        sentences |= self._sentences
        for sentence, doubtful in sentences.items():
            if doubtful:
                warn(sentence)
        return list(sentences)
