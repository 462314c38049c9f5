import math
import pickle

import numpy as np
import pytest
from helpers import KEPLER_GM, KEPLER_STATE
from numpy.testing import assert_allclose, assert_array_equal

import vareq
from vareq import models
from vareq._precision import from_text, roundoff
from vareq.integrate._kernels import INSTRUCTION_SETS
from vareq.paper._exact import SOLUTIONS, exactly, mp, oscillator_partials, rounded

CASES = {
    "uniform_gravity": ([1, 8, 2, 1], [0.5], [-3, 0, 4.5, 9]),
    "oscillator": ([0.4, 0.2], [0.6], [-3, 0, 4.5, 9]),
    "forced_oscillator": ([0.4, 0.2], [0.6, 0.1], [-3, 0, 4.5, 9]),
    "kepler": (KEPLER_STATE, [KEPLER_GM], [-5000, 0, 20000, 86400]),
}


def closed_form(name, state, params, t):
    """(x | Φ | S), the partials by central differences in 45 digits."""
    point, n = [mp.mpf(value) for value in (*state, *params)], len(state)

    def solution(index=0, factor=1):
        moved = [value * (factor if i == index else 1) for i, value in enumerate(point)]
        return np.array(SOLUTIONS[name](moved[:n], moved[n:], mp.mpf(t)))

    h = mp.mpf("1e-15")
    columns = [solution(), *((solution(i, 1 + h) - solution(i, 1 - h)) / (2 * h * v) for i, v in enumerate(point))]
    return np.transpose([rounded(column) for column in columns])


def whole(path):
    return np.concatenate([path.state[:, :, None], path.stm, path.sensitivity], axis=2)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("kernel", ["classic", *INSTRUCTION_SETS])
def test_against_closed_forms(name, kernel, monkeypatch):
    monkeypatch.setenv("VAREQ_ISA", kernel)
    state, params, times = CASES[name]
    path = vareq.propagate(getattr(models, name), state, times, params, mode=kernel if kernel == "classic" else "tuned")
    exact = np.array([closed_form(name, state, params, t) for t in times])
    # An orbit's entries differ by powers of ten, so each is measured against its block's largest.
    scale = np.abs(exact.reshape(4, 2, 3, -1)).max(axis=(0, 2)).repeat(3, axis=0) if name == "kepler" else 1
    assert (np.abs(whole(path) - exact) / scale).max() < 1e-11


@pytest.mark.parametrize("name", ["oscillator", "forced_oscillator"])
def test_the_oscillators_exact_partials(name):
    state, params, _ = CASES[name]
    rows = oscillator_partials([mp.mpf(v) for v in state], [mp.mpf(v) for v in params], mp.mpf(7))
    assert_allclose([rounded(row) for row in rows], closed_form(name, state, params, 7)[:, 1:], rtol=1e-15)


@pytest.mark.parametrize("method", [None, "DOP853", "LSODA", "RK45"])
def test_times_in_any_order(decay_model, mode, method):
    times = np.array([5.0, -5, 0, 2, -5, 0, -1])
    path = vareq.propagate(decay_model, {"y": 3}, times + 10, {"k": 0.3}, t0=10, mode=mode, method=method)
    y = 3 * np.exp(-0.3 * times)
    assert_allclose(whole(path)[:, 0], np.transpose([y, y / 3, -times * y]), rtol=1e-10, atol=1e-15)


def test_shapes():
    def shapes(times, **options):
        path = vareq.propagate(models.forced_oscillator, [1, 0], times, [1, 1], **options)
        return path.state.shape, path.stm.shape, path.sensitivity.shape

    assert shapes([]) == ((0, 2), (0, 2, 2), (0, 2, 2))
    assert shapes(0.0, stm=False) == ((1, 2), (1, 2, 0), (1, 2, 2))
    assert shapes([1, 2, 3], sensitivity=False) == ((3, 2), (3, 2, 2), (3, 2, 0))


@pytest.mark.parametrize(("stm", "sensitivity"), [(False, False), (True, False), (False, True)])
def test_kepler_with_fewer_columns(stm, sensitivity):
    path = vareq.propagate(models.kepler, KEPLER_STATE, [9000], [KEPLER_GM], stm=stm, sensitivity=sensitivity)
    wanted = [True] + [stm] * 6 + [sensitivity]
    assert_allclose(whole(path)[0], closed_form("kepler", KEPLER_STATE, [KEPLER_GM], 9000)[:, wanted], rtol=1e-9)


