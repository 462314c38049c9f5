"""Random models with switches, resets and inputs. Φ and S must agree with differences in higher precision."""

import random
import warnings

import numpy as np
import pytest

import vareq
from vareq._precision import from_text, named_dtype, roundoff

STATES, PARAMS, TIMES = ("x", "y"), ("a", "b", "c"), [0.9, 2.1, 3.0]
INPUT = vareq.Input(np.linspace(0, 3, 8), np.sin(np.arange(8) * 1.9), "linear")
HELD = vareq.Input([0, 0.77, 1.9], [0.4, -0.3, 0.8], "hold")

# Each term as text and as Python. The switches on x act on y alone, so that nothing sticks.
TERMS = {
    "a*sin(y + t)": lambda t, x, y, a, b, c: a * np.sin(y + t),
    "-b*x*y/(1 + y^2)": lambda t, x, y, a, b, c: -b * x * y / (1 + y**2),
    "c*u": lambda t, x, y, a, b, c: c * INPUT(t),
    "w*y*a": lambda t, x, y, a, b, c: HELD(t) * y * a,
    "abs(x - c)": lambda t, x, y, a, b, c: abs(x - c),
    "max(y, a*x)/2": lambda t, x, y, a, b, c: max(y, a * x) / 2,
    "-min(u, y)": lambda t, x, y, a, b, c: -min(INPUT(t), y),
    "if(t < 2*a, b, -y)": lambda t, x, y, a, b, c: b if t < 2 * a else -y,
    "(mod(t, b) < c/2)*y": lambda t, x, y, a, b, c: (t % b < c / 2) * y,
    "step(u - c/2)": lambda t, x, y, a, b, c: 1.0 * (INPUT(t) >= c / 2),
}
ON_X = {
    "sign(x - b)": lambda t, x, y, a, b, c: 1.0 if x > b else -1.0,
    "floor(2*x + a)/4": lambda t, x, y, a, b, c: (2 * x + a) // 1 / 4,
    "if(x > c*t and t > a, y, -c)": lambda t, x, y, a, b, c: y if x > c * t and t > a else -c,
    "(sin(3*x) > a/2 or t < b)": lambda t, x, y, a, b, c: 1.0 * (np.sin(3 * x) > a / 2 or t < b),
}
EVENTS = [
    lambda: vareq.Event("a + b", set={"y": "c*y + sin(x*t)"}),
    lambda: vareq.Event("c", every="2*b", set={"x": "x + a*u/4", "y": "y - x/4"}),
    lambda: vareq.Event(when="x - 1 - a*t/4", direction=1, set={"x": "x - b", "y": "-c*y + t"}),
    lambda: vareq.Event(when="sin(2*t) - c*tanh(x)", set={"y": "y*cos(y) + a"}),
]


def draw(seed):
    pick = random.Random(seed)
    for_x, for_y = pick.sample(sorted(TERMS), 2), pick.sample(sorted(TERMS), 2) + pick.sample(sorted(ON_X), 2)
    options = {"events": [make() for make in pick.sample(EVENTS, pick.randrange(3))], "inputs": {"u": INPUT, "w": HELD}}
    equations = {"x": "1 + (" + " + ".join(for_x) + ")/4", "y": "-y + " + " + ".join(for_y)}

    def rhs(t, state, p):
        parts = [sum((TERMS | ON_X)[term](t, *state, *p) for term in terms) for terms in (for_x, for_y)]
        return [1 + parts[0] / 4, parts[1] - state[1]]

    point = [f"{pick.uniform(0.3, 0.9):.6f}" for _ in range(5)]
    return vareq.Model.from_equations(equations, PARAMS, **options), vareq.Model(rhs, STATES, PARAMS, **options), point


def by_differences(model, point):
    dtype = named_dtype("extended" if np.finfo(np.longdouble).nmant == 63 else "quad")
    point, options = from_text(point, dtype), {"rtol": 10 * roundoff(np.dtype(np.longdouble)), "atol": 1e-19}

    def state(moved):
        return vareq.propagate(model, moved[:2], TIMES, moved[2:], stm=False, sensitivity=False, **options).state

    steps = np.eye(5).astype(dtype) / 2**24
    return np.stack([state(point), *((state(point + h) - state(point - h)) * 2**23 for h in steps)], axis=2).astype(
        float
    )


def largest_error(model, point, expected, **options):
    path = vareq.propagate(model, np.array(point[:2], float), TIMES, np.array(point[2:], float), **options)
    found = np.concatenate([path.state[:, :, None], path.stm, path.sensitivity], axis=2)
    return np.abs(found - expected).max() / max(1, np.abs(expected).max())


@pytest.mark.parametrize("seed", range(60))
def test_text(seed):
    text, _, point = draw(seed)
    assert largest_error(text, point, by_differences(text, point)) < 1e-8


@pytest.mark.parametrize("seed", [1, 3, 4, 6, 7])
def test_python_is_right_or_warned_about(seed):
    """It also checks the states of the text against code that shares none of its switches."""
    text, twin, point = draw(seed)
    expected = by_differences(text, point)
    with warnings.catch_warnings(record=True, action="always") as caught:
        error = largest_error(twin, point, expected, rtol=1e-10, atol=1e-10)
    assert error < 1e-6 or "jumps near" in str(caught[0].message)
    # Without breakpoints, a step could pass over a pulse that a Python function does not declare.
    options = {"stm": False, "sensitivity": False, "breakpoints": np.linspace(0, 3, 100)}
    assert largest_error(twin, point, expected[:, :, :1], **options) < 1e-9
