import math
import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.optimize
import scipy.stats
from helpers import fixed
from numpy.testing import assert_allclose, assert_array_equal

import vareq
from vareq import Observations
from vareq._precision import from_text, roundoff
from vareq.paper._exact import exactly, mp, rounded

LINE = vareq.Model.from_equations({"y": "slope"}, ["slope"])
TIMES = np.linspace(0, 5, 50)


def vector(result):
    return np.array(list(result.estimate.values()))


def noisy_decay(rng, sigma=0.01):
    return 2 * np.exp(-0.7 * TIMES) + rng.normal(0, sigma, TIMES.size)


@pytest.mark.parametrize("solver", ["qr", "normal"])
@pytest.mark.parametrize("weights", ["none", "sigma", "dispersion"])
def test_straight_line_is_generalised_least_squares(rng, solver, weights):
    """With times on both sides of t0, in no order, one of them twice, and a value missing."""
    times, values = np.append(rng.uniform(-3, 3, 11), [1, 1]), rng.normal(size=13)
    values[4] = np.nan
    root = rng.normal(size=(13, 20))
    dispersion = {"none": np.eye(13), "sigma": np.diag(rng.uniform(1, 9, 13)), "dispersion": root @ root.T}[weights]
    given = {"none": {}, "sigma": {"sigma": np.diag(dispersion) ** 0.5}, "dispersion": {"dispersion": dispersion}}[
        weights
    ]
    result = vareq.fit(LINE, Observations(times, values, "y", **given), [0], [0], t0=0, solver=solver)

    kept = ~np.isnan(values)
    design, weight = np.column_stack([np.ones(13), times])[kept], np.linalg.inv(dispersion[np.ix_(kept, kept)])
    inverse = np.linalg.inv(design.T @ weight @ design)
    estimate = inverse @ design.T @ weight @ values[kept]
    residuals = values[kept] - design @ estimate
    factor = residuals @ weight @ residuals / 10
    covariance = inverse * (factor if weights == "none" else 1)
    assert (result.converged, result.n_observations, result.covariance_scaled) == (True, 12, weights == "none")
    assert_allclose(vector(result), estimate, rtol=1e-9)
    assert_allclose([result.ssr, result.variance_factor], [10 * factor, factor], rtol=1e-9)
    assert_allclose(result.covariance, covariance, rtol=1e-9)
    assert_allclose(result.correlation[0, 1], covariance[0, 1] / math.prod(result.sigma.values()), rtol=1e-9)
    assert_allclose(result.residuals[kept], residuals, atol=1e-10)
    assert np.isnan(result.residuals[4])
    assert result.trajectory([7]).sigma[0, 0] == pytest.approx(math.sqrt([1, 7] @ covariance @ [1, 7]))


@pytest.mark.parametrize("solver", ["qr", "normal"])
@pytest.mark.parametrize("loops", [None, 1, 2, 7])
def test_prior_stays_anchored(solver, loops):
    still = vareq.Model.from_equations({"y": 0})
    result = vareq.fit(
        still, Observations([1], [2], "y", 1), {"y": {"value": 0, "sigma": 1}}, t0=0, loops=loops, solver=solver
    )
    assert (result.estimate["y"], result.covariance[0, 0], result.ssr) == pytest.approx((1, 0.5, 1))
    assert result.converged


@pytest.mark.parametrize(
    "model",
    [
        vareq.Model.from_equations({"y": "-a*b*y"}, ["a", "b"]),
        vareq.Model(lambda t, x, p: [-float(p[0]) * p[1] * x[0]], ["y"], ["a", "b"]),
    ],
)
def test_parameters_that_occur_only_as_a_product(model, rng):
    data = Observations(TIMES, 2 * np.exp(-0.7 * TIMES), "y", 0.01)
    with pytest.warns(UserWarning, match="a, b separately"):
        result = vareq.fit(model, data, [1], [1, 3])
    assert result.estimate["a"] * result.estimate["b"] == pytest.approx(0.7)
    assert (result.sigma["a"], result.undetermined, math.isfinite(result.sigma["y"])) == (math.inf, ["a", "b"], True)
    with pytest.raises(ValueError, match="a, b separately"):
        vareq.fit(model, data, [1], [1, 3], solver="normal")


@pytest.mark.parametrize("size", [1e14, 1e-14])
def test_unknowns_of_very_different_size(decay_model, size):
    times = 1e5 * TIMES
    result = vareq.fit(decay_model, Observations(times, size * np.exp(-1e-5 * times), "y"), [0.7 * size], [3e-5])
    assert result.converged
    assert_allclose(vector(result), [size, 1e-5], rtol=1e-11)


