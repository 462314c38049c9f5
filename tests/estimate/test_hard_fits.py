"""Kinks, saddles, singular minima, hidden blunders and slips in the call, against closed forms fitted by SciPy."""

import numpy as np
import pytest
from helpers import fixed
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, least_squares

import vareq
from vareq import Arc, Event, Model, Observations

TIMES = np.linspace(0.5, 10, 20)
SAMPLES = np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 24])
NAMES = ["ka", "ke", "V", "lag"]
BY_EVENT = Model.from_equations(
    {"A": "-ka*A", "C": "ka*A/V - ke*C"}, NAMES, events=[Event("lag", set={"A": "A + 100"})]
)
BY_SWITCH = Model.from_equations({"A": "-ka*A*(t > lag)", "C": "ka*A*(t > lag)/V - ke*C"}, NAMES)


def least_ssr(residuals, start, low=-np.inf, high=np.inf):
    return 2 * least_squares(residuals, start, bounds=(low, high), xtol=1e-12, ftol=1e-12, gtol=None).cost


def level(ka, ke, volume, lag):
    since = np.maximum(SAMPLES - lag, 0)
    return 100 / volume * ka / (ka - ke) * (np.exp(-ke * since) - np.exp(-ka * since))


def levels(seed, ka=1.2, lag=0.0):
    return Observations(SAMPLES, np.random.default_rng(seed).normal(level(ka, 0.15, 10, lag), 0.1), "C", 0.1)


def least_for_lags(data, low, high):
    start = [1.2, 0.15, 10, (low + high) / 2]
    return least_ssr(lambda p: (level(*p) - data.values) / 0.1, start, [0, 0, 0, low], [99, 99, 99, high])


@pytest.mark.parametrize(("model", "dose"), [(BY_EVENT, 0), (BY_SWITCH, 100)])
@pytest.mark.parametrize("guess", [0.3, 0.7])
def test_lag_on_a_sample_ends_at_the_lower_of_its_minima(model, dose, guess):
    for data in (levels(seed, lag=0.5) for seed in range(30, 38)):
        result = vareq.fit(model, data, [fixed(dose), fixed(0)], [1, 0.2, 8, guess], t0=0)
        assert result.converged
        assert result.ssr == pytest.approx(min(least_for_lags(data, 0.25, 0.5), least_for_lags(data, 0.5, 1)), abs=2e-3)


def test_lag_that_comes_to_t0_is_named():
    endings = set()
    for data in map(levels, range(8)):
        result = vareq.fit(BY_EVENT, data, [fixed(0), fixed(0)], [1, 0.2, 8, 0.1], t0=0)
        assert result.ssr == pytest.approx(least_for_lags(data, 0, 0.25), abs=0.01)
        assert result.converged or "depends on lag, has come to t0 = 0" in result.message
        endings.add(result.converged)
    assert endings == {True, False}


@pytest.mark.filterwarnings("ignore:The observations do not determine")
def test_rates_that_coincide_at_the_minimum():
    chain = Model.from_equations({"A": "-k1*A", "B": "k1*A - k2*B", "C": "k2*B"}, ["k1", "k2"])
    truth, coinciding = 1 - (0.75 * np.exp(-0.6 * TIMES) - 0.6 * np.exp(-0.75 * TIMES)) / 0.15, 0
    for values in (np.random.default_rng(seed).normal(truth, 0.01) for seed in range(10)):
        result = vareq.fit(chain, Observations(TIMES, values, "C", 0.01), [fixed(1), fixed(0), fixed(0)], [0.3, 1.2], 0)
        alike = least_ssr(lambda k, values=values: (1 - (1 + k * TIMES) * np.exp(-k * TIMES) - values) / 0.01, [0.6])
        assert result.converged
        assert result.ssr < alike + 1e-3
        coinciding += result.ssr > alike - 1e-3
    assert coinciding > 1


@pytest.mark.parametrize("is_on_it", [False, True])
def test_equal_first_guesses_do_not_end_on_the_saddle(is_on_it):
    model = Model.from_equations({"a": "-k1*a", "b": "-k2*b"}, ["k1", "k2"])
    data = Observations(TIMES, np.exp(-2 * TIMES) + np.exp(-0.2 * TIMES), "a + b", 0.01)
    saddle = brentq(lambda k: (2 * np.exp(-k * TIMES) - data.values) @ (TIMES * np.exp(-k * TIMES)), 0.2, 2)
    result = vareq.fit(model, data, [fixed(1), fixed(1)], [saddle if is_on_it else 1] * 2, t0=0)
    assert (result.converged, result.warnings) == (True, [])
    assert_allclose(sorted(result.estimate.values()), [0.2, 2], rtol=1e-8)


