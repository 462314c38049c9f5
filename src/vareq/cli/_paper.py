"""`vareq paper`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from .._precision import PRECISIONS
from ..report import to_json
from ._common import FILE, check_outputs, command, issued_warnings, progress


@command
@click.argument("names", nargs=-1, metavar="[NAME]...")
@click.option("--mode", type=click.Choice(["classic", "tuned"]), help="Default: classic in double, else tuned.")
@click.option("--precision", type=click.Choice(PRECISIONS), default="double", show_default=True)
@click.option("--tol", type=float, metavar="X", help="The integration's tolerance, in place of the paper's.")
@click.option("--loops", type=click.IntRange(1, 1000), metavar="N", help="Loops, in place of the paper's.")
@click.option("--log", is_flag=True, help="List each iteration with the paper's statistics.")
@click.option("--library", type=FILE, metavar="SO", help="Run on this shared library's ddeabm_.")
@click.option("--plot", type=FILE, help="Draw the convergence into this picture.")
def paper(
    names: tuple[str, ...],
    mode: str | None,
    precision: str,
    tol: float | None,
    loops: int | None,
    log: bool,
    library: Path | None,
    plot: Path | None,
    as_json: bool,
) -> bool:
    """Run the paper's programs, and compare the results with the published ones.

    The names are toyorb3, toyorb4, kepdc, kepdc2, sho2, sho3, fho2, fho3 and toyorb4x. By default all run.
    """
    from ..paper import NAMES, run_program
    from ..report import paper_report as report
    from ..report import require_matplotlib, show

    if tol is not None and not 0 < tol < 1:
        raise ValueError(f"--tol must lie between 0 and 1, not {tol}.")
    if library and (mode == "tuned" or precision != "double"):
        raise ValueError("A library's ddeabm_ is classic and in double precision. Leave out --mode and --precision.")
    check_outputs([plot], [library])
    if plot:
        require_matplotlib(plot)
    mode = mode or ("classic" if precision == "double" else "tuned")
    options: dict[str, Any] = {"precision": precision, "tol": tol, "loops": loops, "mode": mode, "library": library}

    chosen, outcomes = dict.fromkeys(names or NAMES), {}
    with progress(len(chosen)) as advance:
        for name in chosen:
            outcomes[name] = run_program(name, **options)
            advance(name)
    reproduced = sum(outcome.reproduced for outcome in outcomes.values())
    if as_json:
        # Every key at the top is a program, which scripts rely on. So each has the warnings.
        programs = {
            name: report.as_data(outcome) | {"warnings": issued_warnings()} for name, outcome in outcomes.items()
        }
        click.echo(to_json(programs))
    else:
        for outcome in outcomes.values():
            report.show_outcome(outcome, log)
        show(f"{reproduced} of {len(outcomes)} reproduced ({mode}, {precision}).", "bold")
    if plot:
        # Given more loops, the wrong S(t0) converges too, which the paper leaves open.
        options["loops"] = loops or (10 if precision == "double" else None)
        experiment = [run_program(name, **options) for name in ("toyorb4", "toyorb4x")]
        report.plot_convergence(list(outcomes.values()), experiment, plot)
    return reproduced == len(outcomes)
