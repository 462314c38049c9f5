"""The radio and optical models, against an exact circular orbit seen from a station that Astropy moves."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import GCRS, ITRS, AltAz, CartesianRepresentation, EarthLocation, get_body_barycentric_posvel
from astropy.time import Time
from astropy.utils import iers
from numpy.testing import assert_allclose
from scipy.interpolate import BarycentricInterpolator
from scipy.optimize import brentq

from vareq.orbit import Sky
from vareq.orbit.measurements import Conventions, Site
from vareq.orbit.measurements._angles import AnglePass, refraction
from vareq.orbit.measurements._radio import RadioPass

C, GM, RADIUS, HEIGHT = 299792458.0, 3.986004415e14, 9e6, 800.0
NAMES = ("x", "y", "z", "vx", "vy", "vz")
TIMES = np.array([100.0, 500.0, 900.0])
PLACE = EarthLocation.from_geodetic(-3.7, 40.6, HEIGHT)


class Rigid(Site):
    """Astropy's stations have no tides."""

    def position(self, sky, times, tides=True):
        return super().position(sky, times, tides=False)


SITE = Rigid.at("Hill", u.Quantity(PLACE.geocentric).value)
# Astropy has neither the sub-daily terms nor the measured celestial pole, which move a station by centimetres.
METRES = 0.05


class World:
    def __init__(self):
        self.sky = Sky("2020-09-17", 0.1, subdaily=False)
        nodes = 500 + 600 * np.cos(np.linspace(0, np.pi, 8))
        self.station = BarycentricInterpolator(nodes, PLACE.get_gcrs_posvel(self.time(nodes))[0].xyz.value.T)
        first = self.station(0.0) / np.linalg.norm(self.station(0.0)) + [0, 0.2, -0.2]
        second = np.cross(first, [0.3, -1, 0.1])
        self.axes = np.array([first / np.linalg.norm(first), second / np.linalg.norm(second)])

    def time(self, t):
        return Time("2020-09-17", scale="utc") + t * u.s

    def state(self, t):
        rate = np.sqrt(GM / RADIUS**3)
        c, s = np.cos(rate * (t - 300)), np.sin(rate * (t - 300))
        return RADIUS * np.concatenate([np.stack([c, s], -1) @ self.axes, rate * np.stack([-s, c], -1) @ self.axes], -1)

    def events(self, t, two_way=False, tagged_at_start=False, transponder_delay=0.0):
        """The times of sending, reaching the satellite, leaving it and arriving."""

        def flight(line):
            return brentq(lambda tau: np.linalg.norm(line(tau)) - C * tau, 0, 1, xtol=1e-17)

        if tagged_at_start:
            reached = t + two_way * flight(lambda tau: self.state(t + tau)[:3] - self.station(t))
            left = reached + transponder_delay
            return t, reached, left, left + flight(lambda tau: self.state(left)[:3] - self.station(left + tau))
        left = t - flight(lambda tau: self.state(t - tau)[:3] - self.station(t))
        reached = left - transponder_delay
        return reached - flight(lambda tau: self.state(reached)[:3] - self.station(reached - tau)), reached, left, t

    def leg(self, aboard, on_ground):
        line, here = self.state(aboard)[:3] - self.station(on_ground), self.station(on_ground)
        # The ellipsoid's normal, from the geodetic latitude and the Earth's axis.
        axis = np.cross(self.station(100.0) - self.station(0.0), self.station(1000.0) - self.station(100.0))
        axis /= np.linalg.norm(axis)
        outward = here - (here @ axis) * axis
        up = np.cos(PLACE.lat.rad) * outward / np.linalg.norm(outward) + np.sin(PLACE.lat.rad) * axis
        distance = np.linalg.norm(line)
        return distance + 2.4 * np.exp(-HEIGHT / 8000) / np.hypot(line @ up / distance, np.sqrt(0.0026))

    def range(self, t, **link):
        sent, reached, left, arrived = self.events(t, **link)
        return (self.leg(left, arrived) + self.leg(reached, sent)) / 2 if link["two_way"] else self.leg(left, arrived)

    def rate(self, t, interval, **link):
        first, last = t - interval / 2, t + interval / 2
        seconds = self.events(last, **link)[3] - self.events(first, **link)[3]
        return (self.range(last, **link) - self.range(first, **link)) / seconds

    def line(self, t, **link):
        _, _, left, arrived = self.events(t, **link)
        return self.state(left)[:3] - self.station(arrived), arrived

    def one_pass(self, kind, values=(0, 0, 0), **own):
        made = RadioPass if kind in ("range", "range_rate", "frequency") else AnglePass
        return made(kind, "Hill", "SAT", self.sky._epoch, TIMES, np.array(values, float), "here", **own)

    def model(self, *passes, **settings):
        return passes[0].model(passes, self.sky, SITE, Conventions(**settings))

    def evaluate(self, model, change=0.0, **params):
        epochs = model.epochs(model.times)
        state = dict(zip(NAMES, np.moveaxis(self.state(epochs) + change, -1, 0), strict=True))
        return model.evaluate(np.arange(model.times.size), epochs, state, params)

    def computed(self, kind, **own):
        return self.evaluate(self.model(self.one_pass(kind, **own)))[0]


@pytest.fixture(scope="module")
def world():
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        yield World()


LINKS = [{"two_way": way, "tagged_at_start": start} for way in (False, True) for start in (False, True)]
LINKS += [link | {"transponder_delay": 1e-3} for link in LINKS[2:]]


