"""`vareq track` on simulated data, whose true orbit and errors are known."""

import csv
import json
import re
import runpy
import shutil

import numpy as np
import pytest
from ccsds_ndm.ndm_io import NdmIo
from click.testing import CliRunner
from helpers import ROOT

import vareq
from vareq.cli import main
from vareq.orbit import Burn, ForceModel, Gravity, Moon, Sky, Sun, fit_tracking, read_positions, simulate_tracking
from vareq.orbit.formats import OrbitState, read_opm, simulate_tdm, write_opm
from vareq.orbit.measurements import read_stations, simulate_crd
from vareq.orbit.tracking import _solver

EPOCH, STATE = "2024-03-01", np.array([1.2e7, 0.0, 0.0, 0.0, 3500.0, 4700.0])
NAMES = ("x", "y", "z", "vx", "vy", "vz")
NOISE = {"range": 5.0, "azimuth": 0.01, "elevation": 0.02}
STATIONS = ROOT / "examples" / "tracking" / "stations.csv"


def track(*words):
    return CliRunner().invoke(main, ["track", *map(str, words)])


def opm(path, state=STATE):
    write_opm(path, OrbitState("SATELLITE", Sky(EPOCH, 1)._epoch, np.asarray(state)))
    return path


def assert_true(estimate, sigma, truth=None):
    for name, value in (dict(zip(NAMES, STATE, strict=True)) | (truth or {})).items():
        assert abs(estimate[name] - value) < 4 * sigma[name], name


def altered(source, path, change):
    """`change` gets the station, keyword, time and value of each line of data, and gives the last two."""
    station, lines = None, []
    for line in source.read_text().splitlines():
        words = line.split()
        if words[:1] == ["PARTICIPANT_1"]:
            station = words[2]
        if words[:1] in (["RANGE"], ["ANGLE_1"], ["ANGLE_2"]):
            time, value = change(station, words[0], np.datetime64(words[2]), float(words[3]))
            line = f"{words[0]} = {time} {value!r}"
        lines.append(line + "\n")
    path.write_text("".join(lines))
    return path


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    folder = shutil.copytree(STATIONS.parent, tmp_path_factory.mktemp("example") / "tracking")
    runpy.run_path(str(folder / "simulate.py"))
    return folder / "day.tdm"


def test_the_example_from_files_to_files(day, tmp_path):
    out = {name: tmp_path / f"out.{name}" for name in ("oem", "opm", "residuals", "report")}
    flags = [word for name, path in out.items() for word in (f"--{name}", path)]
    run = track(day, "--stations", STATIONS, "--biases", "--epoch", EPOCH, "--predict", 0.25, "--json", *flags)
    data = json.loads(run.stdout)
    assert (run.exit_code, data["converged"], data["warnings"]) == (0, True, [])
    assert_true(data["estimate"], data["sigma"], {"bias_range_West": 0})
    assert data["sigma"]["x"] < 50
    assert data["rms"] == pytest.approx(NOISE, rel=0.15)

    rows = list(csv.DictReader(out["residuals"].read_text().splitlines()))
    assert (
        len(rows) == data["n_used"] + data["n_rejected"] == len(re.findall(r"(?m)^(RANGE|ANGLE_\d) ", day.read_text()))
    )
    west = [
        float(row["residual"]) for row in rows if (row["station"], row["kind"], row["used"]) == ("West", "range", "1")
    ]
    assert data["stations"]["West"]["range"]["rms"] == pytest.approx(np.sqrt(np.mean(np.square(west))))
    for row in (row for row in rows if row["kind"] == "elevation"):
        assert float(row["elevation_deg"]) == pytest.approx(float(row["observed"]), abs=0.2)

    assert read_opm(out["opm"]).state == pytest.approx([data["estimate"][name] for name in NAMES], abs=1e-6)
    variance = float(re.search(r"CY_Y = (\S+)", out["opm"].read_text())[1])
    assert 1e3 * variance**0.5 == pytest.approx(data["sigma"]["y"])
    assert read_positions(out["oem"]).times[-1] > 1.2 * 86400
    opened = NdmIo().from_path(out["oem"]).body.segment[0].data
    assert 1e3 * float(opened.state_vector[0].x.value) == pytest.approx(data["estimate"]["x"], abs=1e-3)
    assert 1e3 * float(opened.covariance_matrix[0].cy_y.value) ** 0.5 == pytest.approx(data["sigma"]["y"], rel=1e-3)
    assert out["report"].read_text().count("<img") == 3

    again = track(day, "--stations", STATIONS, "--biases", "--start", out["oem"], "--against", out["oem"])
    assert float(re.search(r"positions: (\S+) m", again.stdout)[1]) < 1