def test_large_residuals_do_not_slow_the_search():
    """Each of Gauss and Newton's steps would take only a tenth off the distance from x = 0."""
    data = [Observations([0], [-1], "x", 1), Observations([0], [1], "0.9*x^2 + x", 1)]
    result = vareq.fit(Model.from_equations({"x": "0"}), data, [0.1])
    assert (result.estimate["x"], result.converged) == (pytest.approx(0, abs=2e-6), True)
    assert len(result.iterations) < 12


def test_first_guess_that_diverges_is_soon_left(decay_model, runs):
    result = vareq.fit(decay_model, Observations(TIMES, 2 * np.exp(-0.7 * TIMES), "y", 0.02), [fixed(2)], [-4], 0)
    assert result.estimate == pytest.approx({"k": 0.7})
    # Direct steps would need one for each factor e, of which there are 40.
    assert len(runs) < 35


def test_first_guesses_that_are_all_but_zero(decay_model):
    result = vareq.fit(decay_model, Observations(TIMES - 0.5, 2 * np.exp(0.35 - 0.7 * TIMES), "y", 0.02), [1e-12], [0])
    assert result.estimate == pytest.approx({"y": 2, "k": 0.7})


@pytest.mark.filterwarnings("ignore:The observations do not determine ka")
@pytest.mark.parametrize("most", [100, 1000])
def test_rate_that_has_lost_its_effect_on_a_bound_leaves_the_others_their_sigma(most):
    params = [{"value": 2, "min": 0, "max": most}, 0.2, 8, fixed(0)]
    fits = (vareq.fit(BY_EVENT, levels(seed, ka=500), [fixed(0), fixed(0)], params, t0=0) for seed in range(20))
    result = next(one for one in fits if one.at_bound == ["ka"])
    design = np.exp(-0.15 * SAMPLES) * np.array([-np.ones(SAMPLES.size), -10 * SAMPLES]) / 0.1
    at_once = np.sqrt(np.diag(np.linalg.inv(design @ design.T)))
    assert_allclose([result.sigma["V"], result.sigma["ke"]], at_once, rtol=0.1)
    assert "ka has lost its effect" in " ".join(result.warnings)


@pytest.mark.filterwarnings("ignore:The observations do not determine")
def test_epidemic_with_a_rate_in_the_wrong_unit_is_not_passed_in_silence(rng):
    sir, times = Model.from_equations({"S": "-b*S*I", "I": "b*S*I - g*I"}, ["b", "g"]), np.linspace(0, 30, 16)
    # So early, all are still susceptible.
    data = Observations(times, rng.normal(1, 0.03, 16) * 100 * np.exp(0.2 * times), "I")
    result = vareq.fit(sir, data, [fixed(1.4e9), fixed(100)], [1e6 * 0.3 / 1.4e9, 0.1])
    assert result.ssr < data.values @ data.values
    assert result.ssr < 0.01 * data.values @ data.values or result.warnings


def test_fit_that_is_worse_than_a_constant(decay_model, rng):
    data = Observations(TIMES, rng.normal(5, 1, TIMES.size), "y")
    result = vareq.fit(decay_model, data, [fixed(-20)], [{"value": 0.01, "max": 0.02}], t0=0)
    assert "worse than a constant" in " ".join(result.warnings)
    assert vareq.fit(decay_model, data, [1], [0.01], t0=0).warnings == []


@pytest.mark.parametrize("count", [7, 10, 20])
@pytest.mark.parametrize("sigma", [None, 0.02])
def test_blunder_that_the_fit_would_follow_is_edited_out(decay_model, rng, count, sigma):
    times = np.linspace(0, 6, count)
    values = rng.normal(2 * np.exp(-times / 2), 0.02) * np.where(times == 0, 10, 1)
    result = vareq.fit(decay_model, Observations(times, values, "y", sigma), [1], [1], edit=np.True_)
    assert np.flatnonzero(result.rejected).tolist() == [0]
    assert result.estimate["k"] == pytest.approx(0.5, abs=0.03)


