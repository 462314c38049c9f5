"""The tides' coefficients against published values, and their forces against a potential.

"Published" values are those of Orekit's tests of the IERS Conventions 2010. "Trial" values come from a
separate program that follows the same formulas.
"""

import gzip
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import lpmv

from vareq.dynamics._check import derivatives
from vareq.orbit import ForceModel, Gravity, OceanTides, PoleTides, Sky, SolidTides, read_gravity
from vareq.orbit.earth._tidal_arguments import doodson_multipliers, wobble
from vareq.orbit.forces._tide_tables import MINOR_WAVES, OCEAN_AMPLITUDES
from vareq.orbit.forces._tides import _angles, _frequency_corrections

GM, RADIUS = 3.986004415e14, 6378136.3
STATE = np.array([5.1e6, -3.2e6, 3.9e6, 2.5e3, 6.6e3, 2.0e3])
ANGLES = np.radians([142.23535, 107.65390, 44.01347, 219.38502, 299.61584, 282.99483])
WAVES = ("135.655", "145.555", "163.555", "165.555", "245.655", "255.555", "273.555")


@pytest.fixture(scope="module")
def may_2003():
    return Sky("2003-05-06T13:43:32.125", 0.2)


def at_start(force, sky):
    """ΔC and ΔS by degree and order."""
    times, series = force._coefficients(sky)
    square = np.zeros((force._degree + 1,) * 2, complex)
    square[np.tril_indices(len(square))] = series[times == 0][0]
    return square.real, -square.imag


def degree_two(c, s):
    return [c[2, 0], c[2, 1], s[2, 1], c[2, 2], s[2, 2]]


def made_rows(degree=5):
    rng, rows = np.random.default_rng(4), {}
    for wave in WAVES:
        for m in range(degree + 1):
            for n in range(max(m, 1), degree + 1):
                rows[wave, n, m] = rng.normal(0, 5, 4).round(5)
    rows["255.555", 2, 2] = np.array([-39.0, 46.0, 9.0, 5.0])
    return rows


def as_text(rows, unit=-11):
    lines = [f"{w} X {n} {m} " + " ".join(f"{v:.5f}" for v in values) for (w, n, m), values in rows.items()]
    return "\n".join([f"Made-up tides (unit = 10^{unit})", "Doodson Darw l m C+ S+ C- S-", *lines, ""])


@pytest.fixture
def made_file(tmp_path):
    (tmp_path / "tides.dat").write_text(as_text(made_rows()))
    return tmp_path / "tides.dat"


def test_arguments(may_2003):
    assert_allclose(_angles(may_2003, np.zeros(1))[0] % (2 * np.pi), ANGLES, rtol=0, atol=2e-7)
    assert_allclose(wobble(may_2003._epoch, [0], *may_2003._polar_motion(0)), [[-0.109112], [-0.186947]], atol=2e-6)


def test_solid_tides_as_published(may_2003):
    c, s = at_start(SolidTides(), may_2003)
    # The published values took the Moon from a JPL ephemeris.
    published = [-2.673229e-9, 4.907899e-9, 1.599927e-9, 3.589411e-9, 2.181589e-9]
    assert_allclose(degree_two(c, s), published, rtol=0, atol=3e-13)
    assert_allclose([s[3, 3], c[4, 1]], [1.633889e-11, -1.442221e-11], rtol=2e-4)


def test_step_two_as_in_the_trial():
    zonal, diurnal, semidiurnal = _frequency_corrections(ANGLES[None])[0]
    ours = [zonal.real, diurnal.real, -diurnal.imag, semidiurnal.real, -semidiurnal.imag]
    assert_allclose(ours, [2.5341e-12, -4.60967e-10, -2.52087e-10, -5.419e-13, -9.847e-13], rtol=0, atol=6e-16)


def test_pole_tides_as_in_the_trial(may_2003):
    assert_allclose(degree_two(*at_start(PoleTides(), may_2003)), [0, 1.71373e-10, 2.79110e-10, 0, 0], rtol=2e-5)


def test_fes2004_as_published_and_as_in_the_trial(may_2003, shared_data, tmp_path):
    path = shared_data / "tides" / "fes2004_Cnm-Snm-30.dat.gz"
    c, s = at_start(OceanTides(path), may_2003)
    trial = [2.52781e-10, -3.10188e-10, 1.95582e-10, -1.27557e-10, 2.80913e-11, -1.75537e-10]
    assert_allclose([*degree_two(c, s), c[4, 4]], trial, rtol=2e-5)
    assert len(c) == 31

    five = ("55.565", "56.554", "85.455", "135.655", "273.555")
    lines = gzip.decompress(path.read_bytes()).decode().splitlines(keepends=True)
    (tmp_path / "five.dat").write_text("".join(line for line in lines if line.split()[0] in five))
    with pytest.warns(UserWarning, match="lacks the large ocean tides O1, P1, K1, N2, M2"):
        c, s = at_start(OceanTides(tmp_path / "five.dat", 4), may_2003)
    published = [-4.81257e-11, -4.17484e-11, 5.64619e-12, 7.01327e-11, 1.74223e-10, -7.58801e-11]
    assert_allclose([*degree_two(c, s), c[4, 4]], published, rtol=3e-5)


