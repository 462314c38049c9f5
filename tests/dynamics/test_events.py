"""Events and measured inputs, against closed forms."""

import pickle

import numpy as np
import pytest
import scipy.interpolate
import sympy
from numpy.testing import assert_allclose

import vareq
from vareq import Event, Input, Model
from vareq._precision import from_text, roundoff


def whole(path):
    return np.concatenate([path.state[:, :, None], path.stm, path.sensitivity], axis=2)


def with_partials(expressions, values):
    return [[float(e.subs(values)), *(float(e.diff(symbol).subs(values)) for symbol in values)] for e in expressions]


DOSING = {
    "text": Model.from_equations(
        {"A": "-k*A"}, ["k", "dose", "lag"], events=[Event([1, "2 + lag"], set={"A": "A + dose*t"})]
    ),
    "python": Model(
        lambda t, x, p: -p[0] * x,
        ["A"],
        ["k", "dose", "lag"],
        events=[Event([1, lambda p: 2 + p[2]], set=lambda t, x, p: x + p[1] * t)],
    ),
    "mixed": Model(
        lambda t, x, p: -p[0] * x,
        ["A"],
        ["k", "dose", "lag"],
        events=[
            Event(1, set={"A": lambda t, x, p: float(x[0]) + float(p[1])}),
            Event("2 + lag", set={"A": "A + dose*t"}),
        ],
    ),
}


@pytest.mark.parametrize("kind", DOSING)
@pytest.mark.parametrize(("t0", "t"), [(0, 4), (4, 0), (1, 4), (1, 0), (4, 1), (0, 1), (1, 1)])
@pytest.mark.parametrize("method", [None, "DOP853"])
def test_doses_on_both_sides(kind, t0, t, method):
    a0, k, dose, lag = symbols = sympy.symbols("a0 k dose lag")
    amount = a0 * sympy.exp(-k * (t - t0))
    for time, moment in ((sympy.S(1), 1), (2 + lag, 2.5)):
        amount += ((moment <= t) - (moment < t0)) * dose * time * sympy.exp(-k * (t - time))
    path = vareq.propagate(DOSING[kind], [3], [t], [0.4, 2, 0.5], t0=t0, method=method)
    assert_allclose(
        whole(path)[0], with_partials([amount], dict(zip(symbols, [3, 0.4, 2, 0.5], strict=True))), atol=1e-9
    )


def ball(events=None):
    return Model.from_equations(
        {"h": "v", "v": "-g"}, ["g", "e"], events=events or [Event(when="h", direction=-1, set={"v": "-e*v"})]
    )


BALLS = {
    "root": ball(),
    "both ways": ball([Event(when="h", set={"v": "-e*v"})]),
    "comparison": ball([Event(when="h < 0", set={"v": "-e*v", "h": 0})]),
    "condition": ball([Event(when="h <= 0 and v < 0", set={"v": "-e*v"})]),
    "python": Model(
        lambda t, x, p: [x[1], -p[0]],
        ["h", "v"],
        ["g", "e"],
        events=[Event(when=lambda t, x, p: x[0], direction=-1, set=lambda t, x, p: [x[0], -p[1] * x[1]])],
    ),
}


def bounced(t, bounces):
    h0, v0, g, e = sympy.symbols("h0 v0 g e")
    speed = sympy.sqrt(v0**2 + 2 * g * h0)
    flight = t - (v0 + speed) / g - sum(2 * e**k * speed / g for k in range(1, bounces))
    state = [e**bounces * speed * flight - g * flight**2 / 2, e**bounces * speed - g * flight]
    return state, (h0, v0, g, e)


@pytest.mark.parametrize("kind", BALLS)
def test_ball(kind, mode):
    state, symbols = bounced(3, 3)
    path = vareq.propagate(BALLS[kind], [2, 0], [3], [9.8, 0.8], mode=mode)
    assert_allclose(whole(path)[0], with_partials(state, dict(zip(symbols, [2, 0, 9.8, 0.8], strict=True))), rtol=1e-10)


