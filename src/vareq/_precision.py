"""The three precisions as NumPy dtypes, and conversions that do not pass through double."""

from __future__ import annotations

import re
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
DType = np.dtype[Any]

DOUBLE: DType = np.dtype(np.float64)
EXTENDED: DType = np.dtype(np.longdouble)
PRECISIONS = ("double", "extended", "quad")


def named_dtype(precision: str) -> DType:
    """The dtype of "double", "extended" or "quad"."""
    if precision == "double":
        return DOUBLE
    if precision == "extended":
        if np.finfo(EXTENDED).nmant != 63:
            raise ValueError("This platform has no x87 extended precision. Use quad precision instead.")
        return EXTENDED
    try:
        import numpy_quaddtype
    except ImportError:
        raise ValueError("Quad precision needs numpy-quaddtype: install vareq's extra `quad`.") from None
    return numpy_quaddtype.QuadPrecDType()


def is_quad(dtype: DType) -> bool:
    module = sys.modules.get("numpy_quaddtype")
    return module is not None and isinstance(dtype, module.QuadPrecDType)


def working_dtype(*dtypes: DType) -> DType:
    """The real dtype that holds all of `dtypes`: double, unless one of them is wider."""
    widest = DOUBLE
    for dtype in dtypes:
        if dtype.char in ("g", "G"):
            widest = EXTENDED
        elif dtype is not DOUBLE and is_quad(dtype):
            # Only this backend stores IEEE binary128, which is what the Fortran reads.
            return named_dtype("quad")
    return widest


def roundoff(dtype: DType) -> float:
    return 2.0**-52 if dtype is DOUBLE else float(np.finfo(dtype).eps)


def from_text(numbers: Any, dtype: DType) -> Array:
    """Decimal strings, each rounded once to `dtype`."""
    return np.array(numbers, dtype=np.str_).astype(dtype)


def real_array(values: Any, name: str, dtype: DType | None = None) -> Array:
    """`values` as finite real numbers, in `dtype` or else in their own precision."""
    try:
        array = np.asarray(values)
        if array.dtype is not (DOUBLE if dtype is None else dtype):
            if array.dtype.kind in "cmM":  # Dates would turn into ticks of an unknown unit.
                raise TypeError
            array = array.astype(working_dtype(array.dtype) if dtype is None else dtype, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{name} must hold real numbers, but is {_shortened(values)}.{_time_hint(values)}") from None
    if np.count_nonzero(np.isfinite(array)) < array.size:
        raise ValueError(f"{name} must be finite, but holds NaN, infinity or None.")
    return array


def _time_hint(values: Any) -> str:
    if not re.search("datetime|timedelta|timestamp", f"{getattr(values, 'dtype', '')} {_shortened(values)}".lower()):
        return ""
    return (
        " Convert dates to the equations' unit of time, as in (times - times[0]) / np.timedelta64(1, 'h'), "
        "and durations by the division alone."
    )


def _shortened(values: Any) -> str:
    text = repr(values)
    return text if len(text) <= 60 else text[:57] + "..."
