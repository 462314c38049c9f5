"""Likelihood intervals against closed forms."""

import numpy as np
import pytest
import scipy.stats
from helpers import fixed
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from straight_line import ESTIMATE, LINE, TRUE, A, T, fit_line, gls, noisy

import vareq
from vareq import Observations


@pytest.mark.parametrize(("sigma", "quantile"), [(0.3, 1.959964), (None, 2.228139), (ESTIMATE, 2.228139)])
def test_a_linear_model_gives_the_normal_or_students_interval(rng, sigma, quantile):
    values = noisy(rng, 0.3)
    result = fit_line(Observations(T, values, "y", sigma))
    x, covariance, cost, _ = gls(A, values, np.eye(12))
    half = quantile * np.sqrt(covariance[1, 1] * (0.09 if sigma == 0.3 else cost / 10))
    before, profile = result.trajectory([9.0]).state, result.profile("b")
    assert_allclose([x[1] - profile.low, profile.high - x[1]], half, rtol=1e-3)
    assert (profile.low_end, profile.high_end, profile.warnings) == ("found", "found", [])
    assert result.trajectory([9.0]).state == before


@pytest.mark.parametrize("scale", ["linear", "log"])
def test_a_curved_model(decay_model, scale):
    t, values = np.arange(4.0), np.array([2.0, 0.5, 0.3, 0.0])

    def cost(k):
        shape = np.exp(-k * t)
        return (values @ values - (values @ shape) ** 2 / (shape @ shape)) / 0.04

    result = vareq.fit(decay_model, Observations(t, values, "y", 0.2), [1], [{"value": 1, "scale": scale}])
    k, profile = result.estimate["k"], result.profile("k", 0.9)
    expected = [brentq(lambda value: cost(value) - cost(k) - 2.705543, k, end) for end in (0, 9)]
    assert_allclose([profile.low, profile.high], expected, rtol=2e-3)
    assert_allclose(profile.rise, [cost(value) - cost(k) for value in profile.values], atol=1e-5)


@pytest.mark.parametrize(("k", "end"), [({}, (np.inf, "open")), ({"max": 5000}, (5000, "bound"))])
def test_a_rate_that_may_be_as_fast_as_it_likes(k, end):
    data = Observations([0, 1, 2], [2.0, 0.1, 0.0], "y*exp(-k*t)", 0.1)
    profile = vareq.fit(LINE, data, [1], {"b": fixed(0), "k": {"value": 1, **k}}).profile("k")
    assert (profile.high, profile.high_end, profile.low_end) == (*end, "found")


def test_a_log_scale_is_open_towards_zero():
    data = Observations(T, 0.02 * T, "y", 0.5)
    profile = fit_line(data, y=fixed(0), b={"value": 0.1, "scale": "log"}).profile("b")
    assert (profile.low, profile.low_end) == (0, "open")
    assert profile.high == pytest.approx(0.02 + 1.959964 * 0.5 / np.sqrt(T @ T), rel=1e-3)


def test_an_estimate_on_its_bound():
    result = fit_line(Observations(T, -0.01 * T, "y", 0.5), y=fixed(0), b={"value": 1, "min": 0})
    profile = result.profile("b")
    assert (profile.low, profile.low_end) == (0, "bound")
    assert profile.high == pytest.approx(np.sqrt(1e-4 + 3.841459 * 0.25 / (T @ T)) - 0.01, rel=1e-3)


def test_a_model_that_fails_inside_the_interval():
    data = Observations(T, 0.1 + 0 * T, "sqrt(y)", 1)
    profile = fit_line(data, y=0.02, b=fixed(0)).profile("y")
    assert (np.isnan(profile.low), profile.low_end, profile.high_end) == (True, "failed", "found")
    assert "could not be followed" in profile.warnings[0]


def test_a_better_minimum():
    data = [Observations([0], [1.0], "y^2", 0.7), Observations([0], [1.0], "y", 2)]
    assert "The fit is better at y = " in fit_line(data, y=-1, b=fixed(0)).profile("y").warnings[0]


def test_refusals(rng):
    data = Observations(T, noisy(rng, 0.3), "y")
    with pytest.raises(ValueError, match="Did you mean 'b'"):
        fit_line(data).profile("B")
    with pytest.raises(ValueError, match="between 0 and 1"):
        fit_line(data).profile("b", 95)
    with pytest.raises(ValueError, match="needs a converged fit"):
        fit_line(data, max_iterations=0).profile("b")
    assert "has no profile" in fit_line(Observations(T, TRUE, "y")).profile("b").warnings[0]


@pytest.mark.parametrize("scale", ["linear", "log"])
def test_a_rate_whose_profile_is_level_until_the_model_is_too_stiff(decay_model, scale):
    data = Observations([0, 1, 200], [2.0, 0.1, 0.0], "y", 0.1)
    profile = vareq.fit(
        decay_model, data, [1], [{"value": 1, "scale": scale}], max_steps=200_000, mode="classic"
    ).profile("k")
    assert (profile.high, profile.high_end, profile.warnings) == (np.inf, "open", [])
    assert profile.values[-1] < 3000


def test_interval_takes_the_freedom_of_the_least_known_sigma(rng):
    """The mean of four readings has Student's interval for three degrees of freedom, whatever stands beside it."""
    still = vareq.Model.from_equations({"a": "0", "b": "0"})
    few, many = rng.normal(size=4), rng.normal(size=40)
    data = [Observations(range(v.size), v, name, {"estimate": True}) for name, v in zip("ab", (few, many), strict=True)]
    profile = vareq.fit(still, data, [1, 1]).profile("a")
    expected = scipy.stats.t.interval(0.95, 3, few.mean(), scipy.stats.sem(few))
    assert (profile.low, profile.high) == pytest.approx(expected, abs=2e-3)
