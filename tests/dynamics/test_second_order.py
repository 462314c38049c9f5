"""The second-order stepper, against closed forms."""

from itertools import pairwise

import numpy as np
import pytest
from helpers import KEPLER_GM, KEPLER_STATE
from numpy.testing import assert_allclose
from scipy.linalg import expm

import vareq
from vareq import Model, models
from vareq._precision import from_text, roundoff
from vareq.integrate._kernels import INSTRUCTION_SETS
from vareq.paper import _exact
from vareq.paper._problems import closed_form

STATE_ONLY = {"stm": False, "sensitivity": False}


@pytest.mark.parametrize(
    ("equations", "order"),
    [
        ({"x": "v", "v": "-x"}, (0, 1)),
        ({"v": "-x", "x": "v"}, (1, 0)),
        ({"x": "u", "u": "-y", "y": "v", "v": "x*u"}, (0, 2, 1, 3)),
        ({"x": "v", "v": "a", "a": "j", "j": "-x"}, (0, 2, 1, 3)),
        ({"x": "2*v", "v": "-x"}, None),
        ({"x": "x", "v": "-x"}, None),
        ({"x": "v", "v": "-x", "m": "-1"}, None),
        ({"x": "v", "y": "v", "v": "-x", "u": "-y"}, None),
    ],
)
def test_the_form_is_recognised(equations, order):
    assert Model.from_equations(equations)._positions_then_velocities == order


@pytest.mark.parametrize("kernel", INSTRUCTION_SETS)
@pytest.mark.parametrize("masses", [1, 2, 3, 4, 5, 9])
def test_random_linear_systems(kernel, masses, monkeypatch, rng):
    """With damping, with the states shuffled, and with every way of filling the last block of lanes."""
    monkeypatch.setenv("VAREQ_ISA", kernel)
    root, damping = rng.normal(size=(2, masses, masses)).round(2)
    matrix = np.block([[0 * root, np.eye(masses)], [(-root @ root.T).round(4), 0.1 * damping]])
    for order in (np.arange(2 * masses), rng.permutation(2 * masses)):
        shuffled = matrix[np.ix_(order, order)]
        texts = [" + ".join(f"{float(a)!r}*x{j}" for j, a in enumerate(row)) for row in shuffled]
        model = Model.from_equations({f"x{i}": text for i, text in enumerate(texts)})
        assert model._positions_then_velocities is not None
        times, x0 = np.linspace(-3, 5, 41), rng.normal(size=2 * masses)
        exact = np.array([expm(t * shuffled) for t in times])
        assert_allclose(vareq.propagate(model, x0, times).stm, exact, atol=1e-11 * np.abs(exact).max())
        assert_allclose(
            vareq.propagate(model, x0, times, **STATE_ONLY).state, exact @ x0, atol=1e-11 * np.abs(exact).max()
        )


def test_the_error_follows_the_tolerance_and_the_work_is_half():
    times = np.linspace(0, 100, 333)
    first_order = Model(lambda t, x, p: [x[1], -x[0]], ["x", "v"])
    declared = Model(lambda t, x, p: [x[1], -x[0]], ["x", "v"], second_order=True)
    errors = []
    for tolerance in (1e-5, 1e-7, 1e-9, 1e-11, 1e-13):
        path, peer = (
            vareq.propagate(m, [1, 0], times, rtol=tolerance, atol=tolerance, **STATE_ONLY)
            for m in (declared, first_order)
        )
        errors.append(np.abs(path.state - np.transpose([np.cos(times), -np.sin(times)])).max())
        assert errors[-1] < 30 * tolerance
        assert path.nfev < 0.7 * peer.nfev
    assert all(tighter < looser / 10 for looser, tighter in pairwise(errors))


@pytest.mark.parametrize(
    "slope",
    [
        lambda t, x, p: x[1] - 0.1 * x[0],
        lambda t, x, p: x[1] + np.sin(t),
        lambda t, x, p: x[1] + max(t - 1, 0),
        lambda t, x, p: x[1] / p[0],
    ],
)
def test_a_declaration_that_holds_only_at_the_start_is_refused(slope):
    model = Model(lambda t, x, p: [slope(t, x, p), -x[0]], ["x", "v"], ["m"], second_order=True)
    with pytest.raises(ValueError, match="derivative of state 1 is not state 2"):
        vareq.propagate(model, [0, 1], [3], [1])


