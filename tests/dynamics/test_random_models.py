"""Random models with switches, resets and inputs. Φ and S must agree with differences in higher precision.

VAREQ_RANDOM_MODELS sets how many are drawn.
"""

import os
import random
import warnings

import numpy as np
import pytest

import vareq
from vareq._precision import from_text, named_dtype, roundoff

STATES, PARAMS, TIMES = ("x", "y"), ("a", "b", "c"), [0.9, 2.1, 3.0]
COUNT = int(os.environ.get("VAREQ_RANDOM_MODELS", 32))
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
# What only the wider draw has. Each may be written into y's equation.
FROM_ANY_PHASE = [
    "floor(x - {shift})/3",
    "ceil(a*x - {shift})*y/5",
    "(mod(t + {shift}*a, 2) < c)",
    "mod(x - {shift}, 1.5)*b",
    "(1/(x - 1 - c) > 0)",
    "(x - 1.2 - a)/abs(x - 1.2 - a)/2",
]
# Two sides of x = 1 + c, which together drive x.
BELOW = ["(x < 1 + c)", "step(1 + c - x)", "(x - c < 1)", "(x/(1 + c) < 1)", "(x + 100 <= 101 + c)"]
ABOVE = ["(1 + c < x)", "step(x - c - 1)", "(x^2 > (1 + c)^2)", "(log(abs(x)/(1 + c)) > 0)", "(3*x > 3 + 3*c)"]
# The state r rests at zero until it is pushed, and q follows x closely.
AT_REST = ["if(r > 0, r, 0)", "(r > 0)*sin(r)", "max(r, 0)", "(r >= 0)*r*y", "abs(r)*(r != 0)"]
PUSHES = ["(t > a)", "max(t - b, 0)", "(x > 1 + b)", "max(x - 1 - a, 0)^2"]
ON_FAST = ["(q > 1 + a)", "if(q < 1 + b, y, c)", "floor(q + c)/3", "(q > 1 + b)*{rate}*(x - q)/1000"]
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


def draw_widely(seed):
    """A model as text and its point, which has the states and then the parameters."""
    pick = random.Random(f"wide {seed}")
    numbers = {"shift": f"{pick.uniform(-3, 5):.3f}", "rate": f"1e{pick.randrange(5, 8)}"}
    for_x = pick.sample(["a*sin(y + t)", "c*u", "w*a*tanh(y)", "if(t < 2*a, b, -c)", "(mod(t, b) < c/2)"], 2)
    for_y = [*pick.sample(sorted(TERMS), 1), pick.choice(sorted(ON_X)), *pick.sample(FROM_ANY_PHASE, 2)]
    drive = f"{pick.choice(BELOW)} + 1.3*{pick.choice(ABOVE)}" if pick.random() < 0.6 else "1"
    equations = {"x": f"{drive} + ({' + '.join(for_x)})/4", "y": "-y"}
    point = [f"{pick.uniform(0.3, 0.9):.6f}" for _ in range(5)]
    extra = []
    if pick.random() < 0.5:
        equations |= {"r": "s", "s": f"{pick.choice(PUSHES)} - {pick.choice(AT_REST)}/2"}
        for_y, extra = [*for_y, pick.choice(AT_REST)], ["0", "0"]
    if pick.random() < 0.4:
        equations |= {"q": "{rate}*(x - q)"}
        for_y, extra = [*for_y, pick.choice(ON_FAST)], [*extra, "0.1"]
    equations["y"] += " + " + " + ".join(for_y)
    events = [make() for make in pick.sample(EVENTS[:1] + EVENTS[3:], pick.randrange(3))]
    equations = {name: text.format(**numbers) for name, text in equations.items()}
    model = vareq.Model.from_equations(equations, PARAMS, events=events, inputs={"u": INPUT, "w": HELD})
    return model, [*point[:2], *extra, *point[2:]]


def varied(point):
    """A state that rests at zero has only one-sided partials."""
    return [index for index, value in enumerate(point) if value != "0"]


def by_differences(model, point):
    dtype = named_dtype("extended" if np.finfo(np.longdouble).nmant == 63 else "quad")
    steps, point = np.eye(len(point))[varied(point)].astype(dtype) / 2**24, from_text(point, dtype)
    options = {"rtol": 10 * roundoff(np.dtype(np.longdouble)), "atol": 1e-19, "stm": False, "sensitivity": False}

    def state(moved):
        return vareq.propagate(model, moved[:-3], TIMES, moved[-3:], **options).state

    columns = [state(point), *((state(point + h) - state(point - h)) * 2**23 for h in steps)]
    return np.stack(columns, axis=2).astype(float)


def largest_error(model, point, expected, **options):
    path = vareq.propagate(model, np.array(point[:-3], float), TIMES, np.array(point[-3:], float), **options)
    found = np.concatenate([path.state[:, :, None], path.stm, path.sensitivity], axis=2)
    if found.shape[2] > 1:
        found = found[:, :, [0, *(1 + index for index in varied(point))]]
    return np.abs(found - expected).max() / max(1, np.abs(expected).max())


@pytest.mark.parametrize("seed", range(COUNT))
def test_text(seed):
    text, point = draw_widely(seed) if seed % 4 else draw(seed)[::2]
    expected = by_differences(text, point)
    assert largest_error(text, point, expected) < 1e-8
    loose = 10.0 ** -(5 + seed % 5)
    assert largest_error(text, point, expected, rtol=loose, atol=loose) < 1000 * loose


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
