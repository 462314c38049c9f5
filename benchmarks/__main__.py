"""Prints the tables of docs/benchmarks.md. Name sections to run only those."""

import argparse
import importlib
import warnings

SECTIONS = (
    "integrators",
    "python_f",
    "fits",
    "interpreter",
    "events",
    "starts",
    "stiff",
    "sparse",
    "scaling",
    "resources",
    "commands",
    "orbits",
)

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
chosen = parser.parse_args().sections or SECTIONS
if unknown := set(chosen) - set(SECTIONS):
    parser.error(f"no such section: {', '.join(unknown)}")
# The sweeps ask every integrator for more than it can give.
warnings.simplefilter("ignore")
for section in chosen:
    importlib.import_module(f"benchmarks.{section}").main()
