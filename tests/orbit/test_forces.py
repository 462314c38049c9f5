"""Each force against an independent formula, and its partials against differences."""

import math
import pickle

import erfa
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import eval_gegenbauer, gammaln

import vareq
from vareq.dynamics._check import derivatives
from vareq.dynamics._dynamics import Columns
from vareq.integrate._kernels import KERNELS
from vareq.orbit import Ecom, Empirical, ForceModel, Gravity, Moon, RadiationPressure, Relativity, Sky, SolidTides, Sun
from vareq.orbit.forces import EMPIRICAL_TERMS

T = 12345.0
STATE = np.array([5.1e6, -3.2e6, 3.9e6, 2.5e3, 6.6e3, 2.0e3])
GM, SUN_GM, MOON_GM, RADIUS = 3.986004415e14, 1.32712440041e20, 4.9028000661e12, 6378136.3


def evaluate(model, state=STATE, **params):
    values = np.array(list((model.defaults | params).values()))
    return derivatives(model, T, np.array(state, float), values)[3:]


def bodies():
    # In 2016, TT was 68.184 s ahead of UTC.
    date = 2457467.5, (T + 68.184) / 86400
    return -erfa.epv00(*date)[0]["p"] * erfa.DAU, erfa.moon98(*date)["p"] * erfa.DAU


def gradient(potential, r, h):
    return np.array(
        [
            (8 * (potential(r + d) - potential(r - d)) - potential(r + 2 * d) + potential(r - 2 * d)) / (12 * h)
            for d in h * np.eye(3)
        ]
    )


def in_penumbra(offset=0.0):
    sun = bodies()[0] / np.linalg.norm(bodies()[0])
    aside = np.cross(sun, [0, 0, 1])
    return np.append(-1e7 * sun + (6378137 + offset) * aside / np.linalg.norm(aside), STATE[3:])


FORCES = {
    "gravity": lambda field: Gravity(field, 40, coefficients=["C2_0", "S2_2", "C7_3"]),
    "sun": lambda field: Sun(),
    "moon": lambda field: Moon(),
    "tides": lambda field: SolidTides(),
    "radiation": lambda field: RadiationPressure(1, 100),
    "penumbra": lambda field: RadiationPressure(1, 100),
    "ecom-1": lambda field: Ecom(1, 9),
    "ecom-2": lambda field: Ecom(2, 9),
    "relativity": lambda field: Relativity(),
    "empirical": lambda field: Empirical(EMPIRICAL_TERMS),
}


@pytest.mark.parametrize("name", FORCES)
def test_partials(sky, field, name, rng):
    model = ForceModel(sky, [FORCES[name](field)])
    state = in_penumbra(9e3) if name == "penumbra" else STATE
    params = {key: value or rng.normal(0, 1e-9) for key, value in model.defaults.items()}
    given = evaluate(model, state, **params)
    step = {"penumbra": 100, "sun": 1e5, "radiation": 1e5}.get(name, 1e3)
    by_position = gradient(lambda r: evaluate(model, [*r, *state[3:]], **params)[:, 0], state[:3], step).T
    by_velocity = gradient(lambda v: evaluate(model, [*state[:3], *v], **params)[:, 0], state[3:], 1).T
    assert np.abs(by_position).max() > 0
    for ours, differences in ((given[:, 1:4], by_position), (given[:, 4:7], by_velocity)):
        assert_allclose(ours, differences, rtol=0, atol=1e-8 * np.abs(ours).max() + 1e-15 * np.abs(given[:, 0]).max())
    for column, (key, value) in zip(given.T[7:], params.items(), strict=True):
        step = 1e-3 * max(abs(value), 1)
        up, down = (evaluate(model, state, **params | {key: value + h})[:, 0] for h in (step, -step))
        assert_allclose(column, (up - down) / (2 * step), rtol=1e-9, err_msg=key)


