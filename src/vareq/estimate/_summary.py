"""A result in words, as plain text and as HTML."""

from __future__ import annotations

import html
import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._messages import listing

if TYPE_CHECKING:
    from ._result import FitResult

HEADINGS = ("unknown", "estimate", "± σ", "")
_MOST_ROWS = 60


def shown(value: Any, sigma: float) -> str:
    """`value` to seven digits, or to more if its σ calls for them."""
    digits = 7
    if value != 0 and 0 <= sigma < math.inf:
        needed = math.floor(math.log10(abs(float(value)))) - math.floor(math.log10(sigma or 1e-40)) + 3
        digits = max(digits, needed)
    if isinstance(value, float):
        return f"{value:.{min(digits, 16)}g}"
    return str(value) if digits > 16 else f"{float(value):.{digits}g}"


def rows(result: FitResult) -> list[tuple[str, ...]]:
    notes = dict.fromkeys(result.at_bound, "on its bound") | dict.fromkeys(result.undetermined, "undetermined")
    return [
        (name, shown(value, result.sigma[name]), f"{result.sigma[name]:.3g}", notes.get(name, ""))
        for name, value in result.estimate.items()
    ]


def headline(result: FitResult) -> str:
    count = len(result.iterations)
    return f"Converged in {count} iteration{'s' * (count != 1)}." if result.converged else result.message


def remarks(result: FitResult) -> list[str]:
    lines = [
        f"{result.n_observations} observations, {result.degrees_of_freedom} degrees of freedom, "
        f"weighted SSR {result.ssr:.7g}, variance factor {result.variance_factor:.4g}."
    ]
    if result.covariance_scaled and result.degrees_of_freedom <= 0:
        lines.append("With no degrees of freedom, σ can only come from the observations' own: give `sigma`.")
    elif result.covariance_scaled:
        lines.append("σ is scaled by the variance factor, since not every observation has a stated σ.")
    else:
        lines.append("σ follows from the observations' stated σ, and is not scaled by the variance factor.")
    if rejected := int(np.count_nonzero(result.rejected)):
        lines.append(f"{rejected} observation(s) were edited out.")
    if result.fixed:
        lines.append(f"Fixed: {listing(f'{name} = {value}' for name, value in result.fixed.items())}.")
    return lines


def warnings(result: FitResult) -> list[str]:
    return [f"Warning: {sentence}" for sentence in result.warnings]


def _shortened(result: FitResult) -> list[tuple[str, ...]]:
    """Shared parameters come last, so the middle is what is left out."""
    table, half = rows(result), _MOST_ROWS // 2
    return table if len(table) <= _MOST_ROWS else [*table[:half], ("...", "", "", ""), *table[-half:]]


def as_text(result: FitResult) -> str:
    table = [HEADINGS, *_shortened(result)]
    name, value, sigma = (max(len(row[column]) for row in table) for column in range(3))
    lines = [f"{row[0]:<{name}}  {row[1]:>{value}}  {row[2]:>{sigma}}  {row[3]}".rstrip() for row in table]
    return "\n".join([headline(result), "", *lines, "", *remarks(result), *warnings(result)])


def html_table(headings: Sequence[str], table: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    return f"<table><thead>{line('th', headings)}</thead><tbody>{''.join(line('td', r) for r in table)}</tbody></table>"


def as_html(result: FitResult, whole: bool = False) -> str:
    notes = "<br>".join(map(html.escape, remarks(result)))
    table = html_table(HEADINGS, rows(result) if whole else _shortened(result))
    doubts = "".join(f'<p class="failed">{html.escape(line)}</p>' for line in warnings(result))
    return f"<div><p><b>{html.escape(headline(result))}</b></p>{doubts}{table}<p>{notes}</p></div>"
