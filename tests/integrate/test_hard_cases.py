"""Inputs on which users of other integrators have been hurt, in both modes and through both entry points."""

import functools
import gc
import math
import signal
import subprocess
import sys
import threading
import traceback
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.integrate
from helpers import decay
from numpy.testing import assert_allclose, assert_array_equal

import vareq


@pytest.fixture(params=["vareq", "scipy"])
def solve(request, mode):
    if request.param == "vareq":
        return functools.partial(vareq.solve_ivp, mode=mode)
    return functools.partial(scipy.integrate.solve_ivp, method=vareq.DDEABM, mode=mode)


def ending_at(end):
    def event(t, y):
        return t - end

    event.terminal = True
    return event


def assert_decayed(result, factor=1.0):
    assert result.success
    assert_allclose(result.y[0, -1], math.exp(-factor), rtol=1e-9)


@pytest.mark.parametrize("bad", [np.inf, -np.inf, np.nan, complex(0, np.nan)])
def test_start_is_not_finite(solve, bad):
    with pytest.raises(ValueError, match="finite"):
        solve(decay, (0, 1), [1, bad])


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_f_turns_nan(solve, bad):
    result = solve(lambda t, y: -y if t < 0.5 else [bad], (0, 1), [1.0])
    assert result.status == -1
    assert "NaN" in result.message
    assert float(result.message.split("t = ")[1].split(":")[0]) == pytest.approx(0.5)
    assert result.nfev < 1000
    assert_allclose(result.y[0], np.exp(-result.t), rtol=1e-9)


@pytest.mark.parametrize("good_calls", [0, 1, 2, 3, 4, 20, 21])
def test_f_turns_nan_at_any_call(solve, good_calls):
    calls = iter(range(10**9))
    result = solve(lambda t, y: -y if next(calls) < good_calls else [np.nan], (0, 1), [1.0], dense_output=False)
    assert "NaN" in result.message
    assert np.isfinite(result.y).all()


def test_blow_up(solve, capfd):
    result = solve(lambda t, y: y * y, (0, 2), [1.0])
    assert not result.success
    assert result.t[-1] == pytest.approx(1, abs=1e-6)
    assert "singularity" in result.message
    assert capfd.readouterr() == ("", "")


def test_stiff_in_classic_mode():
    result = vareq.solve_ivp(
        lambda t, y: [-1e9 * (y[0] - math.cos(t))], (0, 1), [1.0], max_steps=20_000, mode="classic"
    )
    assert "stiff" in result.message
    assert "tuned mode" in result.message
    assert result.nfev <= 2 * 20_000 + 20


def test_stiff_under_the_default_budget(mode):
    result = vareq.solve_ivp(lambda t, y: [-1e9 * (y[0] - math.cos(t))], (0, 1), [1.0], t_eval=[1], mode=mode)
    assert ("stiff" in result.message, result.success) == (mode == "classic", mode == "tuned")


def test_long_smooth_run_is_not_called_stiff(solve):
    result = solve(lambda t, y: [y[1], -y[0]], (0, 1e6), [1.0, 0.0], max_steps=2000)
    assert "max_steps" in result.message
    assert "stiff" not in result.message


@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt, SystemExit])
@pytest.mark.parametrize("when", [0.0, 0.5])
def test_f_raises(solve, kind, when):
    calls_after = []

    def failing(t, y):
        if calls_after or t >= when:
            calls_after.append(t)
            raise kind("mine")
        return -y

    with pytest.raises(kind, match="mine") as caught:
        solve(failing, (0, 1), [1.0])
    assert traceback.extract_tb(caught.tb)[-1].name == "failing"
    assert len(calls_after) == 1
    alive = weakref.ref(failing)
    del failing, caught
    gc.collect()
    assert alive() is None
    assert_decayed(solve(decay, (0, 1), [1.0]))


