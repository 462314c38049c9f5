"""Drag, pieces, burns and blunders, in fits to generated fixes of a low orbit."""

import numpy as np
import pytest
from helpers import command, command_json
from numpy.testing import assert_allclose

import vareq
from vareq import orbit
from vareq.orbit.determination._positions import noise, stand_out

START = np.datetime64("2016-03-20T00:00:00")
STATE = [6.8e6, 0, 0, 0, 4.75e3, 6.01e3]
TIMES = np.arange(0, 21601, 60)
SMALL = {"degree": 4, "area": 2.0, "mass": 500.0, "predict": 0.0}
WORDS = "--degree", 4, "--area", 2, "--mass", 500
CD = 3.0


@pytest.fixture(scope="module")
def generate(sky, field):
    """Positions in the GCRS. The burns are pairs of a `Burn` and its along-track Δv."""
    common = [orbit.Gravity(field, 4), orbit.Sun(), orbit.Moon(), orbit.SolidTides(), orbit.PoleTides()]
    common += [orbit.Relativity(), orbit.RadiationPressure(2, 500)]

    def run(forces, values, times):
        model = orbit.ForceModel(sky, common + forces)
        return vareq.propagate(model, STATE, times, model.defaults | values, stm=False, sensitivity=False).state[:, :3]

    whole = np.arange(0, 43201, 60)
    drag = orbit.Drag(2, 500, (whole, run([], {}, whole)))

    def generate(*forces, times=TIMES, **values):
        return run([drag, *forces], {"cd": CD} | values, times)

    return generate


@pytest.fixture
def write(sky, tmp_path):
    def write(positions, times=TIMES):
        fixed = np.einsum("tij,tj->ti", sky.rotation(times), positions)
        rows = [f"{START + t},{x:.3f},{y:.3f},{z:.3f}\n" for t, (x, y, z) in zip(times, fixed, strict=True)]
        (tmp_path / "fixes.csv").write_text("".join(["utc,x_m,y_m,z_m\n", *rows]))
        return tmp_path / "fixes.csv"

    return write


def fit_one(file, **options):
    (fit,) = orbit.fit_sp3(file, **SMALL | options).values()
    assert fit.result.converged
    return fit


def rms(vectors):
    return np.sqrt(np.square(vectors).sum(axis=1).mean())


def test_cd_is_estimated_and_predicts(generate, write):
    file, later = write(generate()), TIMES + 21600
    short, long = fit_one(file), fit_one(file, predict=0.25)
    assert (len(long.estimate), long.warnings) == (13, [])
    assert long.estimate["cd"] == pytest.approx(CD, rel=2e-3)
    assert rms(long.result.trajectory(later).state[:, :3] - generate(times=later)) < 0.3
    assert all(abs(long.estimate[name] - value) < 0.02 * short.sigma[name] for name, value in short.estimate.items())


@pytest.mark.parametrize("gaps", [False, True])
def test_noisy_fixes_give_a_better_orbit_and_an_honest_sigma(generate, write, rng, gaps):
    times = TIMES[TIMES % 3600 < 1500] if gaps else TIMES
    truth = generate(times=times)
    fit = fit_one(write(truth + rng.normal(0, 2, truth.shape), times))
    assert fit.warnings == []
    assert fit.result.variance_factor == pytest.approx(1, abs=0.25)
    assert rms(fit.result.trajectory(times).state[:, :3] - truth) < 0.9
    assert all(
        abs(fit.estimate[name] - v) < 4 * fit.sigma[name] for name, v in zip(fit.model.states, STATE, strict=True)
    )


def test_pieces_follow_a_force_that_changes(generate, write):
    """An extra drag of 1e-7 m/s² acts in the third and fourth hours."""
    file = write(generate(orbit.Burn(10800, 7200), burn1_along=-7.2e-4))
    assert fit_one(file).rms_3d > 0.3
    by_cd = fit_one(file, cd_every=60)
    assert by_cd.rms_3d < 0.1
    assert sorted(np.argsort(by_cd.result.pieces["cd"].values)[-2:]) == [2, 3]
    (free,) = command_json("orbit", file, *WORDS, "--accelerations", 60, "--fix", "cd")["satellites"].values()
    along = np.array(free["pieces"]["along"]["values"])
    assert free["rms_3d"] < 0.02
    assert along[2:4].mean() - along[[1, 4]].mean() == pytest.approx(-1e-7, rel=0.2)