@pytest.mark.parametrize("kind", ["root", "python"])
def test_ball_in_higher_precision(kind, wide):
    state, (h0, v0, g, e) = bounced(3, 3)
    exact = [
        part.subs({h0: 2, v0: 0, g: sympy.Rational(98, 10), e: sympy.Rational(8, 10)})
        for part in (state[0], state[0].diff(e))
    ]
    tolerance = 100 * roundoff(wide)
    path = vareq.propagate(BALLS[kind], [2, 0], [3], from_text(["9.8", "0.8"], wide), rtol=tolerance, atol=tolerance)
    errors = np.array([path.state[0, 0], path.sensitivity[0, 0, 1]]) - from_text(
        [str(x.evalf(40)) for x in exact], wide
    )
    assert np.abs(errors).max() < max(1000 * tolerance, 1e-21 * (kind == "python"))


@pytest.mark.parametrize("kind", BALLS)
@pytest.mark.parametrize("e", [0, 0.3, 0.8, 0.95])
def test_past_the_last_bounce(kind, e):
    with pytest.raises(
        vareq.IntegrationError, match=r"events\[1\].* again and again|sticks to .*events\[1\]"
    ) as caught:
        vareq.propagate(BALLS[kind], [2, 0], [100], [9.8, e], stm=e == 0, sensitivity=e == 0)
    end = np.sqrt(4 / 9.8) * (1 + e) / (1 - e)
    assert float(str(caught.value).split("t = ")[1].split(":")[0]) == pytest.approx(end, rel=1e-6)


def test_ball_thrown_from_the_ground():
    for kind in BALLS:
        assert vareq.propagate(BALLS[kind], [0, 1], [1.25], [2, 0.5]).state[0, 0] == pytest.approx(1 / 16)


def test_what_cannot_be_undone():
    with pytest.raises(ValueError, match=r"events\[1\] cannot be undone"):
        vareq.propagate(ball(), [2, 0], [-1], [9.8, 0.8])
    for new in ("0", "y^2"):
        model = Model.from_equations({"y": "1"}, events=[Event(5, set={"y": "y"}), Event(-1, set={"y": new})])
        with pytest.raises(vareq.IntegrationError, match=r"t = -1: events\[2\] cannot be undone"):
            vareq.propagate(model, [5], [-2])


def test_undoing_a_kick_that_depends_on_another_state():
    model = Model.from_equations({"a": "w", "w": "0"}, ["k"], events=[Event(0.5, every=1, set={"w": "w + k*sin(a)"})])
    there = vareq.propagate(model, [1, 0.2], [4], [0.7])
    back = vareq.propagate(model, there.state[0], [0], [0.7], t0=4)
    assert_allclose(back.state[0], [1, 0.2], rtol=1e-12)
    assert_allclose(back.stm[0] @ there.stm[0], np.eye(2), atol=1e-11)
    assert_allclose(back.stm[0] @ there.sensitivity[0], -back.sensitivity[0], atol=1e-11)


@pytest.mark.parametrize(
    ("options", "counts"),
    [
        ({"every": 0.1}, [1, 4, 8, 11]),
        ({"every": 0.1, "until": 0.7}, [1, 4, 8, 8]),
        ({"at": [0.3, 0.35], "every": "1/2"}, [0, 1, 2, 4]),
        ({"at": -5, "every": 0.5}, [1, 1, 2, 3]),
        ({"at": []}, [0] * 4),
        ({"when": "t - 1"}, [0, 0, 0, 1]),
        ({"at": [0.3, 0.3]}, [0, 2, 2, 2]),
    ],
)
def test_an_output_at_the_time_of_an_event_comes_after_it(options, counts):
    model = Model.from_equations({"n": "0"}, events=[Event(**options, set={"n": "n + 1"})])
    times = [0, 0.3, 0.7, 1]
    assert vareq.propagate(model, [0], times).state.ravel().tolist() == counts
    assert [vareq.propagate(model, [0], [t]).state[0, 0] for t in times] == counts


def test_partial_by_the_period():
    model = Model.from_equations({"y": "-y"}, ["T"], events=[Event(every="T", until=2.5, set={"y": "y + 1"})])
    terms = np.exp(np.arange(3) - 4)
    assert_allclose(
        whole(vareq.propagate(model, [0], [4], [1]))[0, 0], [terms.sum(), np.exp(-4), terms @ range(3)], rtol=1e-11
    )