ENDLESS = """
import signal, vareq
# A job in the background starts with Ctrl-C ignored.
signal.signal(signal.SIGINT, signal.default_int_handler)
f = vareq.Compiled.from_source('''subroutine df(t, y, f, rpar, ipar)
double precision t, y(2), f(2)
f = [y(2), -y(1)]
end''')
print("ready", flush=True)
try:
    vareq.solve_ivp(f, (0, 1e15), [1.0, 0.0], t_eval=[1e15], max_steps=None, mode={mode!r})
except KeyboardInterrupt:
    print("interrupted")
"""


def test_ctrl_c_stops_a_compiled_run(mode):
    """How soon it stops is a benchmark's business."""
    with subprocess.Popen([sys.executable, "-c", ENDLESS.format(mode=mode)], stdout=subprocess.PIPE, text=True) as run:
        try:
            assert run.stdout.readline() == "ready\n"
            threading.Event().wait(0.5)
            run.send_signal(signal.SIGINT)
            assert run.communicate(timeout=30)[0] == "interrupted\n"
        finally:
            run.kill()


@pytest.mark.parametrize(
    "fun",
    [
        lambda t, y: [-y[0]],
        lambda t, y: (-y[0],),
        lambda t, y: -y[0],
        lambda t, y: np.array(-y[0]),
        lambda t, y: -y[:, None],
        lambda t, y: (-y).astype(">f8"),
        lambda t, y: np.negative(y, out=y),
    ],
)
def test_kinds_of_result(solve, fun):
    assert_decayed(solve(fun, (0, 1), [1]))


@pytest.mark.parametrize("slopes", [[1, 2], np.array([1, 2]), np.array([1.0, 9, 2, 9])[::2], np.array([2.0, 1])[::-1]])
def test_integers_and_views(solve, slopes):
    assert_allclose(solve(lambda t, y: slopes, (0, 1), [0, 0]).y[:, -1], [1, 2], rtol=1e-13)


@pytest.mark.parametrize(
    "result", [None, [1.0], [1.0, 2.0, 3.0], 1.0, "ab", [1.0, None], [[1.0], 2.0], np.ones((2, 2))]
)
def test_wrong_result(solve, result):
    with pytest.raises((TypeError, ValueError), match="must return 2 numbers"):
        solve(lambda t, y: result, (0, 1), [1.0, 1.0])


def test_kinds_of_callable(solve):
    class Decay:
        def __call__(self, t, y):
            return -2 * y

        def method(self, t, y):
            return -2 * y

    assert_decayed(solve(lambda t, y, *args: -sum(args) * y, (0, 1), [1.0], args=(0.1,) * 20), 2)
    for fun in (functools.partial(lambda k, t, y: -k * y, 2), Decay(), Decay().method):
        assert_decayed(solve(fun, (0, 1), [1.0]), 2)


def test_f_keeps_its_argument(solve):
    kept = []

    def keeping(t, y):
        kept.append((y, y.copy()))
        return -y

    solve(keeping, (0, 1), [1.0])
    assert_array_equal([y for y, _ in kept], [copy for _, copy in kept])


def test_threads(solve):
    def job(k):
        return solve(lambda t, y: [y[1], -k * y[0]], (0, 30), [1.0, 0.0]).y

    with ThreadPoolExecutor(4) as pool:
        for k, together in enumerate(pool.map(job, range(1, 9)), 1):
            assert_array_equal(together, job(k))


def test_steppers_in_turn(mode):
    def stepper(k):
        return vareq.DDEABM(lambda t, y: -k * y, 0, [1.0], 50, mode=mode)

    first, second, alone = stepper(1), stepper(3), stepper(1)
    for _ in range(60):
        first.step(), second.step()
    for _ in range(60):
        alone.step()
    assert (first.t, first.y[0]) == (alone.t, alone.y[0])


def test_solve_inside_f(solve):
    rate = solve(decay, (0, 1), [1.0]).y[0, -1]
    nested = solve(lambda t, y: -solve(decay, (0, 1), [1.0]).y[0, -1] * y, (0, 1), [1.0])
    assert_array_equal(nested.y, solve(lambda t, y: -rate * y, (0, 1), [1.0]).y)


