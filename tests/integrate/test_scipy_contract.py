"""What SciPy promises of a non-stiff method, on y′ = (y₂, −y₁) and y = (cos t, −sin t)."""

import functools
import math
import pickle

import numpy as np
import pytest
import scipy.integrate
from helpers import decay
from numpy.testing import assert_allclose, assert_array_equal

import vareq


@pytest.fixture(params=["vareq", "scipy"])
def solve(request):
    return (
        vareq.solve_ivp
        if request.param == "vareq"
        else functools.partial(scipy.integrate.solve_ivp, method=vareq.DDEABM)
    )


def circle(t, y):
    return np.array([y[1], -y[0]])


def exact(t):
    return np.array([np.cos(t), -np.sin(t)])


def event(function, **attributes):
    vars(function).update(attributes)
    return function


@pytest.mark.parametrize("span", [(0, 4), (0, -4)])
@pytest.mark.parametrize("vectorized", [False, True])
def test_result(solve, span, vectorized):
    shapes = []

    def fun(t, y):
        shapes.append(y.shape)
        return circle(t, y)

    result = solve(fun, span, [1, 0], dense_output=True, vectorized=vectorized)
    assert (result.t[0], result.t[-1], result.status, result.success) == (*span, 0, True)
    assert (result.t_events, result.y_events, result.njev, result["nlu"]) == (None, None, 0, 0)
    assert shapes == [(2, 1) if vectorized else (2,)] * result.nfev
    assert_allclose(result.y, exact(result.t), atol=1e-9)
    assert_allclose(result.sol(result.t), result.y, rtol=1e-15, atol=1e-15)
    between = np.linspace(*span, 77)[::-1]
    assert_allclose(result.sol(between), exact(between), atol=1e-9)
    assert result.sol(span[1] / 3).shape == (2,)
    assert (result.sol.t_min, result.sol.t_max) == tuple(sorted(span))


def test_loose_tolerance_is_cheap_and_met(solve):
    result = solve(circle, (0, 2), [1, 0], rtol=1e-3, atol=1e-6)
    assert result.nfev < 60
    assert_allclose(result.y, exact(result.t), atol=5e-3)


def test_complex_with_everything(solve):
    result = solve(
        lambda t, y: 1j * y, (0, 2), [1, 2j], t_eval=[1, 2], dense_output=True, atol=[1e-12, 1e-11],
        events=lambda t, y: y[0].real,
    )  # fmt: skip
    assert_allclose(result.y, np.outer([1, 2j], np.exp(1j * result.t)), atol=1e-9)
    assert_allclose(result.sol(0.3), np.exp(0.3j) * np.array([1, 2j]), atol=1e-9)
    assert_allclose(result.y_events[0], [[1j, -2]], atol=1e-9)


@pytest.mark.parametrize(("direction", "halves"), [(0, [1, 3, 5]), (-1, [1, 5]), (1, [3])])
@pytest.mark.parametrize("way", [1, -1])
def test_event_direction(solve, direction, halves, way):
    result = solve(circle, (0, 9 * way), [1, 0], events=[event(lambda t, y: y[0], direction=direction), lambda t, y: 1])
    assert_allclose(result.t_events[0], way * np.pi / 2 * np.array(halves), rtol=1e-9)
    assert_allclose(result.y_events[0], exact(result.t_events[0]).T, atol=1e-9)
    assert (result.t_events[1].shape, result.y_events[1].shape, result.status) == ((0,), (0,), 0)


@pytest.mark.parametrize("count", [True, 1, 3])
@pytest.mark.parametrize("end", [100, np.inf, -np.inf])
def test_terminal_event(solve, count, end):
    events = [event(lambda t, y: y[0], terminal=count), lambda t, y: abs(t) - (count - 0.5) * np.pi - 1e-6]
    result = solve(circle, (0, end), [1, 0], events=events, dense_output=True)
    assert (result.status, result.success, len(result.t_events[0]), len(result.t_events[1])) == (1, True, count, 0)
    assert result.t[-1] == result.t_events[0][-1] == pytest.approx(np.sign(end) * (count - 0.5) * np.pi)
    assert_allclose(result.y_events[0][:, 0], 0, atol=1e-14)
    assert_allclose(result.sol(result.t[-1]), result.y[:, -1], atol=1e-15)