def test_classic_run_is_the_depac_protocol():
    arguments = models.kepler, KEPLER_STATE, 120.0 * np.arange(721), [KEPLER_GM], 0, 1e-12, 0
    in_fortran = vareq.propagate(*arguments, mode="classic", atol_partials=1e-12)
    call_by_call = vareq.propagate(*arguments, library=vareq.library_path(), atol_partials=1e-12)
    assert_array_equal(whole(in_fortran), whole(call_by_call))
    assert in_fortran.nfev == call_by_call.nfev


WITHOUT_JACOBIANS = {
    "duals": lambda t, x, p: -p[0] * x,
    "differences": lambda t, x, p: [-float(p[0]) * float(x[0])],
}


@pytest.mark.parametrize("way", WITHOUT_JACOBIANS)
def test_no_jacobian_is_never_worse_as_the_tolerance_tightens(way, mode):
    model, times = vareq.Model(WITHOUT_JACOBIANS[way], ["y"], ["k"]), np.linspace(0, 5, 11)
    errors = []
    for tolerance in (1e-6, 1e-8, 1e-10, 1e-12, 1e-14):
        path = vareq.propagate(model, [1], times, [0.7], rtol=tolerance, atol=tolerance, mode=mode)
        errors.append(np.abs(path.sensitivity[:, 0, 0] + times * np.exp(-0.7 * times)).max())
        assert path.nfev < 1000
    # Differences have a floor of their own, below which the error is only rounding.
    floored = [max(error, 0 if way == "duals" else 1e-12) for error in errors]
    assert floored == sorted(floored, reverse=True)
    assert errors[-1] < (1e-13 if way == "duals" else 1e-12)


def drag(t, x, p):
    return np.array([x[1], 1 - p[0] * x[1] * np.linalg.norm(x[1:])])


@pytest.mark.parametrize(
    "model",
    [
        vareq.Model(drag, ["s", "v"], ["c"]),
        vareq.Model(lambda t, x, p: [x[1], 1 - p[0] * x[1] * abs(x[1])], ["s", "v"], ["c"]),
        vareq.Model(lambda t, x, p: [x[1], 1 - p[0] * math.sqrt(x[1]) ** 4], ["s", "v"], ["c"]),
        vareq.Model(lambda t, x, p: [x[1], 1 - p[0] * (x[1] if t < 1 else float(x[1])) ** 2], ["s", "v"], ["c"]),
        vareq.Model(drag, ["s", "v"], ["c"], jac_state=lambda t, x, p: [[0, 1], [0, -2 * p[0] * x[1]]]),
        vareq.Model(drag, ["s", "v"], ["c"], jac_params=lambda t, x, p: [0, -(x[1] ** 2)]),
        vareq.Model.from_equations({"s": "v", "v": "1 - c*v*sqrt(v^2)"}, ["c"]),
    ],
)
def test_falling_from_rest(model):
    """At v = 0 a norm has no derivative, and a square root has no left side."""
    path = vareq.propagate(model, [0, 0], [2.0], [1.0], rtol=1e-11, atol=1e-11)
    assert path.stm[0, 1, 1] == pytest.approx(1 / math.cosh(2) ** 2, rel=1e-8)
    assert path.sensitivity[0, 1, 0] == pytest.approx(1 / math.cosh(2) ** 2 - math.tanh(2) / 2, rel=1e-8)


COMPILED = """
subroutine df(t, x, f, p, ipar)
double precision t, x(2), f(2), p(1)
f = [x(2), -p(1)**2*x(1)]
end
subroutine by_state(t, x, jac, p, ipar)
double precision t, x(2), jac(2, 2), p(1)
jac(1, 2) = 1
jac(2, 1) = -p(1)**2
end
subroutine by_params(t, x, jac, p, ipar)
double precision t, x(2), jac(2, 1), p(1)
jac(2, 1) = -2*p(1)*x(1)
end
"""


