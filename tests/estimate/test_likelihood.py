"""σ as a formula, and the log-likelihood, against SciPy's densities of closed forms."""

import numpy as np
import pytest
from helpers import fixed
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import lognorm, multivariate_normal, norm, sem, t

import vareq
from vareq import Observations

TIMES = np.linspace(0, 4, 60)
FORMULA = {"model": "s0 + s1*y"}


def curve(y, k):
    return y * np.exp(-k * TIMES)


@pytest.fixture
def values(rng):
    return rng.normal(curve(5, 0.7), 0.05 + 0.1 * curve(5, 0.7))


@pytest.mark.parametrize("guesses", [(1, 1), (1e-3, 1e-3), (100, 1e-2)])
def test_sigma_as_a_formula_has_the_greatest_likelihood(decay_model, values, guesses):
    params = {"k": 1} | {name: {"value": guess, "min": 1e-6} for name, guess in zip(("s0", "s1"), guesses, strict=True)}
    result = vareq.fit(decay_model, Observations(TIMES, values, "y", FORMULA), [3], params)

    def cost(p):
        return -norm.logpdf(values, curve(*p[:2]), p[2] + p[3] * curve(*p[:2])).sum()

    best = minimize(cost, [5, 0.7, 0.05, 0.1], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-12})
    assert (result.converged, result.warnings) == (True, [])
    assert_allclose(list(result.estimate.values()), best.x, rtol=1e-5)
    assert result.log_likelihood == pytest.approx(-best.fun, abs=1e-8)
    assert (result.aic, result.bic) == pytest.approx((8 + 2 * best.fun, 4 * np.log(60) + 2 * best.fun))
    assert_allclose(result.series[0].sigma, best.x[2] + best.x[3] * curve(*best.x[:2]), rtol=1e-5)


def test_covariance_under_a_formula_is_from_the_expected_information(decay_model, values):
    params = {"k": 1, "s0": fixed(0.05), "s1": fixed(0.1)}
    result = vareq.fit(decay_model, Observations(TIMES, values, "y", FORMULA), [3], params)
    y, k = result.estimate.values()
    rows = np.array([curve(1, k), -TIMES * curve(y, k)]) / (0.05 + 0.1 * curve(y, k))
    assert_allclose(result.covariance, np.linalg.inv((1 + 2 * 0.1**2) * rows @ rows.T), rtol=1e-7)


def test_constant_formula_is_an_estimated_sigma(decay_model, rng):
    values = rng.normal(curve(5, 0.7), 0.1)
    estimated = vareq.fit(decay_model, Observations(TIMES, values, "y", {"estimate": True}), [3], [1])
    result = vareq.fit(decay_model, Observations(TIMES, values, "y", {"model": "s"}), [3], {"k": 1, "s": 1})
    assert result.estimate["s"] == pytest.approx(np.sqrt(np.mean(result.residuals**2)))
    assert result.sigma["k"] == pytest.approx(estimated.sigma["k"], rel=1e-5)
    assert result.sigma["s"] == pytest.approx(result.estimate["s"] / np.sqrt(2 * 60), rel=0.05)
    assert result.aic == pytest.approx(estimated.aic)
    profile = result.profile("k")
    assert (profile.high - profile.low) / 2 == pytest.approx(2.0 * result.sigma["k"], rel=0.03)


def test_formula_that_is_not_positive_is_named(decay_model, values):
    with pytest.raises(ValueError, match=r"σ of 'y' is -2 at t = 0"):
        vareq.fit(decay_model, Observations(TIMES, values, "y", FORMULA), [3], {"k": 1, "s0": 1, "s1": -1})
    with pytest.raises(ValueError, match="takes no other key"):
        Observations(TIMES, values, "y", FORMULA | {"estimate": True})


