"""Steady states, and long runs at rest, against closed forms."""

import numpy as np
import pytest
import scipy.special
import sympy
from numpy.testing import assert_allclose

import vareq
from vareq import Event, Input, Model
from vareq._precision import roundoff

RATES = {"a": 1.3, "b": 0.7, "c": 0.11, "d": 0.37}
CHAIN = Model.from_equations({"A": "-a*A + b*B", "B": "a*A - (b + c)*B + d*C", "C": "c*B - d*C"}, list(RATES))


def python_chain(t, x, p):
    first, second = p[0] * x[0] - p[1] * x[1], p[2] * x[1] - p[3] * x[2]
    return [-first, first - second, second]


def whole(path):
    return np.concatenate([path.state[:, :, None], path.stm, path.sensitivity], axis=2)


def with_partials(values, point):
    point = {sympy.Symbol(name): number for name, number in point.items()}
    parts = [values, *([value.diff(symbol) for value in values] for symbol in point)]
    return np.array([[float(entry.evalf(30, point)) for entry in part] for part in parts]).T


def chain_at_rest(rates):
    A, B, C, a, b, c, d = sympy.symbols("A B C a b c d")
    shares = [b * d, a * d, a * c]
    return with_partials([(A + B + C) * share / sum(shares) for share in shares], {"A": 1, "B": 0, "C": 0} | rates)


def steady(equations, state, params, **options):
    return vareq.propagate(Model.from_equations(equations, list(params)), state, [np.inf], params, **options)


@pytest.mark.parametrize("model", [CHAIN, Model(python_chain, list("ABC"), list(RATES))])
def test_conserved_sum(model):
    path = vareq.propagate(model, [1, 0, 0], [np.inf, 0, np.inf], RATES)
    assert_allclose(whole(path)[[0, 2]], [chain_at_rest(RATES)] * 2, atol=1e-12)
    assert path.state[1].tolist() == [1, 0, 0]


@pytest.mark.parametrize("end", [1e10, 1e15])
def test_a_long_run_at_rest(end):
    path = vareq.propagate(CHAIN, [1, 0, 0], [end], RATES, max_steps=2000)
    assert path.state[0, 0] == pytest.approx(0.293318233296, abs=1e-12)
    assert_allclose(whole(path)[0], chain_at_rest(RATES), atol=1e-12)


@pytest.mark.parametrize("end", [1e12, np.inf])
def test_sums_that_share_their_states(end):
    """A + B ⇌ C ⇌ D. The bound part C + D solves a quadratic."""
    A, B, C, D, a, b, c, d = sympy.symbols("A B C D a b c d")
    totals, constant = A + B + 2 * (C + D), b / a / (1 + c / d)
    bound = (totals + constant - sympy.sqrt((totals + constant) ** 2 - 4 * (A + C + D) * (B + C + D))) / 2
    values = [A + C + D - bound, B + C + D - bound, bound * d / (c + d), bound * c / (c + d)]
    equations = {"A": "b*C - a*A*B", "B": "b*C - a*A*B", "C": "a*A*B - (b + c)*C + d*D", "D": "c*C - d*D"}
    path = vareq.propagate(Model.from_equations(equations, list(RATES)), [1, 2, 0, 0], [end], RATES, max_steps=3000)
    assert_allclose(whole(path)[0], with_partials(values, {"A": 1, "B": 2, "C": 0, "D": 0} | RATES), atol=1e-12)


@pytest.mark.parametrize("seed", range(12))
def test_rates_far_apart(seed):
    rates = dict(zip(RATES, 10 ** np.random.default_rng(seed).uniform(-5, 5, 4), strict=True))
    path = vareq.propagate(CHAIN, [1, 0, 0], [np.inf], rates, rtol=1e-8, atol=1e-12)
    scales = np.array([1, 1, 1, 1, *rates.values()])
    assert_allclose(whole(path)[0] * scales, chain_at_rest(rates) * scales, atol=1e-8)


