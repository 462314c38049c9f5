"""The integration cases. Each has a closed form, and its equations in every form that a peer needs."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import vareq
from vareq.paper import _exact
from vareq.paper._problems import PROBLEMS, closed_form, kepler_with_partials

GM = 3.98603e14
MASSES = 500
CHAIN = f"""
subroutine df(t, y, f, rpar, ipar)
integer, parameter :: n = {MASSES}
double precision t, y(2*n), f(2*n)
f(:n) = y(n + 1:)
f(n + 1) = y(2) - 2*y(1)
f(n + 2:2*n - 1) = y(1:n - 2) - 2*y(2:n - 1) + y(3:n)
f(2*n) = y(n - 1) - 2*y(n)
end
"""


class Case(NamedTuple):
    title: str
    y0: np.ndarray
    times: np.ndarray
    #: The first few components at `times`.
    exact: np.ndarray
    targets: tuple
    #: Gives a function of the tolerance.
    build_ours: Callable
    numpy_f: Callable
    #: f(y, out), for Numba.
    loop_f: Callable
    #: Gives heyoka's system and its options.
    taylor_system: Callable

    def error(self, solution):
        return np.linalg.norm(solution[:, : self.exact.shape[1]] - self.exact, axis=1).max()


def kepler(days=1, columns=6):
    state, times = PROBLEMS["kepler"]().y0[:6], 120.0 * np.arange(720 * days + 1)

    def ours(tolerance):
        options = {"rtol": tolerance, "atol": tolerance, "sensitivity": columns == 7}
        return vareq.propagate(vareq.models.kepler, state, times, params={"gm": GM}, **options).state

    def loop_f(y, out):
        squared = y[0] * y[0] + y[1] * y[1] + y[2] * y[2]
        pull = -GM / (squared * math.sqrt(squared))
        stretch = -3 * pull / squared
        for i in range(3):
            out[i], out[3 + i] = y[3 + i], pull * y[i]
        for j in range(columns):
            radial = stretch * (y[0] * y[6 + j] + y[1] * y[6 + columns + j] + y[2] * y[6 + 2 * columns + j])
            if j == 6:
                radial += pull / GM
            for i in range(3):
                out[6 + i * columns + j] = y[6 + (3 + i) * columns + j]
                out[6 + (3 + i) * columns + j] = pull * y[6 + i * columns + j] + radial * y[i]

    def taylor_system(hy):
        x, y, z, vx, vy, vz = hy.make_vars("x", "y", "z", "vx", "vy", "vz")
        pull = -(hy.par[0] if columns == 7 else GM) * (x * x + y * y + z * z) ** -1.5
        system = [(x, vx), (y, vy), (z, vz), (vx, pull * x), (vy, pull * y), (vz, pull * z)]
        return hy.var_ode_sys(system, hy.var_args.vars | hy.var_args.params), {"pars": [GM]} if columns == 7 else {}

    title = (
        "Kepler orbit with Φ: 42 equations, 721 outputs"
        if days == 1
        else f"With S too, for {days} days: 48 equations, {times.size:,} outputs"
    )
    exact = closed_form(_exact.kepler, state, [GM], times)[:, :3]
    targets = (1e-5, 3e-7) if days == 1 else (1e-2,)
    y0 = np.append(state, np.eye(6, columns))
    return Case(
        title, y0, times, exact, targets, lambda: ours, kepler_with_partials(GM, columns), loop_f, taylor_system
    )


def oscillator():
    y0, times = np.array([1.0, 0.0]), np.linspace(0, 1000, 101)

    def ours(tolerance):
        options = {"rtol": tolerance, "atol": tolerance, "stm": False, "sensitivity": False}
        return vareq.propagate(vareq.models.oscillator, y0, times, [1.0], **options).state

    def loop_f(y, out):
        out[0], out[1] = y[1], -y[0]

    def taylor_system(hy):
        y, v = hy.make_vars("y", "v")
        return [(y, v), (v, -y)], {}

    title, exact = "Oscillator: 2 equations, 159 periods, 101 outputs", np.cos(times)[:, None]
    return Case(title, y0, times, exact, (1e-9,), lambda: ours, lambda t, y: [y[1], -y[0]], loop_f, taylor_system)


def chain():
    """Masses on springs between two walls, in a mix of three normal modes."""
    times, angles = np.linspace(0, 100, 101), np.pi * np.array([3, 170, 410]) / (MASSES + 1)
    exact = np.cos(np.outer(times, 2 * np.sin(angles / 2))) @ np.sin(np.outer(angles, np.arange(1, MASSES + 1)))
    y0 = np.append(exact[0], np.zeros(MASSES))

    def build_ours():
        fun = vareq.Compiled.from_source(CHAIN)
        return lambda tolerance: vareq.solve_ivp(fun, (0, 100), y0, times, rtol=tolerance, atol=tolerance).y.T

    def numpy_f(t, y):
        return np.concatenate([y[MASSES:], np.convolve(y[:MASSES], [1, -2, 1], "same")])

    def loop_f(y, out):
        for i in range(MASSES):
            out[i] = y[MASSES + i]
        for i in range(1, MASSES - 1):
            out[MASSES + i] = y[i - 1] - 2 * y[i] + y[i + 1]
        out[MASSES], out[2 * MASSES - 1] = y[1] - 2 * y[0], y[MASSES - 2] - 2 * y[MASSES - 1]

    def taylor_system(hy):
        x, v = (hy.make_vars(*(f"{name}{i}" for i in range(MASSES))) for name in "xv")
        pulls = [left - 2 * here + right for left, here, right in zip([0.0, *x[:-1]], x, [*x[1:], 0.0], strict=True)]
        return list(zip(x + v, v + pulls, strict=True)), {"compact_mode": True}

    return Case(
        "Chain: 1,000 equations, 101 outputs", y0, times, exact, (1e-8,), build_ours, numpy_f, loop_f, taylor_system
    )
