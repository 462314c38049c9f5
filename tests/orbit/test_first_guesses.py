"""First guesses from an OPM, from a TLE and from the measurements, and the fits that start from them."""

import doctest
import inspect

import erfa
import numpy as np
import pytest
from ccsds_ndm.ndm_io import NdmIo
from helpers import ROOT
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import vareq
from vareq.orbit import Drag, ForceModel, Gravity, LinearAcceleration, Moon, RadiationPressure, Sky, Sun
from vareq.orbit.determination._first_orbit import first_orbits
from vareq.orbit.determination._three_points import coast, gauss, gibbs, herrick_gibbs
from vareq.orbit.earth import Epoch, to_gcrs
from vareq.orbit.formats import Manoeuvre, OrbitState, read_opm, read_tdm, read_tle, simulate_tdm, write_opm
from vareq.orbit.measurements import KINDS, Conventions, Site

GM = 3.986004415e14
EPOCH = Epoch.parse("2020-09-17T04:00:00.25", "UTC")
STATE = np.array([7e6, 1e6, -2e6, -500, 5e3, 5.6e3])
ORBIT = OrbitState("Sat 1", EPOCH, STATE, 500, 2, 2.2, 3, 1.3, burns=(Manoeuvre(600, 40, np.array([0.1, -2, 0.3])),))


def test_opm_round_trip_and_layout(tmp_path):
    write_opm(file := tmp_path / "a.opm", ORBIT, np.outer(np.arange(1, 7), np.arange(1, 7)), comments=["two\nlines"])
    back = read_opm(file)
    assert_allclose([*back.state, back.ballistic], [*STATE, 0.0088], 1e-14)
    assert (back.name, back.mass, back.area, back.cd, back.radiation_area, back.cr) == ("Sat 1", 500, 2, 2.2, 3, 1.3)
    assert_allclose([back.epoch.since(EPOCH), *np.hstack(back.burns[0])], [0, 600, 40, 0.1, -2, 0.3], 0, 1e-8)
    for line in ("X = 7.000000000000000e+03 [km]", "CY_DOT_Z = 1.500000000000000e-05 [km**2/s]", "T04:09:40.250\n"):
        assert line in file.read_text()


def test_an_independent_reader_opens_the_opm(tmp_path):
    write_opm(file := tmp_path / "a.opm", ORBIT, np.outer(np.arange(1, 7), np.arange(1, 7)))
    data = NdmIo().from_path(file).body.segment.data
    found = data.state_vector.z_dot, data.covariance_matrix.cy_dot_z, data.maneuver_parameters[0].man_dv_2
    assert_allclose([float(one.value) for one in found], [5.6, 15e-6, -2e-3])


def test_opm_frames_and_faults(tmp_path):
    write_opm(file := tmp_path / "a.opm", ORBIT)
    text = file.read_text()
    file.write_text(text.replace("GCRF", "EME2000"))
    # The frame bias of the IERS Conventions, in milliarcseconds.
    turn = np.radians(np.array([6.8192, -16.617, -14.6]) / 3.6e6)
    assert_allclose(read_opm(file).state[:3], STATE[:3] + np.cross(turn, STATE[:3]), 0, 1e-3)
    file.write_text(text.replace("RTN", "TNW"))
    with pytest.warns(UserWarning, match="burn in TNW"):
        assert not read_opm(file).burns[0].delta_v.any()
    file.write_text(text[: text.index("Z_DOT") + 9])
    with pytest.warns(UserWarning, match=r"line \d+: .*may be cut"):
        read_opm(file)
    for damaged, cause in [
        (text.replace("[km]", "[m]"), "X must be in km"),
        (text.replace("EARTH", "MOON"), "MOON"),
        (text[: text.index("Z_DOT")], "Z_DOT is missing"),
        (text + text, "second time"),
    ]:
        file.write_text(damaged)
        with pytest.raises(ValueError, match=rf"a\.opm, line \d+: .*{cause}"):
            read_opm(file)


def elements(number=12345, day=261.5):
    lines = (
        f"1 {number}U 20001A   20{day:012.8f}  .00000000  00000-0  10000-3 0  999",
        f"2 {number}  60.0000  90.0000 0000001   0.0000   0.0000 15.00000000    1",
    )
    return "".join(f"{line}{(sum(map(int, filter(str.isdigit, line))) + line.count('-')) % 10}\n" for line in lines)


