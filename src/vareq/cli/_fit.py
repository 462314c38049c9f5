"""`vareq fit`."""

from __future__ import annotations

from pathlib import Path

import click

from ._common import FILE, check_outputs, command, complain, print_json, progress


@command
@click.argument("problem_file", type=FILE, metavar="PROBLEM.toml")
@click.option("--report", type=FILE, metavar="FILE.html", help="Write a self-contained report with plots.")
@click.option("--residuals", type=FILE, metavar="FILE.csv", help="Write every observation with its residual.")
@click.option("--profile", is_flag=True, help="Find each unknown's 95% likelihood interval, by fitting again.")
def fit(problem_file: Path, report: Path | None, residuals: Path | None, profile: bool, as_json: bool) -> bool:
    """Fit the equations of a problem file to its observations."""
    from ..problem import load
    from ..report import fit_report as output
    from ..report import require_matplotlib

    problem = load(problem_file)
    check_outputs([report, residuals], problem.files)
    if report:
        require_matplotlib()
    starts = problem.options.get("starts", 1)
    with progress(starts if starts > 1 else None) as advance:
        result = problem.fit(progress=lambda iteration: advance(f"SSR {iteration.ssr:.7g}"))
    profiles = []
    if profile and result.converged:
        with progress(len(result.names)) as advance:
            for name in result.names:
                profiles.append(result.profile(name))
                result.warnings += profiles[-1].warnings
                advance(f"profile of {name}")
    elif profile:
        result.warnings.append("There are no profiles, since they need a converged fit.")
    if as_json:
        print_json(output.as_data(result, problem.notices, profiles if profile else None))
        if not result.converged:
            complain(result.message)
    else:
        output.show_result(result, problem.notices, profiles)
    if residuals:
        output.write_residuals(result, residuals)
    if report:
        output.write_report(result, problem, report, profiles)
    return result.converged
