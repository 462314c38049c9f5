"""Piecewise parameters in models that are not linear, that jump, or that are given wrongly."""

import numpy as np
import pytest
from scipy.optimize import least_squares

import vareq
from vareq.estimate.evaluate._work import Work

TIMES = np.linspace(0, 8, 33)
LOGISTIC = vareq.Model.from_equations({"y": "r*y*(1 - y/K)"}, params=["r", "K"])
RATE = {"value": 0.3, "pieces": {"every": 2, "sigma": 0.3}}


def known(value, **keys):
    return {"value": value, "fixed": True, **keys}


def time_in_pieces(times, edges=(0, 2, 4, 6, 8)):
    return np.clip(np.asarray(times, float)[:, None] - edges[:-1], 0, np.diff(edges))


def logistic(unknowns, times=TIMES):
    y0, rate, capacity, *deviations = unknowns
    return capacity / (1 + (capacity / y0 - 1) * np.exp(-rate * times - time_in_pieces(times) @ deviations))


def jacobian(function, x):
    return np.array([function(x + 1e-30j * unit).imag * 1e30 for unit in np.eye(x.size)]).T


def direct_fit(curve, truth, sigma=0.02):
    """Noisy values of a closed form, and its best fit with the last four unknowns as deviations."""
    values = curve(np.array(truth)) + sigma * np.random.default_rng(1).normal(size=TIMES.size)

    def misclosures(x):
        return np.append((curve(x) - values) / sigma, x[-4:] / 0.3)

    found = least_squares(misclosures, truth, lambda x: jacobian(misclosures, x), xtol=1e-15, ftol=1e-15, gtol=1e-15)
    return values, found.x, np.linalg.inv(found.jac.T @ found.jac)


def check(result, name, x, covariance, tolerance=1e-6):
    assert result.converged
    count = len(result.names)
    sums = np.eye(x.size)[result.names.index(name)] + np.eye(x.size)[count:]
    for found, expected in (
        (list(result.estimate.values()), x[:count]),
        (result.covariance, covariance[:count, :count]),
        (result.pieces[name].values, sums @ x),
        (result.pieces[name].sigma, np.sqrt(np.diag(sums @ covariance @ sums.T))),
    ):
        np.testing.assert_allclose(np.array(found).astype(float), expected, rtol=tolerance)


LOGISTIC_FIT = direct_fit(logistic, [0.2, 0.8, 5, 0.3, -0.4, 0.2, 0])


@pytest.mark.parametrize(
    ("y0", "options"),
    [
        (1.0, {}),
        (0.01, {}),
        (30.0, {}),
        (1.0, {"mode": "classic"}),
        (0.2, {"method": "DOP853"}),
        (np.longdouble(1), {}),
    ],
)
def test_logistic_growth_agrees_with_its_closed_form(y0, options):
    values, x, covariance = LOGISTIC_FIT
    data = vareq.Observations(TIMES, values, "y", sigma=0.02)
    result = vareq.fit(LOGISTIC, data, [y0], {"r": RATE, "K": 3}, **options)
    check(result, "r", x, covariance)
    times = np.array([3.0, 11.0])
    path, partials = result.trajectory(times), jacobian(lambda x: logistic(x, times), x)
    np.testing.assert_allclose(path.state[:, 0], logistic(x, times), rtol=1e-7)
    np.testing.assert_allclose(path.sigma[:, 0] ** 2, np.diag(partials @ covariance @ partials.T), rtol=1e-5)
    (curve,) = result._curves(0, [times])
    np.testing.assert_allclose(curve, logistic(x, times), rtol=1e-7)


def test_missing_values_do_not_stretch_the_pieces():
    values, x, covariance = LOGISTIC_FIT
    data = vareq.Observations([-1, *TIMES, 30], [np.nan, *values, np.nan], "y", sigma=0.02)
    result = vareq.fit(LOGISTIC, data, [1], {"r": RATE, "K": 3}, t0=0)
    check(result, "r", x, covariance)
    assert np.isnan(result.residuals[[0, -1]]).all()


def test_initial_state_takes_the_common_value():
    def curve(x):
        return logistic([x[0] / 4, *x])

    values, x, covariance = direct_fit(curve, [0.8, 5, 0.3, -0.4, 0.2, 0])
    result = vareq.fit(LOGISTIC, vareq.Observations(TIMES, values, "y", sigma=0.02), ["r/4"], {"r": RATE, "K": 3})
    check(result, "r", x, covariance)


