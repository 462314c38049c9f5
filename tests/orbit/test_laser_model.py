"""The laser range and the tides of a station, against published values and a separate solution."""

import dataclasses

import erfa
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

from vareq.orbit import Sky, read_positions
from vareq.orbit.earth import Epoch
from vareq.orbit.earth._tidal_arguments import doodson_angles
from vareq.orbit.measurements import Conventions, LaserPass, Site, read_crd, read_stations
from vareq.orbit.measurements import _troposphere as air
from vareq.orbit.measurements._laser import shapiro_delay
from vareq.orbit.measurements._site import horizon
from vareq.orbit.measurements._station_motion import _CORRECTIONS, ocean_loading, pole_tide, solid_tide

C, GM = 299792458.0, 3.986004415e14
STATES = ("x", "y", "z", "vx", "vy", "vz")
WETTZELL = np.array([4075578.385, 931852.890, 4801570.154])
# Inputs and results of the test cases in the IERS's routines, here and in the next four tests.
MCDONALD = np.radians(30.67166667)
ONSALA_AMPLITUDES = 1e-5 * np.array(
    [
        [352, 123, 80, 32, 187, 112, 63, 3, 82, 44, 37],
        [144, 35, 35, 8, 53, 49, 18, 9, 12, 5, 6],
        [86, 23, 23, 6, 29, 28, 10, 7, 4, 2, 1],
    ]
)
ONSALA_LAGS = [
    [-64.7, -52.0, -96.2, -55.2, -58.8, -151.4, -65.6, -138.1, 8.4, 5.2, 2.1],
    [85.5, 114.5, 56.5, 113.6, 99.4, 19.1, 94.1, -10.4, -167.4, -170.0, -177.7],
    [109.5, 147.0, 92.7, 148.8, 50.5, -55.1, 36.4, -170.4, -15.0, 2.3, 5.2],
]
ONSALA = ONSALA_AMPLITUDES * np.exp(-1j * np.radians(ONSALA_LAGS))
SUN = np.array([[137859926952.015, 54228127881.435, 23509422341.696]])
MOON = np.array([[-179996231.920, -312468450.132, -169288918.592]])


def test_zenith_delay():
    dry, both = air.zenith_delay(MCDONALD, 2010.344, 798.4188, np.array([0, 14.322]), 532.0)
    assert (dry, both - dry) == (pytest.approx(1.932992, abs=5e-6), pytest.approx(0.002234, abs=1e-6))


def test_mapping():
    terms = air.mapping_terms(MCDONALD, 2075.0, 300.15)
    assert air.mapping(terms, np.radians(15)) == pytest.approx(3.800243667312344, rel=1e-12)


def test_solid_tide(monkeypatch):
    angles, published = doodson_angles(Epoch.parse("2009-04-13", "UTC"), 0.0), [0.0770042, 0.0630406, 0.0551657]
    east, north, up = horizon(WETTZELL) @ (solid_tide(WETTZELL[None], SUN, MOON, angles)[0] - published)
    assert max(abs(east), abs(north)) < 3e-6
    assert abs(up) < 1.2e-4
    # Most of that goes if the out-of-phase term of P1 has the other sign than in our table.
    monkeypatch.setitem(_CORRECTIONS, 163555, (-1.23, -0.07, 0.06, 0.01))
    assert solid_tide(WETTZELL[None], SUN, MOON, angles)[0] == pytest.approx(published, abs=3e-5)


def test_ocean_loading():
    angles = doodson_angles(Epoch.parse("2009-06-25T01:10:45", "UTC"), 0.0)
    assert 1e3 * ocean_loading(ONSALA, angles)[0] == pytest.approx([3.094, -0.895, -1.538], abs=0.4)


def test_vapour_pressure_is_that_of_the_steam_tables():
    assert air.vapour_pressure(1013.25, 293.15, 50.0) == pytest.approx(23.39 / 2 * 1.004, rel=3e-4)


