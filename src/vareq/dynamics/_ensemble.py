"""Many states or parameters in one call. Each member is a run of its own, and keeps its failure to itself."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._messages import held_warnings, listing, warn
from .._parallel import in_turn
from .._precision import DOUBLE, Array, real_array
from ..integrate import IntegrationError
from ._model import by_name, numbers_by_name
from ._path import Path, stacked

# Enough to share out evenly, and few enough that handing them over costs little.
_MOST_JOBS = 64
_PLAIN, _HUGE = {float, int}, sys.float_info.max


class Member(NamedTuple):
    path: Path
    error: Exception | None


def rows_by_name(values: Any, names: tuple[str, ...], what: str) -> Array:
    """One number for each of the `names`, or a row of them for each member of an ensemble."""
    if (plain := _plain_floats(values, names)) is not None:
        return plain
    if hasattr(values, "columns") and all(isinstance(label, str) for label in values.columns):
        values = {label: values[label] for label in values.columns}
    if isinstance(values, Mapping):
        if not any(map(_is_sequence, values.values())):
            return numbers_by_name(values, names, what)
        columns = [real_array(column, f"The {what} values") for column in by_name(values, names, what)]
        if len({column.shape for column in columns} - {()}) > 1:
            raise ValueError(f"Each {what} takes one number, or one for each member. These differ in their number.")
        rows = np.stack(np.broadcast_arrays(*columns), axis=-1)
    elif _is_table(values):
        rows = real_array(values, f"The {what} values")
    else:
        return numbers_by_name(values, names, what)
    if rows.shape[1:] != (len(names),) or not len(rows):
        raise ValueError(
            f"Each {what} takes one number. An ensemble has a row of {len(names)}, for {listing(names)}, for each "
            f"member, but this has shape {rows.shape}."
        )
    return rows


def _plain_floats(values: Any, names: tuple[str, ...]) -> Array | None:
    """The quick way for the usual call, whose checks would otherwise take a tenth of a short run."""
    if type(values) is dict and tuple(values) == names:
        values = list(values.values())
    if type(values) is not list or len(values) != len(names) or not _PLAIN.issuperset(map(type, values)):
        return None
    return np.array(values, DOUBLE) if all(abs(value) < _HUGE for value in values) else None


def _is_sequence(entry: Any) -> bool:
    return isinstance(entry, (list, tuple, range)) or getattr(entry, "ndim", 0) > 0


def _is_table(values: Any) -> bool:
    if isinstance(values, (list, tuple)):
        return bool(values) and _is_sequence(values[0])
    return getattr(values, "ndim", 0) > 1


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
