"""Routines with DF's signature, ready for Fortran to call."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .. import _core
from .._messages import warn
from .._precision import DOUBLE, Array, DType, working_dtype
from .._types import Number
from ._kernels import ROUTINES, address

#: Below this many roundings of f, the error estimates are mostly noise.
_ROUNDINGS_IN_RTOL = 8


class TooFewDigits(Exception):
    """Ends a run whose f has too few digits for its rtol. The caller starts again with `suitable_rtol`."""

    def __init__(self, kind: DType, rtol: Any, floor: float) -> None:
        self._kind, self._rtol, self._floor = kind, rtol, floor

    def suitable_rtol(self) -> Any:
        """Also warns of the change."""
        warn(
            f"The right-hand side returns {self._kind} values, so rtol is raised to {self._floor:.2g}. "
            "For more digits, compute it in float64."
        )
        return np.maximum(self._rtol, self._floor)


class Routine:
    """The addresses of a routine, its RPAR and its IPAR, with whatever must outlive them."""

    needs_gil = False

    def __init__(self, routine: int, rpar: int = 0, ipar: int = 0, owners: object = None) -> None:
        self.addresses = (routine, rpar, ipar)
        self._owners = owners

    def __reduce__(self) -> Any:
        # A copy would keep the original's addresses, and crash once those are freed.
        raise TypeError("A running integration cannot be copied or pickled. Start a new one from its t and y.")

    def report_exceptions_to(self, flag_address: int) -> None:
        """Have the integer at this address set when Python code raises. Compiled code cannot."""

    def expect_rtol(self, rtol: Any) -> None:
        """Have `TooFewDigits` raised if Python code returns too few digits for `rtol`."""

    def evaluate(self, t: Number, y: Array, size: int | None = None) -> Array:
        """One call from Python. `y` must be contiguous and in the routine's precision."""
        f = np.zeros(y.size if size is None else size, y.dtype)
        routine, rpar, ipar = self.addresses
        _core.call_derivative(routine, as_bytes(np.array([t], y.dtype)), as_bytes(y), as_bytes(f), rpar, ipar)
        return f


class PythonRoutine(Routine):
    """Calls `function(t, y, *args)` through fortran/binding/callback.c.

    It gets `size` values of `dtype`, and returns as many or `results`, or one real number if it is an `event`.
    """

    needs_gil = True
    _HALTED_ADDRESS = 8

    def __init__(
        self,
        function: Callable[..., Any],
        args: tuple[Any, ...],
        size: int,
        dtype: DType,
        event: bool = False,
        results: int | None = None,
    ) -> None:
        real = working_dtype(dtype)
        f_size, f_dtype = (1, real) if event else (results or size, dtype)
        convert = ResultConverter("An event function" if event else "The right-hand side", f_size, f_dtype)
        self._convert, convert.watch_coarseness = convert, not event
        objects = (function, args, convert, real, dtype, f_dtype)
        # The last entry serves as the exception flag until a run supplies its own.
        self._call = np.array([*map(id, objects), size, f_size, 0, 0], np.int64)
        ipar = address(self._call)
        self.report_exceptions_to(ipar + 8 * (self._call.size - 1))
        super().__init__(ROUTINES["python_derivative"], 0, ipar, objects)

    def report_exceptions_to(self, flag_address: int) -> None:
        self._call[self._HALTED_ADDRESS] = flag_address

    def expect_rtol(self, rtol: Any) -> None:
        self._convert.rtol = rtol


class ResultConverter:
    """Turns what a user's function returned into a contiguous array, or says what is wrong with it."""

    def __init__(self, subject: str, size: int, dtype: DType) -> None:
        self._subject, self._size, self._dtype = subject, size, dtype
        self._watch_precision = working_dtype(dtype) is not DOUBLE
        self.watch_coarseness = True
        #: If set, a result that is too coarse for it raises. Otherwise a coarse one warns.
        self.rtol: Any = None

    def __call__(self, result: Any) -> Array:
        array = self._numbers(result)
        if array.size != self._size or (array.ndim > 1 and max(array.shape) != array.size):
            raise ValueError(f"{self._expected()}, but returned shape {array.shape}.")
        if array.dtype.kind == "c" and self._dtype.kind != "c":
            raise TypeError(
                f"{self._subject} returned complex values where real ones are needed. For a complex "
                "solution, make y0 complex, such as np.array(y0, dtype=complex)."
            )
        if self._watch_precision and array.dtype == DOUBLE:
            self._warn_of_double(array)
        if self.watch_coarseness:
            self._check_coarseness(result if isinstance(result, (list, tuple)) else [array])
        return np.ascontiguousarray(array.reshape(-1), dtype=self._dtype)

    def _check_coarseness(self, parts: Sequence[Any]) -> None:
        for part in parts:
            kind = getattr(part, "dtype", DOUBLE)
            if getattr(kind, "char", "") not in ("e", "f", "F"):
                continue
            floor = _ROUNDINGS_IN_RTOL * float(np.finfo(kind).eps)
            if self.rtol is None:
                self.watch_coarseness = False
                warn(f"{self._subject} returns {kind} values. Compute it in float64, or give rtol ≥ {floor:.2g}.")
                return
            if np.min(self.rtol) < floor:
                raise TooFewDigits(kind, self.rtol, floor)

    def _numbers(self, result: Any) -> Array:
        if result is None:
            raise TypeError(f"{self._expected()}, but returned None. Is a `return` missing?")
        try:
            array = np.asarray(result)
            if array.dtype.kind == "O" and not any(item is None for item in array.flat):
                array = array.astype(self._dtype)
        except (TypeError, ValueError) as error:
            raise TypeError(f"{self._expected()}, but its result is not a flat list of numbers: {error}") from None
        if array.dtype.kind in ("O", "U", "S"):
            raise TypeError(f"{self._expected()}, but returned {result!r}.")
        return array

    def _expected(self) -> str:
        return f"{self._subject} must return {self._size} number{'s' * (self._size != 1)}"

    def _warn_of_double(self, array: Array) -> None:
        # Short constants such as 0 and 1.5 are exact in any precision.
        if np.any(np.frexp(array[np.isfinite(array)])[0] * 2**24 % 1):
            self._watch_precision = False
            warn(
                f"{self._subject} returned float64 values in a run of higher precision, which limits it to "
                "16 digits. Use NumPy's functions, not those of `math`, and build arrays with y's dtype."
            )


def as_bytes(array: Array) -> Array:
    """What the f2py wrappers take: a view of a contiguous array, and a copy of any other."""
    return array.ravel().view(np.int8)
