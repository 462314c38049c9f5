"""Users' tables, in whatever form they were saved."""

from ._files import TableFiles, TableSource
from ._table import Column, Table
from ._text import decode, double_byte_readings, read_bytes

__all__ = ["Column", "Table", "TableFiles", "TableSource", "decode", "double_byte_readings", "read_bytes"]
