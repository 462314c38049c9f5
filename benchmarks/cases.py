"""The integration cases. Each has a closed form, and its equations in every form that a peer needs."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import vareq
from vareq.paper._problems import PROBLEMS, kepler_with_partials

GM = 3.98603e14
MASSES = 500
STARTS = 9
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
    #: Nearby starts, a row each. Errors scatter between them, so their median is what counts.
    starts: np.ndarray
    times: np.ndarray
    #: For each start, the first few components at `times`.
    exact: np.ndarray
    targets: tuple
    #: Gives a function of the tolerance and the start.
    build_ours: Callable
    numpy_f: Callable
    #: f(y, out), for Numba.
    loop_f: Callable
    #: Gives heyoka's system and its options.
    taylor_system: Callable

    def error(self, solution, start):
        return np.linalg.norm(solution[:, : self.exact.shape[2]] - self.exact[start], axis=1).max()


def nearby(state):
    return state * (1 + 1e-6 * np.random.default_rng(9).normal(size=(STARTS, len(state))))


def kepler_positions(state, gm, times):
    """By Kepler's equation and the f and g functions, in extended precision."""
    r, v, gm, t = (np.asarray(part, np.longdouble) for part in (state[:3], state[3:], gm, times))
    distance = np.sqrt(r @ r)
    axis = 1 / (2 / distance - v @ v / gm)
    motion, e_sin, e_cos = np.sqrt(gm / axis**3), r @ v / np.sqrt(gm * axis), 1 - distance / axis
    angle = motion * t
    for _ in range(30):
        miss = angle - e_cos * np.sin(angle) + e_sin * (1 - np.cos(angle)) - motion * t
        angle -= np.clip(miss / (1 - e_cos * np.cos(angle) + e_sin * np.sin(angle)), -0.5, 0.5)
    f, g = 1 - axis / distance * (1 - np.cos(angle)), t - (angle - np.sin(angle)) / motion
    return (np.outer(f, r) + np.outer(g, v)).astype(float)


def kepler(title, state, gm, times, columns, targets):
    """With 0 columns of partials, or the 6 of Φ, or 7 with S."""

    def ours(tolerance, y0):
        options = {"rtol": tolerance, "atol": tolerance, "stm": columns > 0, "sensitivity": columns == 7}
        state, params = y0[:6], {"gm": gm}
        return lambda: vareq.propagate(vareq.models.kepler, state, times, params, **options).state

    def numpy_f(t, y):
        return np.append(y[3:], -gm * y[:3] / np.linalg.norm(y[:3]) ** 3)

    def loop_f(y, out):
        squared = y[0] * y[0] + y[1] * y[1] + y[2] * y[2]
        pull = -gm / (squared * math.sqrt(squared))
        for i in range(3):
            out[i], out[3 + i] = y[3 + i], pull * y[i]
        stretch = -3 * pull / squared if columns else 0.0
        for j in range(columns):
            radial = stretch * (y[0] * y[6 + j] + y[1] * y[6 + columns + j] + y[2] * y[6 + 2 * columns + j])
            if j == 6:
                radial += pull / gm
            for i in range(3):
                out[6 + i * columns + j] = y[6 + (3 + i) * columns + j]
                out[6 + (3 + i) * columns + j] = pull * y[6 + i * columns + j] + radial * y[i]

    def taylor_system(hy):
        x, y, z, vx, vy, vz = hy.make_vars("x", "y", "z", "vx", "vy", "vz")
        pull = -(hy.par[0] if columns == 7 else gm) * (x * x + y * y + z * z) ** -1.5
        system = [(x, vx), (y, vy), (z, vz), (vx, pull * x), (vy, pull * y), (vz, pull * z)]
        if columns:
            system = hy.var_ode_sys(system, hy.var_args.vars | hy.var_args.params)
        return system, {"pars": [gm]} if columns == 7 else {}

    states = nearby(state)
    starts = np.array([np.append(one, np.eye(6, columns)) for one in states])
    exact = np.array([kepler_positions(one, gm, times) for one in states])
    in_numpy = kepler_with_partials(gm, columns) if columns else numpy_f
    return Case(title, starts, times, exact, targets, lambda: ours, in_numpy, loop_f, taylor_system)


def paper_orbit(title, days, columns, targets):
    return kepler(title, PROBLEMS["kepler"]().y0[:6], GM, 120.0 * np.arange(720 * days + 1), columns, targets)


def eccentric_orbit(e, targets):
    title = f"Orbit with e = {e}, a = GM = 1: ten revolutions, 101 outputs"
    state = np.array([1 - e, 0, 0, 0, math.sqrt((1 + e) / (1 - e)), 0])
    return kepler(title, state, 1.0, np.linspace(0, 20 * np.pi, 101), 0, targets)


def oscillator():
    starts, times = nearby(np.array([1.0, 0.0])), np.linspace(0, 1000, 101)

    def ours(tolerance, y0):
        options = {"rtol": tolerance, "atol": tolerance, "stm": False, "sensitivity": False}
        return lambda: vareq.propagate(vareq.models.oscillator, y0, times, [1.0], **options).state

    def loop_f(y, out):
        out[0], out[1] = y[1], -y[0]

    def taylor_system(hy):
        y, v = hy.make_vars("y", "v")
        return [(y, v), (v, -y)], {}

    title, exact = "Oscillator: 2 equations, 159 periods, 101 outputs", np.outer(starts[:, 0], np.cos(times))[..., None]
    return Case(title, starts, times, exact, (1e-9,), lambda: ours, lambda t, y: [y[1], -y[0]], loop_f, taylor_system)


def chain():
    """Masses on springs between two walls, in a mix of three normal modes. It goes through `solve_ivp`."""
    times, angles = np.linspace(0, 100, 101), np.pi * np.array([3, 170, 410]) / (MASSES + 1)
    swings, shapes = np.cos(np.outer(times, 2 * np.sin(angles / 2))), np.sin(np.outer(angles, np.arange(1, MASSES + 1)))
    exact = np.array([swings * mix @ shapes for mix in nearby(np.ones(3))])
    starts = np.hstack([exact[:, 0], np.zeros((STARTS, MASSES))])

    def build_ours():
        fun = vareq.Compiled.from_source(CHAIN)
        return lambda tolerance, y0: (
            lambda: vareq.solve_ivp(fun, (0, 100), y0, times, rtol=tolerance, atol=tolerance).y.T
        )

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

    title = "Chain: 1,000 equations, 101 outputs"
    return Case(title, starts, times, exact, (1e-8,), build_ours, numpy_f, loop_f, taylor_system)


def all_cases():
    """Each with whether to sweep it down to its least error."""
    return [
        (paper_orbit("Kepler orbit with Φ: 42 equations, 721 outputs", 1, 6, (1e-5, 3e-7)), True),
        (paper_orbit("The same orbit's state alone", 1, 0, (1e-5,)), False),
        (paper_orbit("With Φ and S for 30 days: 48 equations, 21,601 outputs", 30, 7, (1e-2,)), False),
        (eccentric_orbit(0.7, (1e-10,)), True),
        (eccentric_orbit(0.9, (1e-9,)), True),
        (oscillator(), False),
        (chain(), False),
    ]