def test_higher_precision(wide):
    tolerance = 100 * roundoff(wide)
    path = steady({"x": "k - x^2"}, np.ones(1).astype(wide), {"k": 2}, rtol=tolerance, atol=tolerance)
    root = np.sqrt(np.array([2]).astype(wide))[0]
    assert np.abs(whole(path)[0, 0] - np.array([root, 0 * root, 1 / (2 * root)])).max() < 10 * tolerance


def test_the_end_of_an_epidemic():
    """S∞ = −W(−r·S₀·exp(−r·(S₀ + I₀)))/r, which no linear sum fixes."""

    def final(s, i, r):
        return -scipy.special.lambertw(-r * s * np.exp(-r * (s + i))).real / r

    point = np.array([0.99, 0.01, 2.5])
    expected = [final(*point), *((final(*(point + h)) - final(*(point - h))) / 2e-6 for h in 1e-6 * np.eye(3))]
    assert_allclose(whole(steady({"S": "-r*S*I", "I": "r*S*I - I"}, point[:2], {"r": 2.5}))[0, 0], expected, rtol=1e-8)


def test_a_sum_that_depends_on_the_parameters():
    x, y, V, W = sympy.symbols("x y V W")
    path = steady({"x": "(y - x)/V", "y": "(x - y)/W"}, [3, 1], {"V": 0.7, "W": 13})
    expected = with_partials([(V * x + W * y) / (V + W)] * 2, {"x": 3, "y": 1, "V": 0.7, "W": 13})
    assert_allclose(whole(path)[0], expected, atol=1e-11)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-13])
@pytest.mark.parametrize(
    ("equations", "state", "expected"),
    [
        ({"x": "1 - x", "y": "1e-14*(2 - y)"}, [0, 1], [1, 2]),
        ({"x": "1 - x", "y": "1e-14*(2 - y)"}, [1, 1], [1, 2]),
        ({"x": "1e4*(y - x)", "y": "1e4*(x - y) - 1e-6*(y - 3)"}, [1, 0], [3, 3]),
        ({"x": "-x^2", "y": "x^2"}, [1, 0], [0, 1]),
        ({"x": "x*(1 - x)", "y": "0"}, [1e-9, 4], [1, 4]),
        ({"x": "y", "y": "1 - x - y/10"}, [0, 0], [1, 0]),
        ({"x": "(t > 5000) - x", "y": "1e3 < t < 1e3 + 2"}, [0, 0], [1, 2]),
        ({"x": "1 + tanh(t/100 - 50) - x", "y": "exp(-t)"}, [0, 0], [2, 1]),
        ({"x": "0", "y": "0"}, [2, 0], [2, 0]),
    ],
)
def test_what_only_seems_at_rest(equations, state, expected, tolerance):
    path = steady(equations, state, {}, stm=False, rtol=tolerance, atol=tolerance**2 if state[0] == 1e-9 else tolerance)
    assert_allclose(path.state[0], expected, atol=max(30 * tolerance, 1e-11))


@pytest.mark.parametrize("tolerance", [1e-4, 1e-8, 1e-13])
@pytest.mark.parametrize(
    ("equations", "state", "params", "expected"),
    [
        (
            {"a": "100*(b - a)/U", "b": "(100*(a - b) + (c - b)/100)/V", "c": "(b - c)/100/W"},
            [10, 1, 0],
            {"U": 3, "V": 40, "W": 7},
            [1.4, 0.06, 0.8, 0.14, 0.172, -0.008, -0.028],
        ),
        ({"x": "v", "v": "g - 4*x - v/100"}, [1, 0], {"g": 9.8}, [2.45, 0, 0, 0.25]),
        ({"x": "r*x*(1 - x/K)"}, [1], {"r": 0.03, "K": 1e9}, [1e9, 0, 0, 1]),
    ],
)
def test_what_never_comes_to_rest_within_the_tolerance(equations, state, params, expected, tolerance):
    """Rounding errors, or the stepper's own, keep these wavering."""
    path = steady(equations, state, params, rtol=tolerance, atol=tolerance)
    assert_allclose(whole(path)[0, 0], expected, atol=1e-9 + 1e-13 * expected[0])


