"""Models written in Python, with or without their Jacobians."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._precision import Array, is_quad
from .._types import Number
from ..integrate import Kernel, PythonRoutine, ResultConverter, Routine
from ._callables import trusted_slopes
from ._differences import RunningJacobian, difference_noise
from ._dual import values_and_slopes, with_slopes
from ._dynamics import Columns, Dynamics
from ._hidden_switches import SwitchWatch

ModelFunction = Callable[[Any, Array, Array], Any]


def python_routine(rows: Callable[[Any, Array], Array], x0: Array, columns: Columns) -> Routine:
    shape = x0.size, columns.width
    return PythonRoutine(lambda t, z: rows(t, z.reshape(shape)).ravel(), (), shape[0] * shape[1], x0.dtype)


def apply_jacobians(jac_state: Array | None, jac_params: Array | None, z: Array, columns: Columns) -> Array:
    """∂f/∂x·z + (0|∂f/∂p). The caller puts f in column 0."""
    if jac_state is None:
        dz = np.zeros(z.shape, z.dtype)
    elif is_quad(z.dtype):
        # numpy-quaddtype 1.0 gets some matrix products wrong.
        dz = (jac_state[:, :, None] * z).sum(axis=1)
    else:
        dz = jac_state @ z
    if jac_params is not None:
        for parameter, column in enumerate(columns.of_parameter):
            if column:
                dz[:, column] += jac_params[:, parameter]
    return dz


class PythonDynamics(Dynamics):
    exact_partials = False

    def __init__(self, rhs: ModelFunction, jac_state: ModelFunction | None, jac_params: ModelFunction | None) -> None:
        self.rhs, self.jac_state, self.jac_params = rhs, jac_state, jac_params

    def routine(self, kernel: Kernel, t0: Number, x0: Array, p: Array, columns: Columns) -> Routine:
        return python_routine(_VariationalEquations(self, t0, x0, p, columns), x0, columns)

    def partials_noise(self, t0: Number, x0: Array, p: Array) -> float:
        return 0.0 if self.is_complete(p.size > 0) or self.takes_duals(t0, x0, p) else difference_noise(x0)

    def is_complete(self, with_params: bool) -> bool:
        return self.jac_state is not None and (self.jac_params is not None or not with_params)

    def takes_duals(self, t0: Number, x0: Array, p: Array) -> bool:
        if is_quad(x0.dtype):
            return False
        slopes = np.ones((x0.size + p.size, 1), x0.dtype)
        try:
            with np.errstate(all="ignore"):
                result = self.rhs(t0, with_slopes(x0, 0 * slopes[: x0.size]), with_slopes(p, slopes[x0.size :]))
            values_and_slopes(result, slopes[: x0.size])
        except Exception:
            # A fault of the function's own shows again, with its traceback, in the plain call.
            return False
        return True


class _VariationalEquations:
    """dz/dt for one run. The part that no Jacobian covers comes from duals, or else from differences."""

    def __init__(self, model: PythonDynamics, t0: Number, x0: Array, p: Array, columns: Columns) -> None:
        self._model, self._p, self._columns = model, p, columns
        self._convert = ResultConverter("The model's right-hand side", x0.size, x0.dtype)
        self._varied = [index for index, column in enumerate(columns.of_parameter) if column]
        self._complete = columns.width == 1 or model.is_complete(bool(self._varied))
        self._use_duals = not self._complete and model.takes_duals(t0, x0, p)
        #: What no Jacobian covers, as indices into the states and then the parameters.
        self._missing = [*range(x0.size)] if model.jac_state is None else []
        self._missing += [x0.size + index for index in self._varied] if model.jac_params is None else []
        self._differences = RunningJacobian(self._missing, x0.size)
        self._watch = SwitchWatch(self._f, t0, x0, p, self._varied)
        self._parameter_slopes = np.zeros((p.size, columns.width), x0.dtype)
        if model.jac_params is None:
            for index in self._varied:
                self._parameter_slopes[index, columns.of_parameter[index]] = 1

    def __call__(self, t: Number, z: Array) -> Array:
        x, model = z[:, 0], self._model
        f = self._f(t, x, self._p).copy()  # The function may fill the same array at every call.
        if self._columns.width == 1:
            return f
        jac_state = self._jacobian(model.jac_state, "jac_state", t, x, x.size)
        jac_params = self._jacobian(model.jac_params, "jac_params", t, x, self._p.size) if self._varied else None
        with np.errstate(all="ignore"):
            self._watch.see(t, z, f)
            dz = apply_jacobians(jac_state, jac_params, z, self._columns)
            if not self._complete and np.isfinite(f).all():
                missing = self._by_duals(t, z, f) if self._use_duals else None
                dz += self._by_differences(t, z, f) if missing is None else missing
        dz[:, 0] = f
        return dz

    def _f(self, t: Number, x: Array, p: Array) -> Array:
        return self._convert(self._model.rhs(t, x.copy(), p.copy()))

    def _jacobian(self, function: ModelFunction | None, name: str, t: Number, x: Array, count: int) -> Array | None:
        if function is None:
            return None
        matrix = np.asarray(function(t, x.copy(), self._p.copy()), x.dtype)
        if matrix.shape != (x.size, count) and (min(x.size, count) > 1 or matrix.size != x.size * count):
            raise ValueError(f"{name} must return shape {(x.size, count)}, but returned {matrix.shape}.")
        return matrix.reshape(x.size, count)

    def _by_duals(self, t: Number, z: Array, f: Array) -> Array | None:
        """A branch that the first call did not take may need plain numbers."""
        x = with_slopes(z[:, 0], z if self._model.jac_state is None else np.zeros_like(z))
        p = with_slopes(self._p, self._parameter_slopes)
        return trusted_slopes(lambda: values_and_slopes(self._model.rhs(t, x, p), z), f, z[:, 0])

    def _by_differences(self, t: Number, z: Array, f: Array) -> Array:
        n, point = f.size, np.concatenate([z[:, 0], self._p])
        jacobian = np.zeros((n, point.size), f.dtype)

        def rhs(moved: Array) -> Array:
            return self._convert(self._model.rhs(t, moved[:n], moved[n:]))

        jacobian[:, self._missing] = self._differences(rhs, point, f).T
        return apply_jacobians(jacobian[:, :n], jacobian[:, n:], z, self._columns)
