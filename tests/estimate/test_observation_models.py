"""The protocol of observation models, against SciPy on closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import vareq

TIMES = np.linspace(-2, 6, 25)


class Quotient(vareq.ObservationModel):
    """gain·y(t + 1)/v(t − 0.5), where v stays away from zero."""

    name = "quotient"
    params = {"gain": {"value": 1.0, "sigma": 0.1}}  # noqa: RUF012
    sign = -1

    def epochs(self, times):
        return [times + 1, times - 0.5]

    def evaluate(self, rows, epochs, state, params):
        y, v, gain = state["y"][0], state["v"][1], params["gain"]
        return gain * y / v, {"y": [gain / v, 0 * v], "v": [0 * v, self.sign * gain * y / v**2], "gain": y / v}


class Delayed(vareq.ObservationModel):
    period = 2.0
    params = {"bias": 0.0}  # noqa: RUF012

    def epochs(self, times):
        return times - 0.25

    def evaluate(self, rows, epochs, state, params):
        return state["y"] + params["bias"], {"y": 1, "bias": 1}


def computed(y0, v0, k, gain, bias):
    def y(t):
        return y0 + v0 * (1 - np.exp(-k * t)) / k

    return gain * y(TIMES + 1) / (v0 * np.exp(-k * (TIMES - 0.5))), y(TIMES - 0.25) + bias


@pytest.fixture
def data(rng):
    return np.array(computed(1, 2, 0.3, 1.05, 0.1)) + rng.normal(0, 0.01, (2, TIMES.size))


def fitted(data, quotient, **params):
    model = vareq.Model.from_equations({"y": "v", "v": "-k*v"}, ["k"])
    series = [
        vareq.Observations(TIMES, data[0], quotient, 0.01),
        vareq.Observations(TIMES, data[1] % 2, Delayed(), 0.01),
    ]
    return vareq.fit(model, series, [1.02, 2.02], {"k": 0.305, **params}, t0=0)


def test_against_direct_least_squares(data):
    def residuals(x):
        return np.append((computed(*x) - data) / 0.01, (x[3] - 1) / 0.1)

    expected = least_squares(residuals, [1, 2, 0.3, 1, 0], "cs", xtol=1e-15, ftol=1e-15, gtol=1e-15)
    result = fitted(data, Quotient())
    assert (result.names, result.series[0].name, result.warnings) == (["y", "v", "k", "gain", "bias"], "quotient", [])
    assert_allclose(list(result.estimate.values()), expected.x, rtol=1e-7)
    assert_allclose(result.covariance, np.linalg.inv(expected.jac.T @ expected.jac), rtol=1e-6)


def test_the_fits_own_params_win(data):
    assert fitted(data, Quotient(), gain={"value": 1.05, "fixed": True}).names == ["y", "v", "k", "bias"]


def test_a_wrong_partial_is_found(data):
    wrong = Quotient()
    wrong.sign = -0.9
    with pytest.warns(UserWarning, match="partials by v, k differ"):
        fitted(data, wrong)


@pytest.mark.parametrize(
    ("method", "replacement", "message"),
    [
        ("epochs", lambda times: times[1:], r"shape \(m,\) or \(k, m\)"),
        ("evaluate", lambda rows, *_: (0.0 * rows, {"gian": 1}), "Did you mean 'gain'"),
        ("evaluate", lambda rows, *_: (0.0 * rows, {"y": [1, 2, 3]}), "partials by the states in the shape"),
    ],
)
def test_mistakes_are_named(data, method, replacement, message):
    model = Quotient()
    setattr(model, method, replacement)
    with pytest.raises(ValueError, match=message):
        fitted(data, model)
