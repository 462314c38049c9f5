"""The report of `vareq paper`."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..paper import Outcome
from ._figures import panels, powers_of_ten
from ._terminal import show, show_table


def as_data(outcome: Outcome) -> dict[str, Any]:
    result = outcome.result
    return {
        "names": result.names,
        "estimate": list(result.estimate.values()),
        "error": outcome.errors(),
        "relative_error": outcome.relative_errors(),
        "published_error": outcome.published("errors"),
        "reproduced": outcome.reproduced,
        "checks": outcome.checks(),
        "iterations": [
            {"correction": iteration.correction, "misclosures": outcome.statistics(loop)}
            for loop, iteration in enumerate(result.iterations)
        ],
    }


def show_outcome(outcome: Outcome, with_log: bool) -> None:
    scenario, result = outcome.scenario, outcome.result
    title, section = scenario.data["title"], scenario.data["section"]
    show(f"{scenario.name}: {title} (section {section}, {len(result.iterations)} loops)", "bold")
    if with_log:
        _show_log(outcome)
    figures = zip(
        result.estimate.items(), outcome.errors(), outcome.relative_errors(), outcome.published("errors"), strict=True
    )
    rows = [(name, str(value), *(f"{error:.1e}" for error in errors)) for (name, value), *errors in figures]
    show_table(("unknown", "estimate", "error", "relative", "paper's error"), rows)
    for check in outcome.checks():
        show(
            f"{check.what}: {check.value:.1e} {'<=' if check.passed else '>'} {check.limit:.1e}",
            "dim" if check.passed else "red",
        )
    show("Reproduced." if outcome.reproduced else "Not reproduced.", "green" if outcome.reproduced else "bold red")
    show()


def _show_log(outcome: Outcome) -> None:
    for loop, iteration in enumerate(outcome.result.iterations):
        show(f"iteration {loop}")
        for kind, s in outcome.statistics(loop).items():
            show(f"  {kind:<10} ave/std/rms   {s.mean: .16e} {s.std: .16e} {s.rms: .16e}")
            show(f"  {kind:<10} max/iep/ista  {s.max: .16e} {s.max_epoch:4} {s.max_station}")
            show(f"  {kind:<10} min/iep/ista  {s.min: .16e} {s.min_epoch:4} {s.min_station}")
        show(f"  {'correction':<24} " + " ".join(f"{value: .16e}" for value in iteration.correction))


def plot_convergence(outcomes: Sequence[Outcome], experiment: Sequence[Outcome], path: Path) -> None:
    """`experiment` holds toyorb4 and toyorb4x."""
    with panels(1, 2, (10, 4), sharey=True) as (figure, ((left, right),)):
        for axes, title, chosen in ((left, "Convergence", outcomes), (right, "Right and wrong S(t₀)", experiment)):
            for outcome in chosen:
                start = [float(outcome.scenario.data["start"][name]) for name in outcome.result.names]
                estimates = [start, *(iteration.estimate for iteration in outcome.result.iterations)]
                errors = [np.abs(outcome.relative_errors(estimate)).max() for estimate in estimates]
                axes.semilogy(errors, "o-", markersize=3, label=outcome.scenario.name)
            axes.set(title=title, xlabel="loops")
            axes.xaxis.get_major_locator().set_params(integer=True)
            axes.legend()
            powers_of_ten(axes.yaxis)
        left.set_ylabel("largest relative error")
        figure.savefig(path)
