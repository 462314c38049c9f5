"""`read_positions`: one reader for every kind of file that holds positions."""

from __future__ import annotations

import os
import re
import zipfile
from pathlib import Path

from .._text_files import line_error, read_lines
from ..earth._time import tai_offset
from ._ccsds import Message, message_kind
from ._cpf import is_cpf, parse_cpf
from ._ephemeris import Positions
from ._fixes import read_fixes
from ._oem_reader import parse_oem
from ._sp3 import parse_sp3

__all__ = ["Positions", "read_positions"]

# Loose enough for a first line that is cut short, and too strict for a table's comment.
_SP3_START = re.compile(r"#[a-d][PV]|#[a-d ]?[PV ]?\s*\d{4}(\s+\d\d?){4}\s")


def read_positions(file: str | os.PathLike[str], time_system: str | None = None) -> Positions:
    """Read an SP3 file, a CCSDS OEM, an ILRS CPF or a table of Earth-fixed fixes, plain or compressed.

    The kind is told by the content, not by the name.

    Parameters
    ----------
    file : path
        The file to read.
    time_system : str, optional
        Such as "GPS" or "UTC", for a table whose heading does not say. It must not contradict the file.

    Returns
    -------
    Positions
        With ``epoch``, ``times`` in seconds, ``positions`` in metres by satellite, ``frame`` and ``notices``.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from vareq.orbit import read_positions
    >>> rows = ["gps_time,x_km,y_km,z_km", "2024-02-19T00:00:18,7000,0,0", "2024-02-19T00:00:28,6999.5,75,0"]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "fixes.csv")
    ...     _ = path.write_text("\\n".join(rows))
    ...     fixes = read_positions(path)
    >>> fixes.epoch, fixes.positions["L00"][1].tolist()
    ('2024-02-19T00:00:00.000', [6999500.0, 75000.0, 0.0])
    """
    path = Path(file)
    if time_system is not None:
        time_system = time_system.upper()
        tai_offset(time_system, 51544)
    if _is_workbook(path):
        return read_fixes(path, None, time_system)
    lines = read_lines(path)
    number, first = next(((n, line.strip()) for n, line in enumerate(lines, 1) if line.strip()), (1, ""))
    if _SP3_START.match(first):
        positions = parse_sp3(path, lines)
    elif is_cpf(lines):
        positions = parse_cpf(path, lines)
    elif (kind := message_kind(lines)) == "OEM":
        positions = parse_oem(Message(path, lines))
    elif kind:
        raise line_error(path, number, f"this is a CCSDS {kind}, but positions come from an OEM, an SP3 or a table.")
    elif re.match(r"<(!|\?xml|html|head|body)", first, re.IGNORECASE):
        raise line_error(path, number, "this is a web page or other markup, not an orbit. Fetch the file itself again.")
    elif not first:
        raise line_error(path, number, "the file is empty. Fetch it again.")
    else:
        return read_fixes(path, lines, time_system)
    if time_system not in (None, positions.time_system):
        raise ValueError(f"{path} is in {positions.time_system} time, not {time_system}. Give no time system for it.")
    return positions


def _is_workbook(path: Path) -> bool:
    if not path.is_file():
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return "[Content_Types].xml" in archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError):
        return False
