"""The edges of piecewise parameters, and the segments into which they cut an arc."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._precision import Array, roundoff
from ..inputs._quantities import PieceRule

# More are likely a mistake in the unit of time, and would take hours.
_MOST_PIECES = 100_000
# In roundings of the times: edges this near are one. And in those of the span: what the search for roots can resolve.
_SAME_EDGE, _CLEARANCE = 4, 1024


class Segments:
    """The intervals between the edges of all `rules`. Edges that differ only by rounding are one."""

    def __init__(self, rules: list[PieceRule], t0: Any, end: Any, dtype: Any, has_jumps: bool) -> None:
        self._margin = _SAME_EDGE * roundoff(dtype) * float(max(abs(t0), abs(end)))
        own = [self._inner_edges(rule, t0, end, dtype) for rule in rules]
        edges = np.unique(np.concatenate([np.array([t0, end], dtype), *own]))
        # A run that ends on a switch or event and one that starts there would both pass it. So in a model that has
        # any, the runs meet just before each edge, and just after the last.
        clearance = _SAME_EDGE * self._margin + _CLEARANCE * roundoff(dtype) * float(end - t0) if has_jumps else 0.0
        self.edges = edges[np.append(True, np.diff(edges) > self._margin + 2 * clearance)]
        self.edges[-1] = end
        self.count = self.edges.size - 1
        #: Where each run starts, and where the last one ends.
        self.bounds = self.edges + np.array([0, *[-clearance] * (self.count - 1), clearance]).astype(dtype)
        #: For each segment and rule, whether a new piece begins there.
        self.begins = np.zeros((self.count, len(rules)), bool)
        self.begins[0] = True
        for column, inner in enumerate(own):
            self.begins[self.locate(inner)[0], column] = True

    def _inner_edges(self, rule: PieceRule, t0: Any, end: Any, dtype: Any) -> Array:
        """Those after `t0` and before `end`, rising."""
        count = rule.at.size if rule.at is not None else float(end - t0) / float(rule.every)  # type: ignore[arg-type]
        if count > _MOST_PIECES:
            raise ValueError(f"{rule.where} makes over {_MOST_PIECES:,} pieces. Check its unit, or make them longer.")
        if rule.every is not None:
            edges = t0 + np.arange(1, math.ceil(count)).astype(dtype) * rule.every.astype(dtype)
        else:
            edges = np.asarray(rule.at).astype(dtype)
        return edges[(edges > t0 + self._margin) & (edges < end - self._margin)]

    def locate(self, times: Array) -> tuple[Array, Array]:
        """The segment of each time, and the time itself, moved onto a bound if only rounding parts the two.

        A segment includes its start, and the last one its end too. Earlier times get -1, and later ones `count`.
        """
        segments = self.bounds.searchsorted(times + self._margin, side="right") - 1
        starts = self.bounds[np.maximum(segments, 0)]
        times = np.where(np.abs(times - starts) <= self._margin, starts, times)
        return np.where(times == self.bounds[-1], self.count - 1, segments), times
