"""Switches in text, against closed forms."""

import math

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

import vareq
from vareq._precision import from_text, roundoff
from vareq.dynamics.symbolic._formulas import formulas


def run(equations, state, times, params=None, **options):
    return vareq.propagate(vareq.Model.from_equations(equations, list(params or {})), state, times, params, **options)


def row(path, time=-1, state=0):
    return [path.state[time, state], *path.stm[time, state], *path.sensitivity[time, state]]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 < 2", 1),
        ("2 < 2", 0),
        ("2 <= 2", 1),
        ("2 > 2", 0),
        ("2 >= 2", 1),
        ("3 ≥ 2", 1),
        ("1 >= 2", 0),
        ("1 <= 0", 0),
        ("2 == 2", 1),
        ("2 != 2", 0),
        ("1 + 1 < 3", 1),
        ("1 < 3 < 2", 0),
        ("1 < 2 < 3", 1),
        ("1 or 0 and 0", 1),
        ("0 and 0 or -1", 1),
        ("(1 or 0) and 0", 0),
        ("step(0) + 2*step(-1)", 1),
        ("mod(-1, 3)", 2),
        ("floor(-0.5)", -1),
        ("if(-2, 3, 4)", 3),
        ("if(1 > 2, 3, 4)", 4),
        ("atan2(0, -1)", math.pi),
        ("atan2(-1, -1)", -0.75 * math.pi),
        ("if + step*and - or", 1 + 2 * 3 - 4),
        ("and and or", 1),
    ],
)
def test_values(text, expected):
    names = {"if": 1.0, "step": 2.0, "and": 3.0, "or": 4.0}
    (in_numpy,), _ = formulas({"test": text}, list(names), {}).evaluate(0.0, list(names.values()), np.dtype(float))
    assert [in_numpy, run({"y": text}, [0], [1], names).state[0, 0]] == pytest.approx([expected] * 2)


@pytest.mark.parametrize("method", [None, "DOP853", "LSODA"])
def test_switch_in_the_state(mode, method):
    path = run({"x": "a*(2 + sign(x - 1))"}, [0], [2], {"a": 1}, mode=mode, method=method)
    assert_allclose(row(path), [4, 3, 6], rtol=1e-12)


def test_backward(mode):
    """With the switch passed at t = 2 − (x₀ − 1)/3a, x(0) = 1 − 2a + (x₀ − 1)/3."""
    assert_allclose(
        row(run({"x": "a*(2 + sign(x - 1))"}, [4], [0], {"a": 1}, t0=2, mode=mode)), [0, 1 / 3, -2], atol=1e-12
    )


def test_higher_precision(wide):
    tolerance = 100 * roundoff(wide)
    path = run(
        {"x": "a*(2 + sign(x - 0.7))*x"}, from_text(["0.5"], wide), [1], {"a": 1}, rtol=tolerance, atol=tolerance
    )
    x0, level = from_text(["0.5", "0.7"], wide)
    x = level * np.exp(3 * (1 - np.log(level / x0)))
    assert np.abs(np.array(row(path)) / [x, 3 * x / x0, 3 * x] - 1).max() < 100 * tolerance


def test_dry_friction():
    path = run({"x": "v", "v": "-x - 0.05*sign(v)"}, [1, 0.3], [10])
    assert path.stm[0, 1, 1] == pytest.approx(-0.50228, abs=5e-6)


@pytest.mark.parametrize(
    "text",
    [
        "(1 + sign(t - ts))/2",
        "step(t - ts)",
        "t > ts",
        "if(ts >= t, 0, 1)",
        "1 - (t^2 < ts^2)",
        "max(t - ts, 0) > 0",
        "1 - (max(ts - t, 0) > 0)",
        "floor(t/ts) >= 1",
        "(t >= ts)*(t > ts)",
        "mod(t, ts) < t",
    ],
)
@pytest.mark.parametrize("ts", [0.5, 0.3])
def test_switch_in_time(text, ts):
    path = run({"y": text}, [0], [0.25, 2], {"ts": ts})
    assert_allclose([row(path, 0), row(path, 1)], [[0, 1, 0], [2 - ts, 1, -1]], atol=1e-13)


def test_switch_at_the_start_has_the_partial_for_a_later_time():
    path = run({"y": "step(t - lag)"}, [0], [0, 2], {"lag": 0})
    assert_allclose([row(path, 0), row(path, 1)], [[0, 1, 0], [2, 1, -1]], atol=1e-13)