@pytest.mark.parametrize("terminal", [-1, 2.5])
def test_invalid_terminal(solve, terminal):
    with pytest.raises(ValueError, match="`terminal`"):
        solve(circle, (0, 1), [1, 0], events=event(lambda t, y: y[0], terminal=terminal))


@pytest.mark.parametrize(("t_eval", "kept"), [([1, 1.57, 1.571, 2], 2), ([3, 4], 0)])
def test_terminal_event_cuts_t_eval(solve, t_eval, kept):
    result = solve(circle, (0, 4), [1, 0], t_eval=t_eval, events=event(lambda t, y: y[0], terminal=True))
    assert list(result.t) == t_eval[:kept]


def test_event_that_starts_at_zero(solve):
    landing = event(lambda t, y: y[0], terminal=True, direction=-1)
    result = solve(lambda t, y: [y[1], -10], (0, np.inf), [0, 0.01], events=landing)
    assert_allclose(result.t_events, [[0.002]], rtol=1e-7)
    assert_allclose(solve(circle, (0, 4), [0, 1], events=lambda t, y: y[0]).t_events[0], [0, np.pi], atol=1e-9)


def test_events_go_on_after_the_last_output(solve):
    assert solve(circle, (0, 5), [1, 0], t_eval=[0.1], events=lambda t, y: y[0]).t_events[0].size == 2


def test_args_reach_events(solve):
    result = solve(
        lambda t, y, k, level: -k * y, (0, 1), [1], events=lambda t, y, k, level: y[0] - level, args=(2, 0.5)
    )
    assert_allclose(result.t_events[0], [math.log(2) / 2])
    with pytest.raises(TypeError, match="args"):
        solve(lambda t, y, k: -k * y, (0, 1), [1], args=2)


@pytest.mark.parametrize("end", [4, -4])
def test_max_step_and_first_step(solve, end):
    result = solve(circle, (0, end), [1, 0], rtol=1e-3, atol=1e-3, max_step=0.1, first_step=0.01)
    assert result.t[1] == pytest.approx(math.copysign(0.01, end))
    assert np.abs(np.diff(result.t)).max() <= 0.1 + 1e-15
    assert solve(circle, (0, end * 1e-9), [1, 0], max_step=1e-10).t[1] <= 1e-10


