"""Drag against NRLMSISE-00 called directly, and the reader of space weather."""

import datetime

import erfa
import numpy as np
import pymsis
import pytest
from numpy.testing import assert_allclose

import vareq
from vareq.dynamics._check import derivatives
from vareq.orbit import Drag, ForceModel, Gravity, Sky
from vareq.orbit.forces._drag import air_density
from vareq.orbit.formats._space_weather import SpaceWeather, installed_space_weather

START, TIMES, CONSTANTS = [6.8e6, 0, 0, 0, 1e3, 7.6e3], np.arange(0, 28801, 30.0), (150.0, 140.0, 12.0)
HEADER = "DATE,AP1,AP2,AP3,AP4,AP5,AP6,AP7,AP8,AP_AVG,F10.7_OBS,F10.7_ADJ,F10.7_DATA_TYPE,F10.7_OBS_CENTER81"


@pytest.fixture(scope="module")
def orbit(sky, field):
    model = ForceModel(sky, [Gravity(field, 4)])
    return vareq.propagate(model, START, TIMES, model.defaults, atol=1e-8).state


@pytest.fixture
def weather_file(tmp_path):
    """From 1 March 2016, MJD 57448. The three-hourly ap counts the slots."""
    rows = [HEADER]
    for day in range(8):
        slots = ",".join(str(8 * day + slot) for slot in range(8))
        kind = "OBS" if day < 7 else "PRD"
        rows.append(f"{datetime.date(2016, 3, day + 1)},{slots},{70 + day},{100 + day}.5,1,{kind},{200 + day}.5")
    (tmp_path / "SW.csv").write_text("\n".join([*rows, "2016-04-01,,,,,,,,,,130.3,132.2,PRM,128.3", ""]))
    return tmp_path / "SW.csv"


def test_the_trials_indices_and_density():
    mjd = np.array([60359 + 10 / 24])
    indices = installed_space_weather().at(mjd)
    assert_allclose(np.hstack([indices.flux, indices.mean_flux, *indices.ap]), [156.5, 165.5, 1, 0, 0, 0, 0, 5.125, 4])
    density = air_density(mjd, np.radians([30]), np.radians([45]), np.array([480e3]), indices)
    assert_allclose(density, 1.43876e-12, rtol=1e-5)


@pytest.mark.parametrize(("raised", "tolerance"), [(0, 1e-4), (1e3, 3e-4)])
def test_drag_against_the_density_at_the_satellite(sky, orbit, raised, tolerance):
    model = ForceModel(sky, [Drag(2.0, 500.0, (TIMES[::4], orbit[::4, :3]), CONSTANTS, cd=2.5)])
    for t, state in list(zip(TIMES, orbit.copy(), strict=True))[11:-11:46]:
        state[:3] *= 1 + raised / np.linalg.norm(state[:3])
        rotation = sky.rotation(t)[0]
        longitude, latitude, height = erfa.gc2gd(1, rotation @ state[:3])
        date = np.datetime64("2016-03-20") + np.timedelta64(int(t), "s")
        place = np.degrees(longitude), np.degrees(latitude), height / 1e3
        density = pymsis.calculate(date, *place, [150.0], [140.0], [[12.0] * 7], version=0, geomagnetic_activity=-1)
        wind = state[3:] - 7.292115e-5 * np.cross(rotation[2], state[:3])
        expected = -0.5 * 2.5 * 2 / 500 * float(density.ravel()[0]) * np.linalg.norm(wind) * wind
        assert_allclose(derivatives(model, t, state, np.array([2.5]))[3:, 0], expected, rtol=tolerance)


def test_partials(sky, orbit):
    model = ForceModel(sky, [Drag(1.0, 500.0, (TIMES, orbit[:, :3]))])
    point, steps = np.append(orbit[100] + 300, 2.2), np.diag([5, 5, 5, 0.1, 0.1, 0.1, 0.1])
    up, down = (
        np.array([derivatives(model, TIMES[100], moved[:6], moved[6:])[3:, 0] for moved in point + side * steps])
        for side in (1, -1)
    )
    ours = derivatives(model, TIMES[100], point[:6], point[6:])[3:, 1:]
    assert_allclose(ours, (up - down).T / (2 * steps.diagonal()), rtol=1e-6)