def test_unix_times():
    times = 1.7e9 + np.arange(20.0)
    data = Observations(times, np.sin(0.3 * (times - times[0])), "y")
    result = vareq.fit(vareq.models.oscillator, data, [0, 0.25], [0.28])
    assert_allclose(vector(result), [0, 0.3, 0.3], atol=1e-10)


@pytest.mark.parametrize(
    "model",
    [
        vareq.Model.from_equations({"y": "a*y^2"}, ["a"]),
        vareq.Model(lambda t, x, p: [math.exp(math.log(p[0] * x[0] ** 2))], ["y"], ["a"]),
    ],
)
def test_trial_step_that_blows_up(model):
    times = np.linspace(0, 0.95, 20)
    result = vareq.fit(model, Observations(times, 1 / (1 - times), "y"), [fixed(1)], [0.1], max_steps=400)
    assert result.converged
    assert result.iterations[0].damped
    assert result.estimate["a"] == pytest.approx(1, rel=1e-9)


@pytest.mark.parametrize("sigma", [0.01, None])
def test_editing_flags_just_the_outliers(decay_model, rng, sigma):
    for _ in range(10):
        values, wrong = noisy_decay(rng), rng.choice(50, 2, replace=False)
        values[wrong] += rng.choice([-1, 1], 2)
        result = vareq.fit(decay_model, Observations(TIMES, values, "y", sigma), [10], [3], edit=True)
        assert_array_equal(np.flatnonzero(result.rejected), np.sort(wrong))
        values[wrong] = np.nan
        assert_allclose(
            vector(result), vector(vareq.fit(decay_model, Observations(TIMES, values, "y"), [2], [1])), rtol=1e-7
        )


def test_editing_leaves_perfect_data_alone(decay_model):
    assert not vareq.fit(decay_model, Observations(TIMES, np.exp(-TIMES), "y"), [2], [2], edit=True).rejected.any()


def test_no_convergence_still_gives_the_best_iterate(decay_model, rng):
    values = noisy_decay(rng)
    result = vareq.fit(decay_model, Observations(TIMES, values, "y"), [10], [5], max_iterations=2)
    assert not result.converged
    assert "Not converged after 2" in str(result)
    assert result.ssr == pytest.approx(
        ((values - result.estimate["y"] * np.exp(-result.estimate["k"] * TIMES)) ** 2).sum()
    )
    assert result.ssr < result.iterations[1].ssr < result.iterations[0].ssr


@pytest.mark.parametrize("guess", [0.7, 1.4])
def test_false_minimum_is_escaped(rng, guess):
    times = np.linspace(0, 50, 200)
    data = Observations(times, rng.normal(np.cos(times), 0.05), "y")
    assert vareq.fit(vareq.models.oscillator, data, [0.8, 0], [guess]).estimate["p1"] == pytest.approx(1, abs=2e-3)


def test_wrong_jacobian_does_not_pass_for_convergence(rng):
    model = vareq.Model(lambda t, x, p: -p * x, ["y"], ["k"], lambda t, x, p: -p, lambda t, x, p: x)
    with pytest.warns(UserWarning, match="partials by k"):
        assert "Jacobians" in vareq.fit(model, Observations(TIMES, noisy_decay(rng), "y"), [fixed(2)], [1]).message


def test_bounds_against_scipy(rng):
    cubic = vareq.Model.from_equations({"y": "a + 2*b*t + 3*c*t^2"}, ["a", "b", "c"])
    times = np.linspace(0, 1, 12)
    for _ in range(25):
        values, low, high = rng.normal(size=12), -rng.uniform(0, 2, 4), rng.uniform(0, 2, 4)
        guesses = [{"value": rng.choice([lo, 0, hi]), "min": lo, "max": hi} for lo, hi in zip(low, high, strict=True)]
        result = vareq.fit(cubic, Observations(times, values, "y"), guesses[:1], guesses[1:])
        expected = scipy.optimize.lsq_linear(np.vander(times, 4, increasing=True), values, (low, high), "bvls")
        assert result.converged
        assert_allclose(vector(result), expected.x, atol=1e-6)
        assert result.at_bound == [
            name for name, active in zip(result.names, expected.active_mask, strict=True) if active
        ]


@pytest.mark.parametrize("observed", ["y + offset", lambda t, x, p: x[0] + p[2]])
def test_initial_state_and_observation_parameters(decay_model, rng, observed):
    values = noisy_decay(rng) + 0.3
    params = {"k": 1, "dose": 1, "offset": 0}
    result = vareq.fit(decay_model, Observations(TIMES, values, observed), {"y": "dose/k"}, params)
    estimate, covariance = scipy.optimize.curve_fit(
        lambda t, k, dose, offset: dose / k * np.exp(-k * t) + offset, TIMES, values, xtol=1e-14, ftol=1e-14
    )
    assert_allclose(vector(result), estimate, rtol=1e-7)
    assert_allclose(result.covariance, covariance, rtol=1e-5)