def test_biases_clocks_and_blunders(day, tmp_path):
    ranges = iter(range(10_000))

    def change(station, key, time, value):
        if key == "RANGE":
            value += 3.0 * (station == "West") + {7: 900.0, 60: -0.1}.get(next(ranges), 0)
        return time - np.timedelta64(50 * (station == "South"), "ms"), value

    file = altered(day, tmp_path / "a.tdm", change)
    fit = fit_tracking(file, STATIONS, opm(tmp_path / "a.opm"), biases=True, time_biases=True)
    table = fit.residuals
    assert table.residual[~table.used & (table.kind == "range")].round(-2).tolist() in ([9e5, -100], [-100, 9e5])
    assert_true(fit.estimate, fit.sigma, {"bias_range_West": 3000, "bias_range_North": 0})
    assert fit.estimate["time_bias_South"] - fit.estimate["time_bias_North"] == pytest.approx(0.05, abs=0.005)


def test_a_leak_and_a_misplaced_station(tmp_path):
    leak = {"ax": 4e-6, "az_rate": -1e-10}
    simulate_tracking(tmp_path / "a.tdm", STATIONS, EPOCH, STATE, NOISE, step=300, params=leak, seed=2)
    (tmp_path / "wrong.csv").write_text(STATIONS.read_text().replace("2100", "2400"))
    fit = fit_tracking(
        tmp_path / "a.tdm", tmp_path / "wrong.csv", epoch=EPOCH, estimate="linear", estimate_stations="West"
    )
    assert_true(fit.estimate, fit.sigma, leak | {"ay": 0, "dz_West": -300 * np.sin(np.radians(39.3))})
    assert fit.sigma["ax"] < 5e-7 and fit.sigma["dz_West"] < 10


def test_a_burn(field, tmp_path):
    sky, times = Sky(EPOCH, 1), np.arange(0, 86400, 300.0)
    model = ForceModel(sky, [Gravity(field, 12), Sun(), Moon(), Burn(43210.0, name="burn1")])
    states = vareq.propagate(model, STATE, times, model.defaults | {"burn1_along": 0.5}, rtol=1e-12, stm=False).state
    simulate_tdm(tmp_path / "a.tdm", sky, times, states, read_stations(STATIONS).values(), NOISE, seed=3)
    fit = fit_tracking(tmp_path / "a.tdm", STATIONS, burns=f"{EPOCH}T12:00:10", epoch=f"{EPOCH}T06:00:00")
    assert fit.burns[0].along == pytest.approx(0.5, abs=0.002)
    assert fit.states([-3000, 30000])[0] == pytest.approx(states[[62, 172]], abs=100)
    assert -21600 <= fit.residuals.time[0] < 0 < fit.residuals.time[-1] < 64800
    fit.write_opm(tmp_path / "a.opm")
    assert read_opm(tmp_path / "a.opm").burns[0].time == pytest.approx(43210 - 21600, abs=1e-3)
    assert fit_tracking(tmp_path / "a.tdm", STATIONS, tmp_path / "a.opm").rms["range"] < 6
    assert "far above" in " ".join(fit_tracking(tmp_path / "a.tdm", STATIONS, sigma=NOISE).warnings)


def test_angles_alone_need_no_first_guess(tmp_path):
    noise = dict.fromkeys(("right_ascension", "declination"), 1 / 3600)
    simulate_tracking(tmp_path / "a.tdm", STATIONS, EPOCH, STATE, noise, days=0.5, step=300, seed=4)
    fit = fit_tracking(tmp_path / "a.tdm", STATIONS, epoch=EPOCH)
    assert_true(fit.estimate, fit.sigma)
    assert fit.rms == pytest.approx(noise, rel=0.2)


def test_doppler_of_a_low_orbit_from_a_rough_guess(tmp_path):
    state, size = np.array([6.8e6, 0, 0, 0, 3000, 7050]), {"area": 0.02, "mass": 1.0}
    simulate_tracking(tmp_path / "a.tdm", STATIONS, EPOCH, state, {"frequency": 20.0}, step=30, seed=5, **size)
    start, steps = opm(tmp_path / "a.opm", np.add(state, [5e3, -9e3, 3e3, 4, 3, 6])), []
    fit = fit_tracking(tmp_path / "a.tdm", STATIONS, start, degree=30, progress=steps.append, **size)
    assert_true(
        fit.estimate, fit.sigma, dict(zip(NAMES, state, strict=True)) | {"cd": 2.2, "transmit_frequency": 437e6}
    )
    assert fit.rms["frequency"] < 24
    counts = [int(step.split()[1]) for step in steps]
    assert counts[0] < counts[-1] / 2


