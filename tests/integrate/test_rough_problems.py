"""Kinks, jumps, edges of f's domain, and time scales below the spacing of t."""

import math

import numpy as np
import pytest
import scipy.integrate
from numpy.testing import assert_allclose

import vareq


def end(result):
    assert result.success, result.message
    assert (np.diff(result.t) * (result.t[-1] - result.t[0]) > 0).all()
    return result.y[:, -1]


def kink_error(corner, power, rtol):
    """For y″ = −y + max(t − corner, 0)^power, in units of rtol."""
    s = 10 - corner
    forced = [1 - math.cos(s), s - math.sin(s), s * s - 2 + 2 * math.cos(s)][power]

    def fun(t, y):
        return [y[1], -y[0] + ((t - corner) ** power if t > corner else 0)]

    result = vareq.solve_ivp(fun, (0, 10), [1.0, 0.0], rtol=rtol, atol=rtol / 100)
    return abs(end(result)[0] - math.cos(10) - forced) / rtol


@pytest.mark.parametrize("power", [0, 1, 2])
@pytest.mark.parametrize("rtol", [1e-6, 1e-8, 1e-10, 1e-12])
def test_kinks(power, rtol):
    corners = [5.42, *np.random.default_rng(power).uniform(1, 9, 200)]
    assert max(kink_error(corner, power, rtol) for corner in corners) < 100


def test_nan_at_the_corrected_point(mode):
    with np.errstate(invalid="ignore"):
        result = vareq.solve_ivp(lambda t, y: -y - y**1.5, (0, 100), [1.0], mode=mode)
    assert result.success
    assert_allclose(result.y[0], (2 * np.exp(result.t / 2) - 1) ** -2, rtol=1e-8, atol=1e-11)


def test_tank_that_runs_empty(mode):
    with np.errstate(invalid="ignore"):
        result = vareq.solve_ivp(lambda t, y: -3 * np.sqrt(y), (1, 3), [1.0], mode=mode)
    assert result.success or "NaN" in result.message
    assert result.t[-1] > 5 / 3 - 1e-5
    assert_allclose(result.y[0], np.maximum(2.5 - 1.5 * result.t, 0) ** 2, atol=1e-9)


@pytest.mark.parametrize("bad_call", range(5, 45))
def test_one_nan_at_any_call(mode, bad_call):
    calls = iter(range(10**9))
    result = vareq.solve_ivp(lambda t, y: [np.nan] if next(calls) == bad_call else -y, (0, 1), [1.0], mode=mode)
    assert_allclose(end(result), math.exp(-1), rtol=1e-9)


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(("when", "size"), [(3600, 9.8), (4096, 9.8), (1e6 / 7, 1e9), (0.3, 1e12)])
def test_jump_from_rest(mode, way, when, size):
    result = vareq.solve_ivp(lambda t, y: size * (way * t > when), (0, way * 2 * when), [0.0], mode=mode)
    assert_allclose(end(result), way * size * when, rtol=1e-10)


@pytest.mark.parametrize("y0", [1e6, 1e3, 1.0])
def test_start_faster_than_the_spacing(mode, y0):
    result = vareq.solve_ivp(lambda t, y: 1e25 / y, (1, 2), [y0], mode=mode, dense_output=True)
    assert_allclose(end(result), 4.472135955e12, rtol=1e-9)
    assert_allclose(result.sol(result.t)[0], np.sqrt(y0**2 + 2e25 * (result.t - 1)), rtol=1e-8)


def test_start_faster_than_the_spacing_in_higher_precision(wide):
    result = vareq.solve_ivp(lambda t, y: 2.0**130 / y, (1, 3), np.ones(1, wide), rtol=1e-17)
    assert abs(result.y[0, -1] / 2.0**66 - 1) < 1e-15


@pytest.mark.parametrize("t0", [1.7e12, -1.7e12, 2.0**41 - 2.0**-11])
@pytest.mark.parametrize("force", [0, 1])
def test_oscillator_at_a_huge_epoch(mode, t0, force):
    def error(t0):
        def fun(t, y):
            return [y[1], -y[0] + force * math.sin(2 * (t - t0))]

        result = vareq.solve_ivp(fun, (t0, t0 + 10), [1.0, 0.0], rtol=1e-12, atol=1e-14, mode=mode)
        return abs(end(result)[0] - math.cos(10) - force * (2 * math.sin(10) - math.sin(20)) / 3)

    assert error(t0) < max(3 * error(0), 3e-12)


@pytest.mark.parametrize("first", [np.inf, 1e90, 0.0])
@pytest.mark.parametrize("t0", [1, 24])
def test_integrable_singularity_at_the_start(first, t0):
    result = vareq.solve_ivp(lambda t, y: (t - t0) ** -0.3 if t > t0 else first, (t0, t0 + 1), [0.0])
    assert_allclose(end(result), 1 / 0.7, rtol=1e-9)


def test_integrable_singularity_at_a_restart():
    result = vareq.solve_ivp(lambda t, y: (t - 1) ** -0.3 if t > 1 else 0, (0, 2), [0.0], breakpoints=[1])
    assert_allclose(end(result), 1 / 0.7, rtol=1e-9)


@pytest.mark.parametrize("rtol", [1e-6, 1e-10])
@pytest.mark.parametrize(
    "fun",
    [
        lambda t, y: y * y,
        lambda t, y: 1 / (t - 2 - 1e-16) ** 2,
        lambda t, y: 1 / abs(t - 2 - 1e-16),
        lambda t, y: 1 / (t - 1) if t > 1 else 1e300,
    ],
)
def test_true_singularities_still_stop(mode, rtol, fun):
    result = vareq.solve_ivp(fun, (1, 3), [1.0], rtol=rtol, mode=mode)
    assert not result.success
    assert "singularity" in result.message or result.t.size == 1
    assert result.nfev < 20_000


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("large", [101325, 1e15])
def test_first_probes_stay_near_each_component(way, large):
    def fun(t, y):
        return [0, -0.1 * math.sqrt(y[1])]

    exact = (math.sqrt(0.1) - 0.05 * way) ** 2
    assert_allclose(end(vareq.solve_ivp(fun, (0, way), [large, 0.1])), [large, exact], rtol=1e-9)
    assert_allclose(end(scipy.integrate.solve_ivp(fun, (0, way), [large, 0.1], vareq.DDEABM))[1], exact, rtol=1e-9)


@pytest.mark.parametrize("seed", range(30))
def test_parabola_far_beyond_the_span(mode, seed):
    height, speed, pull, t0, length = np.random.default_rng(seed).uniform(-10, 10, 5)
    result = vareq.solve_ivp(
        lambda t, y: [y[1], pull], (t0, t0 + length), [height, speed], dense_output=True, mode=mode
    )
    s = length * np.array([-1e6, -100, -3, 3, 100, 1e6])
    error = result.sol(t0 + s)[0] - (height + speed * s + pull * s * s / 2)
    assert (abs(error) < 1e-12 * (abs(height) + abs(speed * s) + abs(pull * s * s))).all()


def test_sol_just_beyond_the_span(mode):
    sol = vareq.solve_ivp(lambda t, y: [y[1], -y[0]], (0, 10), [0.0, 1.0], dense_output=True, mode=mode).sol
    t = np.array([-1e-3, -1e-9, 10 + 1e-9, 10.01, 10.1])
    assert_allclose(sol(t), [np.sin(t), np.cos(t)], atol=1e-8)