def test_burns_are_warned_of_and_found(generate, write, tmp_path):
    burns = orbit.Burn(9020), orbit.Burn(12030, name="burn2")
    file = write(generate(*burns, burn1_along=0.012, burn2_along=-0.02, burn2_cross=0.01))
    first, second = fit_one(file).warnings[:2]
    assert all(text in first for text in ("0.012 m/s at 2016-03-20T02:30", "--find-burns"))
    assert "2016-03-20T03:20" in second

    words = "orbit", file, *WORDS, "--find-burns", "--oem", tmp_path / "o.oem", "--predict", 0.05
    (fit,) = command_json(*words)["satellites"].values()
    assert (fit["warnings"], fit["rms_3d"] < 0.002) == ([], True)
    assert [burn["epoch"][11:18] for burn in fit["burns"]] in (
        [a, b] for a in ("02:30:1", "02:30:2") for b in ("03:20:2", "03:20:3")
    )
    changes = [[burn[way] for way in ("radial", "along", "cross")] for burn in fit["burns"]]
    assert_allclose(changes, [[0, 0.012, 0], [0, -0.02, 0.01]], atol=2e-5)
    assert (tmp_path / "o.oem").read_text().count("META_START") >= 3


@pytest.mark.parametrize("options", [{"find_burns": True}, {"burns": "2016-03-20T02:00:40,1500"}])
def test_a_long_burn(generate, write, options):
    (burn,) = fit_one(write(generate(orbit.Burn(7950, 1500), burn1_along=1.1)), **options).burns
    assert (burn.along, burn.delta_v, burn.duration) == pytest.approx((1.1, 1.1, 1500), rel=1e-4)
    assert abs(np.datetime64(burn.start) - (START + 7200)) < np.timedelta64(100, "ms")


def test_a_quiet_arc_has_no_burn_even_with_a_jump_and_a_blunder(generate, write):
    positions = generate()
    positions[200:] += 0.03
    positions[100, 0] += 30
    assert fit_one(write(positions), find_burns=True).burns == []


@pytest.mark.parametrize("rows", [[0], [3], [150], [360], [80, 81], [40, 44, 300]])
def test_blunders_are_left_out(generate, write, rows):
    positions = generate()
    positions[rows, 1] += 1000
    fit = fit_one(write(positions))
    assert (fit.rejected.tolist(), fit.epoch) == (TIMES[rows].tolist(), "2016-03-20T00:00:00.000")
    assert fit.rms_3d < 0.002
    assert str(START + TIMES[rows[0]]) in fit.warnings[0]


def test_a_burn_near_the_end_is_not_taken_for_blunders_in_silence(generate, write):
    file = write(generate(orbit.Burn(21450), burn1_along=0.3))
    assert "--burn" in " ".join(fit_one(file).warnings)
    given = fit_one(file, burns="2016-03-20T05:57:30")
    assert (given.rejected.size, given.burns[0].along) == (0, pytest.approx(0.3, rel=1e-3))


def test_large_residuals_are_not_passed_in_silence(generate, write):
    result = command("orbit", write(generate()), "--degree", 2, "--area", 2, "--mass", 500)
    text = " ".join(result.stdout.split())
    assert all(part in text for part in ("The residuals are large", "--cd-every", "see its warnings"))


def test_noise_and_blunders_on_uneven_times(rng):
    for _ in range(10):
        times, sigma = rng.uniform(250, 400, 300).cumsum(), 10 ** rng.uniform(-3, 0.5)
        errors, row = rng.normal(0, sigma, (300, 3)), rng.integers(10, 290)
        positions = 7e6 * np.cos(1e-4 * times[:, None] + [0, 1, 2]) + errors
        assert noise(times, errors + np.sin(times / 1e4)[:, None]) == pytest.approx(sigma, rel=0.2)
        even = np.arange(300.0)
        assert not stand_out(even, errors + 30 * np.maximum(even - row - rng.uniform(), 0)[:, None]).any()
        positions[row] += 1000
        assert np.flatnonzero(stand_out(times, positions)).tolist() == [row]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--burn", "noon"], "is not a burn"),
        (["--burn", "2016-03-20T01:00,-5"], "is not a burn"),
        (["--burn", "2016-03-21T01:00"], "not within the arc"),
        (["--burn", "2016-03-20T01:00,90", "--burn", "2016-03-20T01:01"], "overlap"),
        (["--cd-every", 0], "1 or more"),
        (["--accelerations", "nan"], "1 or more"),
        (["--radiation", "ecom2", "--fix", "cr"], "no unknown 'cr'"),
        (["--ocean-tides", "absent.dat"], "absent.dat"),
        (["--space-weather", "absent.csv"], "absent.csv"),
        (["--eop", "absent.txt"], "absent.txt"),
        (["--predict", -1], "must not be negative"),
    ],
)
def test_bad_options(generate, write, words, message):
    assert message in command_json("orbit", write(generate()), *WORDS, *words, status=2)["error"]