def test_pole_tide_follows_the_change_in_the_centrifugal_potential():
    def potential(longitude, latitude):
        axis = np.array([0.2 * erfa.DAS2R, -0.3 * erfa.DAS2R, 1])
        up = erfa.s2c(longitude, latitude)
        return -((7.292115e-5 * 6378e3) ** 2) / 2 * ((axis @ up) ** 2 - up[2] ** 2) / 9.8

    (longitude, latitude), step = erfa.c2s(WETTZELL * [1, 3, 0.5]), 1e-3
    east = (potential(longitude + step, latitude) - potential(longitude - step, latitude)) / np.cos(latitude)
    north = potential(longitude, latitude + step) - potential(longitude, latitude - step)
    local = np.array([0.0836 * east / (2 * step), 0.0836 * north / (2 * step), 0.6207 * potential(longitude, latitude)])
    fixed = 6.37e6 * erfa.s2c(longitude, latitude)
    assert horizon(fixed) @ pole_tide(fixed[None], 0.2, -0.3)[0] == pytest.approx(local, rel=0.04)


def test_a_site_moves_with_the_real_sun_and_moon_and_its_loading():
    sky, times = Sky("2009-04-13", days=1), np.array([0.0, 2e4, 5e4])
    site, tt = Site.at("A", WETTZELL), sky._epoch.julian(times + 32.184)
    bodies = -erfa.epv00(*tt)[0]["p"], erfa.moon98(*tt)["p"]
    sun, moon = (erfa.DAU * erfa.rxp(sky.rotation(times), body) for body in bodies)
    angles, fixed = doodson_angles(sky._epoch, times), np.tile(WETTZELL, (3, 1))
    x, y = np.array(sky._polar_motion(times)) / erfa.DAS2R
    expected = fixed + solid_tide(fixed, sun, moon, angles) + pole_tide(fixed, x - 0.07056, 0.35261 - y)
    assert site.position(sky, times) == pytest.approx(expected, abs=5e-5, rel=0)
    loaded = dataclasses.replace(site, loading=ONSALA).position(sky, times) - site.position(sky, times)
    east, north, up = horizon(WETTZELL) @ loaded.T
    assert np.column_stack([up, -east, -north]) == pytest.approx(ocean_loading(ONSALA, angles), abs=3e-5)


def test_shapiro_delay_is_the_integral_of_the_potential():
    end = np.array([9e6, -4e6, 7e6])
    mean = quad(lambda part: 1 / np.linalg.norm(WETTZELL + part * (end - WETTZELL)), 0, 1)[0]
    assert shapiro_delay(WETTZELL, end) == pytest.approx(2 * GM / C**2 * mean * np.linalg.norm(end - WETTZELL))


def computed(model, states):
    rows = np.arange(model.times.size)
    return model.evaluate(rows, model.epochs(model.times), dict(zip(STATES, states.T, strict=True)), {})


