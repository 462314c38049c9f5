"""Reading and fitting SP3 files: generated ones, and the real ones where they are at hand."""

import bz2
import datetime
import gzip
import lzma

import ncompress
import numpy as np
import pytest
from helpers import command, command_json
from numpy.testing import assert_allclose, assert_array_equal

import vareq
from vareq import orbit

START = datetime.datetime(2016, 3, 20)
TIMES = 600.0 * np.arange(73)
STATE = [1.227e7, 0, 0, 0, 3.5e3, 4.5e3]
TRUTH = {"cr": 1.25, "along": 2e-9, "cross_sin": -3e-9}


def sp3_text(positions, system="UTC", times=TIMES):
    lines = [
        f"#cP2016  3 20  0  0  0.00000000 {len(times):7} ORBIT IGS14 FIT TEST",
        f"%c L  cc {system} ccc cccc",
        "/* generated",
    ]
    for row, t in enumerate(times):
        at = START + datetime.timedelta(seconds=t)
        lines.append(f"*  {at.year} {at.month:2} {at.day:2} {at.hour:2} {at.minute:2} {at.second:11.8f}")
        lines += [
            f"P{name}" + "".join(f"{value / 1e3:14.6f}" for value in table[row]) + " 999999.999999"
            for name, table in positions.items()
        ]
    return "\n".join([*lines, "EOF", ""])


def generate(sky, field, state, degree):
    others = orbit.Sun(), orbit.Moon(), orbit.SolidTides(), orbit.RadiationPressure(0.2827, 405.38), orbit.Relativity()
    model = orbit.ForceModel(sky, [orbit.Gravity(field, degree), *others, orbit.PoleTides(), orbit.Empirical()])
    path = vareq.propagate(model, state, 600.0 * np.arange(145), model.defaults | TRUTH, stm=False, sensitivity=False)
    return path.state, np.einsum("tij,tj->ti", sky.rotation(TIMES), path.state[: TIMES.size, :3])


@pytest.fixture(scope="module")
def truth(sky, field):
    return generate(sky, field, STATE, 30)


@pytest.fixture
def write(tmp_path):
    def write(content):
        (tmp_path / "orbit.sp3").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "orbit.sp3"

    return write


def test_a_degree_beyond_the_default_field_runs_on_the_earlier_one(truth, write, field):
    file = write(sp3_text({"L52": truth[1][:13]}, times=TIMES[:13]))
    result = command("orbit", file, "--degree", 181)
    assert (result.exit_code, "EGM96 to degree 181" in result.stdout) == (0, True)
    assert "the older EGM96 is used" in result.stderr
    with pytest.warns(UserWarning, match="EGM96 is used for degree 200"):
        orbit.Gravity(field, 200, coefficients=["C200_0"])
    with pytest.raises(ValueError, match="between 0 and 30"):
        orbit.Gravity(orbit.read_gravity(degree=30), 200)


