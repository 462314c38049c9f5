"""The output of `vareq fit`."""

from __future__ import annotations

import csv
import html
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._messages import spreadsheet_text
from ..estimate import FitResult, Profile, fit_summary
from ..problem import Problem
from . import _fit_plots
from ._page import paragraph, section, write_page
from ._terminal import show, show_table

_SERIES_HEADINGS = ("series", "used", "edited out", "residual RMS")
_PROFILE_HEADINGS = ("95% likelihood interval", "from", "to")
_PIECE_HEADINGS = ("parameter", "from", "to", "estimate", "± σ")
_MOST_PIECES = 500
_END_NOTES = {"found": "", "bound": " (its bound)", "open": " (open)"}
# Past this many unknowns, the covariance is left to the Python interface.
_LARGEST_MATRIX = 500


def as_data(
    result: FitResult, notices: Sequence[str] = (), profiles: Sequence[Profile] | None = None
) -> dict[str, Any]:
    keys = (
        "converged message names estimate sigma fixed at_bound undetermined ssr variance_factor n_observations "
        "degrees_of_freedom covariance_scaled estimated_sigma log_likelihood aic bic starts warnings"
    )
    data = {key: getattr(result, key) for key in keys.split()}
    data["covariance"] = result.covariance if len(result.names) <= _LARGEST_MATRIX else None
    data["series"] = [dict(zip(("name", "used", "rejected", "rms"), row, strict=True)) for row in _series(result)]
    data["iterations"] = [{"ssr": iteration.ssr, "damped": iteration.damped} for iteration in result.iterations]
    data["pieces"] = {name: vars(pieces) for name, pieces in result.pieces.items()}
    data["notices"] = list(notices)
    if profiles is not None:
        data["profiles"] = {profile.name: vars(profile) for profile in profiles}
    return data


def _series(result: FitResult) -> list[tuple[str, int, int, float]]:
    return [
        (one.name, int(np.count_nonzero(~np.isnan(one.observed) & ~one.rejected)), int(one.rejected.sum()), one.rms)
        for one in result.series
    ]


def _series_rows(result: FitResult) -> list[tuple[str, ...]]:
    return [
        (name, str(used), str(rejected), f"{rms:.4g}" + (" (of ln)" if one.transform else ""))
        for one, (name, used, rejected, rms) in zip(result.series, _series(result), strict=True)
    ]


def _profile_rows(result: FitResult, profiles: Sequence[Profile]) -> list[tuple[str, ...]]:
    def end(value: float, kind: str, sigma: float) -> str:
        return "not found" if kind == "failed" else fit_summary.shown(value, sigma, least=4) + _END_NOTES[kind]

    return [
        (
            one.name,
            end(one.low, one.low_end, result.sigma[one.name]),
            end(one.high, one.high_end, result.sigma[one.name]),
        )
        for one in profiles
    ]


def show_result(result: FitResult, notices: Sequence[str] = (), profiles: Sequence[Profile] = ()) -> None:
    show(fit_summary.headline(result) + "\n", "bold green" if result.converged else "bold red")
    show_table(fit_summary.HEADINGS, fit_summary.rows(result))
    show()
    if profiles:
        show_table(_PROFILE_HEADINGS, _profile_rows(result, profiles))
        show()
    show_table(_SERIES_HEADINGS, _series_rows(result))
    show("\n" + "\n".join([*fit_summary.remarks(result), *notices]))
    for line in fit_summary.warnings(result):
        show(line, "bold yellow")


def write_residuals(result: FitResult, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["series", "time", "observed", "computed", "residual", "sigma", "rejected"])
        for one in result.series:
            name = spreadsheet_text(one.name)
            columns = one.times, one.observed, one.computed, one.residuals, one.sigma, one.rejected.astype(int)
            present = ~np.isnan(one.observed)
            writer.writerows(
                (name, *row) for row in zip(*(column[present].tolist() for column in columns), strict=True)
            )


def write_report(result: FitResult, problem: Problem, path: Path, profiles: Sequence[Profile] = ()) -> None:
    equations = "\n".join(f"{name} = {text}" for name, text in problem.equations.items())
    parts = [
        "" if result.converged else paragraph("This fit did not converge. Below is the best estimate found.", True),
        fit_summary.as_html(result, result.warnings, whole=True),
        *map(paragraph, problem.notices),
        section(
            "Fit and residuals",
            fit_summary.html_table(_SERIES_HEADINGS, _series_rows(result)),
            *_fit_plots.fits_and_residuals(result, problem.time_label),
        ),
        _profile_section(result, profiles) if profiles else "",
        _pieces_section(result) if result.pieces else "",
        section("Correlations", _fit_plots.correlations(result)),
        section("Convergence", _fit_plots.convergence(result)),
        section("Model", f"<pre>{html.escape(equations)}</pre>"),
    ]
    write_page(path, problem.title, parts)


def _pieces_section(result: FitResult) -> str:
    rows = [
        (name, f"{float(start):.10g}", f"{float(end):.10g}", fit_summary.shown(value, sigma), f"{sigma:.3g}")
        for name, one in result.pieces.items()
        for start, end, value, sigma in zip(one.edges, one.edges[1:], one.values.tolist(), one.sigma, strict=False)
    ]
    note = paragraph("--json gives the rest.") if len(rows) > _MOST_PIECES else ""
    return section("Pieces", fit_summary.html_table(_PIECE_HEADINGS, rows[:_MOST_PIECES]), note)


def _profile_section(result: FitResult, profiles: Sequence[Profile]) -> str:
    table = fit_summary.html_table(_PROFILE_HEADINGS, _profile_rows(result, profiles))
    return section("Likelihood intervals", table, _fit_plots.profiles(result, profiles))