@pytest.mark.parametrize("sigma", [0.02, None])
def test_intervals_cover_the_truth(decay_model, rng, sigma):
    width = scipy.stats.norm.ppf(0.975) if sigma else scipy.stats.t.ppf(0.975, 48)
    results = [
        vareq.fit(decay_model, Observations(TIMES, noisy_decay(rng, 0.02), "y", sigma), [1], [1]) for _ in range(500)
    ]
    covered = np.mean(
        [np.abs(vector(r) - [2, 0.7]) <= width * np.array(list(r.sigma.values())) for r in results], axis=0
    )
    print("coverage", covered)
    assert ((covered >= 0.92) & (covered <= 0.98)).all()


def test_higher_precision(decay_model, wide):
    texts = ["0.1", "0.7", "1.3", "2.9"]
    values = rounded(
        [mp.mpf("0.3") * mp.exp(-mp.mpf("0.7") * (mp.mpf(t) - mp.mpf("0.1"))) + mp.mpf("0.1") for t in texts], wide
    )
    result = vareq.fit(
        decay_model, Observations(from_text(texts, wide), values, "y + 0.1"), [1], [{"value": 1, "min": 0}]
    )
    assert result.converged
    assert abs(exactly(result.estimate["k"]) - mp.mpf("0.7")) < 1e4 * roundoff(wide)
    assert pickle.loads(pickle.dumps(result)).trajectory([1.0]).state.dtype == wide
    assert "0.7000000000000000" in str(result) or "0.6999999999999999" in str(result)


def test_many_observations_in_batches(rng):
    """Several batches, with Φ, S and A never held whole."""
    times = rng.uniform(-40, 40, 200_000)
    data = Observations(times, 0.4 * np.cos(0.6 * times) + 0.5 * np.sin(0.6 * times), "y")
    tracemalloc.start()
    result = vareq.fit(vareq.models.forced_oscillator, data, [0.41, 0.31], [0.6001, 0.0001], t0=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(vector(result), [0.4, 0.3, 0.6, 0], atol=1e-10)
    assert peak < 8 * (10 + 5) * times.size


def test_result_prints_with_names_as_text(rng):
    model = vareq.Model(lambda t, x, p: -p * x, ["<b>y"], ["k"])
    result = vareq.fit(model, Observations(TIMES, noisy_decay(rng), "<b>y"), [1], [1])
    assert "scaled by the variance factor" in str(result)
    assert "<td>&lt;b&gt;y</td>" in result._repr_html_()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"params": {"K": 1}}, "parameter 'k'.*does not use K"),
        ({"params": {"k": {"value": 1, "sgima": 1}}}, "Did you mean 'sigma'"),
        ({"params": {"k": {"value": 1, "min": 2}}}, "between min"),
        ({"params": {"k": {"value": 1, "sigma": 0}}}, "set `fixed`"),
        ({"params": {"k": fixed(1)}, "state": [fixed(1)]}, "nothing to estimate"),
        ({"params": {"k": 1, "y": 1}}, "cannot be a parameter"),
        ({"state": None}, "value for the state y"),
        ({"state": ["log(k - 1)"]}, "initial state is not finite"),
        ({"observations": Observations([0, 1], [1, 2], "z")}, "'z' is unknown"),
        ({"observations": Observations([0, 1], [1, 2], "log(-y)")}, "not finite at t = 0"),
        ({"observations": Observations([0], [np.nan], "y")}, "no observations"),
        ({"observations": Observations([0, 1], [1, 2], vareq.Range([0, 0]))}, "no state 'x'"),
        ({"solver": "svd"}, "solver must be"),
    ],
)
def test_bad_input(decay_model, change, message):
    arguments = {"observations": Observations([0, 1], [1, 2], "y"), "state": [1], "params": [1]}
    with pytest.raises(ValueError, match=message):
        vareq.fit(decay_model, **arguments | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"values": [1]}, "one value for each time"),
        ({"values": [1, np.inf]}, "infinity"),
        ({"times": [0, np.nan]}, "finite"),
        ({"sigma": [1, 0]}, "is 0.0 at t = 1"),
        ({"dispersion": [[1, 2], [2, 1]]}, "positive definite"),
        ({"dispersion": [[1, 0.5], [0, 1]]}, "symmetric"),
    ],
)
def test_bad_observations(change, message):
    with pytest.raises(ValueError, match=message):
        Observations(**{"times": [0, 1], "values": [1, 2], "model": "y"} | change)


def test_masked_values_are_missing():
    assert_array_equal(Observations([0, 1], np.ma.array([1, 9], mask=[0, 1]), "y").values, [1, np.nan])
