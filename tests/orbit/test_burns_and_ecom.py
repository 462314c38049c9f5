"""Burns, ECOM and the linear acceleration against closed forms, and their partials along whole runs."""

import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import vareq
from vareq.dynamics._check import derivatives
from vareq.orbit import Burn, Ecom, ForceModel, Gravity, LinearAcceleration, RadiationPressure
from vareq.orbit.forces._tables import sky_nodes

STATE = np.array([5.1e6, -3.2e6, 3.9e6, 2.5e3, 6.6e3, 2.0e3])
KICK = {"burn1_radial": 0.3, "burn1_along": 1.1, "burn1_cross": -0.7}
TIGHT = {"rtol": 1e-14, "atol": 1e-10}


def unit(vector):
    return vector / np.linalg.norm(vector)


def kick(state):
    radial, cross = unit(state[:3]), unit(np.cross(state[:3], state[3:]))
    return np.array(list(KICK.values())) @ [radial, np.cross(cross, radial), cross]


def test_an_impulse_is_a_restart_with_another_velocity(sky, field):
    coasting, burning = (ForceModel(sky, [Gravity(field, 4), *more]) for more in ([], [Burn(1000.0)]))
    state = vareq.propagate(coasting, STATE, [1000], coasting.defaults, **TIGHT).state[0]
    state[3:] += kick(state)
    expected = vareq.propagate(coasting, state, [4000], coasting.defaults, 1000, **TIGHT).state
    ours = vareq.propagate(burning, STATE, [4000], burning.defaults | KICK, **TIGHT).state
    assert_allclose(ours, expected, rtol=0, atol=1e-5)


def test_a_finite_burn_spreads_its_change_evenly(sky, field):
    model = ForceModel(sky, [Burn(1000.0, 200.0)])
    p = np.array(list((model.defaults | KICK).values()))
    for t, share in ((899.9, 0), (900.1, 1 / 200), (1099.9, 1 / 200), (1100.1, 0)):
        assert_allclose(derivatives(model, t, STATE, p)[3:, 0], share * kick(STATE), rtol=1e-13)
    impulse, brief = (ForceModel(sky, [Gravity(field, 2), Burn(1000.0, duration)]) for duration in (0, 0.1))
    ends = [vareq.propagate(one, STATE, [4000], one.defaults | KICK, **TIGHT).state for one in (impulse, brief)]
    # An impulse takes its directions from the velocity before it, which the burn itself turns by 1e-4.
    assert_allclose(*ends, rtol=0, atol=0.5)


@pytest.mark.parametrize(("duration", "t0", "t"), [(0, 0, 7000), (300, 0, 7000), (300, 0, 1100), (300, 7000, 0)])
def test_partials_through_burns_and_shadows(sky, field, duration, t0, t):
    forces = [Gravity(field, 4), RadiationPressure(1, 20), Burn(1000.0, duration), Burn(3000.0, 50.0, "trim")]
    model = pickle.loads(pickle.dumps(ForceModel(sky, forces)))
    assert model._exact_partials
    params = model.defaults | KICK | {"trim_along": -0.4}
    point = np.array([*STATE, *params.values()])
    path = vareq.propagate(model, STATE, [t], params, t0, **TIGHT)
    ours = np.hstack([path.stm[0], path.sensitivity[0]])
    sizes = {"gm": 1e9, "cr": 0.5, "time": 0.5, "duration": 0.5}
    steps = np.diag([10, 10, 10, 0.01, 0.01, 0.01, *(sizes.get(name.split("_")[-1], 0.01) for name in params)])
    for column, step in zip(ours.T, steps, strict=True):
        up, down = (
            vareq.propagate(model, x[:6], [t], x[6:], t0, **TIGHT).state[0] for x in (point + step, point - step)
        )
        assert_allclose(2 * step.max() * column, up - down, rtol=0, atol=2e-6 * np.abs(up - down).max() + 2e-5)


