"""The orbit commands on real files: how well and how fast they fit, how well a fit predicts, and how its cost grows."""

import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import vareq
from vareq import orbit

from .measure import SHARED_DATA, least_times, table, whole_process

TIDES = {"ocean_tides": SHARED_DATA / "tides" / "fes2004_Cnm-Snm-30.dat.gz"}
ECOM = {"radiation": "ecom2", "estimate": "radial"}
LAGEOS_2 = "sp3/ilrsa.orb.lageos2.160319.v35.sp3"
LAGEOS_1 = "sp3/nsgf.orb.lageos1.260502.v80.sp3.gz"
IGS = "sp3/igs19362.sp3c"
CODE = "sp3/COD0MGXFIN_20230500000_01D_05M_ORB.SP3.gz"
GRACE_FO = "tracking/grace-fo-d-2024-02-18.sp3.gz"
GRACE_B, FIXES = "tracking/grace-b-2010-07-27.sp3.gz", "tracking/grace-b-2010-07-27-fixes.csv.gz"
SENTINEL = "tracking/sentinel-3a-2018-12-24.sp3.gz"
FITS = [
    ("LAGEOS-2 160319, week", LAGEOS_2, {}),
    ("LAGEOS-2 160319, week", LAGEOS_2, TIDES),
    ("LAGEOS-1 260502, week", LAGEOS_1, TIDES | {"no_subdaily": None}),
    ("igs19362, 32 satellites", IGS, {}),
    ("igs19362, 32 satellites", IGS, ECOM),
    ("CODE 2023-050, 118 satellites", CODE, ECOM),
    ("GRACE-FO", GRACE_FO, {"days": 1}),
    ("GRACE-FO", GRACE_FO, {"days": 1, "cd_every": 90}),
    ("GRACE-FO", GRACE_FO, {"days": 1, "accelerations": 30}),
    ("GRACE-B, fixes", FIXES, {"area": 1, "mass": 480, "cd_every": 180}),
    ("SPOT-5, day", "tracking/spot-5-2010-06-28-burns.sp3.gz", {"find_burns": None}),
    ("ISS, two days", "tracking/iss-2023-04-28-reboost.oem.gz", {"find_burns": None, "cd_every": 360}),
]
#: With the days that are fitted. The rest of each file is predicted.
PREDICTIONS = [
    ("LAGEOS-2", LAGEOS_2, 4, TIDES),
    ("GPS, median of 32", IGS, 0.5, {}),
    ("GPS, median of 32", IGS, 0.5, ECOM),
    ("Sentinel-3A, 804 km", SENTINEL, 1, TIDES),
    ("GRACE-FO, 483 km", GRACE_FO, 1, TIDES),
    ("GRACE-FO, 483 km", GRACE_FO, 1, TIDES | {"cd_every": 90}),
    ("GRACE-FO, 483 km", GRACE_FO, 1, TIDES | {"accelerations": 30}),
]
LASER = [
    ("LAGEOS-1 260502", False),
    ("LAGEOS-1 260502", True),
    ("LAGEOS-2 260502", False),
    ("LAGEOS-2 260502", True),
    ("LAGEOS-1 260207", True),
    ("LAGEOS-2 160214", False),
]


def words_of(options):
    pairs = [(f"--{name.replace('_', '-')}", value) for name, value in options.items()]
    return [word for pair in pairs for word in pair if word is not None]


def shown(options):
    words = ["FILE" if isinstance(word, Path) else str(word) for word in words_of(options)]
    return f"`{' '.join(words)}`" if words else ""


def rms(vectors):
    return float(np.sqrt(np.nanmean(np.square(vectors).sum(axis=1))))


def laser_ranges():
    folder, rows = SHARED_DATA / "laser", []
    stations = [next((folder / "stations").glob(pattern)) for pattern in ("SLRF2020*", "ecc_xyz*", "*.blq")]
    for title, biases in LASER:
        files = folder / title.lower().replace("-", "").replace(" ", "-")
        options = TIDES | {"biases": None} if biases else TIDES
        words = [*sorted(files.glob("*.np*")), "--start", next(files.glob("*.s[pg]*")), *words_of(options)]
        found, seconds = whole_process("track", *words, *(word for file in stations for word in ("--stations", file)))
        rows.append([title, shown(options), f"{1e3 * found['rms']['range']:.1f}", f"{seconds:.1f}"])
    table("Laser ranges", ["arc", "options", "RMS, mm", "seconds"], rows)