def test_arrays_outlive_the_result(solve):
    result = solve(decay, (0, 1), [1.0], dense_output=True)
    t, y, sol = result.t, result.y, result.sol
    del result
    gc.collect()
    solve(lambda t, y: y, (0, 1), [7.0], dense_output=True)
    assert_allclose([y[0], sol(t)[0]], [np.exp(-t)] * 2, rtol=1e-9)


@pytest.mark.parametrize("span", [(0, 1e-6), (0, -1e-6), (1, 1 + 1e-15), (0.1, 0.3), (1.7e9, 1.7e9 + 1e-6), (3, 1e-9)])
def test_f_is_never_called_outside_the_span(solve, span):
    def guarded(t, y):
        assert min(span) <= t <= max(span)
        return -y

    result = solve(guarded, span, [1.0])
    assert result.t[-1] == span[1]
    assert_decayed(result, span[1] - span[0])


def test_backward_with_first_step(solve):
    assert_decayed(solve(decay, (0, -1), [1.0], first_step=0.01), -1)


def test_empty_span(solve):
    assert_decayed(solve(decay, (2, 2), [1.0]), 0)


@pytest.mark.parametrize("t0", [2.46e6, 1.7e9, -1.7e9])
def test_large_epoch(solve, t0):
    assert_decayed(solve(decay, (t0, t0 + 1), [1.0]))
    assert_decayed(solve(decay, (t0, np.inf), [1.0], t_eval=[t0 + 1], events=ending_at(t0 + 2)))
    result = solve(lambda t, y: [y[1], -y[0]], (t0, t0 + 1), [0.0, 1.0], rtol=1e-13, atol=1e-15)
    assert_allclose(result.y[:, -1], [math.sin(1), math.cos(1)], rtol=1e-11)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-10])
def test_roots_within_one_step(mode, tolerance):
    result = vareq.solve_ivp(
        lambda t, y: 3 * t * t - 12 * t + 11, (0, 4), [-6.0], events=lambda t, y: y[0], rtol=tolerance, mode=mode
    )
    assert_allclose(result.t_events[0], [1, 2, 3], atol=30 * tolerance)


def test_event_with_t_eval(solve):
    result = solve(decay, (0, 1), [1.0], t_eval=[0, 0.5, 1], events=lambda t, y: y[0] - 0.5)
    assert_allclose(result.t_events[0], [math.log(2)], rtol=1e-9)
    assert_allclose(result.y[0], np.exp([0, -0.5, -1]), rtol=1e-9)


@pytest.mark.parametrize("span", [(0, 10), (10, 0), (5, 5.01)])
@pytest.mark.parametrize("pulse", [lambda t, y: float(5 <= t <= 5.01), lambda t, y: float(5 < t < 5.01)])
def test_pulse_between_breakpoints(solve, span, pulse):
    result = solve(pulse, span, [0.0], breakpoints=[5.01, 5, 5, 99])
    assert result.y[0, -1] == pytest.approx(math.copysign(0.01, span[1] - span[0]), abs=1e-14)


@pytest.mark.parametrize("tolerances", [{"rtol": 1e-18}, {"rtol": 1e-18, "atol": 1e-30}, {"rtol": 0, "atol": 1e-30}])
def test_tolerance_below_the_precision(solve, tolerances):
    with pytest.warns(UserWarning, match=r"\de-16.*longdouble") as caught:
        result = solve(decay, (0, 1), [1.0], **tolerances)
    assert len(caught) == 1
    assert_decayed(result)


def test_complex(solve):
    assert_allclose(solve(lambda t, y: 1j * y, (0, 1), [1 + 0j]).y[0, -1], np.exp(1j), rtol=1e-9)
    for fun in (lambda t, y: 1j * y, lambda t, y: [1j * y[0]], lambda t, y: np.complex128(1j)):
        with pytest.raises(TypeError, match="make y0 complex"):
            solve(fun, (0, 1), [1.0])


def test_zero_weight(solve):
    assert "atol > 0" in solve(lambda t, y: [1.0], (0, 1), [0.0], atol=0).message
