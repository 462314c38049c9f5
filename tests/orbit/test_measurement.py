"""What all measurements share: light time, biases and partials."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from vareq.orbit import Sky
from vareq.orbit.measurements import LIGHT_SPEED, Measurement, Pass, SatelliteMotion, Site, light_time

STATES = ("x", "y", "z", "vx", "vy", "vz")
GROUND = np.array([4075578.385, 931852.890, 4801570.154])


@pytest.fixture(scope="module")
def sky():
    return Sky("2016-03-13", days=1)


class Downlink(Measurement):
    def compute(self, rows, satellite, station, params):
        return params["scale"] * LIGHT_SPEED * light_time(station.position, satellite)


class ElevationGained(Measurement):
    def compute(self, rows, satellite, station, params):
        before, after = station.elevation(satellite.position)
        return params["scale"] * np.degrees(after - before)


def made(kind, sky, offsets=0.0):
    times = np.array([100.0, 200.0, 300.0])
    passes = [Pass("range", "A", "S", sky._epoch, times + start, np.zeros(3), "") for start in (0, 400)]
    return kind(passes, sky, Site.at("A", GROUND), offsets)


def test_light_time_to_a_receding_body_has_its_closed_form():
    body = SatelliteMotion(np.array([1e9, 0, 0]), np.array([3e3, 0, 0]))
    assert light_time(np.zeros(3), body, sign=1) == pytest.approx(1e9 / (LIGHT_SPEED - 3e3), abs=1e-10)
    assert light_time(np.zeros(3), body, 2.0) == pytest.approx((1e9 + 6e3) / (LIGHT_SPEED + 3e3), abs=1e-10)


def test_a_satellite_moves_on_as_an_integrator_moves_it():
    def slope(t, y):
        return np.append(y[3:], -3.986004415e14 * y[:3] / np.linalg.norm(y[:3]) ** 3)

    start = np.array([7e6, 1e5, -2e5, 900.0, 5e3, 5.6e3])
    end = solve_ivp(slope, (0, 2), start, rtol=1e-13, atol=1e-10).y[:, -1]
    assert np.concatenate(SatelliteMotion(start[:3], start[3:]).after(2.0)) == pytest.approx(end, abs=5e-5)


def test_a_station_turns_as_the_sky_does(sky):
    now, later = made(Downlink, sky)._station, made(Downlink, sky, 1.0)._station
    assert now.after(1.0).position == pytest.approx(later.position, abs=1e-4)
    assert now.after(1.0).north == pytest.approx(later.north, abs=1e-10)
    assert now.after(0.5).velocity == pytest.approx(later.position - now.position, abs=1e-4)


@pytest.mark.parametrize(("kind", "offsets"), [(Downlink, 0.0), (ElevationGained, [[-30.0], [30.0]])])
def test_partials_match_differences(sky, kind, offsets):
    model, random = made(kind, sky, offsets), np.random.default_rng(1)
    model.add_parameter("scale", 1.0, 0.1)
    model.add_bias("bias", model.pass_numbers == 1, prior=2.0)
    model.add_time_bias("late", [0, 1, 2, 5])
    model.add_station_offset(["dx", "dy", "dz"])
    assert model.params["bias"] == {"value": 0.0, "sigma": 2.0}
    rows = np.array([0, 2, 3, 5])
    epochs = model.epochs(model.times)[..., rows]
    position = 1.3 * model._station.position[..., rows, :] + random.normal(0, 5e5, (*epochs.shape, 3))
    states = np.concatenate([position, random.normal(0, 4e3, position.shape)], axis=-1)
    params = {"scale": 1.1, "bias": 3.0, "late": 0.2, "dx": 5.0, "dy": -7.0, "dz": 2.0}

    def evaluate(states, params):
        return model.evaluate(rows, epochs, dict(zip(STATES, np.moveaxis(states, -1, 0), strict=True)), params)

    partials = evaluate(states, params)[1]
    for i, name in enumerate(STATES):
        step = np.zeros_like(states)
        step[..., i] = random.uniform(2, 4, epochs.shape)
        change = evaluate(states + step, params)[0] - evaluate(states - step, params)[0]
        assert change / 2 == pytest.approx(np.atleast_2d(partials[name] * step[..., i]).sum(axis=0), rel=1e-5)
    for name, value in params.items():
        after, before = (evaluate(states, params | {name: value + step})[0] for step in (0.1, -0.1))
        assert (after - before) / 0.2 == pytest.approx(partials[name], rel=1e-5, abs=1e-12)
    assert partials["bias"].tolist() == [0, 0, 1, 1]
    assert (partials["late"] != 0).tolist() == [True, True, False, True]


def test_a_time_bias_is_a_later_measurement(sky):
    biased, later, rows = made(Downlink, sky), made(Downlink, sky, 0.5), np.arange(6)
    biased.add_time_bias("late")
    now = SatelliteMotion(np.tile([-9e6, 1e6, 8e6], (6, 1)), np.tile([1e3, 5e3, 0], (6, 1)))
    values = []
    for model, motion in (biased, now), (later, now.after(0.5)):
        model.add_parameter("scale", 1.0, 0.1)
        state = dict(zip(STATES, np.hstack(motion).T, strict=True))
        values.append(model.evaluate(rows, model.epochs(model.times), state, {"scale": 1, "late": 0.5})[0])
    assert values[0] == pytest.approx(values[1], abs=1e-4, rel=0)


def test_a_model_refuses_other_times_and_a_name_twice(sky):
    model = made(Downlink, sky)
    model.add_bias("b")
    with pytest.raises(ValueError, match="already has a parameter 'b'"):
        model.add_time_bias("b")
    with pytest.raises(ValueError, match="for its own `times`"):
        model.epochs(model.times + 1)