@pytest.mark.parametrize(
    ("event", "fired"),
    [
        ({"at": [0, 2, 3, 8, 9]}, [0, 2, 3, 8, 9]),
        ({"every": 3}, [0, 3, 6, 9]),
        ({"every": 2}, [0, 2, 4, 6, 8, 10]),
        ({"when": "t - 4"}, [4]),
        ({"when": "t >= 8"}, [8]),
        ({"when": lambda t, x, p: t - 2, "direction": 1}, [2]),
    ],
)
def test_each_event_happens_once(event, fired):
    def curve(x, times=TIMES):
        exponents = [x[1] * t + time_in_pieces(t) @ x[3:] for t in (times, np.array(fired))]
        doses = x[2] * (times[:, None] >= fired) @ np.exp(exponents[1])
        return np.exp(-exponents[0]) * (x[0] + doses)

    model = vareq.Model.from_equations({"y": "-k*y"}, ["k", "d"], events=[vareq.Event(**event, set={"y": "y + d"})])
    values, x, covariance = direct_fit(curve, [2, 0.3, 1, 0.1, -0.1, 0.2, 0])
    result = vareq.fit(model, vareq.Observations(TIMES, values, "y", sigma=0.02), [1], {"k": RATE, "d": 2})
    check(result, "k", x, covariance)
    times = np.array([2, 8, 10.5])
    np.testing.assert_allclose(result.trajectory(times).state[:, 0], curve(x, times), rtol=1e-6)


def test_an_estimated_time_of_an_event_or_switch():
    def curve(x):
        return x[0] + x[1] * TIMES + time_in_pieces(TIMES) @ x[3:] + 3 * (TIMES - x[2]) * (x[2].real < TIMES)

    values, x, covariance = direct_fit(curve, [1, 0.3, 3.1, 0.1, -0.1, 0.2, 0])
    switch = vareq.Model.from_equations({"y": "k + u + 3*(t > T)", "u": "0"}, ["k", "T"])
    event = vareq.Model.from_equations({"y": "k + u", "u": "0"}, ["k", "T"], events=[vareq.Event("T", set={"u": "3"})])
    for model in (switch, event):
        # The first guess lies on an edge.
        result = vareq.fit(
            model, vareq.Observations(TIMES, values, "y", sigma=0.02), [0, known(0)], {"k": RATE, "T": 4}
        )
        check(result, "k", x, covariance)


def test_edges_that_differ_by_rounding_are_one():
    model = vareq.Model.from_equations({"y": "a + b"}, ["a", "b"])
    data = vareq.Observations([0, 0.3, 0.4], [0, 1, 2], "y + b", sigma=1e-6)
    pieces = {"a": {"every": 0.1, "sigma": 1e-9}, "b": {"at": [0.3], "sigma": 100}}
    result = vareq.fit(model, data, [0], {name: known(0, pieces=rule) for name, rule in pieces.items()})
    # y₀ + b₁ = 0, y₀ + 0.3·b₁ + b₂ = 1, and 0.1·b₂ = 1.
    np.testing.assert_allclose(result.pieces["b"].values, [9 / 0.7, 10], rtol=1e-6)
    assert result.pieces["a"].values.size == 4


def test_an_unstable_model_is_held_to_its_observations():
    """Without the deviations' answer to the state, rounding alone would grow by e⁶⁰."""
    model, times = vareq.Model.from_equations({"y": "y + u"}, ["u"]), np.linspace(0, 60, 121)
    data = vareq.Observations(times, np.full(121, 2.0), "y", sigma=1e-3)
    result = vareq.fit(model, data, [0], {"u": {"value": 0, "pieces": {"every": 1, "sigma": 1}}})
    assert result.converged
    np.testing.assert_allclose(result.pieces["u"].values, -2, rtol=1e-7)
    np.testing.assert_allclose(result.trajectory([59.7]).state, 2, rtol=1e-7)


def test_integrations_and_columns_do_not_grow_with_the_pieces(monkeypatch):
    widths, flow = [], Work.flow

    def counted(*arguments):
        made = flow(*arguments)
        widths.append(made._width)
        return made

    monkeypatch.setattr(Work, "flow", counted)
    model, times = vareq.Model.from_equations({"x": "v", "v": "-x + a"}, ["a"]), np.linspace(0, 200, 801)
    data = vareq.Observations(times, np.cos(times) + np.random.default_rng(0).normal(size=801) / 100, "x", sigma=0.01)
    assert vareq.fit(model, data, [2, 1], {"a": known(0, pieces={"every": 1, "sigma": 0.01})}).converged
    assert set(widths) == {4}
    assert len(widths) <= 4 * 200


