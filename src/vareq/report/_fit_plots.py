"""The pictures of a fit's report, as HTML."""

from __future__ import annotations

import math
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._precision import DOUBLE, Array
from .._printable import printable
from ..dynamics import MODEL_ERRORS
from ..estimate import FitResult, Profile, Series
from ._figures import as_html, panels, powers_of_ten
from ._page import paragraph

_MOST_SERIES, _MOST_POINTS, _MOST_UNKNOWNS = 24, 20_000, 40
_DATA, _MODEL, _REJECTED = "#0072b2", "#d55e00", "#c62828"
_CURVE_POINTS = 800


def fits_and_residuals(result: FitResult, time_label: str = "t") -> Iterator[str]:
    first = 0
    for arc, design in enumerate(result._point.adjustment.designs):
        of_arc = result.series[first : min(first + len(design.series), _MOST_SERIES)]
        first += len(design.series)
        grids = [_grid(_finite(series.times)) for series in of_arc]
        try:
            curves = result._curves(arc, grids)
        except MODEL_ERRORS:
            curves = [None] * len(grids)
        for series, grid, curve in zip(of_arc, grids, curves, strict=True):
            if series.times.size:
                yield _fit_and_residuals(series, grid, curve, printable(time_label))
    if len(result.series) > _MOST_SERIES:
        yield paragraph(f"Only the first {_MOST_SERIES} series are drawn. --residuals writes them all.")


def _finite(times: Array) -> Array:
    return times[times != np.inf].astype(DOUBLE)


def calls_for_log(values: Array) -> bool:
    """Whether they span decades, and a linear axis would crowd half of them into its first twentieth."""
    positive = np.unique(values[values > 0])
    return bool(positive.size >= 4 and values.min() >= 0 and np.median(positive) < 0.05 * positive[-1])


def _grid(times: Array) -> Array:
    if not calls_for_log(times):
        return np.linspace(times.min(), times.max(), _CURVE_POINTS) if times.size else times
    first = times[times > 0].min()
    return np.union1d(np.linspace(times.min(), first, 40), np.geomspace(first, times.max(), _CURVE_POINTS))


def _log_x(axes: Any, values: Array) -> None:
    if values.min() > 0:
        axes.set_xscale("log")
    else:
        # Linear up to the first decade, so that 0 has a place.
        axes.set_xscale("symlog", linthresh=10 ** math.floor(math.log10(values[values > 0].min())), linscale=0.6)
        axes.xaxis.get_major_locator().set_params(numticks=7)
    powers_of_ten(axes.xaxis)


def _fit_and_residuals(series: Series, grid: Array, curve: Array | None, time_label: str) -> str:
    with panels(1, 2, (9.5, 2.6)) as (figure, ((left, right),)), warnings.catch_warnings(action="ignore"):
        if calls_for_log(times := _finite(series.times)):
            _log_x(left, times)
            _log_x(right, times)
        if (at_rest := series.times == np.inf).any():
            _draw_at_rest(left, right, series, at_rest)
        _draw_points(left, series, series.observed, "observed")
        if series.rejected.any():
            outliers = series.times[series.rejected], series.observed[series.rejected]
            left.plot(*outliers, "x", color=_REJECTED, label="edited out")
        _draw_points(right, series, series.residuals, None)
        if curve is not None and grid.size:
            left.plot(grid, curve, color=_MODEL, linewidth=1.2, label="fitted")
        if series.transform and not np.isnan(series.observed).all():
            seen = np.concatenate([series.observed, series.computed]).astype(DOUBLE)
            low, high = np.nanmin(seen), np.nanmax(seen)
            if high > 20 * low:
                left.set(yscale="log", ylim=(low / 2, high * 2))
                powers_of_ten(left.yaxis)
        right.axhline(0, color=_MODEL, linewidth=1)
        left.set(title=textwrap.shorten(printable(series.name), 60), xlabel=time_label)
        right.set(title="ln(observed / computed)" if series.transform else "observed − computed", xlabel=time_label)
        figure.legend(loc="outside right center")
        return as_html(figure, f"Fit and residuals of {series.name}")


def _draw_at_rest(left: Any, right: Any, series: Series, rows: Array) -> None:
    """Observations of the steady state stand on the right edge, which is marked ∞."""
    kept, rejected = rows & ~series.rejected, rows & series.rejected
    for axes, values, marker, colour in (
        (left, series.observed[kept], ">", _DATA),
        (left, series.observed[rejected], "x", _REJECTED),
        (left, series.computed[rows], "_", _MODEL),
        (right, series.residuals[kept], ">", _DATA),
    ):
        style = {"transform": axes.get_yaxis_transform(), "clip_on": False, "markersize": 12 if marker == "_" else 5}
        axes.plot(np.ones(values.size), values.astype(DOUBLE), marker, color=colour, **style)
    for axes in (left, right):
        axes.annotate("∞", (1, 1), xycoords="axes fraction", ha="center", va="bottom")
        axes.spines["right"].set(visible=True, linestyle=":")
        if rows.all():
            axes.set_xticks([])


def _draw_points(axes: Any, series: Series, values: Array, label: str | None) -> None:
    kept = np.flatnonzero(~series.rejected)[:: 1 + values.size // _MOST_POINTS]
    axes.plot(
        series.times[kept], values[kept], "o", color=_DATA, markersize=3.5 if kept.size < 300 else 1.5, label=label
    )


def profiles(result: FitResult, found: Sequence[Profile]) -> str:
    # Shared parameters come last, and matter most.
    drawn = found[-_MOST_SERIES:]
    columns = min(len(drawn), 3)
    rows = math.ceil(len(drawn) / columns)
    size = (3.1 * columns + 0.2, 2.2 * rows + 0.4)
    with panels(rows, columns, size) as (figure, grid), warnings.catch_warnings(action="ignore"):
        for axes, profile in zip(grid.flat, drawn, strict=False):
            _draw_profile(axes, profile, result.sigma[profile.name])
        for axes in grid.flat[len(drawn) :]:
            axes.set_visible(False)
        for axes in grid[:, 0]:
            axes.set_ylabel("rise in χ²")
        figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
        picture = as_html(figure, "The profile of the likelihood by each unknown")
    return picture + (paragraph(f"The last {len(drawn)} unknowns.") if len(drawn) < len(found) else "")


def _draw_profile(axes: Any, profile: Profile, sigma: float) -> None:
    values = profile.values
    if values[0] > 0 and values[-1] > 100 * values[0]:
        _log_x(axes, values)
        grid = np.geomspace(values[0], values[-1], 400)
    else:
        axes.locator_params(axis="x", nbins=4)
        grid = np.linspace(values[0], values[-1], 400)
    axes.plot(values, profile.rise, "o-", color=_DATA, markersize=3, label="profile")
    axes.plot(grid, ((grid - profile.estimate) / sigma) ** 2, "--", color="0.5", linewidth=1, label="from ±σ")
    axes.axhline(profile.threshold, color=_MODEL, linewidth=1, label=f"{100 * profile.level:g}%")
    lowest = min(profile.rise.min(), 0.0) - 0.05 * profile.threshold
    axes.set(xlabel=printable(profile.name), ylim=(lowest, 1.8 * profile.threshold))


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
