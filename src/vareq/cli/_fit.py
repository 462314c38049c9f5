"""`vareq fit`."""

from __future__ import annotations

from pathlib import Path

import click

from ._common import FILE, check_outputs, command, print_json, progress


@command
@click.argument("problem_file", type=FILE, metavar="PROBLEM.toml")
@click.option("--report", type=FILE, metavar="FILE.html", help="Write a self-contained report with plots.")
@click.option("--residuals", type=FILE, metavar="FILE.csv", help="Write every observation with its residual.")
def fit(problem_file: Path, report: Path | None, residuals: Path | None, as_json: bool) -> bool:
    """Fit the equations of a problem file to its observations."""
    from ..problem._problem import load
    from ..report import _fit as output
    from ..report._figures import require_matplotlib

    problem = load(problem_file)
    check_outputs([report, residuals], problem.files)
    if report:
        require_matplotlib()
    with progress(None) as advance:
        result = problem.fit(progress=lambda iteration: advance(f"SSR {iteration.ssr:.7g}"))
    if as_json:
        print_json(output.as_data(result))
        if not result.converged:
            click.echo(result.message, err=True)
    else:
        output.show_result(result)
    if residuals:
        output.write_residuals(result, residuals)
    if report:
        output.write_report(result, problem, report)
    return result.converged
