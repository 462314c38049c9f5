"""`fit_tracking` on real measurements, against published orbits and Orekit's answer."""

import numpy as np
import pytest

from vareq.orbit import Sky, fit_tracking
from vareq.orbit.earth import to_gcrs
from vareq.orbit.formats import OrbitState, write_opm

STATIONS = """name,latitude,longitude,height
Fucino,41.9774962512,13.6004229863,671.354
Kumsan,36.1247623774,127.4871671976,180.549
Uralla,-30.632947613,151.5650529068,1163.267
Pretoria,-25.8854896226,27.7074493158,1566.633
CastleRock,39.2764477379,-104.8063531025,2095.377
UTA-ASTRIANet-02,32.90305556,-105.5295556,2225.04
SITE-0000,40.5959,-3.6991,800
SITE-4171,52.8344,6.3785,10
SITE-8650,-34.7207,138.6928,80
"""


@pytest.fixture
def stations(tmp_path):
    (tmp_path / "stations.csv").write_text(STATIONS)
    return tmp_path / "stations.csv"


def laser(shared_data, name, **options):
    folder = shared_data / "laser"
    (orbit,) = (folder / name).glob("*.s[pg]*")
    stations = [next((folder / "stations").glob(pattern)) for pattern in ("SLRF2020*", "ecc_xyz*", "*.blq")]
    tides = shared_data / "tides" / "fes2004_Cnm-Snm-30.dat.gz"
    return fit_tracking(
        sorted((folder / name).glob("*.np*")), stations, orbit, against=orbit, ocean_tides=tides, **options
    )


@pytest.mark.parametrize(
    ("name", "biases", "limit"),
    [
        ("lageos1-260502", False, 0.010),
        ("lageos1-260502", True, 0.007),
        ("lageos2-260502", False, 0.008),
        ("lageos2-260502", True, 0.006),
        ("lageos1-260207", True, 0.010),
        ("lageos2-160214", False, 0.012),
    ],
)
def test_lageos(shared_data, name, biases, limit):
    fit = laser(shared_data, name, biases=biases)
    assert fit.converged and fit.rms["range"] < limit
    assert fit.n_rejected <= 0.04 * (fit.n_used + fit.n_rejected)
    if name.endswith("260502"):
        assert fit.against.rms_radial < 0.015
        assert list(fit.left_out) == ["7817"]


def test_a_placeholder_station_is_found(shared_data):
    fit = laser(shared_data, "lageos1-260502", biases=True, estimate_stations="7817")
    moved = np.array([fit.estimate[f"d{axis}_7817"] for axis in "xyz"])
    assert np.linalg.norm(moved - [46.61, -2.80, 38.09]) < 0.05


def test_another_satellites_orbit_is_refused(shared_data):
    folder = shared_data / "laser"
    files, start = (folder / "lageos1-260502").glob("*.np*"), next((folder / "lageos2-260502").glob("*.sp3*"))
    with pytest.raises(ValueError, match="no orbit of lageos1, only of L52"):
        fit_tracking(files, (folder / "stations").glob("SLRF*"), start)


def test_w3b_with_and_without_a_first_guess(shared_data, stations, tmp_path):
    epoch = "2010-11-02T02:56:15.690"
    sky = Sky(epoch, 1)
    guess = np.array([-40517522.9, -10003079.9, 166792.8, 762.559, -1474.468, 55.430])
    orekit = np.array([-40541446.236, -9905357.943, 206777.082, 759.0685, -1476.5156, 54.7931])
    guess, orekit = (to_gcrs("EME2000", sky, np.zeros(1), state)[0] for state in (guess, orekit))
    write_opm(tmp_path / "w3b.opm", OrbitState("W3B", sky._epoch, guess))
    options = {"sigma": {"range": 20, "azimuth": 0.02, "elevation": 0.02}, "biases": True, "estimate": "linear"}
    options |= {"area": 13.12, "mass": 1000, "first_guess": {"cr": 2}, "fix": "cr", "epoch": epoch}
    positions = []
    for start in (tmp_path / "w3b.opm", None):
        fit = fit_tracking(shared_data / "tracking" / "w3b-2010-11-02.tdm.gz", stations, start, **options)
        assert fit.converged and fit.n_rejected == 0
        assert fit.rms["range"] < 4.4 and fit.rms["azimuth"] < 0.0101 and fit.rms["elevation"] < 0.0117
        positions.append(np.array([fit.estimate[axis] for axis in "xyz"]))
        assert np.linalg.norm(positions[-1] - orekit[:3]) < 50
    assert np.linalg.norm(positions[0] - positions[1]) < 50


def test_one_short_pass_of_g16(shared_data, stations):
    folder = shared_data / "tracking"
    truth = {"satellite": "G16", "against": folder / "code-gnss-2020-09-17.sp3.gz"}
    fit = fit_tracking(folder / "gps-g16-2020-09-17-radec.tdm.gz", stations, aberration=True, **truth)
    assert fit.converged and max(fit.rms.values()) < 0.5 / 3600
    assert fit.against.rms_3d < 2 * np.linalg.norm([fit.sigma[axis] for axis in "xyz"])
    assert "fix the position only" in fit.warnings[0]


def test_two_nights_of_g04_link(shared_data, stations):
    folder = shared_data / "tracking"
    truth = {"satellite": "G04", "against": folder / "code-gnss-2020-09-17.sp3.gz"}
    fit = fit_tracking(folder / "gps-g04-2020-09-16-two-nights-radec.tdm.gz", stations, **truth)
    assert fit.converged and max(fit.rms.values()) < 0.6 / 3600 and fit.n_rejected <= 2
    assert fit.against.rms_3d < 25e3


def test_smog_p_from_its_tle(shared_data, stations):
    files = [shared_data / "tracking" / f"smog-p-2019-12{end}" for end in ("-doppler.tdm.gz", ".tle")]
    fit = fit_tracking(files[0], stations, files[1], biases=True, degree=20)
    assert fit.converged and fit.rms["frequency"] < 105 and fit.n_rejected == 0
