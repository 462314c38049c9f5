"""The global error against closed forms and mpmath, in every kernel."""

import math
import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
import scipy.special
from helpers import decay
from numpy.testing import assert_allclose, assert_array_equal

import vareq
from vareq._precision import from_text, roundoff
from vareq.integrate._kernels import INSTRUCTION_SETS
from vareq.paper._exact import exactly, kepler, mp, rounded

END = 20


def linear(matrix, y0):
    return lambda t, y: matrix @ y, y0, lambda: scipy.linalg.expm(END * matrix) @ y0


def orbit(e):
    y0 = [1 - e, 0, 0, 0, math.sqrt((1 + e) / (1 - e)), 0]
    return (
        lambda t, y: [*y[3:], *(-y[:3] / np.linalg.norm(y[:3]) ** 3)],
        y0,
        lambda: rounded(kepler([mp.mpf(v) for v in y0], [1], mp.mpf(END))),
    )


def by_dop853(fun, y0):
    return fun, y0, lambda: scipy.integrate.solve_ivp(fun, (0, END), y0, "DOP853", rtol=3e-14, atol=1e-16).y[:, -1]


def tridiagonal(n):
    return np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n)


def chain(rates):
    return np.diag(rates, -1) - np.diag([*rates, 0])


def bessel(t, y):
    return [y[1], -y[1] / (t + 1) - (1 - 0.25 / (t + 1) ** 2) * y[0]]


def half_order(x):
    return [scipy.special.jv(0.5, x), scipy.special.jvp(0.5, x)]


def on_torus(t, y):
    r = math.hypot(y[0], y[1])
    return [-y[1] - y[0] * y[2] / r, y[0] - y[1] * y[2] / r, y[0] / r]


# The non-stiff DETEST problems of Hull, Enright, Fellen and Sedgwick (1972), but for the five planets of C5.
DETEST = {
    "A1": (decay, [1], lambda: [math.exp(-END)]),
    "A2": (lambda t, y: -(y**3) / 2, [1], lambda: [(1 + END) ** -0.5]),
    "A3": (lambda t, y: y * math.cos(t), [1], lambda: [math.exp(math.sin(END))]),
    "A4": (lambda t, y: y / 4 * (1 - y / 20), [1], lambda: [20 / (1 + 19 * math.exp(-END / 4))]),
    "A5": by_dop853(lambda t, y: (y - t) / (y + t), [4]),
    "B1": by_dop853(lambda t, y: [2 * (y[0] - y[0] * y[1]), y[0] * y[1] - y[1]], [1, 3]),
    "B2": linear(np.array([[-1.0, 1, 0], [1, -2, 1], [0, 1, -1]]), [2, 0, 1]),
    "B3": by_dop853(lambda t, y: [-y[0], y[0] - y[1] ** 2, y[1] ** 2], [1, 0, 0]),
    "B4": (
        on_torus,
        [3, 0, 0],
        lambda: [*(2 + math.cos(END)) * np.array([math.cos(END), math.sin(END)]), math.sin(END)],
    ),
    "B5": (
        lambda t, y: [y[1] * y[2], -y[0] * y[2], -0.51 * y[0] * y[1]],
        [0, 1, 1],
        lambda: [float(mpmath.ellipfun(kind, END, m=0.51)) for kind in ("sn", "cn", "dn")],
    ),
    "C1": linear(chain(np.ones(9)), np.eye(10)[0]),
    "C2": linear(chain(np.arange(1.0, 10)), np.eye(10)[0]),
    "C3": linear(tridiagonal(10), np.eye(10)[0]),
    "C4": linear(tridiagonal(51), np.eye(51)[0]),
    **{f"D{number}": orbit(e) for number, e in enumerate([0.1, 0.3, 0.5, 0.7, 0.9], 1)},
    "E1": (bessel, half_order(1), lambda: half_order(1 + END)),
    "E2": by_dop853(lambda t, y: [y[1], (1 - y[0] ** 2) * y[1] - y[0]], [2, 0]),
    "E3": by_dop853(lambda t, y: [y[1], y[0] ** 3 / 6 - y[0] + 2 * math.sin(2.78535 * t)], [0, 0]),
    "E4": by_dop853(lambda t, y: [y[1], 0.032 - 0.4 * y[1] ** 2], [30, 0]),
    "E5": by_dop853(lambda t, y: [y[1], math.sqrt(1 + y[1] ** 2) / (25 - t)], [0, 0]),
}