def test_tle(tmp_path):
    (file := tmp_path / "a.tle").write_text(f"0 ONE\n{elements()}ONE\n{elements(day=270)}TWO\n{elements(23456)}")
    tle = read_tle(file, "one", EPOCH)
    assert tle.epoch.utc(0) == ["2020-09-17T12:00:00.000"]
    assert tle.ballistic == pytest.approx(1.274e-3, 1e-3)
    assert read_tle(file, "12345").epoch.since(tle.epoch) == 8.5 * 86400
    # At the node, on the y axis of date. The equinox has moved by 46″ a year along the equator since 2000.
    x, y, _, *velocity = tle.orbit(Sky(tle.epoch, 1)).state
    assert np.degrees(np.arctan2(y, x)) == pytest.approx(90 - 20.7 * 46.1 / 3600, abs=0.08)
    assert np.linalg.norm(velocity) == pytest.approx((GM * 15 * 2 * np.pi / 86400) ** (1 / 3), 2e-3)
    with pytest.raises(ValueError, match="several satellites: ONE, TWO"):
        read_tle(file)
    for damaged, cause in [(elements()[:-9], "cut short"), (elements().replace("60.0", "61.0"), "checksum")]:
        file.write_text(damaged)
        with pytest.raises(ValueError, match=f"line 2: .*{cause}"):
            read_tle(file)


def test_tle_of_smog_p(shared_data):
    state = read_tle(shared_data / "tracking/smog-p-2019-12.tle").orbit(Sky("2019-12-06T11:00", 1)).state
    assert_allclose(state[:3], [2239738.4, 1834324.2, 6116164.1], 0, 0.1)
    assert_allclose(state[3:], [6508.562, 2526.072, -3155.334], 0, 1e-3)


def two_body(state, times):
    def slope(_, y):
        return np.append(y[3:], -GM * y[:3] / np.linalg.norm(y[:3]) ** 3)

    return solve_ivp(slope, (0, times[-1]), state, "DOP853", times, rtol=1e-12, atol=1e-9).y.T


def test_three_point_methods():
    wide, times = two_body(STATE, [0, 700, 1900]), np.array([0, 20.0, 50])
    near = two_body(STATE, times)
    assert_allclose(gibbs(wide[:, :3]), wide[1, 3:], 0, 1e-5)
    assert_allclose(herrick_gibbs(times, near[:, :3]), near[1, 3:], 0, 1e-3)
    stations = np.array([6e6, 2e6, -1e6]) + np.outer(times, [-140, 430, 0])
    lines = near[:, :3] - stations
    solutions = gauss(times, stations, lines / np.linalg.norm(lines, axis=1)[:, None])
    assert min(np.abs(one - near[:, :3]).max() for one in solutions) < 2e3


def test_coast_on_a_polar_ellipse_and_a_sun_synchronous_circle():
    polar, times = np.array([7e6, 0, 1e6, 900, 0, 9.9e3]), np.linspace(0, 9e4, 12)
    assert_allclose(coast(polar[None], times)[0], two_body(polar, times)[:, :3], 0, 1.0)
    radius, tilt = 7178137.0, np.radians(98.6)
    state = np.append([radius, 0, 0], np.sqrt(GM / radius) * np.array([0, np.cos(tilt), np.sin(tilt)]))
    seconds = 14 * 2 * np.pi * np.sqrt(radius**3 / GM)
    x, y, _ = coast(state[None], np.array([seconds]))[0, 0]
    assert np.arctan2(y, x) == pytest.approx(2 * np.pi * seconds / (365.25 * 86400), 0.01)


def models(file, sky, sites):
    groups = {}
    for one in read_tdm(file):
        groups.setdefault((one.station, one.kind), []).append(one)
    return [passes[0].model(passes, sky, sites[name], Conventions()) for (name, _), passes in groups.items()]


def fit_from(time, state, forces, measurements, sigma, **free):
    series = [vareq.Observations(one.times, one.observed, one, sigma[one.kind]) for one in measurements]
    fixed = {name: {"value": value, "fixed": True} for name, value in forces.defaults.items()}
    result = vareq.fit(forces, series, list(state), fixed | free, time, tolerance=0.05, rtol=1e-12, atol=1e-7)
    assert result.converged
    return result


SITES = {
    name: Site.at(name, erfa.gd2gc(1, np.radians(longitude), np.radians(latitude), height))
    for name, latitude, longitude, height in [
        ("Fucino", 41.9774962512, 13.6004229863, 671.354),
        ("Kumsan", 36.1247623774, 127.4871671976, 180.549),
        ("Uralla", -30.632947613, 151.5650529068, 1163.267),
        ("Pretoria", -25.8854896226, 27.7074493158, 1566.633),
        ("CastleRock", 39.2764477379, -104.8063531025, 2095.377),
        ("UTA-ASTRIANet-02", 32.90305556, -105.5295556, 2225.04),
    ]
}
RADIO = {"range": 5, "range_rate": 0.01, "frequency": 1, "azimuth": 0.01, "elevation": 0.01}
OPTICAL = dict.fromkeys(["right_ascension", "declination"], 0.5 / 3600)