@pytest.mark.parametrize("width", [0.5, 3])
def test_free_flight_does_not_leap_over_a_later_force(width):
    model = Model.from_equations({"x": "v", "v": "exp(-((t - c)/w)^2)"}, ["c", "w"])
    for centre in range(30, 71, 4):
        path = vareq.propagate(model, [0, 1], [100], [centre, width], **STATE_ONLY)
        assert path.state[0, 1] == pytest.approx(1 + width * np.sqrt(np.pi), rel=1e-9)


def test_a_wrong_declaration_is_refused():
    model = Model(lambda t, x, p: [x[1], -x[0], x[3], -x[2]], ["x", "u", "y", "v"], second_order=True)
    with pytest.raises(ValueError, match="derivative of state 1 is not state 3"):
        vareq.propagate(model, [1, 0, 0, 0], [1])
    with pytest.raises(ValueError, match="even number"):
        Model(lambda t, x, p: x, ["x"], second_order=True)


@pytest.mark.parametrize(
    ("state", "gm", "end", "limit"),
    [(KEPLER_STATE, KEPLER_GM, 86400, 5e-8), ([0.3, 0, 0, 0, np.sqrt(1.7 / 0.3), 0], 1, 20 * np.pi, 2e-12)],
)
def test_least_error(state, gm, end, limit, rng):
    """The median over nearby starts. The second orbit has e = 0.7."""
    times, errors = np.linspace(0, end, 8), []
    for start in np.array(state) * (1 + 1e-6 * rng.normal(size=(9, 6))):
        path = vareq.propagate(models.kepler, start, times, [gm], rtol=2e-16, atol=2e-16, **STATE_ONLY)
        errors.append(np.abs(path.state - closed_form(_exact.kepler, start, [gm], times))[:, :3].max())
    assert np.median(errors) < limit


def test_higher_precision(wide):
    model, times = Model.from_equations({"v": "-x + 3*cos(2*t)", "x": "v"}), from_text(["0.3", "4.1"], wide)
    tolerance = 10 * roundoff(wide)
    path = vareq.propagate(model, [0, 1], times, rtol=tolerance, atol=tolerance, **STATE_ONLY)
    assert np.abs(path.state[:, 1] - (2 * np.cos(times) - np.cos(2 * times))).max() < 10 * tolerance


def test_kinks_in_a_python_model(rng):
    for kink in rng.uniform(1, 9, 40):
        model = Model(lambda t, x, p, kink=kink: [x[1], -x[0] + max(t - kink, 0)], ["x", "v"], second_order=True)
        path = vareq.propagate(model, [1, 0], [10], rtol=1e-10, atol=1e-10, **STATE_ONLY)
        assert path.state[0, 0] == pytest.approx(np.cos(10) + 10 - kink - np.sin(10 - kink), abs=1e-8)


def test_trouble_is_handed_over():
    """A large epoch, a blow-up, and a domain that trial steps leave."""
    t0 = 1.7e12
    path = vareq.propagate(models.oscillator, [1, 0], [t0 + 8], [1], t0=t0, rtol=1e-12, atol=1e-12)
    assert path.state[0, 0] == pytest.approx(np.cos(8), abs=1e-10)
    with pytest.raises(vareq.IntegrationError, match=r"t = (1|0.9999).*singularity"):
        vareq.propagate(Model.from_equations({"x": "v", "v": "2*x^3"}), [1, 1], [2], **STATE_ONLY)
    path = vareq.propagate(Model.from_equations({"x": "v", "v": "-v - v^1.5"}), [0, 1], [100], **STATE_ONLY)
    assert path.state[0, 0] == pytest.approx(2 - 2 * np.log(2))


def test_polynomials_cost_next_to_nothing():
    path = vareq.propagate(models.uniform_gravity, [1, 8, 2, 1], [1e6], [0.5])
    assert_allclose(path.state[0], [2e6 + 1, 8 + 1e6 - 0.25e12, 2, 1 - 0.5e6], rtol=1e-15)
    assert path.nfev < 100
