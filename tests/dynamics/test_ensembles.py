"""`Propagator` and ensembles, against closed forms."""

import math
from collections import namedtuple
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from helpers import hides_a_switch
from numpy.testing import assert_allclose, assert_array_equal

import vareq
from vareq import Event, Model, Propagator

#: y = y₀/(1 − a·y₀·t), which has a pole.
SQUARE = Model.from_equations({"y": "a*y^2"}, ["a"])
FALL = Model.from_equations({"h": "v", "v": "-g"}, ["g"])
TIMES = np.array([0.4, -1.0, 0.0, 2.0, 0.9])


def check_square(path, y0, a):
    y0, a = (np.reshape(one, (-1, 1)) for one in (y0, a))
    left = 1 - a * y0 * TIMES
    left[left <= 0] = np.nan
    assert_allclose(path.state[..., 0], y0 / left, rtol=1e-10)
    assert_allclose(path.stm[..., 0, 0], left**-2, rtol=1e-10)
    assert_allclose(path.sensitivity[..., 0, 0], TIMES * (y0 / left) ** 2, rtol=1e-10)


def test_a_call_does_not_depend_on_earlier_ones(wide):
    run = Propagator(SQUARE, rtol=1e-10, atol=[1e-12], breakpoints=[0.5])
    first = run([0.3], TIMES, [1])
    with pytest.raises(vareq.IntegrationError):
        run([3], TIMES, [1])
    assert run(np.array([0.3]).astype(wide), TIMES, [1]).state.dtype == wide
    assert_array_equal(run([0.3], TIMES, [1]).sensitivity, first.sensitivity)
    assert_allclose(first.state[:, 0], 0.3 / (1 - 0.3 * TIMES), rtol=1e-8)
    assert first.failures == {}