@pytest.mark.parametrize("place", [[4.1e6, -3.2e6, 4.2e6], [0, 0, 6.7e6], [1e-3, 0, -6.7e6], [6.7e6, 0, 0]])
def test_gravity_to_degree_120_and_at_the_poles(sky, field, place):
    n, m = (index[1:] for index in np.tril_indices(121))
    c, s = (part[n, m] for part in field.coefficients(0))
    # The normalisation, times (2m − 1)!!.
    factor = np.exp((gammaln(n - m + 1) - gammaln(n + m + 1)) / 2 + gammaln(2 * m + 1) - gammaln(m + 1)) / 2.0**m
    factor *= np.sqrt(np.where(m == 0, 1, 2) * (2 * n + 1))

    def potential(r):
        distance, longitude = np.linalg.norm(r), math.atan2(r[1], r[0])
        legendre = factor * (math.hypot(*r[:2]) / distance) ** m * eval_gegenbauer(n - m, m + 0.5, r[2] / distance)
        waves = c * np.cos(m * longitude) + s * np.sin(m * longitude)
        return GM / distance * ((field.radius / distance) ** n * legendre * waves).sum()

    rotation, place = sky.rotation(T)[0], np.array(place, float)
    ours = (
        rotation
        @ evaluate(ForceModel(sky, [Gravity(field, 120, figure_axis=False)]), [*rotation.T @ place, 0, 0, 0])[:, 0]
    )
    # Degree 120 alone gives about 1e-8 here.
    assert_allclose(ours + GM * place / np.linalg.norm(place) ** 3, gradient(potential, place, 500), rtol=0, atol=1e-10)


def test_estimable_coefficients_leave_the_field_as_it_is(sky, field):
    plain, split = (
        evaluate(ForceModel(sky, [Gravity(field, 8, None, names)]))[:, :7] for names in ([], ["C2_0", "S3_1"])
    )
    assert_allclose(split, plain, rtol=1e-13)


def test_lower_degree_for_the_partials_only(sky, field):
    economy, full, low = (evaluate(ForceModel(sky, [Gravity(field, *degrees)])) for degrees in ((30, 4), (30,), (4,)))
    assert_allclose(economy[:, 0], full[:, 0], rtol=1e-15)
    assert_allclose(economy[:, 1:4], low[:, 1:4], rtol=1e-13)


def test_sun_and_moon(sky):
    r = STATE[:3]
    for force, gm, body in zip((Sun(), Moon()), (SUN_GM, MOON_GM), bodies(), strict=True):
        expected = gm * ((body - r) / np.linalg.norm(body - r) ** 3 - body / np.linalg.norm(body) ** 3)
        assert_allclose(evaluate(ForceModel(sky, [force]))[:, 0], expected, rtol=1e-8)


@pytest.mark.parametrize("offset", [-1e5, -3e4, 0, 2e4, 1e5])
def test_radiation_pressure_by_counting_the_suns_disc(sky, offset):
    state = in_penumbra(offset)
    to_sun = bodies()[0] - state[:3]
    distance, height = np.linalg.norm(to_sun), np.linalg.norm(state[:3])
    sun, earth, apart = (
        6.957e8 / distance,
        math.asin(6378137 / height),
        math.acos(-state[:3] @ to_sun / height / distance),
    )
    x, y = sun * np.mgrid[-1:1:801j, -1:1:801j]
    lit = (np.hypot(x + apart, y) > earth)[np.hypot(x, y) < sun].mean()
    full = -1.3 * 1361 / 299792458 * 0.02 * erfa.DAU**2 * to_sun / distance**3
    assert_allclose(
        evaluate(ForceModel(sky, [RadiationPressure(2, 100)]), state, cr=1.3)[:, 0],
        lit * full,
        atol=2e-3 * np.abs(full).max(),
    )


def test_relativity_turns_the_perigee(sky, field):
    a, e = 1.2e7, 0.3
    state, period = [a * (1 - e), 0, 0, 0, math.sqrt(GM / a * (1 + e) / (1 - e)), 0], 2 * math.pi * math.sqrt(a**3 / GM)
    end = vareq.propagate(
        ForceModel(sky, [Gravity(field, 0), Relativity()]), state, [5 * period], [GM], rtol=2e-14
    ).state[0]
    perigee = np.cross(end[3:], np.cross(end[:3], end[3:])) / GM - end[:3] / np.linalg.norm(end[:3])
    assert perigee[1] / perigee[0] == pytest.approx(5 * 6 * math.pi * GM / (299792458**2 * a * (1 - e * e)), rel=1e-3)


