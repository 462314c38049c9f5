"""The output of `vareq track`."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ..estimate import fit_summary
from ..orbit.measurements import KINDS
from ..orbit.tracking import TrackingFit
from ._figures import as_html, panels
from ._orbit import _describe_burn
from ._page import paragraph, section, write_page
from ._terminal import show, show_table

_HEADINGS = ("station", "kind", "used", "edited", "mean", "RMS", "unit")
_UNITS = (
    "The state is in the GCRS, in m and m/s. Accelerations are in m/s², and biases in the unit of their kind. "
    "σ is formal: it treats the errors as independent."
)
_MARKERS, _COLOURS = "os^Dv", 10


def as_data(fit: TrackingFit) -> dict[str, Any]:
    return {
        "satellite": fit.satellite,
        "converged": fit.converged,
        "epoch": fit.epoch,
        "estimate": fit.estimate,
        "sigma": fit.sigma,
        "rms": fit.rms,
        "n_used": fit.n_used,
        "n_rejected": fit.n_rejected,
        "stations": fit.stations,
        "left_out": fit.left_out,
        "burns": [asdict(burn) for burn in fit.burns],
        "against": fit.against,
        "warnings": fit.warnings,
    }


def _caption(fit: TrackingFit) -> str:
    return f"{fit.satellite} at {fit.epoch} UTC. {fit.description}."


def _station_rows(fit: TrackingFit) -> list[tuple[str, ...]]:
    return [
        (station, kind, str(one.n_used), str(one.n_rejected), _size(one.mean), _size(one.rms), KINDS[kind])
        for station, kinds in fit.stations.items()
        for kind, one in kinds.items()
    ]


def _size(value: float) -> str:
    return "" if np.isnan(value) else f"{value:.4f}" if 1e-3 <= abs(value) < 1 else f"{value:.4g}"


def _verdict(fit: TrackingFit) -> list[str]:
    sizes = ", ".join(f"{kind} {size:.4g} {KINDS[kind]}" for kind, size in fit.rms.items())
    outcome = "Converged" if fit.converged else "NOT CONVERGED"
    lines = [f"{outcome}, with {fit.n_used} measurements used and {fit.n_rejected} edited out. RMS: {sizes}."]
    if apart := fit.against:
        lines.append(
            f"RMS distance from the other orbit, at {apart.n_positions} positions: {apart.rms_3d:.3f} m "
            f"(radial {apart.rms_radial:.3f}, along-track {apart.rms_along:.3f}, cross-track {apart.rms_cross:.3f})."
        )
    return lines + [_describe_burn(burn) for burn in fit.burns]


def show_fit(fit: TrackingFit) -> None:
    show(_caption(fit), "bold")
    show_table(fit_summary.HEADINGS, fit_summary.rows(fit.result))
    show(f"\n{_UNITS}\n")
    show_table(_HEADINGS, _station_rows(fit))
    show()
    for line in _verdict(fit):
        show(line, "bold")
    for sentence in fit.warnings:
        show(f"Warning: {sentence}", "bold yellow")


def write_report(fit: TrackingFit, path: Path) -> None:
    parts = [paragraph(line, failed=not fit.converged) for line in _verdict(fit)]
    parts += [paragraph(f"Warning: {sentence}", failed=True) for sentence in fit.warnings]
    parts += [section(f"Residuals of {kind.replace('_', ' ')}", _residual_plots(fit, kind)) for kind in fit.rms]
    parts.append(section("Stations", fit_summary.html_table(_HEADINGS, _station_rows(fit))))
    estimates = fit_summary.html_table(fit_summary.HEADINGS, fit_summary.rows(fit.result))
    parts.append(section("Estimates", paragraph(f"{_caption(fit)} {_UNITS}"), estimates))
    write_page(path, f"The orbit of {fit.satellite} from tracking data", parts)


def _residual_plots(fit: TrackingFit, kind: str) -> str:
    """A station keeps its marker in all three panels, so the last is the legend of the others."""
    table, everyone = fit.residuals, list(fit.stations)
    names = [name for name, kinds in fit.stations.items() if kind in kinds]
    # A blunder would set the scale, so those far off are drawn at the edge.
    edge = 1.3 * np.abs(table.residual[table.used & (table.kind == kind)]).max(initial=0.0) or np.inf
    residuals = np.clip(table.residual, -edge, edge)
    with panels(3, 1, (9, 7.5), sharey=True) as (figure, grid):
        for place, name in enumerate(names):
            own, number = (table.station == name) & (table.kind == kind), everyone.index(name)
            style = {"marker": _MARKERS[number // _COLOURS % len(_MARKERS)], "color": f"C{number % _COLOURS}"}
            beside = place + 0.6 * (table.time - table.time[0]) / (np.ptp(table.time) or 1.0) - 0.3
            for axes, x in zip(grid.flat, (table.time / 3600, table.elevation, beside), strict=True):
                axes.plot(x[own & table.used], residuals[own & table.used], linestyle="", markersize=2.5, **style)
                axes.plot(x[own & ~table.used], residuals[own & ~table.used], "x", markersize=4, color="0.45")
        for axes, label in zip(grid.flat, (f"hours from {fit.epoch} UTC", "elevation (°)", "station"), strict=True):
            axes.set(xlabel=label, ylabel=f"residual ({KINDS[kind]})")
        grid.flat[0].set_title("Observed minus computed. Crosses were edited out, and far ones are drawn at the edge.")
        grid.flat[2].set_xticks(range(len(names)), names, rotation=90 if len(names) > 8 else 0)
        return as_html(figure, f"Residuals of {kind} by time, elevation and station")
