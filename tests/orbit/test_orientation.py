"""The Earth's orientation, its files, and the frames."""

import datetime
from pathlib import Path

import astropy_iers_data
import erfa
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from vareq.orbit import Sky
from vareq.orbit.earth import from_gcrs, to_gcrs

START = 57467  # 2016-03-20, when TAI - UTC was 36 s.


def eop_text(layout, first=START - 3, count=8, measured=8, values=(0.1, 0.3, -0.2, 0.0004, -0.0003)):
    lines, (x, y, ut1, dx, dy) = [] if layout == "finals" else ["EARTH ORIENTATION", "# Date MJD x y"], values
    for k in range(count):
        day, flag = datetime.date(1858, 11, 17) + datetime.timedelta(first + k), "IP"[k >= measured]
        if layout == "finals":
            lines.append(
                f"{day.year % 100:2}{day.month:2}{day.day:2} {first + k:8.2f} {flag} {x:9.6f}{0:9.6f} {y:9.6f}{0:9.6f}"
                f"  {flag}{ut1:10.7f}{0:10.7f} {0:7.4f}{0:7.4f}  {flag} {1e3 * dx:9.3f}{0:9.3f} {1e3 * dy:9.3f}{0:9.3f}"
            )
        elif layout == "c04 of 2014":
            lines.append(f"{day:%Y %m %d} {first + k} {x} {y} {ut1} 0.0015 {dx} {dy}" + 6 * " 0.0")
        else:
            lines.append(f"{day:%Y %m %d} 0 {first + k}.00 {x} {y} {ut1} {dx} {dy}" + 11 * " 0.0")
    return "\n".join(lines) + "\n"


@pytest.fixture
def write(tmp_path):
    def write(text):
        (tmp_path / "eop.txt").write_text(text)
        return tmp_path / "eop.txt"

    return write


@pytest.mark.parametrize("layout", ["finals", "c04 of 2014", "c04 of 2020"])
def test_rotation_from_a_file_is_erfas(write, layout, rng):
    sky = Sky("2016-03-20", 2, eop=write(eop_text(layout)), subdaily=False)
    times = rng.uniform(-86400, 3 * 86400, 200)
    tt, ut1 = (2400000.5 + START, (times + 68.184) / 86400), (2400000.5 + START, (times - 0.2) / 86400)
    x, y = erfa.xy06(*tt)
    expected = erfa.c2txy(*tt, *ut1, x + 4e-4 * erfa.DAS2R, y - 3e-4 * erfa.DAS2R, 0.1 * erfa.DAS2R, 0.3 * erfa.DAS2R)
    # ERFA's two series for the pole differ by this much.
    assert_allclose(sky.rotation(times), expected, rtol=0, atol=1e-11)


def test_interpolation_loses_nothing(sky, rng):
    times = rng.uniform(0, 86400, 50)
    far = Sky("2016-03-10", 1)
    assert_allclose(sky.rotation(times), far.rotation(times + 864000), rtol=0, atol=1e-12)
    tt = sky._epoch.julian(sky._nodes + 32.184)
    assert_allclose(sky._table[3:].reshape(-1, 15)[:, 9:12], -erfa.DAU * erfa.epv00(*tt)[0]["p"], rtol=0, atol=1)


def test_subdaily_terms_are_the_published_ones():
    """The test case of the IERS routine ORTHO_EOP, at MJD 47100, which is another form of the model."""
    full, daily = Sky("1987-11-01", 1), Sky("1987-11-01", 1, subdaily=False)
    turn = full.rotation(0)[0] @ daily.rotation(0)[0].T
    assert np.array([turn[0, 2], turn[2, 1]]) / erfa.DAS2R * 1e6 == pytest.approx([-162.84, 117.79], abs=1)
    assert turn[0, 1] / 7.292115e-5 * 1e6 == pytest.approx(-23.39, abs=0.05)


def test_polar_motion_has_no_subdaily_terms(write):
    x, y = Sky("2016-03-20", 1, eop=write(eop_text("finals")))._polar_motion([0, 3e4])
    assert_allclose([x / erfa.DAS2R, y / erfa.DAS2R], [[0.1, 0.1], [0.3, 0.3]], rtol=1e-12)