@pytest.mark.parametrize(
    "pulse",
    [
        "c - w < t < c + w",
        "abs(t - c) < w",
        "(t - c)^2 < w^2",
        "exp(-((t - c)/w)^2) > exp(-1)",
        "abs(x - c) <= w",
        "exp(-((x - c)/w)^2) + 1e-30*t > exp(-1)",
        "(sign(t - c + w) - sign(t - c - w))/2",
        "1/(1 + ((t - c)/w)^2) > 0.5",
        "hypot(t - c, w) < sqrt(2)*w",
        "cosh((t - c)/w) < cosh(1)",
    ],
)
@pytest.mark.parametrize("w", [0.1, 1e-6])
def test_narrow_pulse(pulse, w):
    path = run({"y": f"({pulse})/w0", "x": "1"}, [0, 0], [1000], {"c": 613.7, "w": w, "w0": w}, stm=False)
    assert_allclose([path.state[0, 0], *path.sensitivity[0, 0, :2] * w], [2, 0, 2], atol=1e-5)


@pytest.mark.parametrize(
    "pulses", ["mod(t, T) < 0.01", "cos(2*pi*(t - 0.005)/T) > cos(2*pi*0.005/T)", "t/T - floor(t/T) < 0.01/T"]
)
@pytest.mark.parametrize("way", [1, -1])
def test_periodic_pulses(pulses, way):
    """The pulse k runs from kT, and adds 0.01·(kT + 0.005)."""
    path = run({"y": f"t*({pulses})"}, [0], [way * 100.5], {"T": 1})
    k = np.arange(0, 101) if way > 0 else np.arange(-100, 0)
    assert_allclose(row(path), [way * 0.01 * (k + 0.005).sum(), 1, way * 0.01 * k.sum()], rtol=1e-9)


def test_a_close_pair_of_roots_behind_cancelling_terms():
    assert run({"y": "t*t - 10*t + 25 < 1e-8"}, [0], [100]).state[0, 0] == pytest.approx(2e-4, rel=1e-5)


def test_the_cut_of_atan2():
    """∫ atan2(sin ωt, cos ωt) dt to 4, past one jump of −2π at π/ω."""
    path = run({"y": "atan2(sin(w*t), cos(w*t))"}, [0], [4], {"w": 1})
    assert_allclose(row(path), [8 - 2 * np.pi * (4 - np.pi), 1, 8 - 2 * np.pi**2], rtol=1e-11)


def test_stiff_contact():
    path = run({"h": "v", "v": "-g + 1e6*max(-h, 0)"}, [1, 0], [0.5], {"g": 9.8})
    g, h0 = sympy.symbols("g h0")
    speed = sympy.sqrt(2 * g * h0)
    flight = 0.5 - speed / g - (sympy.pi + 2 * sympy.atan(g / 1000 / speed)) / 1000
    h = speed * flight - g * flight**2 / 2
    expected = [float(part.subs({g: 9.8, h0: 1})) for part in (h, h.diff(h0), h.diff(g))]
    assert_allclose([path.state[0, 0], path.stm[0, 0, 0], path.sensitivity[0, 0, 0]], expected, rtol=1e-9)


@pytest.mark.parametrize("slope", ["-k*sqrt(max(h, 0))", "if(h > 0, -k*sqrt(h), 0)", "-k*max(h, 0)^0.5"])
def test_tank_that_runs_empty(slope):
    path = run({"h": slope}, [1], [5, 12], {"k": 0.2})
    assert_allclose([row(path, 0), row(path, 1)], [[0.25, 0.5, -2.5], [0, 0, 0]], atol=2e-5)


@pytest.mark.parametrize(
    ("equations", "state", "time"),
    [
        ({"x": "v", "v": "-x - 0.3*sign(v)"}, [1, 0], 2 * np.pi),
        ({"x": "v", "v": "-x - 2*sign(v)"}, [1, 0], 0),
        ({"x": "if(x > 1, -1e-6, 1)"}, [0], 1),
    ],
)
def test_sticking_is_named(equations, state, time):
    with pytest.raises(
        vareq.IntegrationError, match=r"sticks to the switch `(sign\(v\)|x > 1)` in equations"
    ) as caught:
        run(equations, state, [50])
    assert float(str(caught.value).split("t = ")[1].split(":")[0]) == pytest.approx(time, abs=1e-9)


