"""The commands as whole processes, and two studies of LAGEOS."""

from functools import partial

import numpy as np

import vareq

from .measure import SHARED_DATA, least_times, table, whole_process

LAGEOS_2 = "ilrsa.orb.lageos2.160319.v35.sp3"
GRAVITY = SHARED_DATA / "gravity" / "EGM2008_120.gfc"
GM = 3.986004415e14


def paper():
    rows = []
    for options in ([], ["--mode", "tuned", "--tol", "1e-14"], ["--precision", "extended"], ["--precision", "quad"]):
        programs, seconds = whole_process("paper", *options)
        del programs["toyorb4x"]
        relative = max(np.abs(program["relative_error"]).max() for program in programs.values())
        metres = [f"{np.abs(programs[name]['error'][:3]).max():.1e}" for name in ("kepdc", "kepdc2")]
        rows.append([f"`{' '.join(['vareq paper', *options])}`", f"{relative:.1e}", *metres, f"{seconds:.1f}"])
    table("The paper", ["command", "largest relative error", "kepdc, m", "kepdc2, m", "seconds"], rows)


def lageos_studies():
    from vareq.orbit import fit_sp3, read_gravity, read_sp3

    sp3, field = read_sp3(SHARED_DATA / "sp3" / LAGEOS_2), read_gravity(GRAVITY)

    def fit(**options):
        return fit_sp3(sp3, gravity=field, **options)["L52"]

    def integration(orbit):
        values = orbit.model.defaults | orbit.estimate
        state, params = ([values[name] for name in names] for names in (orbit.model.states, orbit.model.params))
        return lambda: vareq.propagate(orbit.model, state, orbit.times, params, atol=1e-10, atol_partials=1e100)

    rows = []
    for degree in (30, 120):
        jobs = [partial(fit, degree=degree, partials_degree=lower) for lower in (degree, 4)]
        full, cheap = (job() for job in jobs)
        shift = max(abs(cheap.estimate[name] - value) / full.sigma[name] for name, value in full.estimate.items())
        times = least_times([integration(full), integration(cheap), *jobs], 3)
        iterations = f"{len(full.result.iterations)} → {len(cheap.result.iterations)}"
        rows.append([degree, f"{times[1] / times[0]:.2f}", iterations, f"{times[3] / times[2]:.2f}", f"{shift:.3f}"])
    headings = ["field's degree", "one integration ÷ full", "iterations", "whole fit ÷ full", "largest shift, σ"]
    table("Section 6's economy: the partials to degree 4", headings, rows)

    start = {name: value * (1 + 1e-6) for name, value in (fit().estimate | {"gm": GM}).items()}
    gm = fit(estimate=["gm"], first_guess=start).estimate["gm"]
    print(f"\nGM from a start that is off by 1e-6: {gm:.11e}, which is {gm / GM - 1:.1e} from {GM:.9e}.")


def main():
    paper()
    if SHARED_DATA.is_dir():
        lageos_studies()
    else:
        print("\nThe LAGEOS studies are skipped: their file is not beside this checkout.")
