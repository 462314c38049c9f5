"""What `propagate` tells beside its outputs: events, stops and dense output."""

import pickle

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose, assert_array_equal

import vareq
from vareq import Event, Input, Model
from vareq._precision import roundoff
from vareq.integrate import _journal, _run

FALL = Model.from_equations({"h": "v", "v": "-g"}, ["g", "e"])
PYTHON_FALL = Model(lambda t, x, p: [x[1], -p[0]], ["h", "v"], ["g", "e"])
BOUNCE = Event(when="h", direction=-1, set={"v": "-e*v"})
SWING = Model.from_equations({"x": "v", "v": "-w^2*x"}, ["w"])


def whole(path):
    return np.concatenate([path.state[:, :, None], path.stm, path.sensitivity], axis=2)


@pytest.mark.parametrize("model", [FALL, PYTHON_FALL])
@pytest.mark.parametrize("method", [None, "DOP853"])
def test_bounces_with_their_partials(model, method):
    symbols = h0, v0, g, e = sympy.symbols("h0 v0 g e")
    speed, point = sympy.sqrt(v0**2 + 2 * g * h0), dict(zip(symbols, [2, 0, 9.8, 0.8], strict=True))

    def with_partials(value):
        return [float(part.subs(point)) for part in (value, *(value.diff(symbol) for symbol in symbols))]

    times = np.array([with_partials((v0 + speed * (1 + 2 * sum(e**j for j in range(1, k)))) / g) for k in (1, 2, 3)])
    speeds = np.array([with_partials(e**k * speed) for k in (1, 2, 3)])
    (found,) = vareq.propagate(model, [2, 0], [3], [9.8, 0.8], events=[BOUNCE], method=method).events
    assert_allclose(np.column_stack([found.times, found.time_partials]), times, atol=1e-10)
    states = np.concatenate([found.state[:, :, None], found.state_partials], axis=2)
    assert_allclose(states, np.stack([0 * speeds, speeds], axis=1), atol=1e-10)


def test_a_section_on_both_sides_changes_no_step():
    path = vareq.propagate(SWING, [1, 0], [-5, 5], [2], events=Event(when="x", direction=1))
    phases = np.pi * (2 * np.arange(-1, 2) - 0.5)
    assert_allclose(path.events[0].times, phases / 2, rtol=1e-12)
    assert_allclose(path.events[0].time_partials, [[0, 0.25, -phase / 4] for phase in phases], atol=1e-11)
    assert_allclose(path.events[0].state_partials, [[[0, 0, 0], [2, 0, 1]]] * 3, atol=1e-11)
    assert_array_equal(whole(path), whole(vareq.propagate(SWING, [1, 0], [-5, 5], [2])))


def test_timed_events_in_the_order_of_the_model_and_then_the_call():
    model = Model.from_equations({"A": "1"}, ["T"], events=[Event(["-T", "T", "T", 9], set={"A": "A + 10"})])
    path = vareq.propagate(model, [0], [-3, 3], [2], events=[Event(when="A - 100"), Event(every=2)])
    own, never, repeated = path.events
    assert (own.times.tolist(), own.time_partials.tolist()) == ([-2, 2, 2], [[0, -1], [0, 1], [0, 1]])
    assert_allclose(np.column_stack([own.state, own.state_partials[:, 0]]), [[-2, 1, -1], [12, 1, 1], [22, 1, 1]])
    assert [np.shape(field) for field in never] == [(0,), (0, 1), (0, 2), (0, 1, 2)]
    assert repeated.times.tolist() == [0, 2]
    assert len(vareq.propagate(model, [0], [], [2]).events) == 1
    assert vareq.propagate(SWING, [1, 0], [1], [2]).events == ()


def test_an_event_at_its_root_and_again_at_a_stop_of_that_time():
    """With so many partials, the log has room for one instant only."""
    model = Model.from_equations({"n": "0", "c": "0"} | {f"x{i}": "0" for i in range(100)})
    events = [Event(when="t - 1 - c", set={"n": "n + 1"}), Event(1, set={"c": "c + 1"})]
    path = vareq.propagate(model, np.zeros(102), [1.5], events=events)
    assert [record.times.tolist() for record in path.events] == [[1, 1], [1]]


@pytest.mark.parametrize("most_bytes", [1e9, 1e5])
def test_more_events_than_one_batch(monkeypatch, most_bytes):
    monkeypatch.setattr(_journal, "_MOST_PARTIALS_BYTES", most_bytes)
    (found,) = vareq.propagate(SWING, [1, 0], [3000 * np.pi], [1], events=[Event(when="x")]).events
    assert_allclose(found.times, np.pi * (np.arange(3000) + 0.5), rtol=1e-10)
    assert_allclose(found.state[:, 1], -((-1.0) ** np.arange(3000)), rtol=1e-8)
    assert_allclose(found.time_partials[:, 2], -found.times, rtol=1e-8)
    assert (found.state_partials is None) == (most_bytes < 1e6)


@pytest.mark.parametrize("model", [FALL, PYTHON_FALL])
@pytest.mark.parametrize("last", [5, np.inf])
def test_stop(model, last):
    path = vareq.propagate(model, [4, 0], [last, 1, -1, -3], [2, 1], events=[Event(when="h", stop=True)])
    assert_allclose(path.state, [[np.nan] * 2, [3, -2], [3, 2], [np.nan] * 2])
    assert np.isnan(path.stm[0]).all()
    assert_allclose(path.events[0].times, [-2, 2])
    assert_allclose(path.events[0].time_partials[1], [0.25, 0.5, -0.5, 0], atol=1e-9)