def test_ocean_tides_wave_by_wave(may_2003, made_file):
    """Each minor wave gets coefficients of its own, by linear interpolation of the admittance."""
    rates = [14.49205212, 0.54901653, 0.04106864, 0.00464181, 0.00220641, 0.00000196]
    waves = {int(w.replace(".", "")): values for (w, n, m), values in made_rows().items() if (n, m) == (4, 3)}
    for pivots, minor in MINOR_WAVES.items():
        if all(pivot in waves for pivot in pivots):
            low, high = (waves[pivot] / OCEAN_AMPLITUDES[pivot] for pivot in pivots)
            for wave in minor:
                first, second, own = doodson_multipliers([*pivots, wave]) @ rates
                waves[wave] = OCEAN_AMPLITUDES[wave] * (low + (high - low) * (own - first) / (second - first))
    assert len(waves) > 4 * len(WAVES)
    theta = doodson_multipliers(waves) @ ANGLES
    c_plus, s_plus, c_minus, s_minus = 1e-11 * np.array(list(waves.values())).T
    c, s = at_start(OceanTides(made_file), may_2003)
    assert c[4, 3] == pytest.approx((c_plus + c_minus) @ np.cos(theta) + (s_plus + s_minus) @ np.sin(theta), 1e-5, 0)
    assert s[4, 3] == pytest.approx((s_plus - s_minus) @ np.cos(theta) - (c_plus - c_minus) @ np.sin(theta), 1e-5, 0)
    assert not c[:2].any()


def potential(c, s, r):
    distance, longitude, total = np.linalg.norm(r), math.atan2(r[1], r[0]), 0.0
    for n, m in zip(*np.tril_indices(len(c)), strict=True):
        norm = (-1) ** m * math.sqrt((2 - (m == 0)) * (2 * n + 1) * math.factorial(n - m) / math.factorial(n + m))
        wave = c[n, m] * math.cos(m * longitude) + s[n, m] * math.sin(m * longitude)
        total += (RADIUS / distance) ** n * norm * lpmv(m, n, r[2] / distance) * wave
    return GM / distance * total


@pytest.mark.parametrize("kind", ["solid", "pole", "ocean"])
def test_the_force_between_nodes_and_its_partials(may_2003, made_file, kind):
    force = {"solid": SolidTides(), "pole": PoleTides(), "ocean": OceanTides(made_file)}[kind]
    model, t, steps = ForceModel(may_2003, [force]), 2000.0, 50 * np.eye(6)[:3]
    c, s = at_start(force, Sky("2003-05-06T14:16:52.125", 0.1))
    rotation = may_2003.rotation(t)[0]
    up, down = ([potential(c, s, rotation @ (STATE + side * step)[:3]) for step in steps] for side in (1, -1))
    ours = derivatives(model, t, STATE, np.zeros(0))[3:]
    assert_allclose(ours[:, 0], np.subtract(up, down) / 100, rtol=0, atol=1e-5 * np.abs(ours[:, 0]).max())
    up, down = ([derivatives(model, t, STATE + side * h, np.zeros(0))[3:, 0] for h in steps] for side in (1, -1))
    assert_allclose(ours[:, 1:4], np.subtract(up, down).T / 100, rtol=0, atol=1e-8 * np.abs(ours[:, 1:4]).max())


def test_figure_axis(field):
    sky = Sky("2026-04-29T12:00", 1)
    ours, own = (
        ForceModel(sky, [Gravity(field, 2, coefficients=["C2_1", "S2_1"], figure_axis=on)]).defaults
        for on in (True, False)
    )
    # The trial used EGM2008, whose C22 and S22 differ from other fields' by under 1e-3.
    assert_allclose([ours["C2_1"], ours["S2_1"]], [-4.0707e-10, 1.66917e-9], rtol=3e-5)
    assert [own["C2_1"], own["S2_1"]] == [part[2, 1] for part in read_gravity().coefficients(0)]


def test_a_prediction_does_not_move_the_field(field):
    skies = Sky("2016-03-13", 1), Sky("2016-03-13", 31, predict=30), Sky("2016-03-13", 31)
    short, predicting, long = (ForceModel(sky, [Gravity(field, 2, None, ["S2_1"])]).defaults for sky in skies)
    assert short == predicting != long


SAVED = {
    "Windows": lambda text: b"\xef\xbb\xbf" + text.replace("\n", "\r\n").encode(),
    "UTF-16": lambda text: text.encode("utf-16"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "tabs, and no last newline": lambda text: text.replace(" ", "\t").rstrip().encode(),
    "decimal commas": lambda text: text.replace(".", ",").encode(),
    "another unit": lambda text: as_text({k: 10 * v for k, v in made_rows().items()}, -12).encode(),
}


@pytest.mark.parametrize("way", SAVED)
def test_files_as_they_are_saved(made_file, way):
    clean = OceanTides(made_file)._waves
    made_file.write_bytes(SAVED[way](made_file.read_text()))
    assert_allclose(OceanTides(made_file)._waves.prograde, clean.prograde, rtol=1e-12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:-3], "line 142: .* cut short"),
        (lambda text: "\n".join(text.split("\n")[:-3]) + "\n", "lacks rows of its last wave, 273.555"),
        (lambda text: text.replace("10^-11", "10^-12"), "M2 tide that is not the Earth's"),
        (lambda text: text.replace("-39.00000", "nan"), "is not a wave"),
        (lambda text: text + "255.555 M2 3 1 1.0 1.0 1.0 1.0\n", "already has another row"),
        (lambda text: "55.565 Om1 2 0 0.5 0 0.5 0 0.5 270 0.5 90\n", "fes2004_Cnm-Snm.dat"),
        (lambda text: "<html>Not found</html>", "no rows of ocean tides"),
    ],
)
def test_bad_files(made_file, change, message):
    made_file.write_text(change(made_file.read_text()))
    with pytest.raises(ValueError, match=message):
        OceanTides(made_file)


@pytest.mark.parametrize(("degree", "message"), [(6, "to degree 5 only"), (1, "from 2 to 100"), (2.5, "whole number")])
def test_bad_degrees(made_file, degree, message):
    with pytest.raises(ValueError, match=message):
        OceanTides(made_file, degree)
