"""Priors apart from the first guess, on logarithms, and from an earlier fit, against closed forms."""

import numpy as np
import pytest
from helpers import fixed
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import vareq
from vareq import Arc, Model, Observations

LINE = Model.from_equations({"y": "slope"}, ["slope"])
TIMES = np.linspace(0, 3, 10)
DESIGN = np.column_stack([np.ones(TIMES.size), TIMES])


def vector(named):
    return np.array(list(named.values()))


@pytest.mark.parametrize("solver", ["qr", "normal"])
@pytest.mark.parametrize("guess", [-5, 40])
def test_mean_of_a_prior_is_not_the_first_guess(rng, guess, solver):
    values = rng.normal(1 + 2 * TIMES, 0.5)
    slope = {"value": guess, "mean": 1.5, "sigma": 0.1}
    result = vareq.fit(LINE, Observations(TIMES, values, "y", 0.5), [0], [slope], solver=solver)
    covariance = np.linalg.inv(DESIGN.T @ DESIGN / 0.25 + np.diag([0, 100]))
    assert_allclose(vector(result.estimate), covariance @ (DESIGN.T @ values / 0.25 + [0, 150]), rtol=1e-9)
    assert_allclose(result.covariance, covariance, rtol=1e-9)


@pytest.mark.parametrize("more", [{}, {"scale": "linear"}, {"value": 20, "mean": 0.3}])
def test_prior_on_a_logarithm(decay_model, rng, more):
    values = rng.normal(2 * np.exp(-0.7 * TIMES), 0.3)
    result = vareq.fit(
        decay_model, Observations(TIMES, values, "y", 0.3), [1], [{"value": 0.3, "log_sigma": 0.4} | more]
    )

    def residuals(p):
        return np.append((p[0] * np.exp(-p[1] * TIMES) - values) / 0.3, np.log(p[1] / 0.3) / 0.4)

    best = least_squares(residuals, [2, 0.5], "cs", xtol=1e-15, ftol=1e-15, gtol=None)
    assert_allclose(vector(result.estimate), best.x, rtol=1e-6)
    assert_allclose(result.covariance, np.linalg.inv(best.jac.T @ best.jac), rtol=1e-5)
    assert result.variance_factor == pytest.approx(2 * best.cost / (TIMES.size - 1))


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"mean": 1}, "needs `sigma` or `log_sigma`"),
        ({"sigma": 1, "log_sigma": 1}, "Keep one"),
        ({"mean": -1, "log_sigma": 1}, "positive `value` and `mean`"),
        ({"log_sigma": 0}, "must be positive"),
    ],
)
def test_priors_that_make_no_sense(entry, message):
    with pytest.raises(ValueError, match=message):
        vareq.fit(LINE, Observations(TIMES, TIMES, "y"), [0], [{"value": 1} | entry])


@pytest.mark.parametrize("solver", ["qr", "normal"])
def test_two_fits_in_turn_are_one_fit_of_all(rng, solver):
    """The first fit has counted the slope's own prior already."""
    values, params = rng.normal(1 + 2 * TIMES, 0.5), [{"value": 1.5, "sigma": 0.3}]
    early, late = (Observations(TIMES[part], values[part], "y", 0.5) for part in (slice(4), slice(4, None)))
    result = vareq.fit(LINE, late, [7], params, t0=0, prior=vareq.fit(LINE, early, [0], params, t0=0), solver=solver)
    covariance = np.linalg.inv(DESIGN.T @ DESIGN / 0.25 + np.diag([0, 1 / 0.09]))
    assert_allclose(vector(result.estimate), covariance @ (DESIGN.T @ values / 0.25 + [0, 1.5 / 0.09]), rtol=1e-9)
    assert_allclose(result.covariance, covariance, rtol=1e-9)
    assert (result.degrees_of_freedom, result.warnings) == (6, [])


@pytest.mark.parametrize("names", ["ab", (None, None)])
def test_earlier_fit_of_other_arcs_tells_only_of_what_is_shared(rng, names):
    values = rng.normal(1 + 2 * TIMES, 0.5, (2, TIMES.size))
    first, second = (
        [Arc(Observations(TIMES, row, "y", 0.5), name=name)] for name, row in zip(names, values, strict=True)
    )
    slope = {"value": 1, "scale": "log"}
    result = vareq.fit(LINE, second, [0], [slope], prior=vareq.fit(LINE, first, [0], [slope]))
    centred = TIMES - TIMES.mean()
    assert result.estimate["slope"] == pytest.approx(values.mean(axis=0) @ centred / (centred @ centred))
    assert result.sigma["slope"] == pytest.approx(0.5 / np.sqrt(2 * centred @ centred))


def test_what_an_earlier_fit_cannot_say_is_left_out(rng):
    data = Observations(TIMES, rng.normal(1 + 2 * TIMES, 0.5), "y", 0.5)
    earlier = vareq.fit(LINE, data, [0], [1])
    with pytest.warns(UserWarning, match="count twice"):
        vareq.fit(LINE, data, [0], [1], prior=earlier)
    data = Observations(TIMES[::-1], data.values[::-1], "y", 0.5)
    with pytest.warns(UserWarning, match="given for slope, though it did not count that one"):
        vareq.fit(LINE, data, [0], [{"value": 2, "sigma": 0.1}], prior=earlier)
    with pytest.warns(UserWarning, match="has y at another t0"):
        result = vareq.fit(LINE, data, [0], [1], t0=1, prior=earlier)
    assert result.estimate["y"] == pytest.approx(earlier.estimate["y"] + earlier.estimate["slope"])
    with pytest.raises(ValueError, match="determines none"):
        vareq.fit(LINE, data, [0], [fixed(2)], t0=1, prior=earlier)
    with pytest.raises(ValueError, match="has no σ"):
        vareq.fit(LINE, data, [0], [1], prior=vareq.fit(LINE, Observations([0, 1], [1, 3], "y"), [0], [1]))
    with pytest.raises(TypeError, match="result of an earlier fit"):
        vareq.fit(LINE, data, [0], [1], prior=earlier.estimate)
    other = Observations(TIMES, rng.normal(1 + 2 * TIMES, 0.5), "y", 0.5)
    unfinished = vareq.fit(LINE, other, [0], [1], max_iterations=0)
    assert "did not converge" in " ".join(vareq.fit(LINE, data, [0], [1], prior=unfinished).warnings)
    bounded = vareq.fit(LINE, other, [0], [{"value": 1, "max": 1.5}])
    assert "prior ended on a bound of slope" in " ".join(vareq.fit(LINE, data, [0], [1], prior=bounded).warnings)


def test_a_chain_of_priors_remembers_its_past(rng):
    a, b, c = (Observations(TIMES, rng.normal(1 + 2 * TIMES, 0.5), "y", 0.5) for _ in range(3))

    def fit(data, name, prior=None, slope=1):
        return vareq.fit(LINE, [Arc(data, name=name)], [0], [slope], prior=prior)

    with pytest.warns(UserWarning, match=r"estimated A\.y, but the prior lacks it"):
        fit(c, "A", fit(b, "B", fit(a, "A")))
    with pytest.warns(UserWarning, match="count twice"):
        fit(a, "A", fit(b, "A", fit(a, "A")))
    bounded = fit(a, "A", slope={"value": 1, "max": 1.9})
    assert "earlier in the chain of priors did not" in " ".join(fit(c, "A", fit(b, "A", bounded)).warnings)
    assert fit(c, "A", fit(b, "A", fit(a, "A"))).warnings == []
