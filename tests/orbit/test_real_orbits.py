"""The accuracy of `vareq orbit` on real files. test_low_orbits.py and test_sp3_fits.py have generated twins."""

import numpy as np
import pytest
from helpers import command_json

from vareq import orbit
from vareq.orbit.determination._burn_search import find_burns

GRACE_FO = "tracking/grace-fo-d-2024-02-18.sp3.gz"
GRACE_B = "tracking/grace-b-2010-07-27.sp3.gz"
SPOT_5 = "tracking/spot-5-2010-06-28-burns.sp3.gz"
ECOM = ["--radiation", "ecom2", "--estimate", "radial"]


def fitted(*words):
    return list(command_json("orbit", *words)["satellites"].values())


def seconds_between(one, other):
    return abs((np.datetime64(one) - np.datetime64(other)) / np.timedelta64(1, "s"))


@pytest.mark.parametrize(
    ("file", "words", "limit"),
    [("ilrsa.orb.lageos2.160319.v35.sp3", [], 0.020), ("nsgf.orb.lageos1.260502.v80.sp3.gz", ["--no-subdaily"], 0.030)],
)
def test_lageos_with_ocean_tides(shared_data, file, words, limit):
    tides = shared_data / "tides" / "fes2004_Cnm-Snm-30.dat.gz"
    (fit,) = fitted(shared_data / "sp3" / file, "--ocean-tides", tides, *words)
    assert (len(fit["estimate"]), fit["warnings"], fit["n_rejected"]) == (12, [], 0)
    assert fit["rms_3d"] < limit


@pytest.mark.parametrize(
    ("file", "limit"), [("igs19362.sp3c", 0.020), ("COD0MGXFIN_20230500000_01D_05M_ORB.SP3.gz", 0.025)]
)
def test_navigation_satellites_with_ecom(shared_data, file, limit):
    fits = fitted(shared_data / "sp3" / file, *ECOM, "--find-burns")
    assert np.median([fit["rms_3d"] for fit in fits]) < limit
    assert not any(fit["burns"] for fit in fits)


@pytest.mark.parametrize(("words", "limit"), [(["--cd-every", 90], 0.16), (["--accelerations", 30], 0.010)])
def test_a_day_of_grace_fo(shared_data, words, limit):
    (fit,) = fitted(shared_data / GRACE_FO, "--days", 1, *words)
    assert (fit["rms_3d"] < limit, fit["n_rejected"]) == (True, 0)
    assert 2 < fit["estimate"]["cd"] < 6


def test_fixes_give_a_better_orbit_than_they_are(shared_data):
    file = shared_data / "tracking" / "grace-b-2010-07-27-fixes.csv.gz"
    (fit,) = orbit.fit_sp3(file, area=1, mass=480, cd_every=180, predict=0.01).values()
    precise = orbit.read_positions(shared_data / GRACE_B)
    errors = fit.result.trajectory(precise.times).state[:, :3] - precise.in_gcrs(orbit.Sky(precise.epoch, 1), "L10")
    assert np.sqrt(np.square(errors).sum(axis=1).mean()) < 0.5


def test_both_burns_of_spot_5(shared_data):
    (fit,) = fitted(shared_data / SPOT_5, "--find-burns")
    assert fit["rms_3d"] < 0.10
    for burn, epoch in zip(fit["burns"], ["2010-06-28T18:08:04", "2010-06-28T18:58:23"], strict=True):
        assert burn["along"] == pytest.approx(0.0121, abs=1e-4)
        assert seconds_between(burn["epoch"], epoch) < 30


def test_reboost_of_the_iss(shared_data):
    (fit,) = fitted(shared_data / "tracking" / "iss-2023-04-28-reboost.oem.gz", "--find-burns", "--cd-every", 360)
    (burn,) = fit["burns"]
    assert burn["along"] == pytest.approx(1.10, abs=0.005)
    assert seconds_between(burn["start"], "2023-04-30T00:31:00") < 30
    assert burn["duration"] == pytest.approx(718, abs=30)


@pytest.mark.parametrize("file", [GRACE_FO, GRACE_B, "tracking/sentinel-3a-2018-12-24.sp3.gz"])
def test_quiet_files_have_no_burn(shared_data, field, file):
    source = orbit.read_positions(shared_data / file)
    sky, (name,) = orbit.Sky(source.epoch, 2), source.positions
    reference = source.times, source.in_gcrs(sky, name)
    forces = [orbit.Gravity(field, 70, 8), orbit.Sun(), orbit.Moon(), orbit.SolidTides(), orbit.Drag(1, 500, reference)]
    assert find_burns(orbit.ForceModel(sky, forces), *reference) == []