def test_a_fit_finds_the_time_of_a_burn(sky, field):
    model = ForceModel(sky, [Gravity(field, 2), Ecom(1), Burn(2980.0)])
    times, truth = np.arange(0, 9000, 120.0), model.defaults | KICK | {"burn1_time": 3011.5}
    positions = vareq.propagate(model, STATE, times, truth, **TIGHT).state[:, :3]
    guesses = {k: {"value": v, "fixed": not k.startswith("burn")} for k, v in model.defaults.items()}
    guesses["burn1_along"]["value"] = 0.5
    observations = [vareq.Observations(times, positions[:, i], axis, 0.01) for i, axis in enumerate("xyz")]
    result = vareq.fit(model, observations, STATE, guesses, **TIGHT)
    assert_allclose([result.estimate[name] for name in ("burn1_time", *KICK)], [3011.5, *KICK.values()], rtol=1e-6)


def test_an_arcs_own_events_keep_the_shadow(sky, field):
    model = ForceModel(sky, [Gravity(field, 0), RadiationPressure(1, 20)])
    extended = model._extended([vareq.Event(9000.0)], None)
    assert extended._switching.program.guard_names == model._switching.program.guard_names != []


def test_bad_burns(sky, field):
    for arguments in ((math.nan,), (0, -1), (0, 0, "a + b")):
        with pytest.raises(ValueError, match="A burn"):
            Burn(*arguments)
    with pytest.raises(ValueError, match="its own name"):
        ForceModel(sky, [Burn(1), Burn(2)])
    model = ForceModel(sky, [Gravity(field, 0), Burn(100, 10)])
    with pytest.raises(ValueError, match="burn1_duration must be positive"):
        vareq.propagate(model, STATE, [200], model.defaults | {"burn1_duration": -1})


@pytest.mark.parametrize(("version", "terms", "count"), [(1, None, 5), (1, 9, 9), (2, None, 7), (2, 9, 9)])
def test_ecom_terms(sky, version, terms, count):
    times, _, bodies = sky_nodes(sky)
    t, sun, r = times[20], bodies[20, 0], STATE[:3]
    d = unit(sun - r)
    y = unit(np.cross(d, r))
    normal = unit(np.cross(r, STATE[3:]))
    noon = unit(sun - (sun @ normal) * normal)
    u = math.atan2(r @ np.cross(normal, noon), r @ noon)
    waves = {"0": 1, "_cos": math.cos(u), "_sin": math.sin(u)}
    waves |= {f"_{wave.__name__}{k}": wave(k * u) for wave in (math.cos, math.sin) for k in (2, 4)}
    directions, scale = {"d": d, "y": y, "b": np.cross(d, y)}, (149597870700 / np.linalg.norm(sun - r)) ** 2

    model = ForceModel(sky, [Ecom(version, terms)])
    assert len(model.params) == count
    assert ("d_cos2" in model.params) == (version == 2)
    expected = [scale * waves[name[1:]] * directions[name[0]] for name in model.params]
    assert_allclose(derivatives(model, t, STATE, np.ones(count))[3:, 7:].T, expected, rtol=0, atol=1e-13)
    assert not derivatives(model, t, np.append(-7e6 * unit(sun) + 1e5, STATE[3:]), np.ones(count))[3:].any()


def test_bad_ecom():
    for arguments in ((3,), (1, 7), (2, 5)):
        with pytest.raises(ValueError, match="version 1 with 5 or 9"):
            Ecom(*arguments)


def test_linear_acceleration(sky):
    constant, rate, t = np.array([1e-3, -2e-3, 3e-3]), np.array([4e-6, 5e-6, -6e-6]), 900.0
    path = vareq.propagate(ForceModel(sky, [LinearAcceleration()]), STATE, [t], [*constant, *rate])
    assert_allclose(path.state[0, :3], STATE[:3] + STATE[3:] * t + constant * t**2 / 2 + rate * t**3 / 6, rtol=1e-12)
    assert_allclose(path.sensitivity[0, :3], np.hstack([t**2 / 2 * np.eye(3), t**3 / 6 * np.eye(3)]), rtol=1e-10)
