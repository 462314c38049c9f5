"""Orbits from laser ranges, simulated and real, by a plain `fit`."""

from types import SimpleNamespace

import erfa
import numpy as np
import pytest

import vareq
from vareq import orbit
from vareq.orbit.earth import Epoch
from vareq.orbit.measurements import Conventions, LaserPass, read_crd, read_stations, simulate_crd

STATE = np.array([6982173.9, 1498792.8, 10037435.0, 4367.52, -2464.04, -2660.18])
PLACES = {"9001": (13, 49, 600), "9002": (115, -29, 240), "9003": (-116, 33, 1800), "9004": (-71, -16, 2500)}
STATIONS = {name: erfa.gd2gc(2, *np.radians(place[:2]), place[2]) for name, place in PLACES.items()}


def models_of(passes, sky, stations):
    names = sorted({one.station for one in passes})
    return {
        name: LaserPass.model([one for one in passes if one.station == name], sky, stations[name], Conventions())
        for name in names
    }


def test_a_simulated_day_gives_back_its_orbit_biases_and_station(tmp_path, field):
    sky = orbit.Sky("2016-12-31T12:00:00", days=1)  # with a leap second
    forces = orbit.ForceModel(sky, [orbit.Gravity(field, 4)])
    times = np.arange(100.0, 86000, 120)
    truth = vareq.propagate(forces, STATE, times, forces.defaults, t0=0, rtol=1e-13).state
    files = tmp_path / "ranges.np2", tmp_path / "stations.snx"
    count = simulate_crd(*files, sky, times, truth, STATIONS, biases={"9002": 0.3})
    moved = tmp_path / "moved.csv"
    moved.write_text("name,x,y,z\n9003," + ",".join(map(str, STATIONS["9003"] - [4, -2, 3])) + "\n")

    models = models_of(read_crd(files[0]), sky, read_stations([files[1], moved]))
    models["9001"].add_time_bias("late")
    models["9002"].add_bias("bias")
    models["9003"].add_station_offset(["dx", "dy", "dz"])
    data = [vareq.Observations(model.times, model.observed, model, sigma=0.005) for model in models.values()]
    gm = {"gm": {"value": forces.defaults["gm"], "fixed": True}}
    result = vareq.fit(forces, data, STATE + np.repeat([100, 0.1], 3), gm, t0=0)

    assert result.converged
    assert result.n_observations == count > 200
    assert result.variance_factor == pytest.approx(1, abs=0.25)
    right = dict(zip(forces.states, STATE, strict=True)) | {"late": 0, "bias": 0.3, "dx": 4, "dy": -2, "dz": 3}
    assert max(abs(result.estimate[name] - value) / result.sigma[name] for name, value in right.items()) < 3.5
    assert result.sigma["dx"] < 0.01


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"stations": {"Roof": STATIONS["9001"]}}, "four digits"),
        ({"stations": {"9001": [1, 2, 3]}}, "on the ground"),
        ({"satellite": "a\nH8"}, "letters and digits"),
        ({"biases": {"1": 0.1}}, "not among the stations"),
        ({"min_elevation": 90}, "No station sees"),
        ({"times": [1.0, 2.0]}, "a row of six"),
    ],
)
def test_the_simulator_refuses(tmp_path, sky, change, message):
    arguments = {"times": [60.0], "states": [STATE], "stations": STATIONS} | change
    with pytest.raises(ValueError, match=message):
        simulate_crd(tmp_path / "a", tmp_path / "b", sky, **arguments)


def fit_week(data, name, field, biases, estimate_placeholders=False):
    """With equal weights, and without the points beyond four times the RMS of all stations."""
    folder, stations = data / "laser" / name, read_stations(sorted((data / "laser/stations").iterdir()))
    passes = [one for file in sorted(folder.glob("*.np*")) for one in read_crd(file)]
    published = orbit.read_positions(next(file for file in folder.iterdir() if ".np" not in file.name))
    placeholders = {one.station for one in passes if stations.why_unusable(one.station, one.epoch)}
    passes = [one for one in passes if estimate_placeholders or one.station not in placeholders]

    times = np.concatenate([one.times + one.epoch.since(published._epoch) for one in passes])
    node = max(published.times.searchsorted(times.min()) - 1, 4)
    start = min(published.times[node], times.min()) - 60
    sky = orbit.Sky(Epoch(published._epoch.mjd, published._epoch.seconds + start), (times.max() - start + 60) / 86400)
    nodes, positions = published.times - start, published.in_gcrs(sky, *published.positions)
    near = slice(node - 4, node + 5)
    polynomial = np.polynomial.polynomial.polyfit((nodes[near] - nodes[node]) / 1e3, positions[near], 8)
    forces = [orbit.Gravity(field, 30, partials_degree=8), orbit.Sun(), orbit.Moon(), orbit.Relativity()]
    forces += [orbit.SolidTides(), orbit.PoleTides(), orbit.OceanTides(data / "tides/fes2004_Cnm-Snm-30.dat.gz", 8)]
    forces += [
        orbit.RadiationPressure(0.2827, 406.9),
        orbit.Empirical(["along"]) if times.size < 100 else orbit.Empirical(),
    ]
    forces = orbit.ForceModel(sky, forces)

    models = models_of(passes, sky, stations)
    for station, model in models.items():
        if station in placeholders:
            model.add_station_offset(["dx", "dy", "dz"])
        elif biases:
            model.add_bias(f"bias_{station}", prior=1.0)
    state = np.append(polynomial[0], polynomial[1] / 1e3)
    params = forces.defaults | {"gm": {"value": forces.defaults["gm"], "fixed": True}}
    values, is_first = [model.observed.copy() for model in models.values()], True
    while True:
        series = [vareq.Observations(m.times, v, m, sigma=0.01) for m, v in zip(models.values(), values, strict=True)]
        result = vareq.fit(forces, series, state, params, nodes[node], edit=is_first)
        assert result.converged
        rms = np.sqrt(np.nanmean(np.concatenate([one.residuals[~one.rejected] for one in result.series]) ** 2))
        blunders = [np.abs(one.residuals) > 4 * rms for one in result.series]
        if not is_first and not any(map(np.any, blunders)):
            break
        is_first = False
        for kept, rows in zip(values, blunders, strict=True):
            kept[rows] = np.nan
    inside = (nodes >= nodes[node]) & (nodes <= times.max() - start)
    error = result.trajectory(nodes[inside]).state[:, :3] - positions[inside]
    radial = (error * positions[inside]).sum(axis=1) / np.linalg.norm(positions[inside], axis=1)
    edited = np.isnan(np.concatenate(values)).mean()
    return SimpleNamespace(result=result, rms=rms, edited=edited, radial=np.sqrt(np.mean(radial**2)))


@pytest.mark.parametrize(
    ("name", "biases", "limit"),
    [("lageos1-260502", False, 0.010), ("lageos2-160214", False, 0.012)],
)
def test_real_ranges_fit_to_a_centimetre(shared_data, field, name, biases, limit):
    week = fit_week(shared_data, name, field, biases)
    assert week.rms < limit
    assert week.edited <= 0.04
    assert week.radial < (0.015 if "260502" in name else 0.1)


def test_a_placeholder_is_moved_to_where_other_weeks_put_it(shared_data, field):
    week = fit_week(shared_data, "lageos2-260502", field, biases=True, estimate_placeholders=True)
    assert [week.result.estimate[name] for name in ("dx", "dy", "dz")] == pytest.approx([46.61, -2.80, 38.09], abs=0.05)
    assert week.rms < 0.006
    assert week.radial < 0.015