def test_a_kick_across_a_threshold_sets_off_its_event_and_its_switch():
    events = [Event("T", set={"v": "v + 2"}), Event(when="v - 1", direction=1, set={"n": "n + t"})]
    model = Model.from_equations({"n": "0", "v": "0", "y": "v > 1"}, ["T"], events=events)
    path = vareq.propagate(model, [0, 0, 0], [5], [3])
    assert_allclose([path.state[0], path.sensitivity[0, :, 0]], [[3, 2, 2], [1, 0, -1]], atol=1e-13)


def test_events_that_set_each_other_off_for_ever():
    events = [
        Event(when="a - b", direction=1, set={"b": "a + 1"}),
        Event(when="b - a", direction=1, set={"a": "b + 1"}),
    ]
    with pytest.raises(vareq.IntegrationError, match="again and again"):
        vareq.propagate(Model.from_equations({"a": "1", "b": "0"}, events=events), [0, 1], [2])


def test_hysteresis():
    """It warms to 1 and cools to 0 at the rate r, so it is on its second way up at t = 2.5."""
    events = [Event(when="x > 1", set={"on": 0}), Event(when="x < 0", set={"on": 1})]
    model = Model.from_equations({"x": "if(on, r, -r)", "on": "0"}, ["r"], events=events)
    path = vareq.propagate(model, [0.25, 1], [2.5], [1])
    assert_allclose([path.state[0, 0], path.stm[0, 0, 0], path.sensitivity[0, 0, 0]], [0.75, 1, 2.5], rtol=1e-12)


@pytest.mark.parametrize("test", [np.greater, np.greater_equal])
@pytest.mark.parametrize(("t0", "x0", "t", "expected"), [(0, 0, 2, [4, 3, 6]), (2, 4, 0, [0, 1 / 3, -2])])
def test_declaring_the_switch_of_a_python_model(test, t0, x0, t, expected):
    model = Model(lambda t, x, p: p[0] * (3 if test(float(x[0]), 1) else 1), ["x"], ["a"], events=[Event(when="x - 1")])
    assert_allclose(whole(vareq.propagate(model, [x0], [t], [1], t0=t0)).ravel(), expected, atol=1e-9)
    model = Model(lambda t, x, p: float(test(t, float(p[0]))), ["x"], ["T"], events=[Event("T")])
    assert_allclose(whole(vareq.propagate(model, [0], [2], [0.5])).ravel(), [1.5, 1, -1], atol=1e-12)


def test_columns_of_an_event(tmp_path):
    (tmp_path / "doses.csv").write_text("id,t,amount\n1,2,10\n1,1,5\n2,1,99\n1,3,\n")
    for event in (
        Event([2, 1], set={"A": "A + f*amount"}, columns={"amount": [10, 5]}),
        Event(file=tmp_path / "doses.csv", time="t", where={"id": 1}, set={"A": "A + f*amount"}),
    ):
        model = pickle.loads(pickle.dumps(Model.from_equations({"A": "0"}, ["f"], events=[event])))
        assert_allclose(vareq.propagate(model, [0], [1.5, 9], [0.5]).sensitivity.ravel(), [5, 15])


TIMES = np.array([0, 0.7, 1, 2.5, 2.6, 4, 5])
VALUES = np.array([1, 3, 3, 3, -1, 0.5, 2])
CURVES = {
    "hold": lambda t, y: scipy.interpolate.PPoly(y[None, :-1], t),
    "linear": lambda t, y: scipy.interpolate.make_interp_spline(t, y, 1),
    "cubic": scipy.interpolate.CubicSpline,
}


@pytest.mark.parametrize("between", CURVES)
@pytest.mark.parametrize("rows", [2, 3, 4, 7])
@pytest.mark.parametrize("in_python", [False, True])
def test_inputs(between, rows, in_python):
    t, y = TIMES[-rows:], VALUES[-rows:]
    u, curve = Input(t[::-1], y[::-1], between), CURVES[between](t, y)
    times = np.append(np.linspace(t[0], t[-1], 9, endpoint=False), t[:-1])
    assert_allclose(u(times), curve(times), atol=1e-13)
    model = Model.from_equations({"y": "k*u"}, ["k"], inputs={"u": u})
    model = Model(lambda t, x, p: p[0] * u(t), ["y"], ["k"], inputs={"u": u}) if in_python else model
    for t0 in (t[0], t[-2], t[-1], 4.3):
        path = vareq.propagate(model, [0], times, [2], t0=t0)
        assert_allclose(path.sensitivity.ravel(), [curve.integrate(t0, end) for end in times], atol=1e-11)


