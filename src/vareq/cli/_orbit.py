"""`vareq orbit`."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import click

from ._common import FILE, check_outputs, command, complain, print_json, progress
from ._force_options import force_files, force_options


@command
@click.argument("file", type=FILE)
@click.option("--sat", multiple=True, metavar="ID", help="Such as G05 or L52. May be repeated. Default: all.")
@click.option("--days", type=float, metavar="D", help="Fit only the first D days.")
@click.option("--time-system", metavar="NAME", help="Of a table of fixes whose header does not say: UTC, GPS, TAI, ...")
@force_options
@click.option("--oem", type=FILE, help="Write a CCSDS OEM. With several satellites, each id joins the name.")
@click.option(
    "--predict", type=float, default=1.0, metavar="D", show_default=True, help="Days of prediction in the OEM."
)
@click.option("--report", type=FILE, metavar="FILE.html", help="Write a self-contained report with plots.")
def orbit(
    file: Path,
    time_system: str | None,
    sat: tuple[str, ...],
    oem: Path | None,
    report: Path | None,
    as_json: bool,
    **options: Any,
) -> bool:
    """Fit a dynamic orbit to each satellite of an SP3 file, an OEM or a table of fixes."""
    try:
        from ..orbit.determination._fit import choose_satellites, fit_sp3
        from ..orbit.formats import read_positions
    except ImportError as error:
        raise ValueError(str(error)) from None
    from ..report import orbit_report as output
    from ..report import require_matplotlib

    source = read_positions(file, time_system)
    chosen = choose_satellites(source, sat)
    oems = {name: _named_for(name, oem) if len(chosen) > 1 else oem for name in chosen if oem}
    check_outputs([report, *oems.values()], [file, *force_files(options)])
    if report:
        require_matplotlib()
    if not oem:
        # Only an OEM shows the prediction. A negative one is still refused.
        options["predict"] = min(options["predict"], 0.0)
    with progress(len(chosen)) as advance:
        fits = fit_sp3(source, chosen, progress=advance, **options)

    troubles = fits.failures | {name: fit.result.message for name, fit in fits.items() if not fit.result.converged}
    for name, reason in troubles.items():
        complain(f"{name}: {reason}")
    if as_json:
        print_json(output.as_data(fits))
    else:
        output.show_fits(fits)
    for name in oems.keys() - troubles.keys():
        fits[name].write_oem(oems[name])
    if report:
        output.write_report(fits, file.name, report)
    return not troubles


def _named_for(satellite: str, path: Path) -> Path:
    """An OEM's object may have any name, slashes included."""
    return path.with_stem(path.stem + "-" + re.sub(r"[^\w-]", "_", satellite))
