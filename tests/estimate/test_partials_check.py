"""Fits whose partials come from Python functions. Any warning that a test does not expect fails it."""

import json
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

import vareq
from vareq._precision import from_text
from vareq.estimate.results import _partials_check
from vareq.report._fit import as_data, show_result
from vareq.report._json import to_json

TIMES = np.linspace(0.1, 3, 20)
NOISE = 0.01 * np.random.default_rng(3).standard_normal(TIMES.size)
DECAY = vareq.Model(lambda t, x, p: -p[0] * x, ["y"], ["k"])
ZERO = {"value": 0, "fixed": True}


def noisy(values, model="y"):
    return vareq.Observations(TIMES, values + NOISE, model, sigma=0.01)


def assert_same_fit(result, expected):
    assert result.converged
    for name, sigma in expected.sigma.items():
        assert result.estimate[name] == pytest.approx(expected.estimate[name], abs=1e-3 * sigma)
        assert result.sigma[name] == pytest.approx(sigma, rel=1e-6)


def plain(function):
    """The same function, closed to dual numbers."""
    return lambda t, x, p: function(t, np.asarray(x), np.asarray(p))


@pytest.mark.parametrize("way", [lambda function: function, plain], ids=["duals", "differences"])
class TestObservationFunctions:
    @pytest.mark.parametrize("bias", [0, 1e-9])
    def test_a_bias_beside_a_large_state(self, way, bias):
        model = vareq.Model.from_equations({"y": "-k*y"}, ["k"])
        values = 7e6 * np.exp(-0.3 * TIMES)
        expected, result = (
            vareq.fit(model, noisy(values, observed), [7e6], {"k": 0.3, "bias": bias})
            for observed in ("y + bias", way(lambda t, x, p: x[0] + p[1]))
        )
        assert_same_fit(result, expected)

    def test_a_date(self, way):
        model, times = vareq.Model.from_equations({"y": "0"}), 60003 + TIMES
        values = 2 * np.sin(2 * np.pi * (times - 60004)) + NOISE
        expected, result = (
            vareq.fit(model, vareq.Observations(times, values, observed, 0.01), [1.5], {"date": 60004.05})
            for observed in ("y*sin(2*pi*(t - date))", way(lambda t, x, p: x[0] * np.sin(2 * np.pi * (t - p[0]))))
        )
        assert_same_fit(result, expected)

    def test_array_functions(self, way):
        def distance(t, x, p):
            return np.where(t > 0, np.linalg.norm(x[:2] - np.array([[1], [2]]), axis=0), x[0]) * np.sum(x, axis=0)

        model = vareq.Model.from_equations({"y": "-k*y", "z": "0"}, ["k"])
        y = 3 * np.exp(-TIMES)
        expected, result = (
            vareq.fit(model, noisy(np.hypot(y - 1, 2) * (y + 4), observed), [3.1, 4.1], [1.1])
            for observed in ("hypot(y - 1, z - 2)*(y + z)", way(distance))
        )
        assert_same_fit(result, expected)

    def test_one_that_mixes_times(self, way):
        model = vareq.Model.from_equations({"y": "-k*y"}, ["k"])
        y = 2 * np.exp(-TIMES)
        with pytest.warns(UserWarning, match="partials by y, k .* '<lambda>' .* its own time"):
            result = vareq.fit(model, noisy(y + y[0], way(lambda t, x, p: x[0] + x[0][0])), [2], [1])
        assert "Event" not in result.warnings[0]


def test_observation_functions_take_duals():
    kinds = []

    def observed(t, x, p):
        kinds.append(type(x) is np.ndarray)
        return np.exp(x[0]) * t

    vareq.fit(DECAY, noisy(np.exp(np.exp(-TIMES)) * TIMES, observed), [1], [1], max_iterations=0)
    # Two evaluations with partials, and the check's two runs for each unknown.
    assert (kinds.count(False), kinds.count(True)) == (2, 6)


THRESHOLD = np.where(TIMES < 1, TIMES, 3 * TIMES - 2)


@pytest.mark.parametrize(
    "rhs",
    [
        lambda t, x, p: [3 * p[0] if x[0] > 1 else p[0]],
        lambda t, x, p: p[0] * (2 + np.sign(x - 1)),
        lambda t, x, p: [p[0] * (2 + math.copysign(1, x[0] - 1))],
    ],
)
@pytest.mark.parametrize("options", [{"max_iterations": 0}, {"rtol": 1e-6, "tolerance": 1}])
def test_a_switch_in_the_state(rhs, options):
    with pytest.warns(UserWarning, match=r"partials by a differ .*from_equations.*Event\(at=.*Event\(when=") as caught:
        result = vareq.fit(vareq.Model(rhs, ["y"], ["a"]), noisy(THRESHOLD), [ZERO], [1.1], **options)
    assert result.warnings[:1] == [str(warning.message) for warning in caught]
    assert len(caught) == 1


@pytest.mark.parametrize("end", [1.3, {"value": 1.3, "min": 1.3}, {"value": 1.3, "max": 1.3}])
def test_a_switch_that_makes_a_column_zero_is_not_blamed_on_the_data(end):
    model = vareq.Model(lambda t, x, p: [p[0] * (t < p[1])], ["y"], ["rate", "end"])
    with pytest.warns(UserWarning, match="partials by end differ by up to 100%"):
        result = vareq.fit(model, noisy(np.minimum(TIMES, 1.5)), [ZERO], [1, end])
    assert not any("do not determine" in sentence for sentence in result.warnings)