def test_editing_allows_for_the_freedom_that_the_fit_absorbs():
    """Pairs of readings each have a level of their own, so their residuals show half of the variance."""
    still = Model.from_equations({"y": "0"})
    for half, is_outlier in (7.5, False), (10.5, True):
        arcs = [Arc(Observations([0, 1], [-size, size], "y")) for size in [half] + [0.9, 1.1] * 6]
        result = vareq.fit(still, arcs, [{"value": 0, "sigma": 1e3}], edit=True)
        assert result.rejected.tolist() == [is_outlier] * 2 + [False] * 24


def test_replicates_do_not_follow_one_another_in_any_order(decay_model, rng):
    times = np.repeat(np.arange(5.0), 10)
    values = np.sort(rng.normal(2 * np.exp(-0.5 * times), 0.05).reshape(5, 10)).ravel()
    assert vareq.fit(decay_model, Observations(times, values, "y"), [1], [1]).warnings == []


def test_row_whose_relative_sigma_was_zero_on_the_way_takes_part(rng):
    """At the first guess the dose comes after the first sample."""
    data = Observations(SAMPLES, rng.normal(1, 0.02, SAMPLES.size) * level(1.2, 0.15, 10, 0.1), "C", {"relative": 0.02})
    result = vareq.fit(BY_EVENT, data, [fixed(0), fixed(0)], [1, 0.2, 8, 0.4], t0=0)
    assert (result.converged, result.n_observations, result.warnings) == (True, SAMPLES.size, [])
    assert result.estimate["lag"] == pytest.approx(0.1, abs=0.015)


@pytest.mark.parametrize("options", [{}, {"edit": True}])
@pytest.mark.parametrize("sigma", [None, {"relative": 0.02}, {"estimate": True}])
def test_max_iterations_counts_all_corrections(decay_model, rng, sigma, options):
    data = Observations(TIMES, rng.normal(1, 0.02, TIMES.size) * np.exp(-0.5 * TIMES), "y", sigma)
    result = vareq.fit(decay_model, data, [1000], [-1], t0=0, max_iterations=5, **options)
    assert (result.converged, len(result.iterations)) == (False, 5)


@pytest.mark.parametrize("count", [4, 6])
def test_own_sigma_for_each_short_arc_is_warned_of(decay_model, rng, count):
    times, shared = np.linspace(0, 3, count), {"estimate": True}
    values = rng.normal(2 * np.exp(-0.5 * times), 0.05, (8, count))
    own = [Arc(Observations(times, row, "y", {"estimate": True})) for row in values]
    assert "share one σ" in " ".join(vareq.fit(decay_model, own, [1], [1]).warnings)
    assert (
        vareq.fit(decay_model, [Arc(Observations(times, row, "y", shared)) for row in values], [1], [1]).warnings == []
    )


def test_value_that_nothing_uses_is_named_with_the_one_that_was_meant():
    model, data = Model.from_equations({"y": "-k*y/WT"}, ["k", "WT"]), Observations([0, 1, 2], [2, 1, 0.5], "y")
    with pytest.warns(UserWarning, match="'Wt' is given, but nothing uses it.*'WT'"):
        vareq.fit(model, [Arc(data, params={"Wt": fixed(50)})], [1], {"k": 40, "WT": fixed(70)})
    with pytest.warns(UserWarning, match="'dose' is given, but nothing uses it"):
        vareq.fit(model, data, [1], {"k": 40, "WT": fixed(70), "dose": fixed(1)})


class Labelled:
    """As much of a pandas Series as counts here: its `keys` are the labels, but it iterates over the values."""

    def __init__(self, **entries):
        self.keys, self._values = entries.keys, np.array(list(entries.values()))

    def __iter__(self):
        return iter(self._values)

    def __array__(self, dtype=None, copy=None):
        return self._values


def test_labelled_values_are_taken_by_label():
    model = Model.from_equations({"y": "b - k*y", "z": "0"}, ["k", "b"])
    state, params = Labelled(z=5.0, y=1.0), Labelled(b=0.0, k=1.0)
    assert_allclose(vareq.propagate(model, state, [0, 1], params).state[1], [np.exp(-1), 5], rtol=1e-8)
    data = [Observations([0, 1, 2], [1, 2, 3], name) for name in "yz"]
    assert vareq.fit(model, data, state, params, max_iterations=0).estimate == {"y": 1, "z": 5, "k": 1, "b": 0}