def fits():
    rows = []
    for title, file, options in FITS:
        found, seconds = whole_process("orbit", SHARED_DATA / file, *words_of(options))
        satellites = found["satellites"].values()
        burns = ", ".join(f"{burn['along']:.4f}" for fit in satellites for burn in fit["burns"])
        median = np.median([fit["rms_3d"] for fit in satellites])
        rows.append([title, shown(options), f"{median:.3f}", burns, f"{seconds:.1f}"])
    table("Real orbits", ["arc", "options", "median 3-D RMS, m", "burns along-track, m/s", "seconds"], rows)


def errors_against(fit, precise, name, rows):
    sky = orbit.Sky(precise.epoch, precise.times[-1] / 86400)
    return fit.result.trajectory(precise.times[rows]).state[:, :3] - precise.in_gcrs(sky, name)[rows]


def predictions():
    rows = []
    for title, file, days, options in PREDICTIONS:
        source = orbit.read_positions(SHARED_DATA / file)
        ahead, later = source.times[-1] / 86400 - days, source.times > 86400 * days
        found = orbit.fit_sp3(source, days=days, predict=ahead, **options)
        fitted = np.median([fit.rms_3d for fit in found.values()])
        predicted = np.median([rms(errors_against(fit, source, name, later)) for name, fit in found.items()])
        rows.append(
            [title, shown(options), f"{24 * days:.0f}", f"{fitted:.3f}", f"{24 * ahead:.0f}", f"{predicted:.2f}"]
        )
    table("Prediction", ["orbit", "options", "hours fitted", "RMS, m", "hours predicted", "RMS, m"], rows)

    (fit,) = orbit.fit_sp3(SHARED_DATA / FIXES, area=1, mass=480, cd_every=180).values()
    precise = orbit.read_positions(SHARED_DATA / GRACE_B)
    error = rms(errors_against(fit, precise, "L10", precise.times <= fit.times[-1]))
    print(f"\nThe orbit through the GRACE-B fixes is {error:.2f} m from the precise one.")


def generated_low_orbit(path, days):
    """Fixes every minute at 480 km, with an along-track force that the fit's model lacks."""
    sky, times = orbit.Sky("2024-02-01", days), np.arange(0, 86400 * days + 1, 60)
    common = [orbit.Gravity(orbit.read_gravity(), 90), orbit.Sun(), orbit.Moon(), orbit.SolidTides(), orbit.PoleTides()]
    model = orbit.ForceModel(sky, [*common, orbit.Relativity(), orbit.Empirical(["along"])])
    state, params = [6.86e6, 0, 0, 0, 130, 7622], model.defaults | {"along": -1e-7}
    states = vareq.propagate(model, state, times, params, stm=False, sensitivity=False).state
    fixed = np.einsum("tij,tj->ti", sky.rotation(times), states[:, :3])
    dates = np.datetime64("2024-02-01T00:00:00") + times
    rows = [f"{date},{x:.3f},{y:.3f},{z:.3f}\n" for date, (x, y, z) in zip(dates, fixed, strict=True)]
    path.write_text("".join(["utc,x_m,y_m,z_m\n", *rows]))
    return orbit.read_positions(path)


def scaling():
    with tempfile.TemporaryDirectory() as folder:
        source = generated_low_orbit(Path(folder, "fixes.csv"), 10)
    fit = partial(orbit.fit_sp3, source, area=1, mass=600, accelerations=30, predict=0)
    one, ten = least_times([partial(fit, days=1), fit], 2)
    print(f"\nWith accelerations every 30 minutes, ten generated days take {ten / one:.1f} times as long as one.")


def main():
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        if SHARED_DATA.is_dir():
            fits()
            laser_ranges()
            predictions()
        else:
            print("\nThe real orbits are skipped: their files are not beside this checkout.")
        scaling()


if __name__ == "__main__":
    main()
