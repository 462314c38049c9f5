"""Switches whose partials are easily lost, against closed forms."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import vareq
from vareq import Event, Model


def run(equations, state, times, params, events=(), **options):
    return vareq.propagate(
        Model.from_equations(equations, list(params), events=events), state, times, params, **options
    )


def row(path, state=0):
    return [path.state[-1, state], *path.stm[-1, state], *path.sensitivity[-1, state]]


@pytest.mark.parametrize("x0", [-1.5, -0.5, 0.5, 1.5])
@pytest.mark.parametrize(("text", "shift"), [("floor(x)", 0), ("ceil(x)", 1), ("x - mod(x, 1)", 0)])
@pytest.mark.parametrize("end", [1, -1])
def test_floor_from_any_phase(x0, text, shift, end):
    """Over a whole period the mean of floor(x) is that of x, less a half."""
    path = run({"x": "1", "y": text}, [x0, 0], [end], {})
    assert_allclose(row(path, 1), [end * (x0 + end / 2 - 0.5 + shift), end, 1], atol=1e-12)


@pytest.mark.parametrize("a", [-9, 15, 39])
def test_mod_from_any_phase(a):
    assert_allclose(row(run({"y": "mod(t + a, 24) < 12"}, [0], [50], {"a": a})), [24, 1, 0], atol=1e-12)


BELOW = ["x < c", "step(c - x)", "x/c < 1", "x + 273.15 < c + 273.15", "exp(x) <= exp(c)"]
ABOVE = ["c < x", "step(x - c)", "x^2 > c^2", "0.1*x > 0.1*c", "x + 1000 > c + 1000", "floor(x/c) > 0", "1/x < 1/c"]


@pytest.mark.parametrize("below", BELOW)
@pytest.mark.parametrize("above", ABOVE)
def test_one_surface_written_twice(below, above, rng):
    for c in [0.7, *rng.uniform(0.3, 1.2, 6)]:
        path = run({"x": f"({below}) + 3*({above})"}, [0.1], [2], {"c": c})
        assert_allclose(row(path), [c + 3 * (2.1 - c), 3, -2], atol=1e-11)


def test_a_surface_written_twice_beside_a_pole(rng):
    """The pole has the search look at single spacings of t, over which the other guards stay at zero."""
    for c in rng.uniform(0.3, 1.2, 30):
        path = run({"x": "(x < 1 + c) + 3*(1 + c < x) - 0.5", "y": "1/(x - 1 - c) > 0"}, [0.9, 0], [4], {"c": c})
        assert_allclose(row(path), [1 + c + 2.5 * (3.8 - 2 * c), 5, 0, -4], atol=1e-11)


def test_a_surface_written_twice_may_still_hold_the_solution():
    with pytest.raises(vareq.IntegrationError, match="sticks"):
        run({"x": "(x < c) - 3*(c < x)"}, [0.1], [2], {"c": 0.7})


def test_two_surfaces_that_meet_are_not_taken_for_one():
    """Were d the larger, x would stay at c."""
    with pytest.raises(vareq.IntegrationError, match="grazes"):
        run({"x": "step(c - x) + 3*step(x - d)"}, [0.1], [2], {"c": 0.7, "d": 0.7})


def test_a_small_parameter_does_not_hide_that_two_surfaces_differ():
    path = run({name: f"1e9*k*(1 + ({name} > 0.7))" for name in "xy"}, [0, 0], [2], {"k": 1e-9})
    assert_allclose(path.stm[0], 2 * np.eye(2), atol=1e-12)


@pytest.mark.parametrize("other", ["x - c", "x/c - 1", "c^3 - x^3"])
def test_two_events_on_one_surface_both_fire(other, rng):
    events = [Event(when="x - c", set={"v": 0, "x": "c/2"}), Event(when=other, set={"y": "y + t"})]
    for c in rng.uniform(0.3, 1.2, 8):
        path = run({"x": "v", "v": "0", "y": "0"}, [0, 1, 0], [2], {"c": c}, events)
        assert_allclose(row(path, 2), [c, -1, -c, 1, 1], atol=1e-12)


def follower(t, x, p):
    return [-1e9 * (x[0] - np.sin(p[0] * t)), 1.0 * (x[0] > 0.5)]


FOLLOWER = "-1e9*(x - sin(a*t))"
FAST = {
    "switch": Model.from_equations({"x": FOLLOWER, "y": "x > 0.5"}, ["a"]),
    "flux": Model.from_equations({"x": FOLLOWER, "y": f"(x > 0.5)*(1 + {FOLLOWER})"}, ["a"]),
    "rate": Model.from_equations({"x": f"{FOLLOWER}*if(x > 0.5, 7, 1)", "y": "x > 0.5"}, ["a"]),
    "event": Model.from_equations({"x": FOLLOWER, "y": "0"}, ["a"], events=[Event(when="x - 0.5", set={"y": "t - y"})]),
    "python": Model(follower, ["x", "y"], ["a"], events=[Event(when="x - 0.5")]),
}


@pytest.mark.parametrize("tolerance", [1e-4, 1e-6, 1e-8, 1e-10])
@pytest.mark.parametrize("kind", FAST)
@pytest.mark.filterwarnings("ignore:The model's right-hand side jumps")
def test_switch_on_a_fast_state(kind, tolerance):
    """x is above a half for 2π/3a."""
    path = vareq.propagate(FAST[kind], [0, 0], [4], [1], rtol=tolerance, atol=tolerance)
    # Short steps close in on a function's jump, so the slope there is f itself, with a few roundings of 1e9·x.
    floor = 20 * 1e9 * np.finfo(float).eps if kind == "python" else 1e-8
    assert_allclose(row(path, 1)[::3], [2 * np.pi / 3, -2 * np.pi / 3], atol=30 * tolerance + floor)


@pytest.mark.parametrize(("method", "error"), [("BDF", 1e-4), ("Radau", 1e-2)])
def test_switch_on_a_fast_state_with_scipy(method, error):
    with pytest.warns(UserWarning, match=f"meets a fast state, which {method} does not interpolate"):
        path = vareq.propagate(FAST["switch"], [0, 0], [4], [1], rtol=1e-7, atol=1e-7, stm=False, method=method)
    assert path.sensitivity[0, 1, 0] == pytest.approx(-2 * np.pi / 3, abs=error)


@pytest.mark.parametrize("rate", [1e6, 1e8])
def test_switch_on_the_slope_of_a_fast_state(rate):
    """The guard magnifies the errors of x by the rate, and must be crossed only once."""
    slope = f"{rate}*(sin(w*t) - x)"
    for c in np.linspace(0.1, 0.9, 9):
        path = run({"x": slope, "y": f"{slope} < -c"}, [0, 0], [3], {"w": 1.1, "c": c})
        assert path.sensitivity[0, 1, 1] == pytest.approx(-1 / 1.1 / math.sqrt(1.21 - c**2), rel=1e-11 * rate)


@pytest.mark.parametrize("method", ["DOP853", "RK45"])
@pytest.mark.filterwarnings("ignore:The model's right-hand side jumps")
def test_declared_switch_with_scipy(method):
    model = Model(lambda t, x, p: [0.6 * x[0], 1.0 * (x[0] > p[0])], ["x", "y"], ["c"], events=[Event(when="x - c")])
    for c in (1.1, 1.3, 1.5):
        path = vareq.propagate(model, [0.7, 0], [2], [c], rtol=1e-9, atol=1e-9, method=method)
        assert path.sensitivity[0, 1, 0] == pytest.approx(-1 / (0.6 * c), rel=1e-6)


@pytest.mark.parametrize("push", ["1 - exp(T - t)", "1 - cos(t - T)", "t - T"])
def test_a_push_that_begins_at_zero(push):
    path = run({"x": f"if(t > T, {push}, 0)", "y": "x > 0"}, [0, 0], [3], {"T": 1.3}, stm=False)
    assert path.sensitivity[0, 1, 0] == pytest.approx(-1)


@pytest.mark.parametrize("tolerance", [1e-5, 1e-9])
def test_moving_time_at_which_a_fast_state_is_read(tolerance):
    events = [Event("T", set={"y": "x"})]
    path = run({"x": FOLLOWER, "y": "0"}, [0, 0], [4], {"a": 1, "T": 2.5}, events, rtol=tolerance, atol=tolerance)
    assert_allclose(path.sensitivity[0, 1], np.cos(2.5) * np.array([2.5, 1]), atol=30 * tolerance + 1e-8)


@pytest.mark.parametrize(
    "above", ["1/(x - c) > 0", "(x - c)^-3 > 0", "1/(t - c) > 0", "tan(x - c + pi/2) < 0", "1/(c - x) < -0.1"]
)
@pytest.mark.parametrize("c", [0.5, 0.7])
def test_sign_that_changes_through_a_pole(above, c):
    assert_allclose(row(run({"x": "1", "y": above}, [0, 0], [1], {"c": c}, stm=False), 1), [1 - c, -1], atol=1e-12)


def test_a_pole_that_overflows_is_named():
    with pytest.raises(vareq.IntegrationError, match=r"`\(x - c\)\^-41 > 0`"):
        run({"x": "1", "y": "(x - c)^-41 > 0"}, [0, 0], [1], {"c": 0.7})


def test_event_between_poles():
    path = run({"x": "1", "n": "0"}, [0.1, 0], [10], {}, [Event(when="tan(x)", set={"n": "n + 1"})])
    assert_allclose(path.events[0].times, np.pi / 2 * np.arange(1, 7) - 0.1, rtol=1e-12)


@pytest.mark.parametrize("sign", ["(x - c)/abs(x - c)", "abs(c - x)/(x - c)", "2*max(x - c, 0)/(x - c) - 1"])
def test_a_sign_made_of_a_kink(sign):
    assert_allclose(row(run({"x": "1", "y": sign}, [0, 0], [1], {"c": 0.3}), 1), [0.4, 2, 1, -2], atol=1e-12)


@pytest.mark.parametrize("spring", ["if(x > 0, x, 0)", "(x > 0)*x", "max(x, 0)", "x*(1 + sign(x))/2"])
@pytest.mark.parametrize("tolerance", [1e-6, 1e-13])
def test_guard_that_leaves_its_rest_smoothly(spring, tolerance):
    path = run({"x": "v", "v": f"(t > T) - {spring}"}, [0, 0], [3], {"T": 1}, rtol=tolerance, atol=tolerance)
    assert_allclose(row(path)[::3], [1 - math.cos(2), -math.sin(2)], atol=100 * tolerance)
    assert np.abs(path.stm).max() < 3


@pytest.mark.parametrize(("rest", "moved"), [(0, "x > 0"), (1, "x > 1"), (1, "ceil(x) > 1")])
def test_a_jump_as_a_guard_leaves_its_rest(rest, moved):
    """It has a partial by the time of the push, but none by the state, which the least change would move off zero."""
    equations = {"x": "v", "v": "a*(t > T)", "y": moved}
    path = run(equations, [rest, 0, 0], [3], {"T": 1, "a": 2}, stm=False)
    assert_allclose(row(path, 2), [2, -1, 0], atol=1e-7)
    with pytest.raises(vareq.IntegrationError, match="grazes"):
        run(equations, [rest, 0, 0], [3], {"T": 1, "a": 2})


@pytest.mark.parametrize("second_order", [False, True])
def test_a_guard_that_returns_soon_after_it_leaves_its_rest(second_order):
    """x = s²/2 − b·s³/6 is positive for 3/b."""
    equations = {"x": "v", "v": "(t > T)*(1 - b*(t - T))", "y": "u", "u": "x > 0"} | (
        {} if second_order else {"z": "0"}
    )
    path = run(equations, [0] * len(equations), [30], {"T": 1, "b": 10}, stm=False, rtol=1e-9, atol=1e-9)
    assert_allclose(row(path, 3), [0.3, 0, -0.03], atol=1e-4)


def test_guards_that_leave_their_rest_at_the_start():
    path = run({"x": "v", "v": "a", "z": "x", "y": "(x > 0) + (z > 0)"}, [0, 0, 0, 0], [2], {"a": 1})
    assert_allclose(row(path, 3), [4, 0, 0, 0, 1, 0], atol=1e-5)


def test_a_dose_at_the_start_has_the_partial_for_a_later_time():
    path = run({"A": "0", "C": "A", "y": "C > 0"}, [0, 0, 0], [2], {"lag": 0}, [Event("lag", set={"A": 1})], stm=False)
    assert_allclose(row(path, 2), [2, -1], atol=1e-12)


@pytest.mark.parametrize("direction", [0, 1, -1])
def test_python_guard_that_leaves_its_rest(direction):
    def f(t, x, p):
        return [1.0 * (t > p[0]), 1.0 * (x[0] > 0)]

    model = Model(f, ["x", "y"], ["T"], events=[Event("T"), Event(when="x", direction=direction)])
    assert vareq.propagate(model, [0, 0], [3], [1], stm=False).sensitivity[0, 1, 0] == pytest.approx(-1)


@pytest.mark.parametrize("tolerance", [1e-5, 1e-9, 1e-13])
def test_a_decay_that_crosses_zero_by_its_error(tolerance):
    equations = {"x": "-k*if(x > 0, x, 0)", "y": "cos(3*t)"}
    path = run(equations, [1, 0], [60], {"k": 2}, rtol=tolerance, atol=tolerance)
    assert_allclose(row(path, 1), [math.sin(180) / 3, 0, 1, 0], atol=1000 * tolerance)


@pytest.mark.parametrize("start", [-5000, -7, -3e6, -1234.5])
@pytest.mark.parametrize(
    "distance", [np.linalg.norm, lambda y: 0.01 + (np.linalg.norm(y) - 0.01) * (1 + 20 * (y[0] > 0.005))]
)
def test_solve_ivp_finds_a_deep_v(start, distance):
    result = vareq.solve_ivp(
        lambda t, y: [1, 0], (0, -2.3 * start), [start, 0.001], events=lambda t, y: distance(y) - 0.01
    )
    assert_allclose(result.t_events[0] + start, np.array([-1, 1]) * math.sqrt(1e-4 - 1e-6), atol=1e-8)


@pytest.mark.parametrize("states", [("x", "v"), ("v", "x"), ("x", "v", "z")])
@pytest.mark.parametrize("tolerance", [1e-3, 1e-12])
def test_a_peak_within_one_step_is_seen(states, tolerance):
    """A throw is exact at any step size, and both ends of a step lie below the level."""
    equations = {name: {"x": "v", "v": "-2", "z": "0"}[name] for name in states}
    state = {name: 20.0 * (name == "v") for name in states}
    path = run(equations, state, [3000], {}, [Event(when="x - 99.99")], rtol=tolerance, atol=tolerance)
    assert_allclose(path.events[0].times, [9.9, 10.1], atol=300 * tolerance)
