"""Users' tables, in whatever form they were saved.

``TableFiles().table(TableSource(file), time, columns)`` gives a `Table`, whose `numbers`, `times` and `instants`
read a column. ``notices.announce()`` of the `TableFiles` then tells which rows were left out.
"""

from ._files import TableFiles
from ._layout import Column
from ._series import Series, read_series
from ._table import Table, TableSource, TimeColumn, time_columns
from ._text import decode, double_byte_readings, read_bytes
from ._times import Stamp, TimeAxis, Times, axis_from, is_stamp, read_stamp

__all__ = [
    "Column",
    "Series",
    "Stamp",
    "Table",
    "TableFiles",
    "TableSource",
    "TimeAxis",
    "TimeColumn",
    "Times",
    "axis_from",
    "decode",
    "double_byte_readings",
    "is_stamp",
    "read_bytes",
    "read_series",
    "read_stamp",
    "time_columns",
]
