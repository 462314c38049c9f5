"""`vareq orbit`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from ._common import FILE, check_outputs, command, complain, issued_warnings, print_json, progress


@command
@click.argument("sp3_file", type=FILE, metavar="FILE.sp3")
@click.option("--sat", multiple=True, metavar="ID", help="Such as G05 or L52. May be repeated. Default: all.")
@click.option("--days", type=float, metavar="D", help="Fit only the first D days.")
@click.option("--gravity", type=FILE, metavar="FILE.gfc", help="An ICGEM field. Default: EGM96.")
@click.option("--degree", type=int, metavar="N", help="The field's degree. Default: 70, 30 or 12, by height.")
@click.option("--partials-degree", type=int, metavar="N", help="A lower degree for the variational equations.")
@click.option("--estimate", multiple=True, metavar="NAME", help="A further unknown, such as gm, radial or C2_0.")
@click.option("--fix", multiple=True, metavar="NAME", help="A usual unknown to leave out, such as cr or along.")
@click.option("--area", type=float, metavar="M2", help="The cross-section, in m².")
@click.option("--mass", type=float, metavar="KG", help="The mass, in kg.")
@click.option("--oem", type=FILE, help="Write a CCSDS OEM. With several satellites, each id joins the name.")
@click.option(
    "--predict", type=float, default=1.0, metavar="D", show_default=True, help="Days of prediction in the OEM."
)
@click.option("--report", type=FILE, metavar="FILE.html", help="Write a self-contained report with plots.")
def orbit(
    sp3_file: Path, sat: tuple[str, ...], oem: Path | None, report: Path | None, as_json: bool, **options: Any
) -> bool:
    """Fit a dynamic orbit to each satellite of an SP3 file."""
    try:
        from ..orbit.determination._fit import choose_satellites, fit_sp3
        from ..orbit.formats._sp3 import read_sp3
    except ImportError as error:
        raise ValueError(str(error)) from None
    from ..report import _orbit as output
    from ..report._figures import require_matplotlib

    sp3 = read_sp3(sp3_file)
    chosen = choose_satellites(sp3, sat)
    oems = {name: oem.with_stem(f"{oem.stem}-{name}") if len(chosen) > 1 else oem for name in chosen if oem}
    check_outputs([report, *oems.values()], [sp3_file, options["gravity"]])
    if report:
        require_matplotlib()
    with progress(len(chosen)) as advance:
        fits = fit_sp3(sp3, chosen, progress=advance, **options)

    troubles = fits.failures | {name: fit.result.message for name, fit in fits.items() if not fit.result.converged}
    for name, reason in troubles.items():
        complain(f"{name}: {reason}")
    if as_json:
        print_json(output.as_data(fits, issued_warnings()))
    else:
        output.show_fits(fits)
    for name in oems.keys() - troubles.keys():
        fits[name].write_oem(oems[name])
    if report:
        output.write_report(fits, sp3_file.name, report)
    return not troubles
