"""The user's compiled right-hand sides."""

from __future__ import annotations

import _ctypes
import ctypes
import os
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._precision import DOUBLE, Array, DType, real_array
from .._types import FunctionPointer
from ._callback import PythonRoutine, Routine
from ._kernels import address

_SIGNATURE = "DF(T, Y, YPRIME, RPAR, IPAR), all five by reference"


class Compiled:
    """A compiled routine ``DF(T, Y, YPRIME, RPAR, IPAR)`` in double precision.

    It can stand wherever a Python right-hand side can, and it runs without the GIL. Nothing can
    check that it stays within its arrays.

    Parameters
    ----------
    routine : ctypes or cffi function pointer, or Numba cfunc
        It takes all five arguments by reference, and writes the derivatives to YPRIME.
    rpar, ipar : array_like, optional
        The real and the integer parameters that the routine receives.

    Attributes
    ----------
    rpar, ipar : ndarray
        The float64 and int32 copies of those arguments. You and the routine may change them in place.

    Examples
    --------
    >>> import vareq
    >>> decay = vareq.Compiled.from_source('''
    ... subroutine df(t, y, yprime, rpar, ipar)
    ...    double precision t, y(1), yprime(1), rpar(1)
    ...    yprime = -rpar(1)*y
    ... end''', rpar=[2.0])
    >>> print(vareq.solve_ivp(decay, (0, 1), [1.0]).y[0, -1].round(8))
    0.13533528
    """

    __module__ = "vareq"

    def __init__(self, routine: FunctionPointer, rpar: ArrayLike = (), ipar: ArrayLike = ()) -> None:
        found = _address_of(routine)
        if found is None:
            raise TypeError(f"Expected a ctypes or cffi function pointer or a Numba cfunc, not {routine!r}.")
        if found == 0:
            raise ValueError("The function pointer is null.")
        self._address, self._routine = found, routine
        self._recipe: tuple[Callable[..., Compiled], tuple[Any, ...]] | None = None
        self._rpar, self._ipar = parameter_arrays(rpar, ipar)
        self._pointees = _pointees(routine)
        # A routine that is given no RPAR or IPAR may declare them as it likes.
        self._check_types("T", "Y", "YPRIME", *["RPAR"][: np.size(rpar)], *["IPAR"][: np.size(ipar)])

    def _check_types(self, *names: str) -> None:
        for name in names:
            found, needed = self._pointees.get(name), "int32" if name == "IPAR" else "float64"
            if found is not None and found != needed:
                raise TypeError(f"The compiled routine takes {name} as {found}, but gets {needed}. Declare it so.")

    @property
    def rpar(self) -> Array:
        return self._rpar

    @property
    def ipar(self) -> Array:
        return self._ipar

    @classmethod
    def from_library(
        cls, path: str | os.PathLike[str], symbol: str = "df", rpar: ArrayLike = (), ipar: ArrayLike = ()
    ) -> Compiled:
        """Load a routine from a shared library.

        Parameters
        ----------
        path : str or path
            The library's file. A bare name is also sought where the system keeps its libraries.
        symbol : str, optional
            The routine's name. Fortran's trailing underscore may be left out.
        rpar, ipar : array_like, optional
            The real and the integer parameters that the routine receives.

        Returns
        -------
        Compiled
            The routine, which can be pickled.

        Raises
        ------
        ValueError
            If the library cannot be loaded, or has no such routine.

        Examples
        --------
        >>> import pathlib, subprocess, tempfile, vareq
        >>> source = '''
        ... subroutine df(t, y, yprime, rpar, ipar)
        ...    double precision t, y(1), yprime(1), rpar(1)
        ...    yprime = -rpar(1)*y
        ... end'''
        >>> with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        ...     _ = pathlib.Path(folder, "decay.f90").write_text(source)
        ...     _ = subprocess.run(["gfortran", "-shared", "-fPIC", "decay.f90", "-o", "decay.so"], cwd=folder)
        ...     decay = vareq.Compiled.from_library(pathlib.Path(folder, "decay.so"), rpar=[2.0])
        >>> decay(0.0, [3.0])
        array([-6.])
        """
        compiled = cls(find_symbol(open_library(path), symbol, str(path)), rpar, ipar)
        compiled._recipe = (cls.from_library, (path, symbol))
        return compiled

    @classmethod
    def from_source(
        cls, source: str | os.PathLike[str], symbol: str = "df", rpar: ArrayLike = (), ipar: ArrayLike = ()
    ) -> Compiled:
        """Compile a routine from Fortran source. The library is cached for later runs.

        Parameters
        ----------
        source : str or path
            Free-form source as text, or the path of a source file.
        symbol : str, optional
            The routine's name. It may be a public routine of a module.
        rpar, ipar : array_like, optional
            The real and the integer parameters that the routine receives.

        Returns
        -------
        Compiled
            The routine, which can be pickled.

        Raises
        ------
        CompileError
            If there is no compiler, or it refuses the source.

        Examples
        --------
        >>> import vareq
        >>> decay = vareq.Compiled.from_source('''
        ... subroutine df(t, y, yprime, rpar, ipar)
        ...    double precision t, y(1), yprime(1), rpar(1)
        ...    yprime = -rpar(1)*y
        ... end''', rpar=[2.0])
        >>> decay(0.0, [3.0])
        array([-6.])
        """
        from ._fortran import load_source

        text, suffix, folder = _read_source(source)
        modules = re.findall(r"^\s*module\s+(\w+)", text, re.IGNORECASE | re.MULTILINE)
        compiled = cls(find_symbol(load_source(text, suffix, folder), symbol, "the source", modules), rpar, ipar)
        compiled._recipe = (cls.from_source, (source, symbol))
        return compiled

    def __call__(self, t: float, y: ArrayLike, *args: ArrayLike) -> Array:
        """Evaluate the routine once.

        Parameters
        ----------
        t : float
            The time.
        y : array_like, shape (n,)
            The state.
        *args : array_like
            If any are given, they take the place of RPAR in this call.

        Returns
        -------
        ndarray, shape (n,)
            The derivatives y′.

        Examples
        --------
        >>> import vareq
        >>> decay = vareq.Compiled.from_source('''
        ... subroutine df(t, y, yprime, rpar, ipar)
        ...    double precision t, y(1), yprime(1), rpar(1)
        ...    yprime = -rpar(1)*y
        ... end''')
        >>> decay(0.0, [3.0], 0.5)
        array([-1.5])
        """
        state = np.ascontiguousarray(y, np.complex128 if np.iscomplexobj(y) else DOUBLE)
        return self._bound(args).evaluate(t, state)

    def __reduce__(self) -> tuple[Any, ...]:
        if self._recipe is None:
            raise TypeError("A bare function pointer cannot be pickled. Use from_library or from_source.")
        factory, arguments = self._recipe
        return factory, (*arguments, self.rpar, self.ipar)

    def _bound(self, args: tuple[Any, ...] = ()) -> Routine:
        if args:
            self._check_types("RPAR")
        rpar = np.concatenate([real_array(arg, "args", DOUBLE).ravel() for arg in args]) if args else self.rpar
        return Routine(self._address, address(rpar), address(self.ipar), (self, rpar))


