"""A result in words, as plain text and as HTML."""

from __future__ import annotations

import html
import math
from collections.abc import Iterable, Sequence
from typing import Any, Protocol

import numpy as np

from ..._messages import listing
from ..._precision import Array
from ..._printable import printable
from ..search._iteration import Iteration
from ._pieces import Pieces

HEADINGS = ("unknown", "estimate", "± σ", "")
_MOST_ROWS = 60


class Result(Protocol):
    """What is shown of a `FitResult`."""

    converged: bool
    message: str
    warnings: list[str]
    iterations: list[Iteration]
    sigma: dict[str, float]
    estimated_sigma: dict[str, float]
    at_bound: list[str]
    undetermined: list[str]
    n_observations: int
    degrees_of_freedom: int
    ssr: float
    variance_factor: float
    _has_unstated: bool
    _epoch_remarks: list[str]
    #: The names in `estimated_sigma` whose σ is relative.
    _fractions: list[str | None]

    @property
    def estimate(self) -> dict[str, Any]: ...
    @property
    def fixed(self) -> dict[str, Any]: ...
    @property
    def pieces(self) -> dict[str, Pieces]: ...
    @property
    def rejected(self) -> Array: ...


def shown(value: Any, sigma: float, least: int = 7) -> str:
    """`value` to `least` digits, or to more if its σ calls for them."""
    digits = least
    if value != 0 and math.isfinite(value) and 0 <= sigma < math.inf:
        needed = math.floor(math.log10(abs(float(value)))) - math.floor(math.log10(sigma or 1e-40)) + 3
        digits = max(digits, needed)
    if isinstance(value, float):
        return f"{value:.{min(digits, 16)}g}"
    return str(value) if digits > 16 else f"{float(value):.{digits}g}"


def rows(result: Result) -> list[tuple[str, ...]]:
    notes = dict.fromkeys(result.at_bound, "on its bound") | dict.fromkeys(result.undetermined, "undetermined")
    return [
        (name, shown(value, result.sigma[name]), f"{result.sigma[name]:.3g}", notes.get(name, ""))
        for name, value in result.estimate.items()
    ]


def headline(result: Result) -> str:
    count = len(result.iterations)
    return f"Converged in {count} iteration{'s' * (count != 1)}." if result.converged else result.message


def remarks(result: Result) -> list[str]:
    lines = [
        f"{result.n_observations} observations, {result.degrees_of_freedom} degrees of freedom, "
        f"weighted SSR {result.ssr:.7g}, variance factor {result.variance_factor:.4g}."
    ]
    if (result._has_unstated or result.estimated_sigma) and result.degrees_of_freedom <= 0:
        lines.append("With no degrees of freedom, σ can only come from the observations' own: give `sigma`.")
    elif result._has_unstated:
        lines.append("σ is scaled by the variance factor, which stands for the variance of observations without a σ.")
    elif not result.estimated_sigma:
        lines.append("σ follows from the observations' stated σ, and is not scaled by the variance factor.")
    if result.estimated_sigma:
        found = listing(
            f"{name} {value:.4g}" + " of the computed value" * (name in result._fractions)
            for name, value in result.estimated_sigma.items()
        )
        lines.append(f"Estimated σ of the observations, by maximum likelihood: {found}.")
        lines.append("The σ of the unknowns allows for the degrees of freedom that the fit takes from these.")
    if rejected := int(np.count_nonzero(result.rejected)):
        lines.append(f"{rejected} observation(s) were edited out.")
    if result.fixed:
        lines.append(f"Fixed: {listing(f'{name} = {value}' for name, value in result.fixed.items())}.")
    if result.pieces:
        ranges = [
            f"{name} has {one.values.size}, from {float(one.values.min()):.4g} to {float(one.values.max()):.4g}"
            for name, one in result.pieces.items()
        ]
        lines.append(f"Pieces, whose common values are given above: {listing(ranges, 5)}.")
    return lines + result._epoch_remarks


def warnings(result: Result) -> list[str]:
    return [f"Warning: {sentence}" for sentence in result.warnings]


def _shortened(result: Result) -> list[tuple[str, ...]]:
    """Shared parameters come last, so the middle is what is left out."""
    table, half = rows(result), _MOST_ROWS // 2
    return table if len(table) <= _MOST_ROWS else [*table[:half], ("...", "", "", ""), *table[-half:]]


def as_text(result: Result) -> str:
    table = [HEADINGS, *_shortened(result)]
    name, value, sigma = (max(len(row[column]) for row in table) for column in range(3))
    lines = [f"{row[0]:<{name}}  {row[1]:>{value}}  {row[2]:>{sigma}}  {row[3]}".rstrip() for row in table]
    return printable("\n".join([headline(result), "", *lines, "", *remarks(result), *warnings(result)]))


def html_table(headings: Sequence[str], table: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    return f"<table><thead>{line('th', headings)}</thead><tbody>{''.join(line('td', r) for r in table)}</tbody></table>"


def as_html(result: Result, sentences: Sequence[str], whole: bool = False) -> str:
    notes = "<br>".join(map(html.escape, remarks(result)))
    table = html_table(HEADINGS, rows(result) if whole else _shortened(result))
    doubts = "".join(f'<p class="failed">Warning: {html.escape(sentence)}</p>' for sentence in sentences)
    return f"<div><p><b>{html.escape(headline(result))}</b></p>{doubts}{table}<p>{notes}</p></div>"