def test_ever_faster_switching_ends():
    with pytest.raises(vareq.IntegrationError, match=r"`sign\(x\)`"):
        run({"x": "v", "v": "-sign(x) - v"}, [1, 0], [100], max_steps=50_000)
    with pytest.raises(vareq.IntegrationError, match=r"`floor\(1/\(1 - t\)\)`"):
        run({"x": "1/floor(1/(1 - t))"}, [0], [2], max_steps=50_000)


@pytest.mark.parametrize(
    ("text", "term"),
    [
        ("min(sqrt(y), 1)", r"`sqrt\(y\)`"),
        ("max(log(y), 0)", r"`log\(y\)`"),
        ("sign(sqrt(y))", r"`sqrt\(y\)`"),
        ("if(asin(2*y) > 0, 1, 2)", r"`asin\(2\*y\)`"),
        ("y^n", r"the partial by n of `y\^n`"),
        ("2 + 1/(y + 1)", r"`1/\(y \+ 1\)`"),
    ],
)
@pytest.mark.parametrize("method", [None, "LSODA"])
def test_the_term_that_is_not_finite_is_named(text, term, method):
    with pytest.raises(vareq.IntegrationError, match=f"at t = 3: {term} in equations.y is"):
        run({"y": text}, [-1], [4], {"n": 2}, t0=3, method=method)


def test_a_domain_that_is_left_later():
    with pytest.raises(vareq.IntegrationError, match=r"at t = (1|0.99999).*`sqrt\(x\)` in equations.y.* max\(x, 0\)"):
        run({"x": "-1", "y": "min(sqrt(x), 1)"}, [1, 0], [2], stm=False)


def test_a_branch_that_is_not_taken_may_be_undefined():
    path = run({"x": "1", "y": "if(x > 0, k*min(sqrt(x)^3, 1), 0)"}, [-2, 0], [4], {"k": 1})
    assert_allclose(row(path, state=1), [1.4, 1, 1, 1.4], rtol=1e-9)


def test_limits():
    path = run({"y": "1/(1 + exp(-k*(t - m)))"}, [0], [20], {"k": 100, "m": 10})
    assert_allclose(row(path), [10, 1, 0, -1], atol=1e-10)
    for text in ("c^n", "max(c, 0)^n", "1/(1/c)^n"):
        path = run({"c": "1", "y": text}, [0, 0], [1], {"n": 0.7})
        assert_allclose(row(path, state=1), [1 / 1.7, 1, 1, -1 / 1.7**2], rtol=1e-9)


def test_another_library_takes_kinks_but_no_jumps():
    path = run({"y": "-abs(y)"}, [1], [1], library=vareq.library_path())
    assert path.stm[0, 0, 0] == pytest.approx(math.exp(-1))
    assert run({"y": "-abs(y)*y/y"}, [1], [1], library=vareq.library_path()).state[0, 0] == pytest.approx(math.exp(-1))
    with pytest.raises(ValueError, match="cannot stop"):
        run({"y": "-sign(y)"}, [1], [1], library=vareq.library_path())


def test_sympy_switches():
    t, y = sympy.symbols("t y")
    model = vareq.Model.from_equations(
        {y: sympy.Piecewise((1, (y < 1) & (t >= 0)), (3, True)) + sympy.Heaviside(t - 5)}
    )
    assert_allclose(row(vareq.propagate(model, [0], [2])), [4, 3], rtol=1e-12)


@pytest.mark.parametrize("end", [100, 3000])
def test_solve_ivp_finds_the_roots_that_the_solution_does_not_resolve(end):
    result = vareq.solve_ivp(lambda t, y: 1, (0, end), [0], events=lambda t, y: np.sin(2 * np.pi * t + 0.3))
    assert_allclose(result.t_events[0], np.arange(1, 2 * end + 1) / 2 - 0.3 / (2 * np.pi), rtol=1e-12)


def test_an_event_function_that_is_rounding_noise_costs_little():
    calls = []
    result = vareq.solve_ivp(
        lambda t, y: [-y[0], y[0]], (0, 10), [0.3, 0.7], events=lambda t, y: calls.append(t) or y[0] + y[1] - 1
    )
    assert result.success
    assert len(calls) < 3000 * result.n_accepted
