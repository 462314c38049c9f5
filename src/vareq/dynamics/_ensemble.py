"""Many states or parameters in one call. Each member is a run of its own, and keeps its failure to itself."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._messages import held_warnings, warn
from .._parallel import in_turn
from .._precision import Array
from ..integrate import IntegrationError
from ._path import Path, stacked

# Enough to share out evenly, and few enough that handing them over costs little.
_MOST_JOBS = 64


class Member(NamedTuple):
    path: Path
    error: Exception | None


def run_ensemble(run_member: Callable[[Array, Array], Member], states: Array, params: Array, pool: Any) -> Path:
    """One of `states` and `params` may be a single row, which then serves every member."""
    counts = {len(rows) for rows in (states, params) if rows.ndim == 2}
    if len(counts) > 1:
        raise ValueError(f"There are states for {len(states)} members, but parameters for {len(params)}.")
    count = counts.pop()
    states, params = (np.broadcast_to(rows, (count, rows.shape[-1])) for rows in (states, params))
    size = math.ceil(count / _MOST_JOBS)
    jobs = [(run_member, states[k : k + size], params[k : k + size]) for k in range(0, count, size)]

    members, messages = list[Member](), dict[object, str]()
    for part, held in in_turn(pool, _run_some, jobs):
        members += part
        messages = held | messages
    for message in messages.values():
        warn(message)
    errors = {index: member.error for index, member in enumerate(members) if member.error}
    if len(errors) == count and not any(isinstance(error, IntegrationError) for error in errors.values()):
        # It is the call or the model's function that is at fault.
        raise errors[0]
    return stacked([member.path for member in members], {index: str(error) for index, error in errors.items()})


def _run_some(
    run_member: Callable[[Array, Array], Member], states: Array, params: Array
) -> tuple[list[Member], dict[object, str]]:
    """With the warnings, which another process would keep to itself."""
    with held_warnings() as held:
        return [run_member(x0.copy(), p.copy()) for x0, p in zip(states, params, strict=True)], held
