"""`Depac`: the calling protocol of DDEABM, call by call."""

from __future__ import annotations

import ctypes
import enum
import os
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._precision import DOUBLE, Array, real_array
from .._types import Number, RightHandSide
from ._callback import Routine
from ._compiled import as_compiled, as_routine, find_symbol, open_library, parameter_arrays
from ._kernels import ROUTINES, address

# Zero-based places in RWORK and IWORK.
_TSTOP, _NEXT_STEP, _REACHED, _SLOPE, _LAST_ORDER = 0, 10, 12, 20, 27


class Idid(enum.IntEnum):
    """What a call of DDEABM did. After the codes −1 to −4, `Depac.resume` lets the run go on.

    Attributes
    ----------
    STEP : 1
        One step was taken, and `tout` has not been reached yet.
    STEPPED_TO_TOUT : 2
        A step ended exactly at `tout`.
    INTERPOLATED : 3
        The steps went past `tout`, and the solution there was interpolated.
    MUCH_WORK : -1
        The call tried 500 steps without reaching `tout`.
    TOLERANCES_RAISED : -2
        The tolerances were too small for double precision, and have been raised.
    ZERO_WEIGHT : -3
        A component is zero and so is its `atol`, which leaves it no error allowance.
    STIFF : -4
        The call tried 500 steps, and the problem looks stiff.
    NOT_FINITE : -5
        The right-hand side was NaN or infinite.
    INVALID_INPUT : -33
        The arguments break the protocol.

    Examples
    --------
    >>> import vareq
    >>> run = vareq.Depac(lambda t, y: -y, 0.0, [1.0], rtol=1e-12, atol=1e-12)
    >>> run.advance(1.0) is vareq.Idid.INTERPOLATED
    True
    """

    __module__ = "vareq"

    STEP = 1
    STEPPED_TO_TOUT = 2
    INTERPOLATED = 3
    MUCH_WORK = -1
    TOLERANCES_RAISED = -2
    ZERO_WEIGHT = -3
    STIFF = -4
    NOT_FINITE = -5
    INVALID_INPUT = -33