@pytest.mark.parametrize("time", [0, 1])
def test_an_output_at_a_stop_sees_its_effect(time):
    events = [Event(time, set={"h": 7}, stop=True), Event(1.5, set={"h": 0})]
    path = vareq.propagate(FALL, [4, 0], [time, 2], [2, 1], events=events, dense=True)
    assert_allclose([path.state[:, 0], path.at([time, 1.2]).state[:, 0]], [[7, np.nan]] * 2)
    assert path.events[1].times.size == 0


def test_a_stop_where_the_equations_end():
    tank = Model.from_equations({"h": "-1", "out": "sqrt(max(h, 0))"}, events=[Event(when="h", stop=True)])
    assert_allclose(vareq.propagate(tank, [1, 0], [2], stm=False).events[0].state, [[0, 2 / 3]], atol=1e-10)


def test_a_fit_cannot_pass_a_stop():
    model = Model.from_equations({"y": "-k"}, ["k"], events=[Event(when="y", stop=True)])
    with pytest.raises((ValueError, vareq.IntegrationError), match="an event with `stop` ends it"):
        vareq.fit(model, vareq.Observations([0, 1, 3], [2, 1, 0], "y"), [2], [1])


def test_inputs_for_one_call():
    model = Model.from_equations({"y": "u"}, inputs={"u": Input([0, 1], [1, 1])})
    assert vareq.propagate(model, [0], [2], inputs={"u": Input([0, 2], [0, 6])}).state[0, 0] == pytest.approx(6)
    assert vareq.propagate(model, [0], [1]).state[0, 0] == pytest.approx(1)
    u, other = Input([0, 1], [1, 1]), Input([0, 1], [3, 3])
    with pytest.raises(ValueError, match="Nothing uses the input 'U'. Did you mean 'u'"):
        vareq.propagate(model, [0], [1], inputs={"U": other})
    with pytest.raises(ValueError, match="'u' cannot be replaced"):
        vareq.propagate(Model(lambda t, x, p: u(t), ["y"], inputs={"u": u}), [0], [1], inputs={"u": other})
    with pytest.raises(TypeError, match="must be a vareq.Event"):
        vareq.propagate(model, [0], [1], events=lambda t, y: y[0])


KICKS = [Event([-1, 0, 0.1 * 3, 2, 4], set={"v": "v + w"})]
DENSE = {
    "second order": (SWING, {}),
    "kicks": (SWING, {"events": KICKS}),
    "first order": (Model.from_equations({"x": "v - x/9", "v": "-w*x + (x > 0)"}, ["w"]), {"events": KICKS}),
    "classic": (SWING, {"mode": "classic"}),
    "scipy": (SWING, {"events": KICKS, "method": "DOP853"}),
    "python": (Model(lambda t, x, p: [x[1], -p[0] * x[0]], ["x", "v"], ["w"]), {}),
}


@pytest.mark.parametrize("kind", DENSE)
def test_dense_output_is_the_output(kind, rng):
    model, options = DENSE[kind]
    times = [*rng.uniform(-3, 4, 40), -3, -1, 0, 0.3, 2, 4]
    path = pickle.loads(pickle.dumps(vareq.propagate(model, [1, 0], [4, -3], [2], dense=True, **options)))
    expected = vareq.propagate(model, [1, 0], times, [2], **options)
    assert_allclose(whole(path.at(times)), whole(expected), atol=1e-10 if kind == "classic" else 1e-13)
    assert (path.state.shape, path.at(1).times.tolist()) == ((2, 2), [1])


def test_dense_output_of_a_stiff_model():
    model = Model.from_equations({"x": "-1e7*(x - sin(a*t)) + a*cos(a*t)"}, ["a"])
    t = np.linspace(0.1, 9, 50)
    path = vareq.propagate(model, [0], [9], [1], dense=True).at(t)
    assert_allclose(whole(path)[:, 0], np.column_stack([np.sin(t), 0 * t, t * np.cos(t)]), atol=1e-11)


def test_dense_output_and_events_in_higher_precision(wide):
    tolerance, t = 100 * roundoff(wide), np.linspace(0, 3, 20).astype(wide)
    options = {"rtol": tolerance, "atol": tolerance, "dense": True, "events": [Event(when="x")]}
    path = vareq.propagate(SWING, np.array([1, 0]).astype(wide), [3], [1], **options)
    assert np.abs(path.at(t).state[:, 0] - np.cos(t)).max() < 10 * tolerance
    assert abs(np.cos(path.events[0].times[0])) < 10 * tolerance


def test_dense_output_keeps_to_its_span():
    path = vareq.propagate(SWING, [1, 0], [-1], [2], dense=True)
    assert path.at(0).state.tolist() == [[1, 0]]
    with pytest.raises(ValueError, match=r"t = 0.5 is outside the span of this path, from -1 to 0"):
        path.at([0.5])
    with pytest.raises(ValueError, match="dense=True"):
        vareq.propagate(SWING, [1, 0], [1], [2]).at(0.5)
    with pytest.raises(ValueError, match="keeps no steps"):
        vareq.propagate(SWING, [1, 0], [1], [2], dense=True, library=vareq.library_path())


def test_an_unknown_method_number_fails(monkeypatch):
    monkeypatch.setattr(_run, "SECOND_ORDER_METHOD", 99)
    with pytest.raises(RuntimeError, match="no such method"):
        vareq.propagate(SWING, [1, 0], [1], [2])