@pytest.mark.parametrize(
    "options",
    [
        {"max_step": -1},
        {"max_step": 0},
        {"first_step": -1},
        {"first_step": 5},
        {"atol": -1},
        {"atol": [1, 2, 3]},
        {"rtol": np.nan},
        {"t_eval": [0, 9]},
        {"t_eval": [1, 0.5]},
        {"t_eval": [[0.5]]},
        {"mode": "fast"},
        {"max_steps": 0},
    ],
)
def test_invalid_options(solve, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        solve(circle, (0, 1), [1, 0], **options)


def test_max_step_below_the_spacing_of_t(solve):
    assert "step size is less" in solve(circle, (5, 9), [1, 0], max_step=1e-20).message


@pytest.mark.parametrize("way", [1, -1])
def test_t_eval(solve, way):
    times = way * np.array([0, 1e-9, 1, 1.001, 4])
    plain, dense = (solve(circle, (0, 4 * way), [1, 0], t_eval=times, dense_output=flag) for flag in (False, True))
    assert_array_equal(plain.t, times)
    assert_array_equal(plain.y, dense.y)
    assert_allclose(plain.y, exact(times), atol=1e-9)


def test_nothing_to_integrate(solve):
    assert_array_equal(solve(decay, (4, 4), [2, 3], dense_output=True).sol([4, 5]), [[2, 2], [3, 3]])
    for end in (10, np.inf):
        result = solve(decay, (0, end), [], dense_output=True)
        assert (result.sol(1).shape, result.sol([1, 2, 3]).shape, result.success) == ((0,), (0, 3), True)


def test_zero_right_hand_side(solve):
    assert_array_equal(solve(lambda t, y: 0 * y, (0, 10), np.ones(3)).y[:, -1], np.ones(3))
    assert solve(lambda t, y: 0 * y, (0, np.inf), [1.0]).success


def test_array_tolerances(solve):
    def errors(rtol):
        return np.abs(solve(lambda t, y: y * [1, 2], (0, 1), [1, 1], rtol=rtol).y[:, -1] - np.exp([1, 2]))

    assert errors([1e-1, 1e-10])[1] < 1e-6 * errors([1e-1, 1e-1])[1]


def test_extraneous_options(solve):
    with pytest.warns(UserWarning, match="order, min_step"):
        solve(decay, (0, 1), [1], order=None, min_step=0)


def test_the_callers_y0_is_untouched(solve):
    y0 = np.array([1.0, 0.0])
    solve(circle, (0, 1), y0).y[:] = 9
    assert_array_equal(y0, [1, 0])


def test_solver_class():
    solver = vareq.DDEABM(circle, 0, [1, 0], np.inf)
    assert (solver.n, solver.status, solver.direction, solver.step_size, solver.nfev) == (2, "running", 1, None, 1)
    with pytest.raises(RuntimeError):
        solver.dense_output()
    assert solver.step() is None
    t, y, first = solver.t, solver.y, solver.dense_output()
    for _ in range(80):
        solver.step()
    assert_allclose(y, exact(t), atol=1e-12)
    assert_array_equal(first(0), [1, 0])
    assert solver.step_size == solver.t - solver.t_old > 0


def test_solver_goes_on_after_an_exception():
    failures = [ZeroDivisionError()]

    def fun(t, y):
        if t > 0.5 and failures:
            raise failures.pop()
        return -y

    solver = vareq.DDEABM(fun, 0, [1.0], 1)
    with pytest.raises(ZeroDivisionError):
        while True:
            solver.step()
    while solver.status == "running":
        solver.step()
    assert solver.y[0] == pytest.approx(math.exp(-1), rel=1e-9)


def test_method_argument():
    for method in ("DDEABM", vareq.DDEABM):
        assert vareq.solve_ivp(decay, (0, 1), [1], method=method).success
    with pytest.raises(ValueError, match="Did you mean 'RK45'"):
        vareq.solve_ivp(decay, (0, 1), [1], method="rk45")


def test_step_counts_and_pickling():
    result = vareq.solve_ivp(lambda t, y: float(t > 0.3), (0, 1), [0], dense_output=True)
    assert result.n_accepted == result.t.size - 1
    assert result.n_rejected > 0
    # Two evaluations for a step, one for a rejection, and four to start.
    assert result.nfev == 2 * result.n_accepted + result.n_rejected + 4
    assert pickle.loads(pickle.dumps(result)).sol(0.8) == pytest.approx(0.5)


def test_close_pairs_of_roots(rng):
    for middle in rng.uniform(0.5, 9.5, 30):
        result = vareq.solve_ivp(lambda t, y: 1, (0, 10), [0], events=lambda t, y, m=middle: (y[0] - m) ** 2 - 0.02**2)
        assert_allclose(result.t_events[0], [middle - 0.02, middle + 0.02], rtol=1e-9)


def test_an_event_that_raises_or_returns_nothing():
    with pytest.raises(ZeroDivisionError):
        vareq.solve_ivp(decay, (0, 1), [1], events=lambda t, y: 1 / int(t < 0.5))
    with pytest.raises(TypeError, match="event function must return 1 number"):
        vareq.solve_ivp(decay, (0, 1), [1], events=lambda t, y: None)


def test_infinite_atol_leaves_a_component_out(solve):
    result = solve(lambda t, y: [-y[0], math.cos(1e3 * t)], (0, 1), [1, 0], atol=[1e-12, np.inf])
    assert result.nfev < 200
    assert result.y[0, -1] == pytest.approx(math.exp(-1), rel=1e-9)
