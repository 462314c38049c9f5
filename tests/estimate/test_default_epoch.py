import numpy as np
import pytest

import vareq
from vareq import Arc, Observations

T = np.array([1.0, 2, 4, 8])
Y = 4 * np.exp(-0.1 * T)
DOSE = {"value": 8, "fixed": True}


def fit(model, state, data=None, t0=None):
    return vareq.fit(model, data or Observations(T, Y, "y/V"), [state], {"k": 0.2, "V": 1}, t0)


def test_a_dose_moved_to_the_first_sample_is_warned_of(decay_model):
    result = fit(decay_model, DOSE)
    assert result.estimate["V"] == pytest.approx(2 * np.exp(0.1))
    assert "set for y are taken to hold at the earliest time, t = 1." in result.warnings[0]
    assert "the initial state refers to the earliest time, t = 1." in str(result)


def test_so_is_an_expression(decay_model):
    assert "Give t0" in fit(decay_model, "8/V", Observations(T, Y, "y")).warnings[0]


def test_only_the_arcs_that_moved_are_named(decay_model):
    arcs = [Arc(Observations(t, 4 * np.exp(-0.1 * t), "y/V")) for t in (T - 1, T)]
    result = fit(decay_model, DOSE, arcs)
    assert "set for arc2.y are" in result.warnings[0]
    assert "from t = 0 to 1." in str(result)


def test_a_given_t0_draws_no_remark(decay_model):
    assert "t0" not in str(fit(decay_model, DOSE, t0=1))


def test_no_warning_where_the_default_is_likely_meant(decay_model):
    assert not fit(decay_model, DOSE, Observations(1900 + T, Y, "y/V")).warnings
    for state in (3, {"value": Y[0], "fixed": True}):
        assert not vareq.fit(decay_model, Observations(T, Y, "y"), [state], [0.2]).warnings