def parameter_arrays(rpar: ArrayLike, ipar: ArrayLike) -> tuple[Array, Array]:
    """RPAR and IPAR as Fortran takes them. Neither is empty, since DF may declare one element."""
    reals, integers = np.array(rpar, DOUBLE).ravel(), np.array(ipar, np.int32).ravel()
    return reals if reals.size else np.zeros(1), integers if integers.size else np.zeros(1, np.int32)


def as_compiled(function: Any) -> Compiled | None:
    """`function` as a `Compiled`, or None if it is to be called through Python."""
    if isinstance(function, Compiled):
        return function
    return None if _address_of(function) is None else Compiled(function)


def as_routine(function: Any, args: tuple[Any, ...], size: int, dtype: DType, event: bool = False) -> Routine:
    """Any kind of right-hand side or event function. For a compiled one, `args` become RPAR."""
    compiled = as_compiled(function)
    if compiled is None:
        if not callable(function):
            raise TypeError(f"Expected a function f(t, y) or a compiled routine, not {function!r}.")
        return PythonRoutine(function, args, size, dtype, event)
    if dtype not in (DOUBLE, np.complex128):
        raise TypeError(f"A compiled routine works in double precision, but y0 is {dtype}. Convert y0 to float64.")
    return compiled._bound(args)