@pytest.mark.parametrize("factor", [1.001, -1, 0, 1e6])
def test_a_wrong_jacobian(factor):
    model = vareq.Model(lambda t, x, p: -p * x, ["y"], ["k"], lambda t, x, p: -p, lambda t, x, p: -factor * x)
    with pytest.warns(UserWarning, match="partials by k differ .*check_jacobians"):
        vareq.fit(model, noisy(2 * np.exp(-TIMES)), [2], [1], max_iterations=5)


def test_a_wrong_compiled_jacobian():
    source = "".join(
        f"subroutine {name}(t, x, f, p, ipar)\ndouble precision t, x, f, p\nf = {value}\nend\n"
        for name, value in (("df", "-p*x"), ("by_state", "-p"), ("by_params", "-2*x"))
    )
    rhs, *jacobians = (vareq.Compiled.from_source(source, name) for name in ("df", "by_state", "by_params"))
    with pytest.warns(UserWarning, match="partials by k differ by up to 50%"):
        vareq.fit(vareq.Model(rhs, ["y"], ["k"], *jacobians), noisy(2 * np.exp(-TIMES)), [2], [1])


def test_only_the_arc_that_meets_the_switch_is_named():
    model = vareq.Model(lambda t, x, p: [3.0 if x[0] > 1 else 1.0], ["y"])
    arcs = [vareq.Arc(noisy(TIMES - 5), [-5]), vareq.Arc(noisy(THRESHOLD), [0])]
    with ThreadPoolExecutor(2) as pool, pytest.warns(UserWarning, match=r"partials by arc2\.y differ"):
        vareq.fit(model, arcs, executor=pool, max_iterations=3)


@pytest.mark.parametrize(
    ("k", "options"),
    [
        (0.8, {}),
        (0.8, {"rtol": 1e-3}),
        (0.8, {"atol": 1e-4}),
        (0.8, {"method": "LSODA", "rtol": 1e-6}),
        (0.8, {"solver": "normal", "mode": "classic"}),
        (0.8, {"initial_sensitivity": {"k": [0.1]}, "loops": 2}),
        (0.8, {"edit": True}),
        (30, {"max_iterations": 0}),
        ({"value": 0.8, "max": 0.9}, {}),
        ({"value": 1.1, "min": 1.1, "max": 1.100001}, {}),
        ({"value": 0.8, "sigma": 1e-3}, {}),
    ],
)
def test_no_alarm_on_a_smooth_model(k, options):
    result = vareq.fit(DECAY, noisy(2 * np.exp(-TIMES)), [1.5], [k], **options)
    assert not any("partials" in sentence for sentence in result.warnings)


def test_no_alarm_where_long_steps_agree_on_an_asymptote():
    # The parameter matters on a scale far below its size, and beyond that the model is a straight line in it.
    model = vareq.Model(lambda t, x, p: [p[0] - 1e4 + 1e-3 * np.tanh(1e3 * (p[0] - 1e4))], ["y"], ["a"])
    data = vareq.Observations(TIMES, 1e4 + 0 * TIMES, "y", 1)
    assert vareq.fit(model, data, [{"value": 1e4, "fixed": True}], [1e4], 0).warnings == []


def test_no_alarm_on_perfect_data_in_wide_precision(wide):
    times, guess = from_text(["0", "0.25", "0.5"], wide), from_text(["1.0001"], wide)
    result = vareq.fit(DECAY, vareq.Observations(times, np.exp(-times), "y"), guess, guess, max_iterations=3)
    assert result.warnings == []
    assert abs(result.estimate["k"] - 1) < 1e-14


def test_no_alarm_on_a_chaotic_arc():
    def lorenz(t, x, p):
        return [10 * (x[1] - x[0]), x[0] * (p[0] - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]]

    def by_state(t, x, p):
        return [[-10, 10, 0], [p[0] - x[2], -1, -x[0]], [x[1], x[0], -8 / 3]]

    model = vareq.Model(lorenz, ["x", "y", "z"], ["r"], by_state, lambda t, x, p: [0, x[0], 0])
    state, times = [-5.8, -8.3, 20.2], 5 * TIMES
    path = vareq.propagate(model, state, times, [28])
    assert np.abs(path.stm).max() > 1e5
    data = vareq.Observations(times, path.state[:, 0], "x", 0.1)
    assert (
        vareq.fit(model, data, [state[0], *({"value": v, "fixed": True} for v in state[1:])], [28], 0, loops=0).warnings
        == []
    )


def test_the_work_is_linear_in_the_arcs_and_none_for_text(monkeypatch):
    runs, computed = [], _partials_check.model_values
    monkeypatch.setattr(_partials_check, "model_values", lambda *arguments: runs.append(1) or computed(*arguments))
    arcs = [vareq.Arc(noisy(y * np.exp(-TIMES)), [y]) for y in range(1, 6)]
    vareq.fit(vareq.Model.from_equations({"y": "-k*y"}, ["k"]), arcs, params=[1])
    assert not runs
    vareq.fit(DECAY, arcs, params=[1])
    assert len(runs) == 2 * 2 * len(arcs)


def test_warnings_are_shown_everywhere(capfd):
    model = vareq.Model(lambda t, x, p: -p[0] * x, ["y"], ["k", "<idle>"])
    with pytest.warns(UserWarning, match="do not determine <idle>"):
        result = vareq.fit(model, noisy(2 * np.exp(-TIMES)), [2], [1, 1])
    (sentence,) = result.warnings
    show_result(result)
    assert sentence in repr(result)
    assert sentence in capfd.readouterr().out
    assert "Warning: The observations do not determine &lt;idle&gt;." in result._repr_html_()
    assert json.loads(to_json(as_data(result)))["warnings"] == [sentence]
    assert_allclose(result.estimate["k"], 1, atol=0.02)