class Depac:
    """One problem, driven call by call as a Fortran program drives SLATEC's DDEABM.

    It follows the DEPAC calling protocol, and always runs in classic mode.

    Parameters
    ----------
    fun : callable or Compiled
        The right-hand side. It is called as ``fun(t, y)``, or as ``fun(t, y, rpar, ipar)`` if either
        of those is given.
    t0 : float
        The initial time.
    y0 : array_like, shape (n,)
        The initial state.
    rtol, atol : float or array_like
        The relative and absolute tolerances. An array for either selects INFO(2) = 1.
    every_step : bool, optional
        Whether `advance` returns after every step. This is INFO(3).
    tstop : float, optional
        A time that the steps never pass. Giving it sets INFO(4).
    library : str or path, optional
        A shared library whose ``ddeabm_`` is run instead of vareq's.
    rpar, ipar : array_like, optional
        They are copied to the float64 and int32 arrays that `fun` receives.

    Attributes
    ----------
    t : float
        The time of the solution that the last call returned.
    y : ndarray
        The solution at that time.
    rpar, ipar : ndarray
        The arrays that `fun` receives.

    Examples
    --------
    >>> import vareq
    >>> run = vareq.Depac(lambda t, y: -y, 0.0, [1.0], rtol=1e-12, atol=1e-12)
    >>> run.advance(1.0)
    <Idid.INTERPOLATED: 3>
    >>> run.y.round(9)
    array([0.36787944])
    """

    __module__ = "vareq"
    t: float
    y: Array

    def __init__(
        self,
        fun: RightHandSide | Routine,
        t0: Number,
        y0: ArrayLike,
        rtol: ArrayLike,
        atol: ArrayLike,
        every_step: bool = False,
        tstop: float | None = None,
        library: str | os.PathLike[str] | None = None,
        *,
        rpar: ArrayLike | None = None,
        ipar: ArrayLike | None = None,
    ) -> None:
        self._size = size = np.size(y0)
        self._rtol, self._atol = _tolerance(rtol, "rtol", size), _tolerance(atol, "atol", size)
        self._info = np.zeros(15, np.int32)
        self._info[1:4] = bool(np.ndim(rtol) or np.ndim(atol)), bool(every_step), tstop is not None
        self._rwork, self._iwork = np.zeros(130 + 21 * size), np.zeros(51, np.int32)
        self._rwork[_TSTOP] = tstop or 0
        self.restart(t0, y0)

        self._routine = self._bind(fun, rpar, ipar)
        routine, self._rpar_address, own_ipar = self._routine.addresses
        # The routine, its IPAR and the count of calls, for callback.c; then the exception flag.
        self._counted = np.array([routine, own_ipar, 0, 0], np.int64)
        self._routine.report_exceptions_to(address(self._counted) + 8 * 3)
        self._ddeabm = ROUTINES["ddeabm"]
        if library is not None:
            self._library = find_symbol(open_library(library), "ddeabm_", str(library))
            self._ddeabm = ctypes.cast(self._library, ctypes.c_void_p).value or 0

    def _bind(self, fun: RightHandSide | Routine, rpar: ArrayLike | None, ipar: ArrayLike | None) -> Routine:
        if isinstance(fun, Routine):
            return fun
        self.rpar, self.ipar = parameter_arrays(() if rpar is None else rpar, () if ipar is None else ipar)
        if compiled := as_compiled(fun):
            self.rpar = compiled.rpar if rpar is None else self.rpar
            self.ipar = compiled.ipar if ipar is None else self.ipar
            return Routine(compiled._address, address(self.rpar), address(self.ipar), (compiled, self.rpar, self.ipar))
        return as_routine(fun, () if rpar is None and ipar is None else (self.rpar, self.ipar), self._size, DOUBLE)

    def advance(self, tout: float) -> Idid:
        """Call DDEABM once, and update `t` and `y`.

        If `fun` raises an exception, the next call starts anew from the present `t` and `y`.

        Parameters
        ----------
        tout : float
            The time at which the solution is wanted.

        Returns
        -------
        Idid
            What the call did. A negative code means that it was interrupted before `tout`.

        Examples
        --------
        >>> import vareq
        >>> run = vareq.Depac(lambda t, y: -y, 0.0, [1.0], rtol=1e-12, atol=1e-12)
        >>> run.advance(2.0), run.t, run.y.round(8)
        (<Idid.INTERPOLATED: 3>, 2.0, array([0.13533528]))
        """
        y = self._state(self.y)
        self._counted[3] = 0
        try:
            t, idid = _core.call_ddeabm(
                self._ddeabm, ROUTINES["counted_derivative"], self._size, self.t, y, float(tout), self._info,
                self._rtol, self._atol, self._rwork, self._rwork.size, self._iwork, self._iwork.size,
                self._rpar_address, address(self._counted),
            )  # fmt: skip
        except BaseException:
            self._info[0] = 0
            raise
        self.t, self.y = t, y[: self._size]
        return Idid(idid)

    def resume(self) -> None:
        """Let the run go on after an interruption, by setting INFO(1) = 1.

        Examples
        --------
        >>> import vareq
        >>> run = vareq.Depac(lambda t, y: [y[1], -y[0]], 0.0, [0.0, 1.0], rtol=1e-12, atol=1e-12)
        >>> while run.advance(200.0) is vareq.Idid.MUCH_WORK:
        ...     run.resume()
        >>> run.t
        200.0
        """
        self._info[0] = 1

    def restart(self, t: Number, y: ArrayLike) -> None:
        """Begin a new problem of the same size, by setting INFO(1) = 0.

        Parameters
        ----------
        t : float
            The new initial time.
        y : array_like, shape (n,)
            The new initial state.

        Examples
        --------
        >>> import vareq
        >>> run = vareq.Depac(lambda t, y: -y, 0.0, [1.0], rtol=1e-12, atol=1e-12)
        >>> run.restart(0.0, [2.0])
        >>> run.advance(1.0), run.y.round(8)
        (<Idid.INTERPOLATED: 3>, array([0.73575888]))
        """
        self.t, self.y = float(t), self._state(real_array(y, "y0", DOUBLE))[: self._size]
        self._info[0] = 0

    def _state(self, y: ArrayLike) -> Array:
        if np.shape(y) != (self._size,):
            raise ValueError(f"y must be one-dimensional with {self._size} values, but has shape {np.shape(y)}.")
        return np.array(y, DOUBLE) if self._size else np.zeros(1)

    @property
    def info(self) -> Array:
        """The array INFO that DDEABM reads. It may be changed in place."""
        return self._info

    @property
    def rtol(self) -> Array:
        """The relative tolerances that DDEABM reads. They may be set, or changed in place."""
        return self._rtol if self._info[1] else self._rtol[:1]

    @rtol.setter
    def rtol(self, value: ArrayLike) -> None:
        self._set_tolerance(self._rtol, value, "rtol")

    @property
    def atol(self) -> Array:
        """The absolute tolerances that DDEABM reads. They may be set, or changed in place."""
        return self._atol if self._info[1] else self._atol[:1]

    @atol.setter
    def atol(self, value: ArrayLike) -> None:
        self._set_tolerance(self._atol, value, "atol")

    def _set_tolerance(self, array: Array, value: ArrayLike, name: str) -> None:
        values = _tolerance(value, name, self._size)
        if np.size(value) > 1 and not self._info[1]:
            self._rtol[:], self._atol[:], self._info[1] = self._rtol[0], self._atol[0], 1
        array[:] = values

    @property
    def tstop(self) -> float | None:
        """The time that no step may pass, or None. Setting it sets INFO(4) and RWORK(1)."""
        return float(self._rwork[_TSTOP]) if self._info[3] else None

    @tstop.setter
    def tstop(self, value: float | None) -> None:
        self._rwork[_TSTOP], self._info[3] = value or 0, value is not None

    @property
    def yp(self) -> Array:
        """The derivatives y′ at `t`."""
        return self._rwork[_SLOPE : _SLOPE + self._size].copy()

    @property
    def nfev(self) -> int:
        """The number of calls of `fun` so far, over all restarts."""
        return int(self._counted[2])

    @property
    def t_reached(self) -> float:
        """The farthest time that the steps have reached."""
        return float(self._rwork[_REACHED])

    @property
    def h_next(self) -> float:
        """The size of the step that will be tried next."""
        return float(self._rwork[_NEXT_STEP])

    @property
    def order(self) -> int:
        """The order of the last step."""
        return int(self._iwork[_LAST_ORDER])


def _tolerance(value: ArrayLike, name: str, size: int) -> Array:
    """Always of full length, so that INFO(2) can be set at any time."""
    array = real_array(value, name, DOUBLE)
    if array.shape not in ((), (1,), (size,)):
        raise ValueError(f"{name} must be one number or {size}, but has shape {array.shape}.")
    return np.resize(array, max(size, 1))


def library_path() -> Path:
    """Find the installed shared library that exports ``ddeabm_``, for linking Fortran programs.

    Returns
    -------
    pathlib.Path
        The library's file.

    Examples
    --------
    >>> import vareq
    >>> vareq.library_path().stem
    'libddeabm'
    """
    from importlib.resources import files

    folder = files("vareq") / "lib"
    return next(Path(str(file)) for file in folder.iterdir() if file.name.startswith("libddeabm."))