FORMS = {
    "gzip": lambda text: gzip.compress(text.encode()),
    "compress": lambda text: ncompress.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "no EOF": lambda text: "\n" + text.replace("EOF\n", ""),
    "no clock": lambda text: text.replace(" 999999.999999", ""),
    "miscounted": lambda text: text.replace("     73 ORBIT", "    999 ORBIT"),
    "blanks lost": lambda text: "\n".join(" ".join(line.split()) for line in text.split("\n")),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(truth, write, form):
    sp3 = orbit.read_sp3(write(FORMS[form](sp3_text({"L52": truth[1]}))))
    assert sp3.epoch == "2016-03-20T00:00:00.000"
    assert_array_equal(sp3.times, TIMES)
    assert_allclose(sp3.positions["L52"], truth[1], rtol=0, atol=5.1e-4)


@pytest.mark.parametrize(
    ("system", "utc"), [("GPS", "23:59:43"), ("ccc", "23:59:43"), ("TAI", "23:59:24"), ("BDT", "23:59:57")]
)
def test_time_systems(truth, write, system, utc):
    sp3 = orbit.read_sp3(write(sp3_text({"  5": truth[1]}, system)))
    assert (sp3.epoch, list(sp3.positions)) == (f"2016-03-19T{utc}.000", ["G05"])


def test_leap_second_is_counted(truth, write):
    text = sp3_text({"L52": truth[1]}, times=[0, 1]).replace("2016  3 20  0  0  0", "2016 12 31 23 59  0")
    assert orbit.read_sp3(write(text.replace("2016  3 20  0  0  1", "2017  1  1  0  0  0"))).times[1] == 61


def test_cut_anywhere(truth, write):
    text = sp3_text({"L51": truth[1], "L52": truth[1]}, times=TIMES[:3])
    whole = text.rindex(" 999999.999999")
    for length in range(whole):
        with pytest.raises(ValueError, match=r"line \d+: "):
            orbit.read_sp3(write(text[:length]))
    for foreign in (gzip.compress(text.encode())[:-30], b"<html>404</html>", bytes(range(256)) + bytes(9), text + text):
        with pytest.raises(ValueError, match=r"line \d+: "):
            orbit.read_sp3(write(foreign))


def test_generated_orbit_is_recovered(truth, write, field):
    positions = truth[1].copy()
    positions[[2, 40, 41]] = 0
    start = {"gm": field.gm * (1 + 1e-6), "C2_0": -4.8e-4}
    fit = orbit.fit_sp3(write(sp3_text({"L52": positions})), gravity=field, estimate=["gm", "C2_0"], first_guess=start)[
        "L52"
    ]
    expected = dict.fromkeys(fit.estimate, 0) | dict(zip(fit.model.states, STATE, strict=True)) | TRUTH
    expected |= {"gm": field.gm, "C2_0": field.coefficients(0, tide_free=True)[0][2, 0]}
    assert (fit.result.converged, fit.times.size) == (True, 70)
    # Positions are rounded to a millimetre.
    assert fit.rms_3d == pytest.approx(1e-3 * (3 / 12) ** 0.5, rel=0.15)
    assert all(abs(fit.estimate[name] - value) < 4 * fit.sigma[name] for name, value in expected.items())


def test_residual_directions(truth, write, field, sky):
    r, v = truth[0][30, :3], truth[0][30, 3:]
    radial, cross = r / np.linalg.norm(r), np.cross(r, v) / np.linalg.norm(np.cross(r, v))
    positions = truth[1].copy()
    positions[30] += sky.rotation(TIMES[30])[0] @ (radial + 2 * np.cross(cross, radial) + 3 * cross) / 50
    assert_allclose(
        orbit.fit_sp3(write(sp3_text({"L52": positions})), gravity=field)["L52"].residuals[30] * 50,
        [1, 2, 3],
        rtol=0.15,
    )


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_oem_opens_in_another_reader(truth, write, tmp_path):
    from astropy.utils import iers
    from oem import OrbitEphemerisMessage

    words = "--oem", tmp_path / "o.oem", "--predict", 0.5, "--report", tmp_path / "o.html"
    result = command_json("orbit", write(sp3_text({"L52": truth[1]})), *words)["satellites"]["L52"]
    with iers.conf.set_temp("auto_download", False):
        message = OrbitEphemerisMessage.open(tmp_path / "o.oem")
        states, covariances = message.states, message.covariances
        assert (states[-1].epoch.isot[:19], states[-1].frame, len(covariances)) == ("2016-03-21T00:00:00", "GCRF", 361)
    assert_allclose([1e3 * state.position for state in states[::5]], truth[0][::2, :3], rtol=0, atol=0.02)
    assert_allclose(1e3 * np.diag(covariances[0].matrix) ** 0.5, list(result["sigma"].values())[:6], rtol=1e-9)
    assert 'alt="Residuals of L52"' in (tmp_path / "o.html").read_text(encoding="utf-8")


def test_one_failure_does_not_stop_the_rest(truth, write, tmp_path, rng):
    satellites = {
        "L51": 0 * truth[1],
        "L52": truth[1],
        "L53": truth[1] / 1e3,
        "L54": rng.uniform(1e7, 2e7, truth[1].shape),
    }
    result = command("orbit", write(sp3_text(satellites)), "--degree", 4, "--days", 0.1, "--oem", tmp_path / "o.oem")
    assert result.exit_code == 1
    assert all(text in result.stderr for text in ("L51: It has 0 positions", "L53: It has a position inside", "L54: "))
    assert (tmp_path / "o-L52.oem").exists()


def test_residuals_of_an_orbit_may_follow_one_another(truth, write, tmp_path):
    """The field is cut short, so they do, and C_R runs away to make up for it."""
    words = "orbit", write(sp3_text({"L52": truth[1]})), "--degree", 2
    data = command_json(*words, "--report", tmp_path / "o.html")
    assert data["warnings"] == []
    page = (tmp_path / "o.html").read_text(encoding="utf-8")
    for shown in (" ".join(data["satellites"]["L52"]["warnings"]), command(*words).stdout, page):
        assert "cr has run far" in shown
        assert "follow one another" not in shown


def test_low_orbiter_gets_drag(sky, field, write):
    file = write(sp3_text({"L55": generate(sky, field, [7.2e6, 0, 0, 0, 5e3, 5.5e3], 4)[1]}))
    fit = command_json("orbit", file, "--degree", 4)["satellites"]["L55"]
    assert (len(fit["estimate"]), "cd" in fit["estimate"], fit["rms_3d"] < 0.02) == (13, True, True)


def test_flagged_burn_is_warned_of_until_it_is_given(truth, write):
    lines = sp3_text({"L52": truth[1]}).split("\n")
    lines[4 + 2 * 30] = lines[4 + 2 * 30].ljust(78) + "M"
    (warning,) = orbit.fit_sp3(write("\n".join(lines)))["L52"].warnings
    assert all(text in warning for text in ("flags a burn just before 2016-03-20T05:00:00", "--burn"))
    given = orbit.fit_sp3(write("\n".join(lines)), burns="2016-03-20T04:55")["L52"]
    assert (given.warnings, given.burns[0].epoch, given.burns[0].delta_v < 1e-5) == (
        [],
        "2016-03-20T04:55:00.000",
        True,
    )


def test_ecom_is_recovered(sky, field, write):
    forces = [orbit.Gravity(field, 12), orbit.Sun(), orbit.Moon(), orbit.SolidTides(), orbit.PoleTides()]
    model = orbit.ForceModel(sky, [*forces, orbit.Relativity(), orbit.Ecom(2), orbit.Empirical(["radial"])])
    values, times = {"d0": -9e-8, "y0": 6e-10, "b_cos": 1e-9, "d_cos2": 2e-9, "radial": 1e-9}, 900.0 * np.arange(96)
    path = vareq.propagate(model, [1.88e7, 1.88e7, 0, -1570, 1570, 3170], times, model.defaults | values)
    file = write(sp3_text({"G05": np.einsum("tij,tj->ti", sky.rotation(times), path.state[:, :3])}, times=times))
    fit = command_json("orbit", file, "--radiation", "ecom2", "--estimate", "radial")["satellites"]["G05"]
    assert (len(fit["estimate"]), fit["rms_3d"] < 1e-3) == (14, True)
    assert all(abs(fit["estimate"][name] - value) < 4 * fit["sigma"][name] for name, value in values.items())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--sat", "L51"], "Did you mean 'L52'"),
        (["--estimate", "GM"], "Did you mean 'gm'"),
        (["--estimate", "S2_0"], "not a coefficient"),
        (["--degree", 999], "between 0 and 180"),
        (["--days", 0.01], "9 epochs"),
        (["--mass", 0], "must be positive"),
    ],
)
def test_bad_options(truth, write, words, message):
    assert message in command_json("orbit", write(sp3_text({"L52": truth[1]})), *words, status=2)["error"]