def test_input_in_higher_precision(wide):
    t = from_text(["0", "0.1", "0.4", "0.7", "1"], wide)
    model = Model.from_equations({"y": "u"}, inputs={"u": Input(t, t * t * t, "cubic")})
    tolerance = 100 * roundoff(wide)
    assert abs(vareq.propagate(model, t[:1], [1], rtol=tolerance, atol=tolerance).state[0, 0] - 0.25) < 10 * tolerance


def test_switch_on_an_input():
    for between, expected in (("linear", [1, 1, -1]), ("hold", [1, 1, 0])):
        model = Model.from_equations({"y": "u > c"}, ["c"], inputs={"u": Input([0, 1, 2], [0, 2, 0], between)})
        assert_allclose(whole(vareq.propagate(model, [0], [2], [1])).ravel(), expected, atol=1e-13)


def test_an_input_is_not_extrapolated():
    model = Model.from_equations({"y": "u"}, inputs={"u": Input([0, 1], [1, 2])})
    for t, message in ((1.1, "u ends at t = 1, but is needed until t = 1.1"), (-1, "u begins at t = 0")):
        with pytest.raises(ValueError, match=message):
            vareq.propagate(model, [0], [t])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Event(set={}), "needs one of"),
        (lambda: Event(1, when="y"), "needs one of"),
        (lambda: Event(1, until=2), "`until` needs `every`"),
        (lambda: Event(1, direction=1), "`direction` needs `when`"),
        (lambda: Event(when="y", direction=2), "direction must be"),
        (lambda: Event(file="a.csv"), "`file` needs `time`"),
        (lambda: Event(1, set={"k": "1"}), "only a state can be set"),
        (lambda: Event("y"), "'y' is unknown"),
        (lambda: Event("t + 1"), "parameters alone"),
        (lambda: Event(when="k"), "use `at`"),
        (lambda: Event(when="y < 0", direction=1), "leave out `direction`"),
        (lambda: Event(every="-k"), "must be positive"),
        (lambda: Event(every=1e-12), "over 10,000,000 times"),
        (lambda: Event([1], set={"y": "k"}, columns={"k": [1]}), "Rename"),
        (lambda: Event([1], set={"y": "d"}, columns={"d": [1, 2]}), "one value for each time"),
        (lambda: Event(1, set={"y": "log(-y)"}), r"t = 1: `log\(-y\)` in events\[1\].set.y"),
        (lambda: Event(when="sqrt(1.5 - y) + 1"), r"`sqrt\(1.5 - y\)` in events\[1\].when"),
        (lambda: Event(1, set=lambda t, x, p: [np.nan]), r"function in events\[1\]"),
        (lambda: Event(1, set=lambda t, x, p: [1, 2]), r"events\[1\].set must return 1 number"),
        (lambda: Input([0, 1, 1], [1, 2, 3]), "two values at t = 1"),
        (lambda: Input([0, 1], [1, np.nan]), "more than 1 row"),
        (lambda: Input([0, 1], [1, 2], "spline"), "between cannot be"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises((ValueError, vareq.IntegrationError), match=message):
        vareq.propagate(Model.from_equations({"y": "k"}, ["k"], events=[make()]), [1], [2], [1])


@pytest.mark.parametrize(
    ("text", "values", "expected"),
    [
        ("u > 0", [1, 0, 0], 1),
        ("sign(u)", [1, 0, 0], 1),
        ("u == 0", [1, 0, 0], 9),
        ("u >= 100", [0, 100, 100], 9),
        ("floor(u)", [0, 1, 1], 9),
        ("u > 0", [1, 0, 9], 10),
    ],
)
def test_an_input_that_comes_to_rest_on_a_threshold(text, values, expected):
    model = Model.from_equations({"y": text}, inputs={"u": Input([0, 1, 10], values)})
    assert vareq.propagate(model, [0], [10]).state[0, 0] == pytest.approx(expected, rel=1e-13)


def test_a_switch_on_the_row_of_an_input_keeps_its_partial():
    model = Model.from_equations({"y": "u*(t > T)"}, ["T"], inputs={"u": Input([0, 1, 2], [0, 3, 3])})
    assert vareq.propagate(model, [0], [2], [1]).sensitivity[0, 0, 0] == pytest.approx(-3)


def test_a_declared_jump_may_round_differently():
    hours = Model(lambda t, x, p: float(t / 3600 < p[0]), ["a"], ["s"], events=[Event("3600*s")])
    for s in np.arange(1, 50) / 10:
        assert vareq.propagate(hours, [0], [20000], [s]).sensitivity[0, 0, 0] == pytest.approx(3600)
    kelvin = Model(lambda t, x, p: 1.0 + (x[0] + 273.15 > p[0]), ["c"], ["K"], events=[Event(when="c - (K - 273.15)")])
    for level in (274.2, 273.9, 275.01, 274.77):
        assert_allclose(whole(vareq.propagate(kelvin, [0], [3], [level]))[0, 0, 1:], [2, -1], rtol=1e-9)
    pulses = Model(
        lambda t, x, p: float((t - p[0]) % p[1] < p[2]),
        ["a"],
        ["start", "period", "width"],
        events=[Event(["start", "start + width"], every="period")],
    )
    assert_allclose(vareq.propagate(pulses, [0], [69.85], [0.1, 0.7, 0.2]).sensitivity.ravel(), [0, 0, 100], atol=1e-9)


def test_a_fixed_time_does_not_declare_a_moving_jump():
    model = Model(lambda t, x, p: float(t < p[0]), ["a"], ["T"], events=[Event(1)])
    with pytest.warns(UserWarning, match="jumps near t = 1"):
        vareq.propagate(model, [0], [2], [1])


def test_python_friction():
    model = Model(lambda t, x, p: [x[1], -x[0] - p[0] * np.sign(x[1])], ["x", "v"], ["c"], events=[Event(when="v")])
    # After half a swing from rest, x = 2c − x₀.
    assert vareq.propagate(model, [1, 0], [np.pi + 0.1], [0.05]).sensitivity[0, 0, 0] == pytest.approx(
        3 * np.cos(0.1) - 1
    )
    with pytest.raises(vareq.IntegrationError, match=r"t = 6\.28.* sticks to events\[1\]"):
        vareq.propagate(model, [1, 0], [9], [0.3], max_steps=20_000)


@pytest.mark.parametrize(
    "when", ["t == 2", "mod(t, 24) == 8", "mod(t, 1)", "abs(y)", "if(y > 1, 1, 0)", "(y > 1)*(t > 1)"]
)
def test_a_when_that_could_never_fire_is_refused(when):
    with pytest.raises(ValueError, match="does not pass through zero"):
        Model.from_equations({"y": "1"}, events=[Event(when=when, set={"y": 0})])


def test_a_function_in_when_has_to_be_smooth():
    for function, error, message in (
        (lambda t, x, p: x[0] > 1, TypeError, "returned False"),
        (lambda t, x, p: 1.0 if x[0] > 1 else -1.0, vareq.IntegrationError, "smoothly"),
    ):
        with pytest.raises(error, match=message):
            vareq.propagate(Model.from_equations({"y": "1"}, events=[Event(when=function, set={"y": 0})]), [0], [1.5])


def test_undoing_an_exchange():
    model = Model.from_equations({"a": "0", "b": "0"}, events=[Event(-1, set={"a": "2*b", "b": "a"})])
    assert_allclose(whole(vareq.propagate(model, [6, 5], [-2]))[0], [[5, 0, 1], [3, 0.5, 0]])


def test_dates_are_not_taken_for_numbers():
    dates = np.array(["2024-01-01", "2024-01-02"], "datetime64[D]")
    for make in (lambda: Input(dates, [1, 2]), lambda: vareq.Observations(dates, [1, 2], "y")):
        with pytest.raises(ValueError, match="must hold real numbers"):
            make()
