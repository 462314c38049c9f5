"""The output of `vareq orbit`."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from .._precision import Array
from ..estimate import fit_summary
from ..orbit.determination._result import FittedBurn, OrbitFit, OrbitFits
from ._figures import as_html, panels
from ._page import paragraph, section, write_page
from ._terminal import show, show_table

_DIRECTIONS = ("radial", "along-track", "cross-track")
_HEADINGS = ("satellite", "positions", *_DIRECTIONS, "3-D RMS (m)", "")
_UNITS = "The state is in the GCRS, in m and m/s, and empirical accelerations are in m/s²."
_FORMAL = "σ is formal: it treats the residuals as independent, so it is too small."
_FREE = "With free accelerations, small residuals only mean that the curve follows the file."


def _rms(fit: OrbitFit) -> Array:
    return np.sqrt((fit.residuals**2).mean(axis=0))


def as_data(fits: OrbitFits) -> dict[str, Any]:
    satellites = {
        name: {
            "converged": fit.result.converged,
            "epoch": fit.epoch,
            "n_positions": fit.times.size,
            "n_rejected": fit.rejected.size,
            "rms_3d": fit.rms_3d,
            **dict(zip(("rms_radial", "rms_along", "rms_cross"), _rms(fit), strict=True)),
            "estimate": fit.estimate,
            "sigma": fit.sigma,
            "burns": [asdict(burn) for burn in fit.burns],
            "pieces": {unknown: asdict(pieces) for unknown, pieces in fit.result.pieces.items()},
            "warnings": fit._issued + fit.result.warnings,
        }
        for name, fit in fits.items()
    }
    return {"satellites": satellites, "failures": fits.failures}


def _overview(fits: OrbitFits) -> list[tuple[str, ...]]:
    rows = [
        (
            name,
            str(fit.times.size),
            *(f"{rms:.3f}" for rms in (*_rms(fit), fit.rms_3d)),
            _verdict(fit),
        )
        for name, fit in fits.items()
    ]
    return rows + [(name, "", "", "", "", "", "failed") for name in fits.failures]


def _verdict(fit: OrbitFit) -> str:
    if not fit.result.converged:
        return "not converged"
    return "see its warnings" if fit.warnings else ""


def _describe_burn(burn: FittedBurn) -> str:
    when = f"from {burn.start} UTC, for {burn.duration:.0f} s" if burn.duration else f"at {burn.epoch} UTC"
    parts = f"radial {burn.radial:.3g}, along-track {burn.along:.4g}, cross-track {burn.cross:.3g}"
    return f"A burn of {burn.delta_v:.4g} m/s {when}: {parts}."


def _remarks(fit: OrbitFit) -> list[str]:
    lines = [_describe_burn(burn) for burn in fit.burns]
    for name, pieces in fit.result.pieces.items():
        lines.append(
            f"{name} has {pieces.values.size} pieces, from {pieces.values.min():.3g} to {pieces.values.max():.3g}."
        )
    return lines + [_FREE] * ("radial" in fit.result.pieces)


def _caption(fit: OrbitFit) -> str:
    return f"{fit.satellite} at {fit.epoch} UTC. {fit.description}."


def show_fits(fits: OrbitFits) -> None:
    for fit in fits.values():
        show(_caption(fit), "bold")
        show_table(fit_summary.HEADINGS, fit_summary.rows(fit.result))
        for line in _remarks(fit):
            show(line)
        for sentence in fit.result.warnings:
            show(f"Warning: {sentence}", "bold yellow")
        show()
    show(f"{_UNITS}\n{_FORMAL}\n")
    show_table(_HEADINGS, _overview(fits))
    if len(fits) > 1:
        show(f"\nMedian 3-D RMS: {np.median([fit.rms_3d for fit in fits.values()]):.3f} m", "bold")


def write_report(fits: OrbitFits, source: str, path: Path) -> None:
    parts = [paragraph(f"{name}: {reason}", failed=True) for name, reason in fits.failures.items()]
    parts += [fit_summary.html_table(_HEADINGS, _overview(fits)), paragraph(f"{_UNITS} {_FORMAL}")]
    for name, fit in fits.items():
        summary = fit_summary.as_html(fit.result, fit.result.warnings, whole=True)
        words = paragraph(" ".join([_caption(fit), *_remarks(fit)]))
        parts.append(section(name, words, _residual_plot(fit), summary))
    write_page(path, f"Orbits fitted to {source}", parts)


def _residual_plot(fit: OrbitFit) -> str:
    with panels(3, 1, (9, 4), sharex=True) as (figure, grid):
        for axes, direction, residuals in zip(grid.flat, _DIRECTIONS, fit.residuals.T, strict=True):
            axes.plot((fit.times - fit.times[0]) / 3600, residuals, ".", markersize=2.5, color="#0072b2")
            axes.set_ylabel(f"{direction} (m)")
        grid.flat[0].set_title("File minus fit")
        grid.flat[-1].set_xlabel(f"hours from {fit.epoch} UTC")
        return as_html(figure, f"Residuals of {fit.satellite}")
