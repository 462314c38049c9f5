"""`vareq track`."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import click

from ._common import FILE, check_outputs, command, complain, print_json, progress
from ._force_options import force_files, force_options

_NEED_POSITIONS = {
    "cd_every": "--cd-every needs a file of positions, and `vareq orbit`. Fit shorter arcs, each with its own cd.",
    "accelerations": "--accelerations needs a file of positions, and `vareq orbit`. Try --estimate linear.",
    "find_burns": "--find-burns needs a file of positions, and `vareq orbit`. Give each burn's time with --burn.",
}


@command
@click.argument("files", nargs=-1, required=True, type=FILE, metavar="FILE...")
@click.option("--stations", multiple=True, type=FILE, help="SINEX, eccentricities, BLQ or a table. Repeatable.")
@click.option("--start", type=FILE, help="The first guess: SP3, CPF, OEM, OPM or TLE. Default: from the angles.")
@click.option("--sat", "satellite", metavar="ID", help="The satellite's name in --start and --against, such as G16.")
@click.option("--epoch", metavar="TIME", help="Of the state, in UTC. Default: an OPM's, or the first measurement's.")
@click.option("--sigma", multiple=True, metavar="KIND=VALUE", help="In m, m/s, Hz or degrees. Default: from residuals.")
@click.option("--biases", is_flag=True, help="Estimate a bias for each station and kind.")
@click.option("--pass-biases", is_flag=True, help="Estimate a bias for each pass and kind.")
@click.option("--time-biases", is_flag=True, help="Estimate an error of each station's clock.")
@click.option("--estimate-station", "estimate_stations", multiple=True, metavar="NAME", help="Estimate its position.")
@click.option("--edit/--no-edit", default=True, help="Leave out blunders. Default: on.")
@click.option("--aberration", is_flag=True, help="Right ascensions and declinations still hold the annual aberration.")
@click.option("--round-trip", is_flag=True, help="Two-way radio values are the whole round trip, not half of it.")
@click.option("--centre-of-mass", type=float, metavar="M", help="From a laser target's reflectors to its centre.")
@force_options
@click.option("--set", "first_guess", multiple=True, metavar="NAME=VALUE", help="A force's value, such as cr=2.")
@click.option("--against", type=FILE, help="Give the distance from the orbit in this SP3, CPF or OEM.")
@click.option("--oem", type=FILE, help="Write a CCSDS OEM, with covariance.")
@click.option(
    "--predict", type=float, default=1.0, metavar="D", show_default=True, help="Days of prediction in the OEM."
)
@click.option("--opm", type=FILE, help="Write a CCSDS OPM, with covariance.")
@click.option("--residuals", type=FILE, metavar="FILE.csv", help="Write a table of all residuals.")
@click.option("--report", type=FILE, metavar="FILE.html", help="Write a self-contained report with plots.")
def track(
    files: tuple[Path, ...],
    stations: tuple[Path, ...],
    oem: Path | None,
    opm: Path | None,
    residuals: Path | None,
    report: Path | None,
    as_json: bool,
    **options: Any,
) -> bool:
    """Determine an orbit from laser ranges (CRD), or from radio tracking or angles (CCSDS TDM)."""
    for name, reason in _NEED_POSITIONS.items():
        if (value := options.pop(name)) is not None and value is not False:
            raise ValueError(reason)
    options["sigma"] = _assignments(options["sigma"], "--sigma", "range=20")
    options["first_guess"] = _assignments(options["first_guess"], "--set", "cr=2")
    try:
        from ..orbit.tracking import fit_tracking
    except ImportError as error:
        raise ValueError(str(error)) from None
    from ..report import require_matplotlib
    from ..report import track_report as output

    inputs = [*files, *stations, options["start"], options["against"], *force_files(options)]
    check_outputs([oem, opm, residuals, report], inputs)
    if report:
        require_matplotlib()
    if not oem:
        # Only an OEM shows the prediction. A negative one is still refused.
        options["predict"] = min(options["predict"], 0.0)
    with progress(None) as advance:
        fit = fit_tracking(files, stations, progress=advance, **options)

    if as_json:
        print_json(output.as_data(fit))
    else:
        output.show_fit(fit)
    if residuals:
        fit.write_residuals(residuals)
    if report:
        output.write_report(fit, report)
    if not fit.converged or fit.result.undetermined:
        reason = "The measurements do not determine every unknown" if fit.converged else "The fit did not converge"
        complain(reason + (", so no orbit is written." if oem or opm else "."))
        return False
    if oem:
        fit.write_oem(oem)
    if opm:
        fit.write_opm(opm)
    return True


def _assignments(texts: tuple[str, ...], flag: str, example: str) -> dict[str, float]:
    values = {}
    for text in (part for entry in texts for part in entry.split(",")):
        name, _, number = text.partition("=")
        try:
            value = float(number)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise ValueError(f"{flag} takes a name and a number, such as {example}, not {text!r}.")
        values[name.strip()] = value
    return values
