"""`vareq compare`."""

from __future__ import annotations

import math
from pathlib import Path

import click

from .._messages import suggestion
from ._common import FILE, check_outputs, command, print_json, progress


@command
@click.argument("names", nargs=-1, metavar="[NAME]...")
@click.option("--plot", type=FILE, help="Draw time against error into this picture.")
def compare(names: tuple[str, ...], plot: Path | None, as_json: bool) -> bool:
    """Compare DDEABM with SciPy's integrators.

    A name is a problem (kepler, oscillator, eccentric, arenstorf, stiff), or one of the paper's
    programs, to be fitted on each integrator. By default all run, in about a minute.
    """
    from ..paper import FIT_ALLOWANCE, MODE_BY_INTEGRATOR, NAMES, PROBLEMS, SCIPY_METHODS, integrators_for, refit, sweep
    from ..report import compare_report as report
    from ..report import require_matplotlib

    known = [*PROBLEMS, *NAMES]
    for name in names:
        if name not in known:
            raise ValueError(f"There is no problem or program {name!r}. {suggestion(name, known)}")
    chosen = dict.fromkeys(names or known)
    sweeps = [(name, integrator) for name in chosen if name in PROBLEMS for integrator in integrators_for(name)]
    refits = [
        (name, integrator) for name in chosen if name in NAMES for integrator in (*MODE_BY_INTEGRATOR, *SCIPY_METHODS)
    ]
    check_outputs([plot])
    if plot:
        require_matplotlib(plot)
        if not sweeps:
            raise ValueError(f"--plot draws the problems, so name one of {', '.join(PROBLEMS)}.")

    runs, fits = [], []
    with progress(len(sweeps) + len(refits)) as advance:
        for name, integrator in sweeps:
            runs += sweep(name, integrator)
            advance(f"{name}, {integrator}")
        for name, integrator in refits:
            fits.append(refit(name, integrator, math.inf if names else FIT_ALLOWANCE))
            advance(f"{name}, {integrator}")
    if as_json:
        print_json({"runs": runs, "fits": fits})
    else:
        report.show_runs(runs)
        if fits:
            report.show_fits(fits)
    if plot:
        report.plot_runs(runs, plot)
    return True