def test_part_of_sigma_that_a_blunder_drove_to_nothing_returns(decay_model):
    times = np.linspace(0, 6, 30)
    truth = 100 * np.exp(-0.5 * times)

    def fit(values, **options):
        data = Observations(times, values, "y", {"relative": 0.1, "absolute": 1.0, "estimate": True})
        return vareq.fit(decay_model, data, [80], [0.4], **options)

    for seed in range(6):
        values = np.random.default_rng(seed).normal(truth, np.hypot(0.05 * truth, 1.5))
        values[5] = 10 * truth[5]
        edited = fit(values, edit=True)
        assert edited.sigma == pytest.approx(fit(np.where(edited.rejected, np.nan, values)).sigma, rel=1e-3)


@pytest.mark.parametrize("edge", [0.05, 0.09])
def test_narrow_valley_that_ends_where_the_model_fails_is_not_converged(rng, edge):
    years = np.linspace(2000, 2020, 30)
    data = Observations(years, rng.normal(0.1 * years - 196, 0.05), f"y + b*t + 1e-9*sqrt({edge} - b)")
    result = vareq.fit(Model.from_equations({"y": "0"}), data, [1], {"b": 0.001})
    assert result.estimate["b"] == pytest.approx(edge)
    assert not result.converged
    assert "the model fails" in result.message


@pytest.mark.parametrize(
    ("rate", "a"), [("a + b", {"value": 0.009, "max": 0.01}), ("b*a^0.2", {"value": 0.5, "max": 1})]
)
def test_a_bound_does_not_pass_for_knowledge(rng, rate, a):
    data = Observations(TIMES, rng.normal(2 * np.exp(-0.5 * TIMES), 0.02), "y", 0.02)
    with pytest.warns(UserWarning, match="do not determine a, b"):
        result = vareq.fit(Model.from_equations({"y": f"-({rate})*y"}, ["a", "b"]), data, [1], [a, 0.3])
    assert result.sigma["b"] == np.inf


@pytest.mark.filterwarnings("ignore:The observations do not determine")
def test_rate_that_drifts_over_level_ground_is_warned_of():
    """The first sample comes after the absorption, and by chance it is too high for any rate."""
    times = np.linspace(2.5, 20, 8)
    data = Observations(times, 10 * np.exp(-0.2 * times) * np.where(times < 3, 1.03, 1), "C", 0.03, transform="log")
    result = vareq.fit(BY_EVENT, data, [fixed(0), fixed(0)], [1.5, 0.2, 10, fixed(0)], t0=0)
    assert result.sigma["ka"] > 1000
    assert any("ka" in warning for warning in result.warnings)


def test_two_short_series_with_their_own_sigma_draw_no_warning(decay_model, rng):
    """Their weights are uncertain, but that adds only a third to the variance."""
    times = np.linspace(0, 3, 8)
    data = [Observations(times, rng.normal(2 * np.exp(-times), s), "y", {"estimate": True}) for s in (0.02, 0.03)]
    assert vareq.fit(decay_model, data, [1], [2]).warnings == []


@pytest.mark.parametrize("seed", [2, 7])
def test_minimum_that_explains_nothing_calls_for_a_growing_span(seed):
    def slopes(_, z):
        return [z[0] - 0.1 * z[0] * z[1], 0.075 * z[0] * z[1] - 1.5 * z[1]]

    times, truth, rng = np.linspace(0, 15, 20), np.array([1, 0.1, 1.5, 0.075]), np.random.default_rng(seed)
    values = solve_ivp(slopes, (0, 15), [10, 5], t_eval=times, rtol=1e-9).y * np.exp(0.05 * rng.normal(size=(2, 20)))
    model = Model.from_equations({"x": "a*x - b*x*y", "y": "d*x*y - c*y"}, list("abcd"))
    data = [Observations(times, row, name, transform="log") for row, name in zip(values, "xy", strict=True)]
    guesses = [{"value": value, "scale": "log"} for value in truth * np.exp(rng.uniform(-1.1, 1.1, 4))]
    assert_allclose(list(vareq.fit(model, data, [fixed(10), fixed(5)], guesses).estimate.values()), truth, rtol=0.06)


@pytest.mark.parametrize("guess", [1e-9, 1e-20])
def test_unknown_on_a_log_scale_returns_from_all_but_zero(decay_model, guess):
    data = Observations(TIMES, 2 * np.exp(-0.5 * TIMES) + 0.3, "y + c", 0.02)
    result = vareq.fit(decay_model, data, [2], {"k": 0.5, "c": {"value": guess, "scale": "log"}}, t0=0)
    assert result.estimate == pytest.approx({"y": 2, "k": 0.5, "c": 0.3})