def test_empirical_directions(sky):
    """A polar orbit, 30° past its ascending node on the x axis."""
    cos, sin = math.cos(math.pi / 6), 0.5
    columns = evaluate(
        ForceModel(sky, [Empirical(EMPIRICAL_TERMS)]), [7e6 * cos, 0, 7e6 * sin, -7e3 * sin, 0, 7e3 * cos]
    ).T[7:]
    assert_allclose(
        columns,
        [wave * np.array(way) for way in ([cos, 0, sin], [-sin, 0, cos], [0, -1, 0]) for wave in (1, cos, sin)],
        atol=1e-15,
    )
    assert np.isfinite(evaluate(ForceModel(sky, [Empirical()]), [7e6, 0, 0, 0, 7e3, 0])).all()


def test_the_shadow_does_not_spoil_the_integration(sky, field):
    model = pickle.loads(pickle.dumps(ForceModel(sky, [Gravity(field, 0), RadiationPressure(1, 50)])))
    state, params = np.array([1.2e7, 0, 0, 0, 5.5e3, 1.7e3]), np.array([GM, 1.1])
    ours = vareq.propagate(model, state, [86400], params, atol=1e-9, stm=False, sensitivity=False).state[0]

    fun = model._dynamics.routine(KERNELS["baseline"], 0.0, state, params, Columns(1, [0, 0])).evaluate
    # Steps much shorter than the half minute in the penumbra, and steps that know nothing of it.
    creeping = vareq.solve_ivp(fun, (0, 86400), state, [86400], rtol=5e-15, atol=1e-12, max_step=1).y[:3, 0]
    unaware = vareq.solve_ivp(fun, (0, 86400), state, [86400], rtol=1e-13, atol=1e-9).y[:3, 0]
    assert np.linalg.norm(ours[:3] - creeping) < 1e-4 < np.linalg.norm(unaware - creeping)


@pytest.mark.parametrize("choice", [{"mode": "classic"}, {"method": "DOP853"}, {}])
def test_back_through_the_shadow_with_each_stepper(sky, field, choice):
    model, start = ForceModel(sky, [Gravity(field, 2), RadiationPressure(1, 5)]), in_penumbra()
    start[3:] = 0, 5.5e3, 1.7e3
    end = vareq.propagate(model, start, [T + 2e4], model.defaults, T, rtol=1e-14, atol=1e-10)
    back = vareq.propagate(model, end.state[0], [T], model.defaults, T + 2e4, rtol=1e-13, atol=1e-9, **choice)
    assert_allclose(back.state[0], start, rtol=0, atol=1e-3)


@pytest.mark.parametrize("degree", [2, 3, 4, 5, 41])
def test_instruction_sets_agree(sky, field, degree, monkeypatch):
    model = ForceModel(sky, [Gravity(field, degree), SolidTides()])
    fastest = evaluate(model)
    monkeypatch.setenv("VAREQ_ISA", "baseline")
    assert_allclose(evaluate(model), fastest, rtol=1e-13)


def test_earth_rotation_against_astropy(sky):
    from astropy import coordinates, time, units
    from astropy.utils import iers

    with iers.conf.set_temp("auto_download", False), iers.earth_orientation_table.set(iers.IERS_B.open()):
        moment = time.Time("2016-03-20", scale="utc") + T * units.s
        celestial = coordinates.GCRS(coordinates.CartesianRepresentation(STATE[:3] * units.m), obstime=moment)
        expected = celestial.transform_to(coordinates.ITRS(obstime=moment)).cartesian.xyz.value
    # Astropy interpolates linearly, and leaves out dX and dY.
    assert_allclose(sky.rotation(T)[0] @ STATE[:3], expected, rtol=0, atol=0.03)


def test_rotation_is_smooth_across_a_leap_second():
    before, after = Sky("2016-12-31T23:59:00", 0.1).rotation([50, 70])
    assert math.acos((np.trace(before.T @ after) - 1) / 2) == pytest.approx(20 * 7.292115e-5, rel=1e-6)


def test_limits_in_time(sky, field):
    for epoch in ("1969-07-20", "2100-01-01"):
        with pytest.raises(ValueError, match="tables run from 1972-01-01"):
            Sky(epoch, 1)
    assert Sky("2026-12-01", 1).rotation(0).shape == (1, 3, 3)
    with pytest.raises(ValueError, match="outside this Sky"):
        vareq.propagate(ForceModel(sky, [Gravity(field, 2)]), STATE, [2e5], [GM])