@pytest.mark.parametrize(
    ("sigma", "times"),
    [(RADIO, np.arange(0, 7200, 120.0)), (OPTICAL, np.add.outer([0, 172300], np.arange(0, 600, 15.0)).ravel())],
    ids=["radio", "two nights"],
)
def test_from_a_simulated_file_to_the_orbit(tmp_path, field, sigma, times):
    sky, start = Sky("2020-09-17", 2.1), [2.5e7, 3e6, 8.4e6, -1250, 2000, 3070]
    forces, sites = (
        ForceModel(sky, [Gravity(field, 4), Sun(), Moon()]),
        {"Hill": Site.at("Hill", [5.5e6, 1e6, 3.065e6])},
    )
    states = vareq.propagate(forces, start, times, forces.defaults, 0.0, 1e-12, 1e-7).state
    simulate_tdm(file := tmp_path / "a.tdm", sky, times, states, sites.values(), sigma, seed=1)
    measurements = models(file, sky, sites)
    assert {(one.kind, one.times.size) for one in measurements} == {(kind, times.size) for kind in sigma}
    first = first_orbits(measurements)[0]
    truth = states[np.abs(times - first.time).argmin()]
    assert np.linalg.norm(first.state[:3] - truth[:3]) < 5e4
    result = fit_from(first.time, first.state, forces, measurements, sigma)
    assert all(abs(result.estimate[k] - v) < 4 * result.sigma[k] for k, v in zip(forces.states, truth, strict=True))
    assert 0.7 < result.variance_factor < 1.3
    with pytest.raises(ValueError, match="pairs of angles"):
        first_orbits(measurements[:1])


@pytest.mark.parametrize(("name", "limit"), [("g16-2020-09-17", 0.5), ("g04-2020-09-16-two-nights", 0.55)])
def test_real_angles_with_no_first_guess(shared_data, field, name, limit):
    sky = Sky("2020-09-16", 2.5)
    measurements = models(shared_data / f"tracking/gps-{name}-radec.tdm.gz", sky, SITES)
    forces = ForceModel(sky, [Gravity(field, 8), Sun(), Moon()])
    result = fit_from(*first_orbits(measurements)[0][:2], forces, measurements, dict.fromkeys(KINDS, 1 / 3600))
    assert 3600 * np.sqrt(np.mean(result.residuals**2)) < limit
    assert len(result.iterations) < 6


def test_w3b_with_no_first_guess_gives_the_orbit_of_orekit(shared_data, field):
    sky, sigma = Sky("2010-11-02T02:56:15.690", 0.7), {"range": 20, "azimuth": 0.02, "elevation": 0.02}
    measurements = models(shared_data / "tracking/w3b-2010-11-02.tdm.gz", sky, SITES)
    for one in measurements:
        one.add_bias(one.name.replace(" ", "_"))
    first, forces, grid = first_orbits(measurements)[0], [Gravity(field, 20), Sun(), Moon()], np.arange(0, 6e4, 30)
    rough = ForceModel(sky, forces)
    estimate = fit_from(first.time, first.state, rough, measurements, sigma | {"range": 200}).estimate
    path = vareq.propagate(rough, [estimate[name] for name in rough.states], grid, rough.defaults, first.time, 1e-11)
    forces += [RadiationPressure(13.12, 1000), LinearAcceleration(), Drag(13.12, 1000, (grid, path.state[:, :3]))]
    free = dict.fromkeys(["cd", "ax", "ay", "az", "ax_rate", "ay_rate", "az_rate"], 0.0)
    cr = {"value": 2, "fixed": True}
    result = fit_from(0.0, path.state[0], ForceModel(sky, forces), measurements, sigma, cr=cr, **free)
    orekit = to_gcrs("EME2000", sky, 0.0, np.array([-40541446.236, -9905357.943, 206777.082]))[0]
    assert np.linalg.norm([result.estimate[name] for name in "xyz"] - orekit) < 50
    kinds = np.concatenate([one.times.size * [one.kind] for one in measurements])
    for kind, limit in {"range": 4.4, "azimuth": 0.0101, "elevation": 0.0117}.items():
        assert np.sqrt(np.mean(result.residuals[kinds == kind] ** 2)) < limit


@pytest.mark.parametrize("function", [read_tdm, read_opm, write_opm, read_tle, simulate_tdm, first_orbits])
def test_docstring_examples(function, monkeypatch):
    monkeypatch.chdir(ROOT)
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(function), {}, function.__name__, None, 0)
    assert test.examples
    assert doctest.DocTestRunner().run(test).failed == 0