LAGEOS_2 = "ilrsa.orb.lageos2.160319.v35.sp3"


@pytest.mark.parametrize(
    ("file", "days", "satellites", "missing", "limit"),
    [
        (LAGEOS_2, 1, 1, 0, 0.03),
        (LAGEOS_2, None, 1, 0, 0.08),
        ("nsgf.orb.lageos1.260502.v80.sp3.gz", None, 1, 0, 0.10),
        ("igs19362.sp3c", None, 32, 0, 0.08),
        ("esa11802.eph", None, 26, 0, 0.2),
        ("COD0MGXFIN_20230500000_01D_05M_ORB.SP3.gz", None, 118, 61, 0.2),
    ],
)
def test_real_files(shared_data, file, days, satellites, missing, limit):
    sp3 = orbit.read_sp3(shared_data / "sp3" / file)
    assert sum(np.isnan(table[:, 0]).sum() for table in sp3.positions.values()) == missing
    fits = orbit.fit_sp3(sp3, days=days, gravity=shared_data / "gravity" / "EGM2008_120.gfc")
    assert sum(fit.result.converged for fit in fits.values()) == satellites
    assert np.median([fit.rms_3d for fit in fits.values()]) < limit


def test_gm_from_lageos_and_the_economy(shared_data):
    def fit(**options):
        return orbit.fit_sp3(
            shared_data / "sp3" / LAGEOS_2, gravity=shared_data / "gravity" / "EGM2008_120.gfc", **options
        )["L52"]

    full, economy = fit(), fit(partials_degree=4)
    assert all(abs(economy.estimate[name] - value) < 0.2 * full.sigma[name] for name, value in full.estimate.items())
    start = {name: value * (1 + 1e-6) for name, value in (full.estimate | {"gm": 3.986004415e14}).items()}
    assert fit(estimate=["gm"], first_guess=start).estimate["gm"] == pytest.approx(3.986004415e14, rel=1e-8)


def test_prediction_changes_nothing_in_the_fit(shared_data):
    file, field = shared_data / "sp3" / LAGEOS_2, shared_data / "gravity" / "eigen-6s-truncated.gfc"
    short, long = (orbit.fit_sp3(file, days=1, gravity=field, predict=days)["L52"] for days in (0, 180))
    assert long.estimate == short.estimate
