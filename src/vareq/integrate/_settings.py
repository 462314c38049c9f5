"""Checks the arguments that every way into the integrator shares."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._messages import warn
from .._precision import Array, DType, real_array, roundoff, working_dtype

DEFAULT_MAX_STEPS = 1_000_000
MORE_DIGITS = "For more digits, start from numpy.longdouble or numpy_quaddtype values."


class Settings(NamedTuple):
    """Checked settings of a run. Each tolerance is a number, or one for each real equation."""

    rtol: Any
    atol: Any
    max_steps: int = DEFAULT_MAX_STEPS
    breakpoints: Any = ()
    max_step: Any = math.inf
    first_step: Any = None


def check_tolerance(value: Any, name: str, size: int, dtype: DType) -> Any:
    if type(value) is float and 0 <= value < math.inf:
        return value
    # An infinite tolerance leaves a component out of the error test, and so does a huge one.
    array = real_array(np.where(np.asarray(value) == math.inf, 1e100, value), name, dtype)
    if array.shape not in ((), (size,)):
        raise ValueError(f"{name} must be one number or {size}, one for each state, but has shape {array.shape}.")
    if (array < 0).any():
        raise ValueError(f"{name} must not be negative.")
    return array


def least_rtol(equations: int, dtype: DType, second_order: bool = False) -> float:
    return (0.2 if second_order else 4.01) * roundoff(dtype) * math.sqrt(equations)


def attainable_rtol(rtol: Any, atol: Any, equations: int, dtype: DType, second_order: bool = False) -> Any:
    """`rtol`, raised with a warning where the stepper would refuse it. With atol, it may be 0."""
    floor = least_rtol(equations, dtype, second_order)
    if (rtol if type(rtol) is float else rtol.min(initial=1)) >= floor:
        return rtol
    too_small = np.asarray((rtol < floor) & ((rtol > 0) | (atol == 0)))
    if not too_small.any():
        return rtol
    warn(f"rtol is below what this precision can deliver, so {floor:.2g} is used instead. {MORE_DIGITS}")
    return np.where(too_small, floor, rtol)


def check_max_steps(max_steps: Any) -> int:
    if max_steps is None or max_steps == math.inf:
        return 2**62
    if not max_steps >= 1:
        raise ValueError(f"max_steps must be at least 1, not {max_steps}.")
    return min(int(max_steps), 2**62)


def check_breakpoints(breakpoints: Any, dtype: DType) -> Any:
    if breakpoints is None or (type(breakpoints) is tuple and not breakpoints):
        return ()
    return tuple(real_array(breakpoints, "breakpoints", dtype).ravel())


def check_initial_state(y0: Any) -> Array:
    """A fresh one-dimensional array in double or higher precision, real or complex."""
    given = np.asarray(y0)
    if given.ndim != 1:
        raise ValueError(f"y0 must be one-dimensional, such as [1.0], but has shape {given.shape}.")
    if given.dtype.kind != "c":
        return real_array(given, "y0").copy()
    state = given.astype(np.result_type(given.dtype, np.complex128), order="C")
    real_array(as_reals(state), "y0")
    return state


def as_reals(y: Array) -> Array:
    """A complex state is integrated as its real and imaginary parts."""
    return y.view(working_dtype(y.dtype)) if y.dtype.kind == "c" else y


def check_span(t_span: Any, dtype: DType) -> tuple[Any, Any]:
    try:
        t0, t_end = np.array(list(t_span), dtype)
    except (TypeError, ValueError):
        raise ValueError(f"t_span must be two real numbers, (t0, t_end), not {t_span!r}.") from None
    if not abs(t0) < math.inf or t_end != t_end:
        raise ValueError(f"t_span must start at a finite time and not hold NaN, but is {t_span!r}.")
    return t0, t_end


def ivp_settings(
    y0: Array, span: Any, rtol: Any, atol: Any, first_step: Any, max_step: Any, max_steps: Any, breakpoints: Any
) -> Settings:
    """The settings of `solve_ivp` and `DDEABM`, for a span of the given length."""
    dtype = working_dtype(y0.dtype)
    rtol, atol = check_tolerance(rtol, "rtol", y0.size, dtype), check_tolerance(atol, "atol", y0.size, dtype)
    if y0.dtype.kind == "c":
        rtol, atol = (np.repeat(value, 2) if np.ndim(value) else value for value in (rtol, atol))
    if not max_step > 0:
        raise ValueError(f"max_step must be positive, whichever way time runs, not {max_step}.")
    if first_step is not None and not 0 < first_step <= span:
        raise ValueError(f"first_step must be positive and no longer than the span, not {first_step}.")
    rtol = attainable_rtol(rtol, atol, as_reals(y0).size, dtype)
    breakpoints = check_breakpoints(breakpoints, dtype)
    return Settings(rtol, atol, check_max_steps(max_steps), breakpoints, max_step, first_step)


def one_column_at_a_time(fun: Any) -> Any:
    """Adapts a function written for SciPy's ``vectorized=True``."""
    return lambda t, y, *args: fun(t, y[:, None], *args)
