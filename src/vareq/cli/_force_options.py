"""The options that choose an orbit's forces and unknowns. Their names are those of `ForceOptions`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import click

from ._common import FILE

_OPTIONS = (
    click.option("--gravity", type=FILE, metavar="FILE.gfc", help="An ICGEM field. Default: ITU_GRACE16."),
    click.option("--degree", type=int, metavar="N", help="The field's degree. Default: 90, 70, 30 or 12, by height."),
    click.option("--partials-degree", type=int, metavar="N", help="A lower degree for the variational equations."),
    click.option("--ocean-tides", type=FILE, help="The IERS's fes2004_Cnm-Snm.dat."),
    click.option("--eop", type=FILE, help="Earth orientation: an IERS finals2000A or C04 file."),
    click.option("--subdaily/--no-subdaily", default=True, help="Sub-daily Earth orientation. Default: on."),
    click.option("--space-weather", type=FILE, help="CelesTrak's SW-All.csv, for drag."),
    click.option(
        "--radiation",
        type=click.Choice(["sphere", "ecom1", "ecom2"]),
        default="sphere",
        show_default=True,
        help="The model of sunlight's pressure.",
    ),
    click.option("--cd-every", type=float, metavar="MINUTES", help="Estimate cd for each such interval."),
    click.option("--accelerations", type=float, metavar="MINUTES", help="Estimate three for each such interval."),
    click.option("--burn", "burns", multiple=True, metavar="TIME[,SECONDS]", help="A burn's start in UTC. Repeatable."),
    click.option("--find-burns", is_flag=True, help="Search for burns, and estimate them."),
    click.option("--estimate", multiple=True, metavar="NAME", help="A further unknown, such as gm, radial or C2_0."),
    click.option("--fix", multiple=True, metavar="NAME", help="A usual unknown to leave out, such as cr or along."),
    click.option("--area", type=float, metavar="M2", help="The cross-section, in m²."),
    click.option("--mass", type=float, metavar="KG", help="The mass, in kg."),
)


def force_options(run: Callable[..., bool]) -> Callable[..., bool]:
    for option in reversed(_OPTIONS):
        run = option(run)
    return run


def force_files(options: Mapping[str, Any]) -> list[Path | None]:
    """The inputs among them, which no output may overwrite."""
    return [options[name] for name in ("gravity", "ocean_tides", "eop", "space_weather")]