@pytest.mark.parametrize("tolerance", [1e-4, 1e-6, 1e-10])
def test_python_model_at_loose_tolerances(tolerance):
    rates, model = dict(zip(RATES, [5, 0.7, 0.02, 0.03], strict=True)), Model(python_chain, list("ABC"), list(RATES))
    path = vareq.propagate(model, [1, 0, 0], [np.inf], rates, rtol=tolerance, atol=tolerance, max_steps=5000)
    assert_allclose(whole(path)[0], chain_at_rest(rates), atol=1e-9)


def test_a_rest_that_is_being_left():
    path = steady({"S": "-0.3*S*I", "I": "0.3*S*I - 0.1*I"}, [1, 1e-10], {}, rtol=1e-6, atol=1e-6, stm=False)
    assert path.state[0, 0] == pytest.approx(-scipy.special.lambertw(-3 * np.exp(-3)).real / 3, rel=1e-3)


def test_an_unstable_rest_that_nothing_disturbs():
    assert_allclose(
        steady({"x": "1 - x - x*y", "y": "y*(x - 0.5)"}, [3, 0], {}, stm=False).state[0], [1, 0], atol=1e-13
    )


def test_a_long_run_is_rescued_from_the_rounding_of_its_slopes():
    """∂x/∂r tends to 0, but its slope x·(1 − x/K) is rounded to 1e-7."""
    with pytest.warns(UserWarning, match="Rounding errors in the right-hand side exceed the tolerance"):
        path = vareq.propagate(Model.from_equations({"x": "r*x*(1 - x/K)"}, ["r", "K"]), [1], [3000], [0.03, 1e9])
    assert_allclose(whole(path)[0, 0], [1e9, 0, 0, 1], atol=1e-3)
    assert path.state[0, 0] == pytest.approx(1e9, rel=1e-12)


def test_robertson():
    equations = {"a": "-0.04*a + 1e4*b*c", "b": "0.04*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"}
    assert_allclose(steady(equations, [1, 0, 0], {}, stm=False).state[0], [0, 0, 1], atol=1e-10)


def test_after_the_last_event_and_input():
    events, inputs = [Event("T", every=100, until=450, set={"A": "A + dose"})], {"u": Input([0, 900], [0, 5], "hold")}
    model = Model.from_equations(
        {"A": "-k*A", "area": "A", "x": "u - x"}, ["k", "dose", "T"], events=events, inputs=inputs
    )
    path = vareq.propagate(model, [0, 0, 0], [10, np.inf], [0.5, 3, 20], stm=False, dense=True)
    assert_allclose(whole(path)[1], [[0, 0, 0, 0], [30, -60, 10, 0], [5, 0, 0, 0]], atol=1e-10)
    assert_allclose(path.at([21, 1e200, np.inf]).state[:, 1], [6 * (1 - np.exp(-0.5)), 30, 30], rtol=1e-11)


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        ({"x": "-x", "y": "1"}, "no steady state: y still changes"),
        ({"x": "-x", "y": "1/(1 + t)"}, "no steady state: y still changes"),
        ({"x": "y - x + 1", "y": "x - y"}, "[Nn]o steady state"),
        ({"x": "1e3*(y - x) + 1e-6", "y": "1e3*(x - y)"}, "[Nn]o steady state"),
        ({"x": "y", "y": "-x"}, "No steady state was reached.* budget"),
        ({"x": "-x", "y": "y"}, "No steady state was reached"),
    ],
)
def test_none(equations, message):
    with pytest.raises(vareq.IntegrationError, match=message):
        steady(equations, [1, 1], {}, max_steps=20_000)


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        ([-np.inf], {}, "must be finite"),
        ([np.inf, np.nan], {}, "must be finite"),
        ([np.inf], {"mode": "classic"}, "needs the default integrator"),
        ([np.inf], {"method": "LSODA"}, "needs the default integrator"),
        ([np.inf], {"events": [Event(every=1)]}, "repeats for ever"),
    ],
)
def test_bad_input(times, options, message):
    with pytest.raises(ValueError, match=message):
        vareq.propagate(CHAIN, [1, 0, 0], times, RATES, **options)
