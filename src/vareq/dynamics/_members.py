"""Reads the states or parameters of a call, which may be those of an ensemble. Labels always count."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._messages import listing
from .._precision import DOUBLE, Array, real_array
from ._model import by_name, numbers_by_name

_PLAIN, _HUGE = {float, int}, sys.float_info.max


def rows_by_name(values: Any, names: tuple[str, ...], what: str) -> Array:
    """One number for each of the `names`, or a row of them for each member of an ensemble."""
    if (plain := _plain_floats(values, names)) is not None:
        return plain
    if hasattr(values, "columns"):
        values = _of_frame(values, names, what)
    first = values[0] if isinstance(values, (list, tuple)) and values else None
    if isinstance(values, Mapping) and any(map(_is_sequence, values.values())):
        rows = _of_columns(by_name(values, names, what), names, what)
    elif hasattr(first, "keys") or hasattr(first, "_fields"):
        rows = np.stack([numbers_by_name(row, names, what) for row in values])
    elif _is_sequence(first) or getattr(values, "ndim", 0) > 1:
        rows = _numbers(values, f"The {what} values")
    else:
        return numbers_by_name(values, names, what)
    if rows.shape[1:] != (len(names),) or not len(rows):
        raise ValueError(
            f"Each {what} takes one number. An ensemble has a row of {len(names)}, for {listing(names)}, for each "
            f"member, but this has shape {rows.shape}."
        )
    return rows


def check_row_labels(*given: Any) -> None:
    """Members are paired by position, so pandas objects have to list them in one order."""
    by_member = [one for one in given if hasattr(one, "columns")]
    by_member += [column for one in given if isinstance(one, Mapping) for column in one.values()]
    labels = [list(part.index) for part in by_member if hasattr(part, "iloc")]
    if any(other != labels[0] for other in labels[1:]):
        raise ValueError("The members have different row labels, or another order, in the values given. Align them.")


def _plain_floats(values: Any, names: tuple[str, ...]) -> Array | None:
    """The quick way for the usual call, whose checks would otherwise take a tenth of a short run."""
    if type(values) is dict and tuple(values) == names:
        values = list(values.values())
    if type(values) is not list or len(values) != len(names) or not _PLAIN.issuperset(map(type, values)):
        return None
    return np.array(values, DOUBLE) if all(abs(value) < _HUGE for value in values) else None


def _of_frame(frame: Any, names: tuple[str, ...], what: str) -> Any:
    if all(isinstance(label, str) for label in frame.columns):
        return {label: frame[label] for label in frame.columns}
    if set(frame.index) == set(names):
        raise ValueError(f"The {what} values need a row for each member, but these rows are named {listing(names)}.")
    return np.asarray(frame)


def _of_columns(given: list[Any], names: tuple[str, ...], what: str) -> Array:
    columns = [_numbers(column, f"The {what} {name}") for name, column in zip(names, given, strict=True)]
    if len({column.shape for column in columns if column.ndim}) > 1:
        counts = listing(f"{name} has {column.size}" for name, column in zip(names, columns, strict=True))
        raise ValueError(f"Each {what} takes one number, or one for each member, but {counts}.")
    return np.stack(np.broadcast_arrays(*columns), axis=-1)


def _numbers(values: Any, subject: str) -> Array:
    parts = values if isinstance(values, (list, tuple)) else [values]
    if any(hasattr(part, "recordmask") and np.ma.is_masked(part) for part in parts):
        raise ValueError(f"{subject} must have no masked entries. Leave out those members.")
    return real_array(values, subject)


def _is_sequence(entry: Any) -> bool:
    return isinstance(entry, (list, tuple, range)) or getattr(entry, "ndim", 0) > 0
