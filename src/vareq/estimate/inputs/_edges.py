"""The edges of piecewise parameters, and the segments into which they cut an arc."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._messages import suggestion
from ..._precision import Array, real_array, roundoff

_KEYS = ("every", "at", "sigma")
MOST_PIECES = 100_000
# In roundings of the span.
_CLEARANCE = 1024


class PieceRule(NamedTuple):
    """A parameter's `pieces`, checked. It has either `every` or `at`."""

    where: str
    sigma: float
    every: Array | None
    at: Array | None

    def inner_edges(self, t0: Any, end: Any, dtype: Any) -> Array:
        """Those after `t0` and before `end`, rising."""
        count = self.at.size if self.at is not None else float(end - t0) / float(self.every)  # type: ignore[arg-type]
        if count > MOST_PIECES:
            raise ValueError(f"{self.where} makes over {MOST_PIECES:,} pieces. Check its unit, or make them longer.")
        if self.every is not None:
            edges = t0 + np.arange(1, math.ceil(count)).astype(dtype) * self.every.astype(dtype)
        else:
            edges = np.asarray(self.at).astype(dtype)
        margin = _rounding(t0, end, dtype)
        return edges[(edges > t0 + margin) & (edges < end - margin)]


def read_pieces(given: Any, where: str) -> PieceRule:
    if not isinstance(given, Mapping):
        raise ValueError(f"{where} must be a table such as {{every = 10, sigma = 0.5}}, not {given!r}.")
    for key in given:
        if key not in _KEYS:
            raise ValueError(f"{where} has the unknown key {key!r}. {suggestion(key, _KEYS)}")
    if ("every" in given) == ("at" in given):
        raise ValueError(f"{where} needs either `every`, the length of a piece, or `at`, a list of edges.")
    if "sigma" not in given:
        raise ValueError(f"{where} needs a `sigma`: how far a piece is likely to lie from the common value.")
    sigma = float(_positive(given["sigma"], f"{where}.sigma"))
    if "every" in given:
        return PieceRule(where, sigma, _positive(given["every"], f"{where}.every"), None)
    at = real_array(given["at"], f"{where}.at")
    if at.ndim > 1 or not (np.diff(at.reshape(-1)) > 0).all():
        raise ValueError(f"{where}.at must be a list of rising times.")
    return PieceRule(where, sigma, None, at.reshape(-1))


def _positive(given: Any, where: str) -> Array:
    if isinstance(given, (bool, str)) or np.ndim(given) or not real_array(given, where) > 0:
        raise ValueError(f"{where} must be a positive number, not {given!r}.")
    return real_array(given, where)


def _rounding(t0: Any, end: Any, dtype: Any) -> float:
    return 4 * roundoff(dtype) * float(max(abs(t0), abs(end)))


class Segments:
    """The intervals between the edges of all `rules`. Edges that differ only by rounding are one."""

    def __init__(self, rules: list[PieceRule], t0: Any, end: Any, dtype: Any, has_jumps: bool) -> None:
        self._margin = _rounding(t0, end, dtype)
        own = [rule.inner_edges(t0, end, dtype) for rule in rules]
        edges = np.unique(np.concatenate([np.array([t0, end], dtype), *own]))
        # A run that ends on a switch or event and one that starts there would both pass it. So in a model that has
        # any, the runs meet just before each edge, and just after the last.
        clearance = 4 * self._margin + _CLEARANCE * roundoff(dtype) * float(end - t0) if has_jumps else 0.0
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

    def locate(self, times: Array) -> tuple[Array, Array]:
        """The segment of each time, and the time itself, moved onto a bound if only rounding parts the two.

        A segment includes its start, and the last one its end too. Earlier times get -1, and later ones `count`.
        """
        segments = self.bounds.searchsorted(times + self._margin, side="right") - 1
        starts = self.bounds[np.maximum(segments, 0)]
        times = np.where(np.abs(times - starts) <= self._margin, starts, times)
        return np.where(times == self.bounds[-1], self.count - 1, segments), times


def grouped(segments: Array) -> dict[int, Array]:
    """For each segment that occurs, the places at which it does."""
    order = segments.argsort(kind="stable")
    found, starts = np.unique(segments[order], return_index=True)
    return dict(zip(found.tolist(), np.split(order, starts[1:]), strict=False))