def test_a_prediction_changes_nothing_before_it():
    short, long = (Sky("2016-03-20", 0.7 + predict, predict=predict) for predict in (0, 180))
    assert short._reference_mjd == long._reference_mjd == pytest.approx(START + 0.35, abs=1e-3)
    assert_array_equal(short._table[3:], long._table[3 : short._table.size])


def test_predicted_orientation_is_warned_of_only_in_the_fitted_span(write):
    file = write(eop_text("finals", measured=5))
    assert Sky("2016-03-20", 31, eop=file, predict=30).warnings == []
    with pytest.warns(UserWarning, match="only until 2016-03-21") as caught:
        assert Sky("2016-03-20", 2, eop=file).warnings == [str(caught[0].message)]
    with pytest.raises(ValueError, match="from 2016-03-17 to 2016-03-24"):
        Sky("2016-03-20", 5, eop=file)


def test_an_arc_newer_than_the_installed_tables():
    lines = Path(astropy_iers_data.IERS_A_FILE).read_text().splitlines()
    first = next(int(line[7:12]) for line in lines if line[57:58] == "P")
    day = datetime.date(1858, 11, 17) + datetime.timedelta(first)
    with pytest.warns(UserWarning, match="pip install --upgrade astropy-iers-data"):
        Sky(day.isoformat(), 1)
    assert Sky((day - datetime.timedelta(3)).isoformat(), 30, predict=29).warnings == []


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("<html>404</html>", "line 1: this is not an IERS"),
        (eop_text("finals")[:-75], "line 8: .* cut short"),
        (eop_text("c04 of 2020")[:-50], "line 10: .* cut short"),
        (eop_text("finals", count=3) + eop_text("finals", first=START + 1), "line 4: 2016-03-21 follows 2016-03-19"),
        (eop_text("finals", values=(0.1, 0.3, 0.2, -0.09, -0.01)), "nutation of 1980"),
    ],
    ids=range(5),
)
def test_bad_files(write, text, message):
    with pytest.raises(ValueError, match=message):
        Sky("2016-03-20", 1, eop=write(text))


@pytest.mark.parametrize(
    ("frame", "state"),
    [
        ("ITRF", [-1033.4793830, 7901.2952754, 6380.3565958, -3.225636520, -2.872451450, 5.531924446]),
        ("TEME", [5094.18016210, 6127.64465950, 6380.34453270, -4.746131487, 0.785818041, 5.531931288]),
    ],
)
def test_frames_against_vallados_example(write, frame, state):
    """Vallado and others, Revisiting Spacetrack Report 3 (2006), and the same case in the GCRF from his book."""
    eop = write(eop_text("finals", first=53098, values=(-0.140682, 0.333309, -0.4399619, -0.000205, -0.000136)))
    sky = Sky("2004-04-06T07:51:28.386009", 0.1, eop=eop, subdaily=False)
    found = to_gcrs(frame, sky, [0.0], 1e3 * np.array([state]))[0]
    assert_allclose(found[:3], [5102508.958, 6123011.401, 6378136.928], rtol=0, atol=0.05)
    assert_allclose(found[3:], [-4743.22016, 790.53650, 5533.75528], rtol=0, atol=1e-3)


def test_celestial_frames(sky):
    # The pole of J2000 lies at xi = -16.617 and eta = -6.819 mas (IERS Conventions 2010, section 5.5.4).
    assert to_gcrs("J2000", sky, [0], [[0, 0, 1]])[0, :2] / erfa.DMAS2R == pytest.approx([-16.617, -6.819], abs=2e-3)
    tt = sky._epoch.julian(32.184)
    assert to_gcrs("TOD", sky, [0], [[0, 0, 1]])[0, :2] == pytest.approx(erfa.xy06(*tt), abs=1e-11)


@pytest.mark.parametrize("frame", ["ICRF", "EME2000", "TOD", "TEME", "ITRF-2014"])
def test_there_and_back(sky, frame, rng):
    times, states = rng.uniform(0, 86400, 9), rng.normal(0, [7e6] * 3 + [5e3] * 3, (9, 6))
    assert_allclose(to_gcrs(frame, sky, times, from_gcrs(frame, sky, times, states)), states, rtol=0, atol=1e-5)
