"""Steps, bounds, log scales, tolerances and further attempts, against closed forms and SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

import vareq
from vareq import Model, Observations
from vareq.estimate.search import _minimum

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

TIMES = np.linspace(0, 4, 21)
LORENZ = Model.from_equations({"x": "s*(y - x)", "y": "x*(r - z) - y", "z": "x*y - b*z"}, ["s", "r", "b"])


def fixed(value):
    return {"value": value, "fixed": True}


def log(value, **more):
    return {"value": value, "scale": "log", **more}


def closed_form_fit(residuals, start):
    """The estimate, and its σ for residuals that are already weighted."""
    found = least_squares(residuals, start, "cs", x_scale="jac", xtol=1e-15, ftol=1e-15, gtol=None)
    root = np.linalg.inv(np.linalg.qr(found.jac, mode="r"))
    return found.x, np.linalg.norm(root, axis=1)


def values(named):
    return np.array(list(named.values()))


@pytest.fixture
def decay_data(rng):
    return Observations(TIMES, 2 * np.exp(-0.7 * TIMES) + 0.01 * rng.normal(size=TIMES.size), "y", sigma=0.01)


@pytest.mark.parametrize("guess", [1e-6, 0.01, 20])
def test_log_scale_keeps_the_cost_and_the_sign(decay_model, decay_data, runs, guess):
    result = vareq.fit(decay_model, decay_data, [log(1, sigma=0.05)], [log(guess)])
    estimate, sigma = closed_form_fit(
        lambda p: np.append((p[0] * np.exp(-p[1] * TIMES) - decay_data.values) / 0.01, (p[0] - 1) / 0.05), [2, 0.7]
    )
    assert result.converged
    assert_allclose(values(result.estimate), estimate, rtol=1e-7)
    assert_allclose(values(result.sigma), sigma, rtol=1e-6)
    assert min(x.min() for x, _ in runs) > 0


def test_log_step_is_gauss_newton_in_the_logarithm():
    result = vareq.fit(Model.from_equations({"y": "0"}), Observations([0, 1], [3, 3], "y"), [log(2)], loops=1)
    assert result.estimate["y"] == pytest.approx(2 * np.exp(0.5), rel=1e-14)


@pytest.mark.parametrize("given", [log(0.01, max=0.5), log(30, min=0.9), {"value": 30, "min": 0.9}])
def test_ends_exactly_on_a_bound(decay_model, decay_data, given):
    result, bound = vareq.fit(decay_model, decay_data, [1], [given]), given.get("max", 0.9)
    shape = np.exp(-bound * TIMES)
    assert (result.converged, result.estimate["k"], result.at_bound) == (True, bound, ["k"])
    assert result.estimate["y"] == pytest.approx(shape @ decay_data.values / (shape @ shape), rel=1e-8)


def test_log_scale_whose_best_value_is_negative(decay_model):
    rising = Observations(TIMES, 1 + 0.01 * TIMES, "y", sigma=0.01)
    result = vareq.fit(decay_model, rising, [1], [log(0.3)])
    assert result.converged
    assert 0 < result.estimate["k"] < 1e-9
    assert result.estimate["y"] == pytest.approx(1.02, rel=1e-8)


def test_linear_problem_lands_on_its_bound_at_once():
    line = Model.from_equations({"y": "a"}, ["a"])
    result = vareq.fit(line, Observations(TIMES, 5 - TIMES, "y"), [1], [{"value": 2, "min": 0}])
    assert len(result.iterations) == 1
    assert result.estimate == {"y": pytest.approx(3), "a": 0}


def test_early_step_does_not_land_on_a_bound(decay_model):
    # Gauss-Newton's first step asks for a negative k, and the cost at k = 0 is lower than at the first guess.
    data = Observations(TIMES, np.exp(-0.1 * TIMES), "y")
    result = vareq.fit(decay_model, data, [fixed(1)], [{"value": 3, "min": 0}])
    assert min(iteration.estimate[0] for iteration in result.iterations) > 0
    assert result.estimate["k"] == pytest.approx(0.1, rel=1e-9)


def test_curved_valley(rng):
    times = np.linspace(50, 125, 16)
    observed = 0.006 * np.exp(6000 / (times + 340)) + rng.normal(size=16)
    model = Model.from_equations({"y": "-b/(t + c)^2*y"}, ["b", "c"])
    guess = {"b": 4e5, "c": 2.5e4, "a": 2}
    result = vareq.fit(model, Observations(times, observed, "y", sigma=1), ["a*exp(b/(50 + c))"], guess)
    estimate, sigma = closed_form_fit(lambda p: p[2] * np.exp(p[0] / (times + p[1])) - observed, [6000, 340, 0.006])
    assert result.converged
    assert len(result.iterations) < 50
    assert_allclose(values(result.estimate), estimate, rtol=1e-6)
    assert_allclose(values(result.sigma), sigma, rtol=1e-4)


def test_tolerances_follow_the_initial_state(rng):
    times = np.linspace(0, 65, 60)

    def curve(p):
        return 1 / (1 + 10 ** -p[1] * np.exp(-p[0] * times))

    observed = curve([1, -24]) + 0.003 * rng.normal(size=60)
    model = Model.from_equations({"y": "r*y*(1 - y)"}, ["r"])
    result = vareq.fit(model, Observations(times, observed, "y", sigma=1), ["10^l"], {"r": 0.125, "l": -3})
    assert result.converged
    assert_allclose(values(result.estimate), closed_form_fit(lambda p: curve(p) - observed, [1.0, -24])[0], rtol=1e-7)


@pytest.mark.parametrize("end", [28, 60])
@pytest.mark.parametrize("relative", [False, True])
def test_tolerances_follow_what_is_observed(decay_model, rng, relative, end):
    times = np.linspace(1, end, 20)
    logs = -times + 0.01 * rng.normal(size=20)
    if relative:
        data = Observations(times, np.exp(logs), "y", sigma=0.01 * np.exp(logs))
        expected = closed_form_fit(lambda k: np.exp(-k * times - logs) - 1, [1.0])[0][0]
    else:
        data, expected = Observations(times, logs, "log(y)"), -(times @ logs) / (times @ times)
    result = vareq.fit(decay_model, data, [fixed(1)], [0.98], t0=0)
    assert result.converged
    assert result.estimate["k"] == pytest.approx(expected, rel=1e-9)


CHAIN = {"a": "-k1*a", "b": "k1*a - k2*b", "c": "k2*b"}


@pytest.mark.parametrize("observed", ["a + b + c", "total"])
def test_column_of_noise_is_undetermined(rng, observed):
    model = Model.from_equations(CHAIN | {"total": "-k1*a + 3*(k1*a - k2*b)/3 + k2*b"}, ["k1", "k2"])
    data = Observations(TIMES, 2 + 0.01 * rng.normal(size=TIMES.size), observed, sigma=0.01)
    result = vareq.fit(model, data, ["s", fixed(0), fixed(0), "s"], {"k1": 1, "k2": 0.4, "s": 1})
    assert (result.converged, result.undetermined) == (True, ["k1", "k2"])
    assert result.estimate == {"k1": 1, "k2": 0.4, "s": pytest.approx(data.values.mean(), rel=1e-10)}
    assert result.sigma["s"] == pytest.approx(0.01 / TIMES.size**0.5)


def test_faint_column_that_is_real_stays(decay_model, decay_data):
    result = vareq.fit(decay_model, decay_data, [2], [1e-14])
    assert result.estimate["k"] == pytest.approx(0.7, abs=0.02)


@pytest.mark.parametrize("method", ["BDF", "Radau", "LSODA"])
def test_scipy_methods(decay_model, decay_data, method):
    result = vareq.fit(decay_model, decay_data, [2], [0.7], method=method, rtol=1e-8)
    estimate, _ = closed_form_fit(lambda p: p[0] * np.exp(-p[1] * TIMES) - decay_data.values, [2, 0.7])
    assert result.converged
    assert_allclose(values(result.estimate), estimate, rtol=1e-5)


def test_further_attempt_that_fails_costs_nothing():
    # The early data alone ask for a slope that takes y below zero before the end.
    times = np.linspace(0, 10, 41)
    data = Observations(times, np.where(times < 3, 1 - 0.3 * times, 0.9), "sqrt(y)", sigma=0.01)
    arguments = Model.from_equations({"y": "-k"}, ["k"]), data, [fixed(1)], [0.01]
    result = vareq.fit(*arguments)
    (expected,), _ = closed_form_fit(lambda k: np.sqrt(1 - k * times) - data.values, [0.01])
    assert (result.converged, result.n_observations) == (True, 41)
    assert result.estimate["k"] == pytest.approx(expected, rel=1e-6)


def test_growing_span_integrates_only_as_far_as_it_fits(runs):
    times = np.linspace(0, 60, 300)
    model = Model.from_equations({"x": "v", "v": "-w^2*x"}, ["w"])
    result = vareq.fit(model, Observations(times, np.cos(3 * times), "x"), [1, 0], [2.2])
    assert result.estimate["w"] == pytest.approx(3, rel=1e-10)
    assert min(point.steps for _, point in runs) < runs[0][1].steps / 5


@pytest.mark.parametrize("observed", ["x", "x + z/10"])
def test_chaotic_arc_reaches_the_minimum(rng, observed):
    def lorenz(t, u):
        return [10 * (u[1] - u[0]), u[0] * (28 - u[2]) - u[1], u[0] * u[1] - 8 / 3 * u[2]]

    times = np.linspace(0, 17, 240)
    x, _, z = solve_ivp(lorenz, (0, 17), [-8, 7, 27], "DOP853", times, rtol=1e-12, atol=1e-12).y
    errors = 0.3 * rng.normal(size=(2, times.size))
    first = x if observed == "x" else x + z / 10
    data = [Observations(times, first + errors[0], observed, 0.3), Observations(times, z + errors[1], "z", 0.3)]
    result = vareq.fit(LORENZ, data, [-8.3, 6.5, 26], [9, 27, 2.5])
    assert result.converged
    # The truth is one candidate, and lies above the minimum by a χ² of six degrees of freedom.
    assert 0 < (errors**2).sum() / 0.09 - result.ssr < 23
    assert np.abs((values(result.estimate) - [-8, 7, 27, 10, 28, 8 / 3]) / values(result.sigma)).max() < 4


def test_arc_too_sensitive_to_fit_is_not_called_converged():
    times = np.linspace(0, 50, 60)
    result = vareq.fit(
        LORENZ, Observations(times, 10 * np.sin(times), "x", 0.1), [1, 1, 20], [10, 28, 2.6], max_iterations=9
    )
    assert not result.converged
    assert "shorter arcs" in result.message


def test_search_that_runs_into_stiffness_gives_up(runs):
    # y lags behind sin(t) less and less as k grows without end.
    model = Model.from_equations({"y": "k*(sin(t) - y)"}, ["k"])
    times = np.linspace(1, 200, 50)
    result = vareq.fit(model, Observations(times, np.sin(times + 0.1), "y"), [fixed(0)], [1], t0=0, mode="classic")
    assert not result.converged
    assert "far more steps" in result.message
    assert sum(getattr(point, "steps", 0) for _, point in runs) < 2e7


def test_lone_outliers_call_for_no_further_attempt(decay_model, rng, monkeypatch):
    attempts, times = [], np.linspace(0, 4, 60)
    monkeypatch.setattr(_minimum, "approach_on_growing_span", lambda *given: attempts.append(given))
    values = rng.normal(2 * np.exp(-times), 0.001)
    vareq.fit(decay_model, vareq.Observations(times, values + 0.05 * (times == times[20]), "y", 0.001), [1], [2])
    assert not attempts
    vareq.fit(decay_model, vareq.Observations(times, values + 0.05 * (times > 2), "y", 0.001), [1], [2])
    assert attempts
