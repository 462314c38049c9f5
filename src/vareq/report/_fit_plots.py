"""The pictures of a fit's report, as HTML."""

from __future__ import annotations

import textwrap
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._precision import Array
from ..estimate._result import FitResult, Series
from ..integrate._status import IntegrationError
from ._figures import as_html, panels, powers_of_ten
from ._page import paragraph

_MOST_SERIES, _MOST_POINTS, _MOST_UNKNOWNS = 24, 20_000, 40
_DATA, _MODEL, _REJECTED = "#0072b2", "#d55e00", "#c62828"


def fits_and_residuals(result: FitResult) -> Iterator[str]:
    for number, series in enumerate(result.series[:_MOST_SERIES]):
        with panels(1, 2, (9.5, 2.6)) as (figure, ((left, right),)), warnings.catch_warnings(action="ignore"):
            _draw_points(left, series, series.observed, "observed")
            if series.rejected.any():
                outliers = series.times[series.rejected], series.observed[series.rejected]
                left.plot(*outliers, "x", color=_REJECTED, label="edited out")
            _draw_points(right, series, series.residuals, None)
            _draw_model(left, result, number)
            right.axhline(0, color=_MODEL, linewidth=1)
            left.set(title=textwrap.shorten(series.name, 60), xlabel="t")
            right.set(title="observed − computed", xlabel="t")
            figure.legend(loc="outside right center")
            yield as_html(figure, f"Fit and residuals of {series.name}")
    if len(result.series) > _MOST_SERIES:
        yield paragraph(f"Only the first {_MOST_SERIES} series are drawn. --residuals writes them all.")


def _draw_points(axes: Any, series: Series, values: Array, label: str | None) -> None:
    kept = np.flatnonzero(~series.rejected)[:: 1 + values.size // _MOST_POINTS]
    axes.plot(
        series.times[kept], values[kept], "o", color=_DATA, markersize=3.5 if kept.size < 300 else 1.5, label=label
    )


def _draw_model(axes: Any, result: FitResult, number: int) -> None:
    observed = result.series[number].times
    times = np.linspace(observed.min(), observed.max(), 800)
    try:
        curve = result._curve(number, times)
    except IntegrationError:
        return
    if curve is not None:
        axes.plot(times, curve, color=_MODEL, linewidth=1.2, label="fitted")


def correlations(result: FitResult) -> str:
    if len(result.names) > 50 * _MOST_UNKNOWNS:
        return paragraph("There are too many unknowns to draw.")
    # Shared parameters come last, and matter most.
    names, matrix = result.names[-_MOST_UNKNOWNS:], result.correlation[-_MOST_UNKNOWNS:, -_MOST_UNKNOWNS:]
    side = min(8.0, 2.2 + 0.4 * len(names))
    with panels(1, 1, (side + 1, side)) as (figure, ((axes,),)), warnings.catch_warnings(action="ignore"):
        figure.colorbar(axes.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1), shrink=0.8)
        axes.set_xticks(range(len(names)), names, rotation=45, ha="right")
        axes.set_yticks(range(len(names)), names)
        axes.grid(False)
        for (row, column), value in np.ndenumerate(matrix if len(names) <= 12 else np.zeros((0, 0))):
            colour = "white" if abs(value) > 0.6 else "black"
            axes.text(column, row, f"{value:.2f}", ha="center", va="center", fontsize=8, color=colour)
        picture = as_html(figure, "Correlations of the estimates")
    return picture + (paragraph(f"The last {len(names)} unknowns.") if len(names) < len(result.names) else "")


def convergence(result: FitResult) -> str:
    sums = np.maximum([*(iteration.ssr for iteration in result.iterations), result.ssr], 1e-300)
    damped = [number + 1 for number, iteration in enumerate(result.iterations) if iteration.damped]
    with panels(1, 1, (6, 2.8)) as (figure, ((axes,),)):
        axes.semilogy(sums, "o-", color=_DATA, markersize=4)
        if damped:
            axes.semilogy(damped, sums[damped], "s", color=_MODEL, markersize=5, label="after a damped step")
            axes.legend()
        axes.set(xlabel="iteration", ylabel="weighted SSR", ylim=(sums.min() / 4, sums.max() * 4))
        axes.xaxis.get_major_locator().set_params(integer=True)
        powers_of_ten(axes.yaxis)
        return as_html(figure, "The weighted sum of squared residuals by iteration")
