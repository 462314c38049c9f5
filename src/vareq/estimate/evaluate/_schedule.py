"""The order in which an arc's observations are taken: outward from t₀, a bounded batch at a time."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from ..._precision import Array
from ...dynamics import first_beyond, outward_orders


class SeriesRows(NamedTuple):
    """Some `rows` of one series, and where their times stand among the batch's."""

    series: int
    rows: Array
    epochs: Array


class Batch(NamedTuple):
    times: Array
    pieces: list[SeriesRows]


class OutwardRun(NamedTuple):
    """One integration, on one side of t₀."""

    #: The first output time that is not t₀, and the last. An array, since quad scalars do not unpickle.
    ends: Array
    batches: list[Batch]


def schedule(times: Sequence[Array], t0: Any, batch_size: int, reach: float | None = None) -> list[OutwardRun]:
    """`reach` leaves out the times that are farther than that from t₀."""
    epochs, epoch_of_row = np.unique(np.concatenate(times), return_inverse=True)
    by_series = [epoch_of_row[low:high] for low, high in pairwise([0, *accumulate(one.size for one in times)])]
    runs = []
    for order in outward_orders(epochs, t0):
        if reach is not None:
            order = order[np.abs(epochs[order] - t0).astype(float) <= reach]
            if not order.size:
                continue
        ordered = epochs[order]
        rank = np.full(epochs.size, -1)
        rank[order] = np.arange(order.size)
        starts = range(0, order.size, batch_size)
        batches = [Batch(ordered[start : start + batch_size], []) for start in starts]
        for series, indices in enumerate(by_series):
            ranks = rank[indices]
            rows = ranks.argsort(kind="stable")
            edges = ranks[rows].searchsorted([*starts, order.size])
            for batch, start, low, high in zip(batches, starts, edges, edges[1:], strict=False):
                for cut in range(low, high, batch_size):
                    taken = rows[cut : min(cut + batch_size, high)]
                    batch.pieces.append(SeriesRows(series, taken, ranks[taken] - start))
        runs.append(OutwardRun(np.array([first_beyond(t0, ordered), ordered[-1]], epochs.dtype), batches))
    return runs


def grouped(segments: Array) -> dict[int, Array]:
    """For each segment that occurs, the places at which it does."""
    order = segments.argsort(kind="stable")
    found, starts = np.unique(segments[order], return_index=True)
    return dict(zip(found.tolist(), np.split(order, starts[1:]), strict=False))