@pytest.mark.parametrize("slope", [1.0, 1.5])
def test_the_partial_by_a_fixed_parameter_with_pieces_is_checked(slope, recwarn):
    model = vareq.Model(lambda t, x, p: p - x, ["y"], ["u"], jac_params=lambda t, x, p: [[slope]])
    data = vareq.Observations(TIMES, np.sin(TIMES / 3), "y", sigma=0.3)
    result = vareq.fit(model, data, [1], {"u": known(0.5, pieces=RATE["pieces"])}, max_iterations=1)
    assert any(sentence.startswith("The partials by u differ") for sentence in result.warnings) == (slope != 1)


def test_an_undetermined_common_value_leaves_its_pieces_undetermined():
    model = vareq.Model.from_equations({"y": "a + b"}, ["a", "b"])
    with pytest.warns(UserWarning, match="do not determine a, b"):
        result = vareq.fit(model, vareq.Observations(TIMES, TIMES, "y", sigma=0.1), [0], {"a": RATE, "b": 1})
    assert np.isinf(result.pieces["a"].sigma).all()
    assert np.isfinite(result.trajectory([3]).sigma).all()


def test_a_prior_that_is_far_too_tight_is_noticed():
    """The observations alone are fitted well."""
    model = vareq.Model.from_equations({"y": "a"}, ["a"])
    data = vareq.Observations(TIMES, time_in_pieces(TIMES) @ [3, -3, 3, -3], "y", sigma=1e-4)
    result = vareq.fit(model, data, [0], {"a": RATE})
    assert result.ssr < 1
    assert "variance factor is 12.9" in result.warnings[0]


@pytest.mark.parametrize(
    ("pieces", "message"),
    [
        (2, "must be a table"),
        ({"evry": 2, "sigma": 1}, "unknown key 'evry'"),
        ({"sigma": 1}, "either `every`"),
        ({"every": 2, "at": [1], "sigma": 1}, "either `every`"),
        ({"every": 2}, "needs a `sigma`"),
        ({"every": 0, "sigma": 1}, "every must be a positive number"),
        ({"every": 2, "sigma": -1}, "sigma must be a positive number"),
        ({"every": 2, "sigma": np.inf}, "sigma"),
        ({"at": [3, 1], "sigma": 1}, "rising times"),
        ({"at": [np.nan], "sigma": 1}, "pieces.at"),
        ({"every": 1e-9, "sigma": 1}, "over 100,000 pieces"),
    ],
)
def test_bad_pieces_are_refused(pieces, message):
    with pytest.raises(ValueError, match=message):
        vareq.fit(LOGISTIC, vareq.Observations(TIMES, TIMES, "y"), [1], {"r": {"value": 1, "pieces": pieces}, "K": 3})


def with_event(**keys):
    return vareq.Model.from_equations({"y": "r + 0*K"}, ["r", "K"], events=[vareq.Event(**keys)])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"t0": 1}, "none before it"),
        ({"observations": vareq.Observations([0, 0], [1, 2], "y")}, "observations after t0"),
        ({"observations": vareq.Observations([0, 1], [1, 2], "y", dispersion=np.eye(2))}, "independent"),
        ({"solver": "normal"}, "Normal equations take no"),
        ({"state": [RATE]}, "only a parameter"),
        ({"state": [known(1)], "params": {"r": RATE | known(1), "K": known(3)}}, "one unknown beside"),
        ({"model": with_event(at="1 + r")}, "The time of events.1. depends on 'r'"),
        ({"model": with_event(when="y - r")}, "when depends on 'r'"),
    ],
)
def test_what_pieces_cannot_do_is_refused(changes, message):
    usual = {"model": LOGISTIC, "observations": vareq.Observations(TIMES, TIMES, "y"), "state": [1]}
    with pytest.raises(ValueError, match=message):
        vareq.fit(**usual | {"params": {"r": RATE, "K": 3}} | changes)


def test_a_function_that_jumps_across_zero_at_an_edge_is_not_passed_over():
    data = vareq.Observations(TIMES, time_in_pieces(TIMES) @ [0, 0, 2, 2], "y", sigma=0.01)
    result = vareq.fit(
        with_event(when=lambda t, x, p: p[0] - 1), data, [0], {"r": RATE, "K": known(1)}, max_iterations=3
    )
    assert not result.converged
    assert "jumps across zero at the edge" in result.message