def test_log_likelihood_at_the_first_guess_has_all_constants_and_no_priors(decay_model, values):
    computed, dispersion = curve(4, 0.6), 0.1 * 0.5 ** np.abs(np.subtract.outer(range(60), range(60)))
    densities = [
        ({"sigma": 0.3}, norm.logpdf(values, computed, 0.3).sum()),
        ({"sigma": {"relative": 0.2}}, norm.logpdf(values, computed, 0.2 * computed).sum()),
        ({"sigma": 0.2, "transform": "log"}, lognorm.logpdf(values, 0.2, scale=computed).sum()),
        ({"dispersion": dispersion}, multivariate_normal.logpdf(values, computed, dispersion)),
        ({}, norm.logpdf(values, computed, np.sqrt(np.mean((values - computed) ** 2))).sum()),
    ]
    for options, expected in densities:
        k = {"value": 0.6, "mean": 1, "sigma": 0.1}
        result = vareq.fit(decay_model, Observations(TIMES, values, "y", **options), [4], [k], max_iterations=0)
        assert result.log_likelihood == pytest.approx(expected, rel=1e-9)
        assert result.aic == pytest.approx(2 * (2 + (not options)) - 2 * expected)


MEAN, READINGS = vareq.Model.from_equations({"y": "0"}), np.array([1.0, 1.3, 0.8, 1.1, 0.7])


def test_interval_under_a_constant_formula_is_students():
    data = Observations(range(5), READINGS, "y", {"model": "s"})
    profile = vareq.fit(MEAN, data, [2], {"s": 1}).profile("y")
    expected = t.interval(0.95, 4, READINGS.mean(), sem(READINGS))
    assert (profile.low, profile.high) == pytest.approx(expected, abs=1e-3)


def test_sigma_that_a_prior_fixes_counts_as_stated():
    data = Observations(range(5), READINGS, "y", {"model": "s"})
    result = vareq.fit(MEAN, data, [2], {"s": {"value": 0.2, "sigma": 1e-6}})
    profile = result.profile("y")
    assert result.sigma["y"] == pytest.approx(0.2 / np.sqrt(5))
    assert (profile.low, profile.high) == pytest.approx(
        norm.interval(0.95, READINGS.mean(), 0.2 / np.sqrt(5)), abs=1e-3
    )


@pytest.mark.parametrize("starts", [1, 6])
@pytest.mark.parametrize("blanks", [1, 30])
@pytest.mark.filterwarnings("ignore:The observations do not determine")
def test_blanks_that_pull_a_formula_to_zero_are_named(rng, blanks, starts):
    times = np.append(np.zeros(blanks), TIMES[1:])
    values = np.where(times > 0, rng.normal(times, 0.2 + 0.05 * times), 0)
    params = {"v": 1} | {name: {"value": 0.1, "min": 0} for name in ("s0", "s1")}
    line = vareq.Model.from_equations({"y": "v"}, ["v"])
    result = vareq.fit(line, Observations(times, values, "y", FORMULA), [fixed(0)], params, starts=starts)
    assert "are exactly 0" in " ".join(result.warnings)
    assert result.converged if blanks == 1 else "has all but vanished at t = 0," in result.message


def test_blunder_that_a_formula_would_swell_around_is_edited_out(decay_model):
    times = np.linspace(0, 4, 20)
    truth, found = 5 * np.exp(-0.7 * times), 0
    params = {"k": 1} | {name: {"value": 0.1, "scale": "log"} for name in ("s0", "s1")}
    for row in range(20):
        errors = np.random.default_rng(row).normal(size=20) + 10 * (times == times[row])
        data = Observations(times, truth + errors * (0.05 + 0.05 * truth), "y", FORMULA)
        found += np.flatnonzero(vareq.fit(decay_model, data, [3], params, edit=True).rejected).tolist() == [row]
    assert found >= 15


def test_formula_without_its_key_is_explained():
    with pytest.raises(ValueError, match='Give a formula as {"model"'):
        Observations([0], [1], "y", "s0 + s1*y")
