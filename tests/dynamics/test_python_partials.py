"""The partials of Python functions: dual numbers, differences, and the watch for hidden switches."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import vareq
from vareq.dynamics._check import derivatives
from vareq.dynamics._differences import derivative
from vareq.dynamics._dual import PARTIALS
from vareq.dynamics._dual_array import DualArray


def slopes(function, x, p):
    model = vareq.Model(lambda t, x, p: [function(x[0], p[0])], ["x"], ["p"])
    return derivatives(model, 0.0, np.array([float(x)]), np.array([float(p)]))[0, 1:]


def guarded_log(x, p):
    try:
        return p * math.log(x)
    except Exception:
        return 0.0


@pytest.mark.parametrize(
    ("function", "x", "p", "expected"),
    [
        (lambda x, p: np.abs(x + 1j * p), 3, 4, [0.6, 0.8]),
        (lambda x, p: (x * np.exp(1j * p)).real, 2, 1, [math.cos(1), -2 * math.sin(1)]),
        (lambda x, p: np.imag(np.array([1j]) * x * p)[0], 2, 3, [3, 2]),
        (lambda x, p: np.real(np.conj(x + np.complex128(1j) * p) * (x + 1j * p)), 2, 3, [4, 6]),
        (lambda x, p: np.real(x) * np.conj(p) + np.imag(x), 2, 3, [3, 2]),
        (lambda x, p: np.where(x > p, x * x, p * x), 3, 2, [6, 0]),
        (lambda x, p: np.where(x > p, x * x, p * x) * 2, 1, 2, [4, 2]),
        (lambda x, p: np.sign(x) * p, -3, 2, [0, -1]),
        (lambda x, p: np.sign(x) * p + x, 0, 2, [1, 0]),
        (lambda x, p: np.floor(x) * p + math.ceil(p) * x, -2.5, 1.5, [2, -3]),
        (lambda x, p: x % p, 7.5, 2, [1, -3]),
        (lambda x, p: x % p + 5 % p, -7.5, 2, [1, 2]),
        (lambda x, p: x // p * x, 7.5, 2, [3, 0]),
        (lambda x, p: min(x, p) + 2 * np.maximum(x, p) + 4 * abs(x), -1, 2, [-3, 2]),
        (lambda x, p: np.clip(x * p, 0, 1), 0.25, 2, [2, 0.25]),
        (lambda x, p: max(x, 0 * x) ** p, -1, 0.7, [0, 0]),
        (lambda x, p: x**p, 0, 2, [0, 0]),
        (lambda x, p: p * x**0, 0, 2, [0, 1]),
        (lambda x, p: p * x**3, -2, 2, [24, -8]),
        (lambda x, p: 2**p * x**-2, -2, 1, [0.5, math.log(2) / 2]),
        (lambda x, p: x if p == 0 else np.expm1(p * x) / p, 3, 0, [1, 4.5]),
        (lambda x, p: p * x if p else 0.0, 3, 0, [0, 3]),
        (lambda x, p: x * p if isinstance(x, float) else 0.0, 3, 2, [2, 3]),
        (lambda x, p: (1 - x) * (p - 1) - (+x - p) + 6 / p + (2 + -x) / p, 4, 2, [-2.5, -3]),
        (guarded_log, 2, 3, [1.5, math.log(2)]),
    ],
)
def test_duals_are_right_or_give_way(function, x, p, expected):
    assert_allclose(slopes(function, x, p), expected, rtol=1e-9, atol=1e-11)


def test_a_negative_base_has_no_partial_by_its_exponent():
    model = vareq.Model(lambda t, x, p: x ** p[0], ["y"], ["n"])
    with pytest.raises(vareq.IntegrationError):
        vareq.propagate(model, [-1], [1], [2])
    assert vareq.propagate(model, [-1], [1], [2], sensitivity=False).stm[0, 0, 0] == pytest.approx(0.25)


@pytest.mark.parametrize("ufunc", PARTIALS, ids=lambda ufunc: ufunc.__name__)
def test_every_ufunc_on_dual_arrays(ufunc):
    point = np.array([[1.7, 1.3] if ufunc is np.arccosh else [0.7, 0.3], [0.2, 0.8]])[: ufunc.nin]
    result = ufunc(*DualArray(point, np.eye(ufunc.nin)[:, None]))
    for k, move in enumerate(1e-6 * np.eye(ufunc.nin)[:, :, None]):
        expected = (ufunc(*(point + move)) - ufunc(*(point - move))) / 2e-6
        assert_allclose(result.slope[:, k] if isinstance(result, DualArray) else 0, expected, rtol=1e-7, atol=1e-9)


def test_through_complex_numbers():
    model = vareq.Model(lambda t, x, p: -np.abs(x + 1j * p), ["x"], ["p"])
    angle = math.asinh(2) - 1  # x = p·sinh(asinh(x₀/p) − t)
    expected = math.sinh(angle) - 2 * math.cosh(angle) / math.sqrt(5)
    assert vareq.propagate(model, [1], [1], [0.5]).sensitivity[0, 0, 0] == pytest.approx(expected, rel=1e-9)


def test_differences_whatever_the_size_of_the_value():
    rng = np.random.default_rng(4)
    shapes = [
        (math.sin, math.cos),
        (math.tanh, lambda u: math.cosh(u) ** -2),
        (lambda u: math.exp(-u * u) + 3 * u, lambda u: 3 - 2 * u * math.exp(-u * u)),
    ]
    for case in range(300):
        shape, slope = shapes[case % 3]
        x = rng.choice([0, 1e-200, 1e-12, 1e-3, 1, 60004, 2460004.5])
        scale, u, offset = 10 ** rng.uniform(-3, 4), rng.uniform(0.1, 1), rng.choice([0, 1e3])

        def function(moved, x=x, scale=scale, u=u, offset=offset, shape=shape):
            return np.array([offset + shape((moved[0] - x) / scale + u)])

        found = derivative(function, np.array([x]), 0, function([x]))
        miss = abs(found.slope[0] - slope(u) / scale)
        assert miss < 1e-7 / scale, (x, scale, u, offset)
        assert miss < 10 * found.error[0]


def test_long_steps_do_not_pass_over_a_narrow_bump():
    def bump(moved):
        return 1e3 + moved + moved * np.exp(-((1e6 * moved) ** 2))

    x = np.array([1e-30])
    assert derivative(bump, x, 0, bump(x)).slope[0] == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize("bias", [0, 1e-30, 1e-9, 1e-3])
@pytest.mark.parametrize("taken_off", [0, 7e6])
def test_a_small_parameter_beside_a_large_term(bias, taken_off):
    model = vareq.Model(lambda t, x, p: [7e6 + float(p[0]) - taken_off], ["y"], ["bias"])
    assert vareq.propagate(model, [0], [2], [bias]).sensitivity[0, 0, 0] == pytest.approx(2, rel=1e-10)
    vareq.check_jacobians(model, [0], [bias])
    wrong = vareq.Model(lambda t, x, p: 7e6 + p - taken_off, ["y"], ["bias"], jac_params=lambda t, x, p: [1.001])
    with pytest.raises(ValueError, match=r"is 1\.001 but should be 1$"):
        vareq.check_jacobians(wrong, [0], [bias])


@pytest.mark.parametrize("bias", [1e-30, 1e-6])
def test_a_small_parameter_that_has_no_effect_at_first(bias):
    model = vareq.Model(lambda t, x, p: [7e6 + t * float(p[0])], ["y"], ["bias"])
    assert vareq.propagate(model, [1], [2], [bias]).sensitivity[0, 0, 0] == pytest.approx(2, rel=1e-7)


def test_a_parameter_that_is_a_date():
    def rhs(t, x, p):
        return [math.cos(2 * math.pi * (60000 + t - p[0]))]

    model = vareq.Model(rhs, ["y"], ["date"])
    path = vareq.propagate(model, [0], [0.5], [60004], rtol=1e-10, atol=1e-10)
    assert path.sensitivity[0, 0, 0] == pytest.approx(2, rel=1e-8)
    right = vareq.Model(rhs, ["y"], ["date"], jac_params=lambda t, x, p: [2 * math.pi])
    vareq.check_jacobians(right, [0], [60004], t=0.25)
    with pytest.raises(ValueError, match=r"should be -6\.283185"):
        vareq.check_jacobians(right, [0], [60004], t=0.75)


def test_a_function_that_fills_one_array():
    out = np.zeros(1)

    def rhs(t, x, p):
        out[0] = -p[0] * x[0]
        return out

    path = vareq.propagate(vareq.Model(rhs, ["y"], ["k"]), [1], [2], [0.5])
    assert_allclose([path.state[0, 0], path.sensitivity[0, 0, 0]], [1 / math.e, -2 / math.e], rtol=1e-10)


def watched(rhs, times=(3,), jacobians=(), **options):
    return vareq.propagate(vareq.Model(rhs, ["x", "v"], ["a"], *jacobians), [0, 1], times, [0.7], **options)


def zeros(*shape):
    return lambda t, x, p: np.zeros(shape)


@pytest.mark.parametrize("options", [{}, {"rtol": 1e-7, "atol": 1e-7}, {"method": "DOP853"}, {"mode": "classic"}])
@pytest.mark.parametrize(
    ("rhs", "names"),
    [
        (lambda t, x, p: [2 + np.sign(x[0] - 1), 0], "x"),
        (lambda t, x, p: [x[1], -x[0] - math.copysign(0.01, x[1])], "v"),
        (lambda t, x, p: [x[1], -x[0] + (t < p[0])], "a"),
        (lambda t, x, p: [1 + np.floor(x[0] / p[0]) / 10, 0], "x, a"),
        (lambda t, x, p: [x[1], -x[0] + (t > 0.5) + np.heaviside(t - 2 * p[0], 1)], "a"),
    ],
)
def test_a_hidden_switch_gives_one_warning(rhs, names, options):
    with pytest.warns(UserWarning, match=f"depends on {names}\\. .*from_equations.*vareq.Event") as caught:
        watched(rhs, **options)
    assert len(caught) == 1


@pytest.mark.parametrize(
    "options", [{"times": [1], "t0": 0, "breakpoints": [0.7]}, {"t0": 3, "times": [0]}, {"jacobians": [zeros(2, 2)]}]
)
def test_a_hidden_switch_at_a_breakpoint_backward_or_with_jacobians(options):
    with pytest.warns(UserWarning, match=r"near t = 0\.7, "):
        watched(lambda t, x, p: [1.0 * (t < p[0]), 0], **options)


@pytest.mark.parametrize(
    "rhs",
    [
        lambda t, x, p: [x[1], -abs(x[0]) * x[0] - p[0] * max(x[1], 0)],
        lambda t, x, p: [x[1], -x[0] - p[0] * np.sign(x[1]) * x[1] ** 2],
        lambda t, x, p: [x[1], -math.fabs(x[0] - 0.5) - x[0]],
        lambda t, x, p: [x[1], -x[0] + p[0] * x[1] * (t > 1)],
        lambda t, x, p: [2 + np.tanh(1e5 * (x[0] - 1)), (x[0] + p[0]) - x[0] - p[0]],
        lambda t, x, p: [30 * (p[0] - x[0]), 40 * (x[0] - x[1])],
    ],
)
def test_kinks_steep_slopes_and_fixed_times_give_no_warning(rhs):
    path = watched(rhs)
    moved = [
        vareq.propagate(vareq.Model(rhs, ["x", "v"], ["a"]), [0, 1], [3], [a], stm=False, sensitivity=False).state
        for a in (0.6999, 0.7001)
    ]
    assert_allclose(path.sensitivity[:, :, 0], (moved[1] - moved[0]) / 2e-4, atol=1e-5)


def test_no_warning_for_a_switch_that_no_partial_moves():
    path = watched(lambda t, x, p: [x[1] * (t < p[0]), 0], sensitivity=False)
    assert_allclose(path.stm[0], [[1, 0.7], [0, 1]], atol=1e-10)
