"""Estimates and covariances against direct generalised least squares, on models that are linear in their unknowns."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import fixed
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.optimize import minimize
from straight_line import ESTIMATE, LINE, TRUE, A, T, fit_line, gls, noisy

import vareq
from vareq import Arc, Observations


def assert_fit(result, x, covariance, rtol=1e-5):
    assert result.converged
    assert_allclose(list(result.estimate.values()), x, rtol=rtol)
    assert_allclose(result.covariance, covariance, rtol=10 * rtol, atol=1e-12)


def correlated(sigma):
    return sigma**2 * 0.6 ** np.abs(np.subtract.outer(*[np.arange(T.size)] * 2))


def test_priors_and_a_dispersion_matrix(rng):
    values, dispersion = noisy(rng, 0.3), correlated(0.3)
    result = fit_line(Observations(T, values, "y", dispersion=dispersion), b={"value": 2.2, "sigma": 0.1})
    x, covariance, cost, _ = gls(np.vstack([A, [0, 1]]), np.append(values, 2.2), block_diag(dispersion, 0.01))
    assert_fit(result, x, covariance, 1e-8)
    assert result.degrees_of_freedom == 11
    assert result.variance_factor == pytest.approx(cost / 11)
    assert result.ssr == pytest.approx(cost - (x[1] - 2.2) ** 2 / 0.01)


def test_degrees_of_freedom_count_the_rank(rng):
    values = noisy(rng, 0.3)
    with pytest.warns(UserWarning, match="do not determine y, c"):
        result = vareq.fit(LINE, Observations(T, values, "y + c"), [1], {"b": 1, "c": 1})
    _, covariance, cost, _ = gls(A, values, np.eye(12))
    assert result.degrees_of_freedom == 10
    assert result.sigma["b"] ** 2 == pytest.approx(covariance[1, 1] * cost / 10)


def test_range_rate(rng):
    model = vareq.Model.from_equations({"x": "vx", "y": "vy", "vx": "0", "vy": "0"})
    truth, stations = np.array([3.0, 4.0, 1.0, -0.5]), np.array([[0.0, 0.0], [9.0, 1.0], [4.0, -6.0]])

    def rates(state):
        sight = state[:2] + T[:, None] * state[2:] - stations[:, None]
        return sight @ state[2:] / np.sqrt((sight**2).sum(axis=2))

    data = [Observations(T, v, vareq.RangeRate(s), 0.01) for v, s in zip(rates(truth), stations, strict=True)]
    design = np.column_stack([rates(truth + 1e-30j * unit).imag.ravel() / 1e-30 for unit in np.eye(4)])
    assert_fit(vareq.fit(model, data, 1.02 * truth), truth, 1e-4 * np.linalg.inv(design.T @ design), 1e-7)


class TestUndetermined:
    def test_one_arcs_own_unknown(self, rng):
        model = vareq.Model.from_equations({"y": "b", "z": "0"}, ["b"])
        seen = [Observations(T, noisy(rng, 0.1), "y", 0.1), Observations(T, 0 * T, "z", 0.1)]
        with pytest.warns(UserWarning, match=r"do not determine arc2\.z\."):
            result = vareq.fit(model, [Arc(seen), Arc(seen[0])], [1, 1], [1])
        assert result.undetermined == ["arc2.z"]
        assert result.trajectory([1.0], 0).sigma[0, 1] == pytest.approx(0.1 / np.sqrt(12))
        assert np.isinf(result.trajectory([1.0], 1).sigma[0]).tolist() == [False, True]

    def test_a_state_that_its_undetermined_parameters_determine(self, rng):
        model, values = vareq.Model.from_equations({"y": "b + c", "z": "b"}, ["b", "c"]), noisy(rng, 0.1)
        with pytest.warns(UserWarning, match="do not determine b, c"):
            result = vareq.fit(model, Observations(T, values, "y", 0.1), [1, fixed(0)], [1, 3])
        path, covariance = result.trajectory([0.0, 2.0]), gls(A, values, 0.01 * np.eye(12))[1]
        expected = [[covariance[0, 0], 0], [[1, 2] @ covariance @ [1, 2], np.inf]]
        assert_allclose(path.sigma**2, expected, atol=1e-20)
        assert np.isnan(path.covariance[1, 0, 1])


class TestWithoutSigma:
    @pytest.mark.parametrize("noise", [1e-3, 0])
    @pytest.mark.parametrize("options", [{}, {"solver": "normal"}, {"loops": 8}])
    def test_a_prior_is_never_scaled(self, rng, decay_model, noise, options):
        data = Observations(T, 2 * np.exp(-0.5 * T) + noise * rng.standard_normal(12), "gain*y")
        result = vareq.fit(decay_model, data, [1.9], {"k": 0.45, "gain": {"value": 1, "sigma": 0.1}}, **options)
        assert result.converged
        assert result.sigma["gain"] == pytest.approx(0.1, rel=1e-3)
        assert result.sigma["y"] == pytest.approx(0.2, rel=1e-2)

    @pytest.mark.parametrize("as_prior", [True, False])
    @pytest.mark.parametrize("unit", [1, 1e-4])
    def test_the_variance_is_that_of_restricted_maximum_likelihood(self, rng, as_prior, unit):
        values = noisy(rng, 0.3)
        design, wanted = np.vstack([A, [0, 1]]), np.append(values, 2.1)

        def solve(variance):
            return gls(design, wanted, np.diag([variance] * 12 + [0.05**2]))

        def deviance(logarithm):
            _, covariance, cost, _ = solve(np.exp(logarithm[0]))
            return cost + 12 * logarithm[0] - np.log(np.linalg.det(covariance))

        variance = np.exp(minimize(deviance, [0.0], method="Nelder-Mead", tol=1e-9).x[0])
        data = [Observations(T, unit * values, f"{unit}*y")]
        if as_prior:
            result = fit_line(data, b={"value": 2.1, "sigma": 0.05})
        else:
            result = fit_line([*data, Observations([0], [2.1], "b", 0.05)])
        x, covariance, *_ = solve(variance)
        assert_fit(result, x, covariance)
        assert result.variance_factor == pytest.approx(unit**2 * variance, rel=1e-4)
        stated = 0 if as_prior else (x[1] - 2.1) ** 2 / 0.05**2
        assert result.ssr == pytest.approx(unit**2 * np.sum((values - A @ x) ** 2) + stated, rel=1e-4)
        assert (result.series[0].sigma == 1).all()


class TestEstimatedSigma:
    @pytest.mark.parametrize("solver", ["qr", "normal"])
    def test_two_series(self, rng, solver):
        values = np.array([noisy(rng, 0.1), noisy(rng, 0.5)])
        data = [Observations(T, one, "y", ESTIMATE, name=name) for one, name in zip(values, "pq", strict=True)]
        result = fit_line(data, solver=solver)

        def variances(x):
            return ((values - A @ x) ** 2).mean(axis=1)

        x = minimize(lambda x: np.log(variances(x)).sum(), [5, 2], method="Nelder-Mead", tol=1e-11).x
        assert_allclose([result.estimated_sigma[name] for name in "pq"], variances(x) ** 0.5, rtol=1e-5)
        assert_allclose(result.series[1].sigma, variances(x)[1] ** 0.5, rtol=1e-5)
        design = np.vstack([A, A])
        leverage = gls(design, values.ravel(), np.diag(variances(x).repeat(12)))[3].reshape(2, 12).sum(axis=1)
        unbiased = variances(x) * 12 / (12 - leverage)
        assert_fit(result, x, gls(design, values.ravel(), np.diag(unbiased.repeat(12)))[1])
        assert "by maximum likelihood: p " in repr(result)

    def test_arcs_share_it_by_name_and_dict(self, rng):
        values = [noisy(rng, 0.1), noisy(rng, 0.2) + 3]
        with ThreadPoolExecutor(2) as pool:
            shared = fit_line([Arc(Observations(T, one, "y", ESTIMATE)) for one in values], executor=pool)
        design = np.column_stack([np.repeat(np.eye(2), 12, axis=0), np.tile(T, 2)])
        x, covariance, cost, _ = gls(design, np.concatenate(values), np.eye(24))
        assert shared.estimated_sigma == {"y": pytest.approx((cost / 24) ** 0.5)}
        assert_fit(pickle.loads(pickle.dumps(shared)), x, covariance * cost / 21)
        apart = fit_line([Arc(Observations(T, one, "y", {"estimate": True})) for one in values])
        assert list(apart.estimated_sigma) == ["arc1.y", "arc2.y"]

    def test_a_series_that_the_fit_can_meet_exactly(self, rng):
        data = [Observations(T, noisy(rng, 1), "y", 1), Observations([1, 3], [7.1, 10.8], "y", ESTIMATE, name="two")]
        assert "too few residuals to estimate the σ of 'two'" in " ".join(fit_line(data).warnings)

    def test_perfect_data(self, decay_model):
        result = vareq.fit(decay_model, Observations(T, 2 * np.exp(-T), "y", ESTIMATE), [1], [0.5])
        assert (result.converged, result.warnings) == (True, [])
        assert result.estimated_sigma["y"] < 1e-10

    def test_boehm(self, shared_cases):
        """Boehm et al. (2014). The file states the published σ, and its unknowns are the logarithms of the rates."""
        problem = vareq.load(shared_cases / "boehm" / "problem.toml")
        published = [one.sigma[0] for one in problem.observations]
        data = [Observations(one.times, one.values, one.model, ESTIMATE) for one in problem.observations]
        equations = {state: problem.equations[f"{state}′"].replace("10^l", "k") for state in problem.model.states}
        # Two rates end on their bounds. A start near the others keeps the test quick.
        start = {"kd": 0.027, "keo": 0.006, "kit": 0.016, "kp": 16000}
        rates = {name: {"value": value, "scale": "log"} for name, value in start.items()}
        rates |= {"ket": fixed(1e-5), "kio": fixed(1e5)}
        model = vareq.Model.from_equations(equations, list(rates))
        result = vareq.fit(model, data, problem.state, rates, 0, tolerance=0.01)
        assert result.converged
        assert_allclose(list(result.estimated_sigma.values()), published, rtol=0.01)


class TestRelativeSigma:
    @pytest.mark.parametrize("estimate", [False, True])
    def test_it_follows_the_computed_values(self, rng, estimate):
        values = noisy(rng, 0.1 * TRUE)
        result = fit_line(Observations(T, values, "y", {"relative": 0.1, "estimate": estimate}))
        # These weights give the maximum of a gamma likelihood.
        x = minimize(lambda x: np.sum(values / (A @ x) + np.log(A @ x)), [5, 2], method="Nelder-Mead", tol=1e-12).x
        squares = np.sum((values / (A @ x) - 1) ** 2)
        assert_fit(result, x, gls(A, values, np.diag((A @ x) ** 2))[1] * (squares / 10 if estimate else 0.01))
        assert_allclose(result.series[0].sigma, A @ x * ((squares / 12) ** 0.5 if estimate else 0.1), rtol=1e-5)
        assert ("of the computed value" in repr(result)) == estimate

    def test_where_the_model_is_zero(self, rng):
        values = 2 * T * (1 + 0.05 * rng.standard_normal(12)) + 0.01 * (T == 0)
        result = fit_line(Observations(T, values, "y", {"relative": 0.05}), y=fixed(0), edit=True)
        assert result.estimate["b"] == pytest.approx(np.mean(values[1:] / T[1:]))
        assert result.rejected.tolist() == (T == 0).tolist()
        assert "1 observation(s) of 'y' were left out" in result.warnings[0]


@pytest.mark.parametrize("model", ["y", "2*y/2", lambda t, x, p: x[0]])
@pytest.mark.parametrize(("sigma", "solver"), [(0.1, "qr"), ({"relative": 0.1}, "qr"), (0.1, "normal")])
def test_logarithms(rng, decay_model, model, sigma, solver):
    logs = 1 - 2 * T + 0.1 * rng.standard_normal(12)
    data = Observations(T, np.exp(logs), model, sigma, transform="log")
    result = vareq.fit(decay_model, data, [2], [1.5], solver=solver)
    x, covariance, *_ = gls(A, logs, 0.01 * np.eye(12))
    slopes = np.array([np.exp(x[0]), -1])
    assert_fit(result, [np.exp(x[0]), -x[1]], covariance * np.outer(slopes, slopes))
    assert_allclose(result.residuals, logs - A @ x, atol=1e-6)
    assert_allclose(result.series[0].computed, np.exp(A @ x), rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sigma": {"estimat": True}}, "Did you mean 'estimate'"),
        ({"sigma": {"estimate": False}}, "needs `estimate` to be true"),
        ({"sigma": {"estimate": "yes"}}, "true or false"),
        ({"sigma": {"relative": "5%"}}, "positive fraction"),
        ({"sigma": {"relative": 0}}, "positive fraction"),
        ({"sigma": ESTIMATE, "dispersion": np.eye(2)}, "not both"),
        ({"transform": "log10"}, 'must be "log"'),
        ({"transform": "log"}, "is 0.0 at t = 1"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(ValueError, match=message):
        Observations([0, 1], [1.0, 0.0], "y", **options)


class TestEditing:
    @pytest.mark.parametrize("size", [6, 40])
    def test_a_noisy_series_beside_a_precise_one(self, rng, size):
        t = np.linspace(0, 4, size)
        data = [
            Observations(t, 5 + 2 * t + sigma * rng.standard_normal(size), "y", name=name)
            for name, sigma in (("fine", 0.01), ("coarse", 0.5))
        ]
        assert not fit_line(data, edit=True).rejected.any()

    def test_an_outlier_in_the_precise_one(self, rng):
        t = np.linspace(0, 4, 40)
        fine, coarse = (5 + 2 * t + sigma * rng.standard_normal(40) for sigma in (0.01, 0.5))
        fine[7] += 0.2
        data = [Observations(t, values, "y", {"estimate": True}) for values in (fine, coarse)]
        result = fit_line(data, edit=True)
        assert np.flatnonzero(result.rejected).tolist() == [7]
        assert result.estimated_sigma == pytest.approx({"y": 0.01, "y (2)": 0.5}, rel=0.3)

    def test_short_arcs_are_judged_together(self, rng):
        t = np.arange(4.0)
        values = 2 * t + 0.1 * rng.standard_normal((40, 4))
        values[3, 2] += 2
        result = fit_line([Arc(Observations(t, one, "y")) for one in values], y=fixed(0), edit=True)
        assert np.flatnonzero(result.rejected).tolist() == [14]

    def test_nothing_within_the_stated_sigma_goes(self, rng):
        values = noisy(rng, 0.001) + 0.3 * (np.arange(12) == 5)
        assert not fit_line(Observations(T, values, "y", 0.1), edit=True).rejected.any()
        assert fit_line(Observations(T, values, "y", 0.05), edit=True).rejected.sum() == 1

    def test_under_a_dispersion_matrix(self, rng):
        kept, dispersion = np.arange(12) != 5, correlated(0.1)
        values = noisy(rng, 0.1) + 5 * ~kept
        result = fit_line(Observations(T, values, "y", dispersion=dispersion), edit=True)
        assert_fit(result, *gls(A[kept], values[kept], dispersion[np.ix_(kept, kept)])[:2])


def test_dask_is_told_not_to_hash(rng):
    class Client:
        def get_executor(self, pure=True):
            assert not pure
            return pool

    with ThreadPoolExecutor(1) as pool:
        assert fit_line(Observations(T, noisy(rng, 0.1), "y"), executor=Client()).converged
