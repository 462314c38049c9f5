"""A result in words, as plain text and as HTML."""

from __future__ import annotations

import html
import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._messages import listing
from ..._printable import printable
from ..inputs._default_epoch import epoch_remarks
from ..search._starts import count_like

if TYPE_CHECKING:
    from ._result import FitResult

HEADINGS = ("unknown", "estimate", "± σ", "")
# A screenful.
_MOST_ROWS = 60
# All that a double has.
_MOST_DIGITS = 16


def shown(value: Any, sigma: float, least: int = 7) -> str:
    """`value` to `least` digits, or to more if its σ calls for them."""
    digits = least
    if value != 0 and math.isfinite(value) and 0 <= sigma < math.inf:
        needed = math.floor(math.log10(abs(float(value)))) - math.floor(math.log10(sigma or 1e-40)) + 3
        digits = max(digits, needed)
    if isinstance(value, float):
        return f"{value:.{min(digits, _MOST_DIGITS)}g}"
    return str(value) if digits > _MOST_DIGITS else f"{float(value):.{digits}g}"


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
    adjustment = result._point.adjustment
    if adjustment.groups and result.degrees_of_freedom <= 0:
        lines.append("With no degrees of freedom, σ can only come from the observations' own: give `sigma`.")
    elif adjustment.unstated:
        lines.append("σ is scaled by the variance factor, which stands for the variance of observations without a σ.")
    elif not adjustment.groups:
        lines.append("σ follows from the observations' stated σ, and is not scaled by the variance factor.")
    if result.estimated_sigma:
        fractions = [one.name for one in adjustment.groups if adjustment.series[one.members[0]]._rule.fraction]
        found = listing(
            f"{name} {value:.4g}" + " of the computed value" * (name in fractions)
            for name, value in result.estimated_sigma.items()
        )
        lines.append(f"Estimated σ of the observations, by maximum likelihood: {found}.")
    if any(group.name for group in adjustment.groups):
        lines.append("The σ of the unknowns allows for the degrees of freedom that the fit takes from the estimated σ.")
    lines.append(f"Log-likelihood {result.log_likelihood:.7g}, AIC {result.aic:.7g}, BIC {result.bic:.7g}.")
    if len(result.starts) > 1:
        lines.append(f"{count_like(result._point, result.starts)} of {len(result.starts)} starts reached this cost.")
    if joint := adjustment.priors.joint:
        lines.append(f"An earlier fit is the prior of {listing(result.names[slot] for slot in joint.slots)}.")
    if rejected := int(np.count_nonzero(result.rejected)):
        lines.append(f"{rejected} observation(s) were edited out.")
    if result.fixed:
        lines.append(f"Fixed: {listing(f'{name} = {value}' for name, value in result.fixed.items())}.")
    if result.pieces:
        ranges = [
            f"{name} has {one.values.size}, from {float(one.values.min()):.4g} to {float(one.values.max()):.4g}"
            for name, one in result.pieces.items()
        ]
        lines.append(f"Pieces, whose common values are given above: {listing(ranges)}.")
    return lines + epoch_remarks([design.arc for design in adjustment.designs])


def warnings(result: FitResult) -> list[str]:
    return [f"Warning: {sentence}" for sentence in result.warnings]


def _shortened(result: FitResult) -> list[tuple[str, ...]]:
    """Shared parameters come last, so the middle is what is left out."""
    table, half = rows(result), _MOST_ROWS // 2
    return table if len(table) <= _MOST_ROWS else [*table[:half], ("...", "", "", ""), *table[-half:]]


def as_text(result: FitResult) -> str:
    table = [HEADINGS, *_shortened(result)]
    names, values, sigmas, _ = (max(map(len, column)) for column in zip(*table, strict=True))
    lines = [f"{a:<{names}}  {b:>{values}}  {c:>{sigmas}}  {note}".rstrip() for a, b, c, note in table]
    return printable("\n".join([headline(result), "", *lines, "", *remarks(result), *warnings(result)]))


def html_table(headings: Sequence[str], table: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    return f"<table><thead>{line('th', headings)}</thead><tbody>{''.join(line('td', r) for r in table)}</tbody></table>"


def as_html(result: FitResult, sentences: Sequence[str], whole: bool = False) -> str:
    notes = "<br>".join(map(html.escape, remarks(result)))
    table = html_table(HEADINGS, rows(result) if whole else _shortened(result))
    doubts = "".join(f'<p class="failed">Warning: {html.escape(sentence)}</p>' for sentence in sentences)
    return f"<div><p><b>{html.escape(headline(result))}</b></p>{doubts}{table}<p>{notes}</p></div>"
