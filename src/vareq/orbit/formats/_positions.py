"""`read_positions`: one reader for every kind of file that holds positions."""

from __future__ import annotations

import os

from ._ephemeris import Positions
from ._sp3 import read_sp3

__all__ = ["Positions", "read_positions"]


def read_positions(file: str | os.PathLike[str], time_system: str | None = None) -> Positions:
    """Read the positions in a file."""
    return read_sp3(file)
