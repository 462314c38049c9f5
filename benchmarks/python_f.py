"""What the integrator adds to a right-hand side written in Python."""

import time

import numpy as np
import scipy.integrate

import vareq

from . import cases, peers
from .measure import least_times, number, quickest_within, sweep, table, timed


def kepler():
    case = cases.paper_orbit("Kepler orbit with Φ", 1, 6, (1e-5,))
    y0, dop853 = case.starts[0], peers.scipy_dop853(case)

    def solve(fun, tolerance):
        return vareq.solve_ivp(fun, (0, 86400), y0, case.times, rtol=tolerance, atol=tolerance).y.T

    def quickest(prepare, may_be_lucky):
        points = sweep(prepare, lambda solution: case.error(solution, 0), peers.tolerances(2.3e-14, 4), 1e-5)
        return quickest_within(points, 1e-5, may_be_lucky)

    ours = quickest(lambda tolerance: lambda: solve(case.numpy_f, tolerance), may_be_lucky=False)
    theirs = quickest(lambda tolerance: dop853(tolerance)(y0), may_be_lucky=True)
    our_time, their_time = least_times([ours.job, theirs.job], 1.5)

    def total_over_inside():
        inside = 0.0

        def clocked(t, y):
            nonlocal inside
            start = time.perf_counter()
            f = case.numpy_f(t, y)
            inside += time.perf_counter() - start
            return f

        return timed(lambda: solve(clocked, ours.tolerance))[1] / inside

    return [
        ["Kepler with Φ within 1e-5 m: DOP853's time ÷ ours", number(their_time / our_time)],
        [
            "Our time ÷ the time inside f, with the clock's cost counted as ours",
            number(np.median([total_over_inside() for _ in range(21)])),
        ],
    ]


def trivial():
    def fun(t, y):
        return [y[1], -y[0]]

    def ours():
        return vareq.solve_ivp(fun, (0, 3000), [1.0, 0.0], [3000], rtol=1e-10, atol=1e-10).nfev

    def odeint():
        options = {"tfirst": True, "rtol": 1e-10, "atol": 1e-10, "mxstep": 10**7, "full_output": True}
        return scipy.integrate.odeint(fun, [1.0, 0.0], [0, 3000], **options)[1]["nfe"][-1]

    each = least_times([ours, odeint]) / [ours(), odeint()]
    return [[f"Trivial f: our time for an evaluation ({1e9 * each[0]:.0f} ns) ÷ odeint's", number(each[0] / each[1])]]


def main():
    table("With f in Python", ["measure", "ratio"], kepler() + trivial())