@pytest.mark.parametrize("link", LINKS)
def test_range_and_its_rates(world, link):
    delay = C * 1e-6 / (1 + link["two_way"])
    expected = [world.range(t, **link) + delay for t in TIMES]
    assert_allclose(world.computed("range", delay=1e-6, **link), expected, 0, METRES)
    assert_allclose(world.computed("range_rate", **link), [world.rate(t, 0.05, **link) for t in TIMES], 0, 1e-4)
    mean = [world.rate(t - 30, 60, **link) for t in TIMES]
    assert_allclose(world.computed("range_rate", interval=60, middle=-30, **link), mean, 0, 1e-4)


def test_passes_of_one_model_keep_their_own_conventions(world):
    owns = [{"two_way": True, "interval": 60.0}, {"tagged_at_start": True}]
    together = world.evaluate(world.model(*(world.one_pass("range_rate", **own) for own in owns)))[0]
    assert_allclose(together, np.concatenate([world.computed("range_rate", **own) for own in owns]), 0, 1e-8)


def test_round_trip_and_modulus(world):
    half = np.array([world.range(t, two_way=True) for t in TIMES])
    model = world.model(world.one_pass("range", (2 * half + 6) % 1e3, two_way=True, modulus=1e3), round_trip=True)
    values, partials = world.evaluate(model)
    assert_allclose(model.observed - values, 3, 0, METRES)
    assert_allclose(np.linalg.norm([partials[name] for name in "xyz"], axis=0), 1, 1e-4)


def test_frequencies(world):
    two_way = [2e9 * (1 - 2 * world.rate(t, 0.05, two_way=True) / C) for t in TIMES]
    assert_allclose(world.computed("frequency", two_way=True, rest_frequency=2e9), two_way, 0, 2e-3)
    # A clock on a circular orbit runs slow by 3GM/2rc², and one on the geoid by the IAU's L_G.
    one_way = [2e9 * (1 - world.rate(t, 0.05, two_way=False) / C + 6.969e-10 - 1.5 * GM / RADIUS / C**2) for t in TIMES]
    model = world.model(world.one_pass("frequency", one_way))
    assert model.params["transmit_frequency"] == pytest.approx(2e9, 1e-4)
    values, partials = world.evaluate(model, transmit_frequency=2e9)
    assert_allclose(values, one_way, 0, 3e-3)
    assert_allclose(partials["transmit_frequency"], values / 2e9, 1e-10)
    with pytest.raises(ValueError, match="TRANSMIT_FREQ"):
        world.model(*(world.one_pass("frequency", 3 * [value]) for value in (145e6, 437e6)))


@pytest.mark.parametrize("link", [LINKS[0], LINKS[3]])
def test_azimuth_and_elevation(world, link):
    lines, arrived = map(np.array, zip(*(world.line(t, **link) for t in TIMES), strict=True))
    when = world.time(arrived)
    fixed = GCRS(CartesianRepresentation(lines.T * u.m), obstime=when).transform_to(ITRS(obstime=when))
    seen = ITRS(fixed.cartesian, obstime=when, location=PLACE).transform_to(AltAz(obstime=when, location=PLACE))
    assert_allclose(world.computed("azimuth", **link), seen.az.deg, 0, 3e-6)
    assert_allclose(world.computed("elevation", **link), seen.alt.deg + refraction(seen.alt.deg, HEIGHT), 0, 3e-6)


def test_refraction():
    assert refraction(5.0, 0.0) == pytest.approx(0.1864, abs=5e-5)
    # By hand: 5.36425 + 2·0.7796 + 4·0.05871.
    assert refraction(5.0, 2000.0) == pytest.approx(1 / 7.15829)


@pytest.mark.parametrize("aberration", [False, True])
def test_right_ascension_and_declination(world, aberration):
    lines = np.array([world.line(t)[0] for t in TIMES])
    velocity = get_body_barycentric_posvel("earth", world.time(TIMES))[1].xyz.to_value("m/s").T
    x, y, z = (lines / np.linalg.norm(lines, axis=1)[:, None] - aberration * velocity / C).T
    ascension, declination = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    for kind, values, scale in (
        ("right_ascension", ascension - 360, np.cos(np.radians(declination))),
        ("declination", declination, 1),
    ):
        model = world.model(world.one_pass(kind, values + 0.01), aberration=aberration)
        assert_allclose(model.observed - world.evaluate(model)[0], 0.01 * scale, 0, 1e-6)
    assert_allclose(
        model.directions(np.arange(3), ascension, declination), lines / np.linalg.norm(lines, axis=1)[:, None], 0, 2e-8
    )


def test_declination_of_date(world):
    from astropy.coordinates import TETE

    lines, when = np.array([world.line(t)[0] for t in TIMES]), world.time(TIMES)
    of_date = GCRS(CartesianRepresentation(lines.T * u.m), obstime=when).transform_to(TETE(obstime=when))
    assert_allclose(world.computed("declination", frame="TOD"), of_date.dec.deg, 0, 1e-6)


@pytest.mark.parametrize(
    ("kind", "own"),
    [
        ("range", LINKS[-1]),
        ("range_rate", {}),
        ("range_rate", {"interval": 60.0, "two_way": True}),
        ("frequency", {"rest_frequency": 4e8}),
        *((kind, {}) for kind in ("azimuth", "elevation", "right_ascension", "declination")),
    ],
)
def test_partials(world, rng, kind, own):
    model = world.model(world.one_pass(kind, **own))
    change = rng.normal(size=(*model.epochs(model.times).shape, 6)) * [100, 100, 100, 0.1, 0.1, 0.1]
    partials = world.evaluate(model)[1]
    linear = sum(np.atleast_2d(partials[name] * change[..., i]).sum(axis=0) for i, name in enumerate(NAMES))
    assert_allclose(linear, (world.evaluate(model, change)[0] - world.evaluate(model, -change)[0]) / 2, 1e-5)
