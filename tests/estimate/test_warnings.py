"""The reasons for doubt that a result lists. None of these is a Python warning, which would fail the test."""

import runpy

import numpy as np
import pytest
from helpers import ROOT, fixed
from scipy.stats import chi2
from straight_line import LINE, TRUE, A, T, fit_line, noisy

import vareq
from vareq import Arc, Observations


def only(result):
    (sentence,) = result.warnings
    assert f"Warning: {sentence}" in repr(result)
    return sentence


@pytest.mark.parametrize(("chance", "count"), [(3e-3, 0), (3e-4, 1)])
def test_the_variance_factor(chance, count):
    errors = (-1.0) ** np.arange(12)
    errors -= A @ np.linalg.lstsq(A, errors)[0]
    errors *= np.sqrt(chi2.isf(chance, 10) / (errors @ errors))
    warnings = fit_line(Observations(T, TRUE + errors, "y", 1)).warnings
    assert ["far more than the stated σ allow" in sentence for sentence in warnings] == [True] * count


def test_a_stated_sigma_is_judged_beside_an_estimated_one(rng):
    data = [Observations(T, noisy(rng, 0.3), "y", sigma) for sigma in (0.1, {"estimate": True})]
    assert "of the series with a stated σ" in only(fit_line(data))


def test_a_prior_that_the_data_contradict(rng):
    t = np.linspace(0, 4, 200)
    data = Observations(t, rng.normal(2 * t, 0.1), "y")
    assert "farther from their priors" in only(fit_line(data, b={"value": 3, "sigma": 0.1}))


def test_residuals_that_follow_one_another(rng):
    t = rng.permutation(np.linspace(0, 4, 40))
    assert "'y' follow one another" in only(fit_line(Observations(t, t + 0.1 * t**2, "y")))


def test_short_arcs_are_pooled():
    t = np.linspace(0, 4, 7)
    assert "'y' follow one another" in only(fit_line([Arc(Observations(t, 0.1 * t**2, "y"))] * 8, b=fixed(0)))


def test_correlation_that_the_dispersion_states(rng):
    t = np.linspace(0, 4, 80)
    dispersion = np.exp(-np.abs(t[:, None] - t))
    values = t + np.linalg.cholesky(dispersion) @ rng.standard_normal(80)
    assert fit_line(Observations(t, values, "y", dispersion=dispersion)).warnings == []
    assert "follow one another" in only(fit_line(Observations(t, values, "y", 1)))


def test_perfect_data(decay_model):
    t = np.linspace(0, 4, 80)
    assert vareq.fit(decay_model, Observations(t, np.exp(-t), "y"), [2], [2]).warnings == []


def test_series_without_sigma_that_scatter_differently(rng):
    data = [Observations(T, noisy(rng, sigma), "y", name=name) for name, sigma in (("p", 0.01), ("q", 0.5))]
    assert "'q' scatters far more than 'p'" in fit_line(data).warnings[-1]


def test_a_bound(rng):
    assert "on a bound of b" in only(fit_line(Observations(T, noisy(rng, 1), "y"), b={"value": 1, "max": 1.5}))


def test_an_estimate_that_runs_away():
    def saturating(values):
        return vareq.fit(LINE, Observations(T, values, "t/(1 + t/K)", 0.1), [fixed(0)], {"b": fixed(0), "K": 1})

    assert "K has run far" in only(saturating(T / (1 + T / 1e4)))
    assert saturating(T / (1 + T / 3)).warnings == []


@pytest.mark.parametrize("case", ["priors", "estimated", "events"])
def test_intervals_cover_and_right_models_draw_no_warnings(case):
    script = runpy.run_path(ROOT / "benchmarks" / "coverage.py")
    coverage, doubted = script["simulate"](script[case], 150)
    assert 0.92 <= coverage.mean() <= 0.98
    assert doubted < 0.02