def test_laser_ranges_with_a_station_that_has_no_position(tmp_path):
    times, states = simulate_tracking(tmp_path / "a.tdm", STATIONS, EPOCH, STATE, NOISE, step=240, name="lageos1")
    places = [site.solutions[0].position for site in read_stations(STATIONS).values()]
    sites = {f"900{n}": place for n, place in enumerate([*places, -places[0]], 1)}
    crd, sinex, sky = tmp_path / "a.np2", tmp_path / "a.snx", Sky(EPOCH, 1)
    simulate_crd(crd, sinex, sky, times, states, sites, sigma=0.005, biases={"9002": 0.04})
    simulate_crd(tmp_path / "b.np2", sinex, sky, times, states, dict(list(sites.items())[:3]))
    start = opm(tmp_path / "a.opm", np.add(STATE, [900, 0, 0, 0, 1, 0]))
    fit = fit_tracking([crd, crd], sinex, start, biases=True)
    assert_true(fit.estimate, fit.sigma, {"bias_range_9002": 0.04, "bias_range_9001": 0})
    assert fit.rms["range"] == pytest.approx(0.005, rel=0.2)
    assert list(fit.left_out) == ["9004"] and fit.left_out["9004"] in fit.warnings
    assert "given twice" in " ".join(fit.warnings)
    assert np.unique(fit.residuals.observed).size == fit.n_used + fit.n_rejected


def test_residuals_far_above_their_sigma_are_named(day):
    run = track(day, "--stations", STATIONS, "--sigma", "range=0.5")
    assert "far above their σ of 0.5 m" in run.stdout


def test_an_unconverged_fit_fails_and_writes_no_orbit(day, tmp_path, monkeypatch):
    monkeypatch.setattr(_solver, "_ITERATIONS", 0)
    run = track(day, "--stations", STATIONS, "--opm", tmp_path / "a.opm")
    assert run.exit_code == 1 and "NOT CONVERGED" in run.stdout and "no orbit is written" in run.stderr
    assert "Add passes" in run.stdout and "Allow more" not in run.stdout
    assert not (tmp_path / "a.opm").exists()


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda text: text[: len(text) // 2], "cut short"),
        (lambda text: "<!DOCTYPE html>\n<html><body>Not found</body></html>\n", "web page"),
        (lambda text: text.replace("SATELLITE", "OTHER"), "is of OTHER, but the one at .*day.tdm, line"),
        (lambda text: text.replace("SATELLITE", "OTHER", 1), "OTHER"),
    ],
)
def test_a_bad_file_is_named_with_its_line(day, tmp_path, spoil, reason):
    (tmp_path / "bad.tdm").write_text(spoil(day.read_text()))
    run = track(day, tmp_path / "bad.tdm", "--stations", STATIONS)
    assert run.exit_code == 2
    assert re.search(rf"bad.tdm, line \d+: .*{reason}", run.stderr)


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        (["--cd-every", 60], "vareq orbit"),
        (["--accelerations", 0], "vareq orbit"),
        (["--find-burns"], "--burn"),
        (["--sigma", "rnage=1"], "Did you mean 'range'"),
        (["--sigma", "range"], "range=20"),
        (["--sigma", "range=-1"], "positive"),
        (["--estimate", "alnog"], "Did you mean 'along'"),
        (["--estimate-station", "Wset"], "Did you mean 'West'"),
        (["--epoch", "2023-03-01"], "within 30 days"),
        (["--epoch", "noon"], "not an epoch"),
        (["--residuals", STATIONS], "overwritten"),
    ],
)
def test_bad_options(day, words, reason):
    run = track(day, "--stations", STATIONS, *words)
    assert run.exit_code == 2 and reason in run.stderr


def test_what_is_missing_is_asked_for(day, tmp_path):
    assert "--stations" in track(day).stderr
    simulate_tracking(tmp_path / "a.tdm", STATIONS, EPOCH, STATE, {"range": 1}, days=0.2)
    assert "--start" in track(tmp_path / "a.tdm", "--stations", STATIONS).stderr
    falling = opm(tmp_path / "a.opm", [0, 7e6, 0, 500, 0, 400])
    assert "falls into the Earth" in track(tmp_path / "a.tdm", "--stations", STATIONS, "--start", falling).stderr


def test_a_time_beyond_the_orbit_asks_for_a_prediction():
    data = ROOT / "examples" / "tracking" / "short.tdm"
    with pytest.raises(ValueError, match="larger `predict`"):
        fit_tracking(data, STATIONS).states([86400.0])
    assert np.isfinite(fit_tracking(data, STATIONS, predict=1).states([86400.0])[0]).all()
