"""Jobs on a user's executor."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import starmap
from typing import Any

import numpy as np


def as_pool(executor: Any) -> Any:
    """Something with `submit`, or None."""
    # Dask would hash the arguments of a pure call, to reuse its result. No call here is made twice.
    pool = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
    if not (pool is None or hasattr(pool, "submit")):
        raise TypeError(f"executor must be one such as concurrent.futures.ThreadPoolExecutor(), not {executor!r}.")
    return pool


def in_turn(executor: Any, work: Callable[..., Any], jobs: Sequence[tuple[Any, ...]]) -> Iterator[Any]:
    """The result of each job, on the executor if there is one. Those that are not waited for are not done."""
    if executor is None:
        return starmap(work, jobs)
    return _in_parallel(executor, work, jobs)


def _in_parallel(executor: Any, work: Callable[..., Any], jobs: Sequence[tuple[Any, ...]]) -> Iterator[Any]:
    futures = [executor.submit(_quietly, work, *job) for job in jobs]
    try:
        yield from (future.result() for future in futures)
    finally:
        for future in futures:
            future.cancel()


def _quietly(work: Callable[..., Any], *job: Any) -> Any:
    """A worker does not inherit the caller's handling of overflow."""
    with np.errstate(all="ignore"):
        return work(*job)