def open_library(path: str | os.PathLike[str]) -> ctypes.CDLL:
    file = Path(path)
    try:
        # A bare name that is not a file here is left to the system's library search.
        return ctypes.CDLL(str(file.absolute() if file.exists() else path))
    except OSError as error:
        raise ValueError(f"Cannot load {path} as a shared library: {error}") from None


def find_symbol(library: ctypes.CDLL, symbol: str, origin: str, modules: Any = ()) -> Any:
    lower = symbol.lower()
    for name in (symbol, lower + "_", lower, *(f"__{module.lower()}_MOD_{lower}" for module in modules)):
        try:
            return library[name]
        except AttributeError:
            continue
    raise ValueError(f"There is no public routine {symbol!r} in {origin}. Check the routine's name.")


def _read_source(source: str | os.PathLike[str]) -> tuple[str, str, Path]:
    """The text, its suffix, and the folder in which its included files are sought."""
    if isinstance(source, str) and not re.fullmatch(r"[^\n]*\.(f|for|f\d\d)", source, re.IGNORECASE):
        return source, ".f90", Path()
    path = Path(source)
    return path.read_text(encoding="utf-8-sig", errors="replace"), path.suffix or ".f90", path.parent


def _address_of(routine: Any) -> int | None:
    if type(routine).__name__ == "CFunc":
        routine = routine.ctypes
    if isinstance(routine, _ctypes.CFuncPtr):
        if routine.argtypes is not None:
            kinds: Any = routine.argtypes
            _check_signature([kind is ctypes.c_void_p or not issubclass(kind, ctypes._SimpleCData) for kind in kinds])
        return ctypes.cast(routine, ctypes.c_void_p).value or 0
    backend = sys.modules.get("_cffi_backend")
    if backend is not None and isinstance(routine, backend.FFI.CData):
        ffi = backend.FFI()
        kind = ffi.typeof(routine)
        _check_signature([arg.kind == "pointer" for arg in kind.args] if kind.kind == "function" else [])
        return int(ffi.cast("uintptr_t", routine))
    return None


def _pointees(routine: Any) -> dict[str, str | None]:
    """The type of number that each argument points to, where the routine declares one."""
    if type(routine).__name__ == "CFunc":
        routine = routine.ctypes
    if isinstance(routine, _ctypes.CFuncPtr):
        types = [_ctypes_number(kind) for kind in routine.argtypes or ()]
    else:
        ffi = sys.modules["_cffi_backend"].FFI()
        types = [_cffi_number(ffi, kind.item) for kind in ffi.typeof(routine).args]
    return dict(zip(("T", "Y", "YPRIME", "RPAR", "IPAR"), types, strict=False))


def _ctypes_number(pointer: Any) -> str | None:
    item = getattr(pointer, "_dtype_", None) or getattr(pointer, "_type_", None)
    if item is None or isinstance(item, str):
        return None
    dtype = np.dtype(item).base
    return _number_name(dtype.kind, dtype.itemsize)


def _cffi_number(ffi: Any, item: Any) -> str | None:
    while item.kind == "array":
        item = item.item
    if item.kind != "primitive":
        return None
    kind = "c" if "complex" in item.cname.lower() else "f" if re.search("float|double", item.cname) else "i"
    return _number_name(kind, ffi.sizeof(item))


def _number_name(kind: str, size: int) -> str | None:
    """None for bytes and records, which may stand for anything. A complex number is two reals."""
    if kind in ("f", "c"):
        return f"float{8 * size if kind == 'f' else 4 * size}"
    return f"int{8 * size}" if kind in ("i", "u") and size > 1 else None


def _check_signature(by_reference: list[bool]) -> None:
    if by_reference != [True] * 5:
        raise TypeError(f"A compiled routine must have the signature {_SIGNATURE}.")
