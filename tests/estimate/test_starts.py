"""Many starts."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import fixed
from scipy.stats import norm

import vareq
from vareq import Model, Observations
from vareq.estimate.search._starts import _rank
from vareq.estimate.search._state import Outcome

# A peak far from the first guess, beside a smaller one that holds a single search.
STILL, TIMES = Model.from_equations({"y": "0"}), np.linspace(0, 20, 81)
PEAKS = Observations(TIMES, 0.9 * np.exp(-((TIMES - 3) ** 2)) + np.exp(-((TIMES - 14) ** 2)), "exp(-(t - c)^2)", 0.3)


def fit(c, **options):
    return vareq.fit(STILL, PEAKS, [fixed(0)], {"c": c}, **options)


@pytest.mark.parametrize("c", [{"value": 3.2, "min": 0, "max": 20}, 3.2, {"value": 3.2, "scale": "log", "max": 20}])
def test_many_starts_find_what_one_misses(c):
    assert fit(c).estimate["c"] == pytest.approx(3)
    seen = []
    result = fit(c, starts=16, progress=seen.append)
    assert result.estimate["c"] == pytest.approx(14)
    assert (len(result.starts), len(seen)) == (16, 16)
    assert result.starts[0].estimate["c"] == pytest.approx(3)
    assert min(start.cost for start in result.starts) == pytest.approx(-result.log_likelihood)
    assert result.starts[0].cost + result.log_likelihood == pytest.approx(0.2 * np.sqrt(np.pi / 2) / 0.25 / 0.09 / 2)


def test_starts_are_seeded_and_the_same_on_an_executor():
    c = {"value": 3.2, "min": 0, "max": 20}
    with ThreadPoolExecutor(2) as pool:
        assert fit(c, starts=3, executor=pool).starts == fit(c, starts=5).starts[:3]


def test_first_guesses_keep_to_the_bounds_and_fill_them():
    c = {"value": 1, "scale": "log", "min": 1e-3, "max": 1e3}
    decades = np.log10([start.estimate["c"] for start in fit(c, starts=60, max_iterations=0).starts])
    assert np.histogram(decades, 3, (-3, 3))[0] == pytest.approx([20] * 3, abs=9)
    assert np.abs(decades).max() <= 3


def test_a_best_start_that_stands_alone_is_warned_of():
    assert "Only one of the 2 starts" in " ".join(fit({"value": 14.2, "min": -1000, "max": 20}, starts=2).warnings)


def test_starts_at_which_the_model_fails_are_passed_over():
    model, times = Model.from_equations({"y": "a*y^2"}, ["a"]), np.linspace(0, 0.5, 6)
    data = Observations(times, 1 / (1 - times), "y")
    result = vareq.fit(model, data, [fixed(1)], [5], starts=8)
    assert (result.starts[0].cost, result.estimate["a"]) == (np.inf, pytest.approx(1))
    with pytest.raises(vareq.IntegrationError):
        vareq.fit(model, data, [fixed(1)], [{"value": 5, "min": 4}], starts=2)
    with pytest.raises(ValueError, match="whole number from 1 on"):
        vareq.fit(model, data, [fixed(1)], [1], starts=0)


def test_a_blunder_does_not_choose_among_the_starts(rng):
    spring, times = Model.from_equations({"x": "v", "v": "-w^2*x"}, ["w"]), np.linspace(0, 20, 25)
    values = rng.normal(np.cos(3 * times), 0.05) + 30 * (times == times[4])
    w = {"value": 3, "min": 0.1, "max": 3.5}
    result = vareq.fit(spring, Observations(times, values, "x", 0.05), [1, 0], [w], starts=12, edit=True)
    assert np.flatnonzero(result.rejected).tolist() == [4]
    assert result.estimate["w"] == pytest.approx(3, abs=0.01)


def test_starts_are_ranked_as_if_each_outlier_lay_on_the_limit():
    errors = np.append(np.tile([-1.0, 1.0], 10), 50)
    result = vareq.fit(STILL, Observations(range(21), 7 * errors, "y", 7), [1], edit=True)
    expected = -norm.logpdf(7 * errors.clip(max=4), 0, 7).sum()
    assert _rank(Outcome(result._point, result._ending), 4) == pytest.approx(expected)
