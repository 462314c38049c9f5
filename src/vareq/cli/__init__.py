"""The command `vareq`. Each subcommand imports what it needs when it runs, to keep start-up short."""

import click

from ._compare import compare
from ._fit import fit
from ._orbit import orbit
from ._paper import paper
from ._track import track


@click.group(commands=[paper, compare, fit, orbit, track], context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="vareq")
def main() -> None:
    """Integrate differential equations with their variational equations, and fit them to observations.

    Exit status: 0 done, 1 did not converge or did not reproduce, 2 bad input.
    """