@pytest.mark.parametrize("name", DETEST)
def test_error_falls_with_the_tolerance(name, mode):
    fun, y0, solution = DETEST[name]
    exact, tolerances = np.array(solution()), np.array([1e-4, 1e-8, 1e-12])
    ends = [vareq.solve_ivp(fun, (0, END), y0, rtol=tol, atol=tol, mode=mode).y[:, -1] for tol in tolerances]
    errors = np.abs(ends - exact).max(axis=1) / max(1, np.abs(exact).max())
    # An orbit's error grows with the square of time.
    assert (errors < (2e4 if name[0] == "D" else 300) * tolerances).all()
    # A solution that comes to rest in stable steps may end far within a loose tolerance.
    assert (errors[1:] < np.maximum(errors[:-1], tolerances[1:])).all()
    assert errors[2] < max(1e-4 * errors[0], tolerances[2])


@pytest.mark.parametrize("isa", INSTRUCTION_SETS)
def test_random_linear_systems(isa, monkeypatch, rng):
    """Every size up to two vector registers and a bit, for the sake of the padding."""
    monkeypatch.setenv("VAREQ_ISA", isa)
    for n in range(1, 20):
        matrix, y0, times = rng.normal(size=(n, n)) / n**0.5, rng.normal(size=n), np.sort(rng.uniform(0, 2, 5))
        result = vareq.solve_ivp(lambda t, y, a: a @ y, (0, 2), y0, times, True, args=(matrix,), rtol=1e-13, atol=1e-13)
        exact = np.transpose([scipy.linalg.expm(t * matrix) @ y0 for t in times])
        assert_allclose([result.y, result.sol(times)], [exact, exact], atol=1e-11)


def test_unknown_instruction_set(monkeypatch):
    monkeypatch.setenv("VAREQ_ISA", "mmx")
    with pytest.raises(ValueError, match="baseline"):
        vareq.solve_ivp(decay, (0, 1), [1])


def test_tuned_steps_add_up_exactly():
    times = vareq.solve_ivp(lambda t, y: [y[1], -y[0]], (0.1, 3000), [1, 0]).t
    assert vareq.solve_ivp(lambda t, y: [y[1], -y[0], 1], (0, 3000), [1, 0, 0], rtol=1e-13).y[2, -1] == 3000
    assert sum(map(Fraction, np.diff(times))) == Fraction(3000) - Fraction(0.1)


def test_classic_solve_ivp_takes_depacs_steps():
    result = vareq.solve_ivp(DETEST["B1"][0], (0, 5), [1, 3], mode="classic")
    run = vareq.Depac(DETEST["B1"][0], 0, [1, 3], 1e-10, 1e-12, every_step=True, tstop=5)
    for t, y in zip(result.t[1:-1], result.y.T[1:], strict=False):
        run.advance(5)
        assert run.t == t
        assert_array_equal(run.y, y)


def test_higher_precision(wide):
    tolerance = 100 * roundoff(wide)
    start, end, middle, rate, half = from_text(["0.1", "2.3", "1.7", "0.3", "0.5"], wide)
    result = vareq.solve_ivp(
        lambda t, y: -rate * t * y, (start, end), np.ones(1, wide), t_eval=np.array([middle, end], wide),
        dense_output=True, events=lambda t, y: y[0] - half, rtol=tolerance, atol=tolerance, breakpoints=[rate],
    )  # fmt: skip

    def exact(t):
        return mp.exp(-mp.mpf("0.15") * (mp.mpf(t) ** 2 - mp.mpf("0.01")))

    assert result.t.dtype == result.y.dtype == result.t_events[0].dtype == wide
    pairs = [
        (result.y[0, 1], exact("2.3")),
        (pickle.loads(pickle.dumps(result)).sol(middle)[0], exact("1.7")),
        (half, exact(exactly(result.t_events[0][0]))),
    ]
    assert all(abs(exactly(ours) - theirs) < 10 * tolerance for ours, theirs in pairs)


def test_double_values_in_a_wider_run_are_pointed_out(wide):
    with pytest.warns(UserWarning, match="float64"):
        vareq.solve_ivp(lambda t, y: [math.cos(t)], (0, 1), np.zeros(1, wide))
    with pytest.raises(ValueError, match="double precision only"):
        vareq.solve_ivp(decay, (0, 1), np.ones(1, wide), mode="classic")


@pytest.mark.parametrize("centre", [3, 5, 7])
def test_a_flat_start_does_not_hide_a_later_pulse(centre):
    result = vareq.solve_ivp(lambda t, y: math.exp(-4 * (t - centre) ** 2), (0, 10), [0])
    assert result.y[0, -1] == pytest.approx(math.sqrt(math.pi) / 2, rel=1e-8)
