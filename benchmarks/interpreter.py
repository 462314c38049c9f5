"""Whole fits of text models with no compiler, beside the same with their code compiled."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import vareq
from vareq.dynamics.symbolic._compiling import accelerator

from .fits import PINENE
from .measure import least_times, number, table

RNG = np.random.default_rng(4)


def pinene():
    times, (p1, p2, p3, p4, p5) = np.geomspace(1230, 36420, 8), (5.9e-5, 3e-5, 2e-5, 2.7e-4, 4e-5)
    rates = np.zeros((5, 5))
    rates[:, 0], rates[2:, 2], rates[2::2, 4] = (-p1 - p2, p1, p2, 0, 0), (-p3 - p4, p3, p4), (p5, -p5)
    values = np.array([100 * expm(t * rates)[:, 0] for t in times]).T + RNG.normal(0, 0.7, (5, 8))
    state = [{"value": value, "fixed": True} for value in (100, 0, 0, 0, 0)]
    return vareq.Model.from_equations(PINENE, ["p1", "p2", "p3", "p4", "p5"]), times, values, state, [1e-4] * 5


def fitzhugh_nagumo():
    times = np.linspace(0, 20, 401)

    def slopes(t, y):
        return [3 * (y[0] - y[0] ** 3 / 3 + y[1]), -(y[0] - 0.2 + 0.2 * y[1]) / 3]

    values = solve_ivp(slopes, (0, 20), [-1, 1], t_eval=times, rtol=1e-10).y + RNG.normal(0, 0.2, (2, times.size))
    model = vareq.Model.from_equations({"V": "c*(V - V^3/3 + R)", "R": "-(V - a + b*R)/c"}, ["a", "b", "c"])
    return model, times, values, [-1, 1], [0.3, 0.3, 2.8]


def compare(model, times, values, state, params):
    series = [vareq.Observations(times, row, name) for name, row in zip(model.states, values, strict=True)]
    code = accelerator(model._switching.program, 53)
    code.compile()
    compiled = code.address

    def fit(address):
        code.address = address
        return vareq.fit(model, series, state, params, t0=0)

    with_code, without = least_times([lambda: fit(compiled), lambda: fit(0)])
    return [number(1e3 * with_code), number(1e3 * without), number(without / with_code)]


def main():
    rows = [[name, *compare(*make())] for name, make in (("pinene", pinene), ("FitzHugh-Nagumo", fitzhugh_nagumo))]
    table("With no compiler", ["fit", "ms, compiled", "ms, interpreted", "ratio"], rows)