@pytest.mark.parametrize("jacobians", [0, 1, 2])
def test_compiled_model(jacobians):
    rhs, *partials = (vareq.Compiled.from_source(COMPILED, name) for name in ("df", "by_state", "by_params"))
    model = pickle.loads(pickle.dumps(vareq.Model(rhs, ["y", "v"], ["w"], *partials[:jacobians])))
    path = vareq.propagate(model, [0.4, 0.2], [9], [0.6])
    assert_allclose(whole(path)[0], closed_form("oscillator", [0.4, 0.2], [0.6], 9), atol=1e-10)


@pytest.mark.parametrize(
    "model",
    [
        models.oscillator,
        vareq.Model.from_equations({"y": "v", "v": "-(0.1*w/0.1)^2*y*sin(pi/2)"}, ["w"]),
        vareq.Model(lambda t, x, p: [x[1], -(p[0] ** 2) * x[0]], ["y", "v"], ["w"]),
    ],
)
def test_higher_precision(model, wide):
    state, params, times, t0 = (from_text(text, wide) for text in (["0.4", "0.2"], ["0.6"], ["1.3"], "0.1"))
    tolerance = 200 * roundoff(wide)
    path = vareq.propagate(model, state, times, params, t0, tolerance, tolerance)
    arguments = [mp.mpf("0.4"), mp.mpf("0.2")], [mp.mpf("0.6")], mp.mpf("1.2")
    assert abs(exactly(path.state[0, 0]) - SOLUTIONS["oscillator"](*arguments)[0]) < 10 * tolerance
    assert abs(exactly(path.sensitivity[0, 0, 0]) - oscillator_partials(*arguments)[0][2]) < max(10 * tolerance, 1e-24)


@pytest.mark.parametrize("method", [None, "RK45"])
def test_breakpoints(mode, method):
    pulse = vareq.Model(lambda t, x, p: [p[0] * (5 <= t <= 5.01)], ["y"], ["a"])
    path = vareq.propagate(pulse, [0], [1, 5.005, 10], [3], breakpoints=[5, 5.01], mode=mode, method=method)
    assert_allclose(path.sensitivity.ravel(), [0, 0.005, 0.01], atol=1e-13)


@pytest.mark.parametrize("method", [None, "Radau"])
def test_stiff_model(method):
    model = vareq.Model.from_equations({"y": "-k*(y - cos(t))"}, ["k"])
    with pytest.raises(vareq.IntegrationError, match="stiff"):
        vareq.propagate(model, [1], [1], [1e9], mode="classic", max_steps=20_000)
    path = vareq.propagate(model, [1], [1], [1e9], rtol=1e-8, atol=1e-10, method=method)
    assert path.state[0, 0] == pytest.approx(math.cos(1))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"params": {"GM": 1}}, "Did you mean 'gm'"),
        ({"params": None}, "value for the parameter gm"),
        ({"state": [1, 2]}, "Expected 6 state"),
        ({"state": [np.nan] * 6}, "finite"),
        ({"times": [-np.inf]}, "finite"),
        ({"times": [[1]]}, "one-dimensional"),
        ({"method": "Radeau"}, "Did you mean 'Radau'"),
        ({"rtol": [1e-9] * 2}, "rtol must be one number or 6"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        vareq.propagate(models.kepler, **{"state": KEPLER_STATE, "times": [1], "params": [KEPLER_GM]} | change)


def test_bad_models():
    with pytest.raises(ValueError, match="y occurs twice"):
        vareq.Model(drag, ["y"], ["y"])
    with pytest.raises(ValueError, match=r"jac_state must return shape \(2, 2\)"):
        vareq.propagate(vareq.Model(drag, ["s", "v"], ["c"], lambda t, x, p: [1, 2]), [0, 0], [1], [1])
    with pytest.raises(vareq.IntegrationError, match="NaN"):
        vareq.propagate(models.kepler, [0] * 6, [1], [1])


def test_check_jacobians():
    for name, (state, params, _) in CASES.items():
        assert vareq.check_jacobians(getattr(models, name), state, params, t=1.3) is None
    wrong = vareq.Model(
        drag, ["s", "v"], ["c"], lambda t, x, p: [[0, 1], [0, -2 * p[0] * x[1]]], lambda t, x, p: [0, x[1] ** 2]
    )
    with pytest.raises(
        ValueError, match=r"side:\n  jac_params\[1, 0\], the partial of v' by c, is 9 but should be -9$"
    ):
        vareq.check_jacobians(wrong, [1, 3], [2])