@pytest.mark.parametrize("radius", [7e6, 1.2e7, 4.2e7])
def test_range_and_partials_match_a_separate_solution_of_the_light_path(sky, radius):
    site, sent = Site.at("A", WETTZELL), 4000.0

    def station(t):
        return sky.rotation(sent + t)[0].T @ site.position(sky, sent + t)[0]

    above, rate = station(0) + (radius / 6.4e6) ** 0.5 * np.cross([0, 0, 0.3], station(0)), np.sqrt(GM / radius**3)
    first = above / np.linalg.norm(above)
    second = np.cross(first, [0.6, 0, 0.8]) / np.linalg.norm(np.cross(first, [0.6, 0, 0.8]))

    def circle(t):
        cos, sin = np.cos(rate * t), np.sin(rate * t)
        return radius * np.append(cos * first + sin * second, rate * (cos * second - sin * first))

    bounce = brentq(lambda t: np.linalg.norm(circle(t)[:3] - station(0)) - C * t, 0, 1, xtol=1e-16)
    target = circle(bounce)[:3]
    back = brentq(lambda t: np.linalg.norm(target - station(t)) - C * (t - bounce), bounce, 1, xtol=1e-16)
    vacuum = C * back / 2 + shapiro_delay(station(bounce), target)
    _, latitude, height = erfa.gc2gd(2, WETTZELL)
    line = sky.rotation(sent + bounce)[0] @ (target - station(bounce))
    elevation = np.arcsin(line @ horizon(WETTZELL)[2] / np.linalg.norm(line))
    zenith = air.zenith_delay(latitude, height, 950.0, air.vapour_pressure(950.0, 290.0, 70.0), 1064.0)
    delay = zenith * air.mapping(air.mapping_terms(latitude, height, 290.0), elevation)

    # The observed range is 30 km wrong, which must not matter.
    extra = np.array([1064.0]), np.array([[950.0, 290.0, 70.0]])
    one = LaserPass("range", "A", "etalon2", sky._epoch, np.array([sent]), np.array([vacuum + 3e4]), "", *extra)
    states = circle(one.values[0] / C)[None]

    def value(site=site, override=None, **changes):
        model = LaserPass.model([dataclasses.replace(one, **changes)], sky, site, Conventions(centre_of_mass=override))
        return computed(model, states)[0][0] - vacuum

    assert value() == pytest.approx(delay - 0.576, abs=2e-6)
    assert value(override=0.1, troposphere_applied=True) == pytest.approx(-0.1, abs=2e-6)
    assert value(override=0.1, centre_of_mass_applied=True) == pytest.approx(delay, abs=2e-6)
    assert value(dataclasses.replace(site, centre_of_mass={"etalon": 0.5})) == pytest.approx(delay - 0.5, abs=2e-6)
    with pytest.warns(UserWarning, match="reflectors of cubesat .* unknown"):
        assert value(satellite="cubesat") == pytest.approx(delay, abs=2e-6)

    model = LaserPass.model([one], sky, site, Conventions())
    assert model.elevations(circle(0)[None]) == pytest.approx(np.degrees(elevation), abs=0.01)
    partials = computed(model, states)[1]
    for name, step in zip(STATES, 20 * np.eye(6), strict=True):
        change = computed(model, states + step)[0] - computed(model, states - step)[0]
        assert partials[name] == pytest.approx(change / 40, abs=1e-8)


def test_one_real_point_against_a_published_orbit(shared_data):
    """The expected figures are those of a separate program."""
    folder = shared_data / "laser"
    site = read_stations(file for file in (folder / "stations").iterdir() if file.suffix != ".csv")["7090"]
    passes = [one for one in read_crd(folder / "lageos1-260502/lageos1_20260428.np2.gz") if one.station == "7090"]
    sky = Sky("2026-04-28", days=1)
    model = LaserPass.model(passes, sky, site, Conventions())
    (row,) = np.flatnonzero(np.abs(model.times - 48916.8005889) < 1e-6)
    mean = site.position(sky, model.times[row], tides=False)[0]
    assert mean == pytest.approx([-2389009.5075, 5043332.0795, -3078524.9448], abs=1e-4, rel=0)
    assert site.position(sky, model.times[row])[0] - mean == pytest.approx([-0.1054, 0.1518, -0.0554], abs=2e-4)

    published = read_positions(next((folder / "lageos1-260502").glob("*.sp3.gz")))
    nodes = published.times + published._epoch.since(sky._epoch) - model.epochs(model.times)[row]
    near = np.abs(nodes).argsort()[:10]
    polynomial = np.polynomial.polynomial.polyfit(nodes[near] / 1e3, published.in_gcrs(sky, "L51")[near], 9)
    states = np.tile(np.append(polynomial[0], polynomial[1] / 1e3), (model.times.size, 1))
    assert model.observed[row] - computed(model, states)[0][row] == pytest.approx(-0.0171, abs=1e-3)
