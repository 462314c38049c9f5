"""Errors whose size follows the signal: editing, the warning, and a σ of two parts."""

import numpy as np
import pytest
from scipy.optimize import least_squares, minimize

import vareq
from vareq import Arc, Observations

T = np.arange(20.0)
Y = 100 * np.exp(-0.5 * T)
LONG = np.arange(200.0)


def fit(model, values, sigma=None, times=T, k=0.4, **options):
    return vareq.fit(model, Observations(times, values, "y", sigma), [90], [k], **options)


def says(result, words):
    return any(words in sentence for sentence in result.warnings)


@pytest.mark.parametrize("sigma", [None, {"estimate": True}])
def test_relative_errors_are_kept_and_warned_of(decay_model, sigma):
    for seed in range(10):
        result = fit(decay_model, np.random.default_rng(seed).normal(Y, 0.05 * Y), sigma, edit=True)
        assert not result.rejected.any()
        assert says(result, 'relative `sigma` or transform = "log"')


def test_a_short_series_is_warned_of_too(decay_model, rng):
    results = [fit(decay_model, rng.normal(Y, 0.05 * Y)[:12], times=T[:12]) for _ in range(20)]
    assert sum(says(result, "scatter of 'y' changes") for result in results) > 10


def test_counts_and_rounded_readings_are_kept(decay_model, rng):
    exact = 100 * np.exp(-0.1 * LONG)
    for values in (exact.round(), rng.poisson(exact)):
        assert not fit(decay_model, values, times=LONG, k=0.08, edit=True).rejected.any()
    rising = Observations(LONG, 100 - exact.round(), "100 - y")
    assert not vareq.fit(decay_model, rising, [90], [0.08], edit=True).rejected.any()


def test_a_blunder_among_counts_still_goes(decay_model, rng):
    values = rng.poisson(100 * np.exp(-0.1 * LONG)) + 80 * (LONG == 25)
    assert np.flatnonzero(fit(decay_model, values, times=LONG, k=0.08, edit=True).rejected).tolist() == [25]


def test_editing_out_a_large_share_is_warned_of(decay_model, rng):
    t = np.arange(60.0)
    values = rng.normal(100 * np.exp(-0.02 * t), 0.5)
    assert not fit(decay_model, values + 30 * (t == 31), 0.5, t, 0.02, edit=True).warnings
    result = fit(decay_model, values + 30 * (t % 6 == 5) * (-1) ** (t // 6), 0.5, t, 0.02, edit=True)
    assert says(result, "Editing left out 10 of the 60")


def test_editing_out_the_leverage_is_warned_of(decay_model, rng):
    t = np.append(np.linspace(0, 0.3, 40), [3, 3])
    values = rng.normal(100 * np.exp(-0.4 * t), 0.5) + np.append(np.zeros(40), [-8, 8])
    result = fit(decay_model, values, 0.5, t, edit=True)
    assert np.flatnonzero(result.rejected).tolist() == [40, 41]
    assert says(result, "most of what the observations say about k")


def test_even_scatter_is_not_warned_of(decay_model, rng):
    assert not any(fit(decay_model, rng.normal(Y, 0.5)).warnings for _ in range(30))
    # Each arc's own unknown absorbs nearly all the error of its first observation.
    arcs = [Arc(Observations(T[:12:4], rng.normal(Y[:12:4], 0.5), "y")) for _ in range(30)]
    assert not vareq.fit(decay_model, arcs, [90], [0.4]).warnings


def curve(x):
    return x[0] * np.exp(-x[1] * T)


def test_stated_parts_add_in_quadrature(decay_model, rng):
    values = rng.normal(Y, np.hypot(0.05 * Y, 0.5))
    result = fit(decay_model, values, {"relative": 0.05, "absolute": 0.5})
    x = list(result.estimate.values())
    sigma = np.hypot(0.05 * curve(x), 0.5)
    peer = least_squares(lambda x: (curve(x) - values) / sigma, [90, 0.4], "cs", xtol=1e-14, ftol=1e-14)
    assert result.series[0].sigma == pytest.approx(sigma, rel=1e-5)
    assert x == pytest.approx(peer.x, rel=1e-6)
    assert list(result.sigma.values()) == pytest.approx(np.diag(np.linalg.inv(peer.jac.T @ peer.jac)) ** 0.5, rel=1e-5)


def test_both_parts_are_estimated(decay_model, rng):
    values = rng.normal(Y, np.hypot(0.1 * Y, 0.1))
    result = fit(decay_model, values, {"relative": 0.01, "absolute": 3, "estimate": True})
    computed = curve(list(result.estimate.values()))

    def cost(logs):
        sigma = np.hypot(np.exp(logs[0]) * computed, np.exp(logs[1]))
        return (((values - computed) / sigma) ** 2 / 2 + np.log(sigma)).sum()

    relative, absolute = np.exp(minimize(cost, np.log([0.1, 0.1]), tol=1e-9).x)
    assert result.estimated_sigma == pytest.approx({"y": relative, "y (absolute)": absolute}, rel=1e-4)


@pytest.mark.parametrize("estimate", [False, True])
def test_a_noise_floor_points_to_the_absolute_part(decay_model, estimate):
    values = Y[:13] + 0.5 * (-1) ** (T[:13] + 1)
    result = fit(decay_model, values, {"relative": 0.05, "estimate": estimate}, T[:13])
    assert says(result, "`absolute` part")


def test_bad_absolute_parts():
    with pytest.raises(ValueError, match="`absolute` must be a positive"):
        Observations(T, Y, "y", {"relative": 0.05, "absolute": -1})
    with pytest.raises(ValueError, match="leave out the transform"):
        Observations(T, Y, "y", {"relative": 0.05, "absolute": 1}, transform="log")


def test_the_logarithm_of_zero_is_named(decay_model):
    with pytest.raises(ValueError, match="logarithm of the model of 't\\*y', which is 0 at t = 0"):
        vareq.fit(decay_model, Observations(T, Y, "t*y", transform="log"), [90], [0.4])


@pytest.mark.parametrize("dtype", ["datetime64[s]", "timedelta64[s]"])
def test_dates_get_a_hint(dtype):
    with pytest.raises(ValueError, match=r"/ np\.timedelta64"):
        Observations(np.arange(20).astype(dtype), Y, "y")