@pytest.mark.parametrize(
    ("options", "message"),
    [({"rtol": -1}, "negative"), ({"atol": [1, 2]}, "one for each"), ({"executor": 2}, "such as")],
)
def test_options_are_checked_before_any_call(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Propagator(SQUARE, **options)


def test_states_or_parameters_or_both(rng):
    y0, a = rng.uniform(-0.4, 0.4, (2, 150))
    check_square(vareq.propagate(SQUARE, y0[:, None], TIMES, [1]), y0, 1)
    check_square(vareq.propagate(SQUARE, [0.3], TIMES, a[:, None].tolist()), 0.3, a)
    check_square(vareq.propagate(SQUARE, {"y": y0}, TIMES, {"a": a}), y0, a)
    assert vareq.propagate(SQUARE, [[0.3]], TIMES, [1]).stm.shape == (1, 5, 1, 1)


class Frame:
    """As much of a pandas DataFrame as counts here."""

    ndim, iloc = 2, None

    def __init__(self, index=(0, 1), **columns):
        self.index, self.columns, self._columns = index, list(columns), columns

    def __getitem__(self, label):
        return self._columns[label]


Row = namedtuple("Row", "v h")


@pytest.mark.parametrize(
    "state",
    [{"v": 1, "h": [4, 9]}, Frame(v=[1, 1], h=[4, 9]), [{"v": 1, "h": 4}, {"h": 9, "v": 1}], [Row(1, 4), Row(1, 9)]],
)
def test_members_by_name(state):
    assert_allclose(vareq.propagate(FALL, state, [2], [2]).state[:, 0], [[2, -3], [7, -3]])


@pytest.mark.parametrize("options", [{}, {"mode": "classic"}, {"method": "DOP853", "rtol": 1e-13}])
def test_a_member_fails_by_itself_and_on_one_side(options):
    y0 = [0.2, 1.0, -2.0, 0.4]
    path = vareq.propagate(SQUARE, {"y": y0}, TIMES, [1], **options)
    check_square(path, y0, 1)
    assert list(path.failures) == [1, 2]
    assert float(path.failures[2].split("t = ")[1].split(":")[0]) == pytest.approx(-0.5, abs=1e-6)


def test_a_function_that_leaves_its_domain_fails_only_that_member():
    model = Model(lambda t, x, p: [math.sqrt(p[0])], ["y"], ["a"])
    path = vareq.propagate(model, [0], [1], {"a": [4, -1, 9]}, sensitivity=False)
    assert_allclose(path.state[:, 0, 0], [2, np.nan, 3])
    assert list(path.failures) == [1]


def test_a_mistake_in_the_call_is_raised():
    with pytest.raises(ValueError, match="inf needs the default integrator"):
        vareq.propagate(SQUARE, [[-1], [-2]], [np.inf], [1], mode="classic")


def test_events_and_dense_output_of_each_member():
    path = vareq.propagate(FALL, {"h": [4, 9], "v": 0}, [5], [2], events=[Event(when="h", stop=True)], dense=True)
    assert_allclose([landing.times for (landing,) in path.events], [[2], [3]])
    assert_allclose(path.at([1, 2.5]).state[:, :, 0], [[3, np.nan], [8, 2.75]])
    assert path.failures == {}


def test_dense_output_up_to_a_failure():
    y0 = [0.2, 1.0, -2.0]
    path = vareq.propagate(SQUARE, {"y": y0}, [-1, 2], [1], dense=True).at(TIMES)
    check_square(path, y0, 1)
    assert list(path.failures) == [1, 2]


def test_higher_precision(wide):
    path = vareq.propagate(SQUARE, np.array([[0.25], [0.5]]).astype(wide), [1], [1], rtol=1e-18, atol=1e-18)
    assert (np.abs(path.state[:, 0, 0] * np.array([3, 1]) - 1) < 1e-16).all()


@pytest.mark.parametrize("make", [ThreadPoolExecutor, lambda n: ProcessPoolExecutor(n, get_context("spawn"))])
def test_an_executor_gives_the_same_bits_and_the_same_warning(rng, make):
    arguments = SQUARE, rng.uniform(-1, 1, (70, 1)), TIMES, [1]
    options = {"dense": True, "events": [Event(when="y - 0.5")]}
    serial = vareq.propagate(*arguments, **options)
    with make(2) as executor:
        spread = vareq.propagate(*arguments, **options, executor=executor)
        with pytest.warns(UserWarning, match="right-hand side jumps") as issued:
            vareq.propagate(Model(hides_a_switch, ["y"], ["c"]), [0], [3], {"c": [1, 2, 9]}, executor=executor)
    assert len(issued) == 1
    assert_array_equal(spread.at([0.3]).stm, serial.at([0.3]).stm)
    assert_array_equal(spread.sensitivity, serial.sensitivity)
    assert spread.failures == serial.failures != {}
    assert [one.times.tolist() for (one,) in spread.events] == [one.times.tolist() for (one,) in serial.events]


@pytest.mark.parametrize(
    ("state", "params", "message"),
    [
        (np.zeros((2, 3)), [1], "a row of 2, for h, v, for each member"),
        (np.zeros((0, 2)), [1], r"has shape \(0, 2\)"),
        (np.zeros((3, 2)), [[1], [2]], "states for 3 members, but parameters for 2"),
        ({"h": [1, 2], "v": [1, 2, 3]}, [1], "h has 2, v has 3"),
        ({"h": np.ma.masked_equal([1, -999], -999), "v": 0}, [1], "state h must have no masked"),
        (np.ma.masked_equal([[1, 2], [3, -999]], -999), [1], "no masked"),
        (Frame(h=[1, 2], v=[0, 0]), Frame((1, 0), g=[1, 2]), "different row labels"),
        ({"h": [1, 2], "w": 0}, [1], "no state 'w'"),
        ([[1, 2], [3, np.nan]], [1], "must be finite"),
        ([1, np.nan], [1], "must be finite"),
        ([1, 10**400], [1], "must hold real numbers"),
        ([1.0, 10**400], [1], "must hold real numbers"),
    ],
)
def test_mistakes(state, params, message):
    with pytest.raises(ValueError, match=message):
        vareq.propagate(FALL, state, [1], params)


def test_members_start_at_t0():
    assert_allclose(vareq.propagate(FALL, {"h": [4, 9], "v": 0}, [6], [2], t0=5).state[:, 0], [[3, -2], [8, -2]])
