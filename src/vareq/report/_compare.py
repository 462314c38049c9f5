"""The report of `vareq compare`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from ..paper import (
    COMPILED_INTEGRATOR,
    LONGEST_RUN_SECONDS,
    MODE_BY_INTEGRATOR,
    PROBLEMS,
    SCIPY_METHODS,
    FitMeasurement,
    Measurement,
)
from ._figures import panels, powers_of_ten
from ._terminal import show, show_table

_COLOURS = dict(
    zip(
        (*MODE_BY_INTEGRATOR, COMPILED_INTEGRATOR, *SCIPY_METHODS),
        ("#e69f00", "#d55e00", "#d55e00", "#56b4e9", "#0072b2", "#009e73", "#cc79a7", "#777777"),
        strict=True,
    )
)


def _grouped(records: Iterable[Any], field: str) -> dict[str, list[Any]]:
    groups: dict[str, list[Any]] = {}
    for record in records:
        groups.setdefault(getattr(record, field), []).append(record)
    return groups


def show_runs(runs: Sequence[Measurement]) -> None:
    """Each integrator's quickest run at an accuracy that DOP853 and tuned DDEABM both reach."""
    for name, of_problem in _grouped(runs, "problem").items():
        sweeps = _grouped(of_problem, "integrator")
        best = {integrator: min(run.error for run in sweep) for integrator, sweep in sweeps.items()}
        target = float(f"{10 * max(best['DOP853'], best['DDEABM tuned'], 1e-11):.0e}")
        quickest = {
            integrator: min((run for run in sweep if run.error <= target), key=lambda run: run.seconds, default=None)
            for integrator, sweep in sweeps.items()
        }
        ours, rows = quickest["DDEABM tuned"], []
        for integrator, run in quickest.items():
            figures = ["not reached", "", "", ""]
            if run and ours:
                figures = [
                    f"{run.tolerance:.0e}",
                    f"{run.nfev:,}",
                    f"{1e3 * run.seconds:.2f}",
                    f"{run.seconds / ours.seconds:.2f}",
                ]
            rows.append([integrator, *figures, f"{best[integrator]:.1e}"])
        show(f"{PROBLEMS[name]().title}: quickest run within {target:.0e}", "bold")
        show_table(("integrator", "tolerance", "nfev", "ms", "/ tuned", "least error"), rows)
        show()
    if runs:
        show(f"A sweep of tolerances ends with the first run that takes over {LONGEST_RUN_SECONDS} s.\n")


def show_fits(fits: Sequence[FitMeasurement]) -> None:
    programs = _grouped(fits, "program")
    integrators = [name.removeprefix("DDEABM ") for name in _grouped(fits, "integrator")]
    for title, cell in (
        ("largest relative error", lambda fit: f"{fit.relative_error:.0e}" + "*" * (not fit.all_loops)),
        ("seconds", lambda fit: f"{fit.seconds:.3f}"),
    ):
        show(f"The paper's fits on each integrator: {title}", "bold")
        show_table(("program", *integrators), [(name, *map(cell, row)) for name, row in programs.items()])
        show()
    if not all(fit.all_loops for fit in fits):
        show("* Cut short to save time. Name the program to run all its loops.")


def plot_runs(runs: Sequence[Measurement], path: Path) -> None:
    problems = _grouped(runs, "problem")
    columns = min(3, len(problems) + 1)
    rows = len(problems) // columns + 1
    with panels(rows, columns, (3.8 * columns, 3.1 * rows)) as (figure, grid):
        handles = {}
        for axes, (name, of_problem) in zip(grid.flat, problems.items(), strict=False):
            for integrator, sweep in _grouped(of_problem, "integrator").items():
                # Only runs that no other beats in both time and error.
                best = [a for a in sweep if not any(b.error < a.error and b.seconds < a.seconds for b in sweep)]
                (handles[integrator],) = axes.loglog(
                    [max(run.error, 1e-17) for run in best],
                    [1e3 * run.seconds for run in best],
                    "o--" if integrator == COMPILED_INTEGRATOR else "o-",
                    color=_COLOURS[integrator],
                    markersize=3,
                    linewidth=2 if "tuned" in integrator else 1.1,
                )
            axes.invert_xaxis()
            axes.xaxis.get_major_locator().set_params(numticks=6)
            axes.set(xlabel="error (more accurate →)", ylabel="time (ms)")
            axes.set_title(PROBLEMS[name]().title, fontsize=9.5)
            powers_of_ten(axes.xaxis, axes.yaxis)
        for axes in grid.flat[len(problems) :]:
            axes.axis("off")
        grid.flat[-1].legend(handles.values(), handles, loc="center", title="Solid lines share one Python f")
        figure.savefig(path)
