"""Arcs that start from a steady state or end in one, and their parameters as expressions, against closed forms."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import fixed
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import vareq
from vareq import Arc, Event, Model, Observations

POOL = Model.from_equations({"y": "base + dose - k*y"}, ["base", "dose", "k"])
TIMES = np.array([0, 0.5, 1, 2, 4, np.inf])


def pool(base, k, dose, before=0.0, k_before=None):
    start, end = (base + before) / (k_before or k), (base + dose) / k
    return end + (start - end) * np.exp(-k * TIMES.clip(max=1e3))


def check(result, curves, values, guess):
    """The estimate and its covariance are those of the closed forms, for a σ of 0.05."""
    best = least_squares(lambda p: np.ravel(curves(*p) - values) / 0.05, guess, "cs", xtol=1e-15, ftol=1e-15, gtol=None)
    assert (result.converged, result.warnings) == (True, [])
    assert_allclose(list(result.estimate.values()), best.x, rtol=1e-7)
    assert_allclose(result.covariance, np.linalg.inv(best.jac.T @ best.jac), rtol=1e-6)


def data(row):
    return Observations(TIMES, row, "y", 0.05)


def test_steady_states_and_expressions(rng):
    def curves(base, k, factor, k_before):
        return np.array([pool(base, k, 1), pool(base, k * factor, 3), pool(base, k, 2, base / 2, k_before)])

    values = rng.normal(curves(2, 0.5, 3, 0.8), 0.05)
    arcs = [
        Arc(data(values[0]), params={"dose": fixed(1)}, steady={"dose": 0}),
        Arc(data(values[1]), params={"dose": fixed(3), "k": "k*factor"}, steady={"dose": 0}),
        Arc(data(values[2]), params={"dose": fixed(2)}, steady={"dose": "base/2", "k": "k_before"}),
    ]
    result = vareq.fit(POOL, arcs, [fixed(0)], {"base": 1, "k": 1, "factor": 1, "k_before": 1})
    check(result, curves, values, [2, 0.5, 3, 0.8])
    base, k = result.estimate["base"], result.estimate["k"]
    path, along = result.trajectory([0, np.inf]), np.array([1 / k, -(base + 1) / k**2])
    assert_allclose(path.state[:, 0], [base / k, (base + 1) / k], rtol=1e-9)
    assert path.covariance[1, 0, 0] == pytest.approx(along @ result.covariance[:2, :2] @ along)


def test_steady_state_of_a_python_function_passes_the_check_of_partials(rng):
    model = Model(lambda t, x, p: [p[0] + p[1] - p[2] * x[0]], ["y"], POOL.params)
    values = rng.normal(pool(2, 0.5, 1), 0.05)[:-1]
    arc = Arc(Observations(TIMES[:-1], values, "y", 0.05), steady={"dose": 0})
    result = vareq.fit(model, [arc], [fixed(4)], [2, fixed(1), 0.5], rtol=1e-10)
    check(result, lambda base, k: pool(base, k, 1)[:-1], values, [2, 0.5])


def test_arcs_share_their_steady_state(rng, monkeypatch):
    searches, at = [], vareq.dynamics.Flow.at
    monkeypatch.setattr(vareq.dynamics.Flow, "at", lambda flow, times: searches.append(times) or at(flow, times))
    arcs = [Arc(data(pool(2, 0.5, dose)), params={"dose": fixed(dose)}, steady={"dose": 0}) for dose in range(1, 6)]
    arguments = POOL, arcs, [fixed(0)], {"base": 1, "k": 1}
    vareq.fit(*arguments, max_iterations=0)
    assert len(searches) == 1
    with ThreadPoolExecutor(2) as executor:
        result = pickle.loads(pickle.dumps(vareq.fit(*arguments, executor=executor)))
    assert result.estimate == pytest.approx({"base": 2, "k": 0.5}, rel=1e-9)


def test_steady_state_keeps_a_conserved_sum_and_comes_before_the_events(rng):
    model = Model.from_equations({"a": "b - k*a", "b": "k*a - b"}, ["k"], events=[Event(0, set={"a": "a + 1"})])

    def curves(total, k):
        start, end = total / (1 + k) + 1, (total + 1) / (1 + k)
        return end + (start - end) * np.exp(-(1 + k) * TIMES[1:].clip(max=1e3))

    values = rng.normal(curves(3, 0.5), 0.05)
    arc = Arc(Observations(TIMES[1:], values, "a", 0.05), steady={})
    check(vareq.fit(model, [arc], {"a": 2, "b": fixed(0)}, [1]), curves, values, [3, 0.5])


def test_observations_only_at_rest(rng):
    doses = np.arange(4.0)
    values = rng.normal((2 + doses) / 0.5, 0.05)
    arcs = [
        Arc(Observations(np.inf, y, "y", 0.05), params={"dose": fixed(d)}) for d, y in zip(doses, values, strict=True)
    ]
    result = vareq.fit(POOL, arcs, [fixed(0)], {"base": 1, "k": 3})
    check(result, lambda base, k: (base + doses) / k, values, [2, 0.5])
    assert "t0" not in str(result)


def test_steady_state_in_a_wide_precision(wide):
    values = (4 + 2 * (1 - np.exp(-TIMES.clip(max=1e3).astype(wide) / 2))).astype(wide)
    arc = Arc(Observations(TIMES, values, "y"), steady={"dose": 0})
    result = vareq.fit(POOL, [arc], [fixed(0)], [2.2, fixed(1), 0.6])
    assert abs(float(result.estimate["k"] - 0.5)) < 1e-16


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"steady": {"doze": 0}}, "sets 'doze', which is no parameter.*'dose'"),
        ({"steady": {"dose": {"value": 0}}}, "a number or an expression"),
        ({"steady": {}, "t0": 1}, "holds until t0 = 1, but there is an observation"),
        ({"params": {"k": "2*dose", "dose": "base"}}, "uses 'dose', which is an expression too"),
        ({"params": {"k": "t"}}, "a function of time"),
        ({"params": {"k": "y"}}, "'y'"),
        ({"params": {"k": "log(-base)"}}, "not finite"),
    ],
)
def test_mistakes(changes, message):
    with pytest.raises(ValueError, match=message):
        vareq.fit(POOL, [Arc(data(pool(2, 0.5, 1)), **changes)], [fixed(0)], [1, fixed(1), 1])


def test_no_steady_state_names_the_arc():
    with pytest.raises(vareq.IntegrationError, match=r"control\.steady"):
        vareq.fit(POOL, [Arc(data(pool(2, 0.5, 1)), name="control", steady={"k": 0})], [fixed(0)], [1, fixed(1), 1])


@pytest.mark.parametrize("guess", [0, 1, 10])
def test_state_that_the_steady_state_forgets_is_undetermined_and_harmless(rng, guess):
    arcs = [Arc(data(rng.normal(pool(2, 0.5, 1), 0.05)), params={"dose": fixed(1)}, steady={"dose": 0})]
    known = vareq.fit(POOL, arcs, [fixed(0)], {"base": 1, "k": 1})
    with pytest.warns(UserWarning, match=r"do not determine arc1\.y"):
        result = vareq.fit(POOL, arcs, [guess], {"base": 1, "k": 1})
    assert result.sigma == pytest.approx(known.sigma | {"arc1.y": np.inf})


def test_number_in_quotes_is_warned_of():
    arcs = [Arc(data(pool(2, 0.5, 1)), params={"dose": "0", "base": fixed(2)})]
    with pytest.warns(UserWarning, match="'0' counts as a first guess"):
        assert vareq.fit(POOL, arcs, [1], {"k": 1}).estimate["arc1.dose"] == pytest.approx(1)