def test_the_table_costs_the_stepper_little(sky, field, orbit):
    """The indices step every three hours, and the density has the noise of single precision."""
    gravity, drag = Gravity(field, 20), Drag(1.0, 500.0, (TIMES, orbit[:, :3]))
    airless, dragged = ForceModel(sky, [gravity]), ForceModel(sky, [gravity, drag])
    plain, usual, tight = (
        vareq.propagate(model, START, TIMES[-1:], model.defaults, rtol=rtol, atol=1e-9, stm=False, sensitivity=False)
        for model, rtol in ((airless, 1e-13), (dragged, 1e-13), (dragged, 5e-15))
    )
    assert usual.nfev < 1.2 * plain.nfev
    assert np.abs(usual.state - tight.state).max() < 3e-4
    assert np.abs(usual.state - plain.state).max() > 10


def test_a_longer_reference_changes_nothing_within_the_shorter(sky, orbit):
    short, long = (ForceModel(sky, [Drag(1.0, 500.0, (TIMES[:n], orbit[:n, :3]))]) for n in (402, 900))
    assert_allclose(*(derivatives(m, TIMES[360], orbit[360], np.array([2.2])) for m in (short, long)), rtol=1e-12)


def test_refusals(sky, field, orbit):
    times, positions = TIMES[10:200], orbit[10:200, :3]
    model = ForceModel(sky, [Gravity(field, 2), Drag(1.0, 500.0, (times, positions))])
    for t0, t in ((0, 1000), (1000, 0), (1000, 7000)):
        with pytest.raises(ValueError, match="outside the reference orbit of Drag, which covers 300 to 5970 s"):
            vareq.propagate(model, START, [t], model.defaults, t0)
    for reference, message in (
        ((times, positions / 1e3), "must be in metres"),
        ((times[::-1], positions), "times that rise"),
        ((times, orbit[10:200]), "a position x, y, z for each"),
        ((times[::40], positions[::40]), "too long to bridge"),
        (None, "must be a pair"),
    ):
        with pytest.raises(ValueError, match=message):
            Drag(1.0, 500.0, reference)
    for constants in ((150, 4), (4, 150, 150), (150, 150, np.nan), {"ap": 4}):
        with pytest.raises(ValueError, match="three numbers"):
            Drag(1.0, 500.0, (times, positions), constants)


@pytest.mark.parametrize(
    "save",
    [
        str.encode,
        lambda text: "\n".join(",".join(line.split(",")[::-1]) for line in text.splitlines()).encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace(",", ";").replace(".5", ",5").encode("utf-8-sig"),
        lambda text: "\n".join('"' + line.replace(",", '","') + '"' for line in text.splitlines()).encode(),
    ],
)
def test_indices_from_a_file(weather_file, save):
    weather_file.write_bytes(save(weather_file.read_text()))
    flux, mean_flux, ap = SpaceWeather(weather_file).at(np.array([57452 + 7 / 24]))
    assert [*flux, *mean_flux, *ap[0]] == [103.5, 204.5, 74, 34, 33, 32, 31, 26.5, 18.5]


def test_where_the_indices_end(weather_file):
    weather = SpaceWeather(weather_file)
    with pytest.warns(UserWarning, match="only a forecast from 2016-03-08"):
        weather.at(np.array([57455.5]))
    for mjd, day in ((57456.1, "2016-03-09"), (57450.0, "2016-02-29")):
        with pytest.raises(ValueError, match=f"weather of {day}, .* last with ap is 2016-03-08. .*--space-weather"):
            weather.at(np.array([mjd]))
    with pytest.raises(ValueError, match="weather of 2016-03-17"):
        ForceModel(Sky("2016-03-20", 0.1), [Drag(1, 1, ([0, 60], [[7e6, 0, 0], [7e6, 4e5, 0]]), weather_file)])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("AP3", "KP3", "no column AP3"), ("2016-0", "1/", "no row with a date"), ("103.5", "-1", "line 5")],
)
def test_bad_files(weather_file, old, new, message):
    weather_file.write_text(weather_file.read_text().replace(old, new))
    with pytest.raises(ValueError, match=message):
        SpaceWeather(weather_file).at(np.array([57452.5]))
