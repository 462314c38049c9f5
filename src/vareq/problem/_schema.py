"""Reads a problem file's TOML, and checks its keys and their types."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Mapping
from datetime import date, datetime, time
from pathlib import Path
from typing import Any

from .._messages import suggestion
from ..tables import decode, double_byte_readings, read_bytes

FORMAT = 1
MAX_BYTES = 4 << 20

_NUMBER = (int, float)
_COLUMN = (str, int)
Schema = Mapping[str, tuple[type, ...]]

_TIME = (*_NUMBER, str, date, datetime, time)
#: How dates are written. At the top of the file, these hold for every table.
DATES: Schema = {"date_order": (str,), "time_zone": (str,)}
_TABLE: Schema = {"file": (str,), "where": (dict,), "sheet": (str,), "decimal": (str,), **DATES}
_SOURCE: Schema = {**_TABLE, "time": (*_COLUMN, list)}
FROM_COLUMN: Schema = {**_TABLE, "column": _COLUMN}

ARC: Schema = {
    "name": (str,),
    "each": _COLUMN,
    "t0": (*_TIME, dict),
    "state": (dict,),
    "parameters": (dict,),
    "observations": (list, dict),
    "events": (list, dict),
    "inputs": (dict,),
    "steady": (dict,),
}
TOP: Schema = {key: kinds for key, kinds in ARC.items() if key not in ("name", "each", "steady")} | {
    **DATES,
    "time_unit": (str,),
    "format": (int,),
    "title": (str,),
    "equations": (dict,),
    "define": (dict,),
    "arcs": (list,),
    "options": (dict,),
}
OBSERVATIONS: Schema = {
    **_SOURCE,
    "column": _COLUMN,
    "model": (str,),
    "sigma": (*_NUMBER, str, dict),
    "transform": (str,),
    "name": (str,),
}
INPUT: Schema = {**_SOURCE, "column": _COLUMN, "between": (str,)}
EVENT: Schema = {
    **_SOURCE,
    "at": (*_TIME, list),
    "every": (*_NUMBER, str),
    "until": _TIME,
    "when": (str,),
    "direction": (int,),
    "set": (dict,),
}
OPTIONS: Schema = {
    "starts": (int,),
    "edit": (bool, *_NUMBER),
    "tolerance": _NUMBER,
    "max_iterations": (int,),
    "rtol": _NUMBER,
    "atol": (*_NUMBER, list),
    "method": (str,),
    "breakpoints": (list,),
    "max_steps": _NUMBER,
}
_KIND_NAMES = {
    int: "a whole number",
    float: "a number",
    str: "text in quotes",
    dict: "a table",
    list: "a list",
    bool: "true or false",
    date: "a date",
}
# What word processors and web pages put in place of plain characters.
_TYPOGRAPHY = str.maketrans({"“": '"', "”": '"', "„": '"', "‘": "'", "’": "'", "\xa0": " ", "−": "-", "\u200b": ""})
# tomllib takes quadratic time over a key with very many dots.
_LONG_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){100}""")


def read_toml(path: Path) -> dict[str, Any]:
    data = read_bytes(path, MAX_BYTES)
    # Pasted from a page of Markdown, it may still have its fences.
    text = re.sub(r"^```\w*[ \t]*$", "", decode(data, path), flags=re.MULTILINE)
    if _LONG_KEY.search(text):
        raise ValueError(f"{path} has a key that is nested too deeply.")
    errors = []
    # In Japanese and Chinese code pages, half of a character may look like a backslash.
    for attempt in (text, text.translate(_TYPOGRAPHY), *double_byte_readings(data)):
        try:
            return tomllib.loads(attempt)
        except RecursionError:
            raise ValueError(f"{path} is nested too deeply.") from None
        except ValueError as error:
            errors.append(error)
    raise ValueError(f"{path} is not valid TOML: {errors[1]}.{_quoted_line(text, errors[1])}")


def _quoted_line(text: str, error: Exception) -> str:
    number = re.search(r"line (\d+)", str(error))
    if not number:
        return ""
    line = text.split("\n")[int(number[1]) - 1].strip()
    hint = "Put expressions and non-ASCII names in quotes, and write numbers like 0.5."
    if "\\" in line:
        hint = "Write paths with /."
    elif re.search(r"\d:\d|\d[-/.]\d+[-/.]\d", line):
        hint = "Write dates and times like 2024-01-31, 2024-01-31T08:00:00 or 08:00:00."
    return f"\n    {line[:200]}\n{hint}"


def check_table(table: Any, schema: Schema, where: str, required: tuple[str, ...] = ()) -> dict[str, Any]:
    """`where` is the table's own key with a trailing dot, or empty at the top."""
    if not isinstance(table, dict):
        raise ValueError(f"{where[:-1]} must be a table of keys and values.")
    for key, value in table.items():
        if key not in schema:
            hint = suggestion(key, schema)
            if where and key in TOP:
                hint = "It belongs at the top of the file, above the first [table]."
            elif key in ("each", "steady"):
                hint = "It belongs directly below [[arcs]]."
            raise ValueError(f"The key {where}{key} is unknown. {hint}")
        if type(value) not in schema[key]:
            named = [kind for kind in schema[key] if kind in _KIND_NAMES]
            kinds = [_KIND_NAMES[kind] for kind in named if kind is not int or float not in named]
            raise ValueError(f"{where}{key} must be {' or '.join(kinds)}, not {value!r:.60}.")
    for key in required:
        if key not in table:
            raise ValueError(f"The key {where}{key} is missing.")
    return table


def blocks(part: dict[str, Any], key: str, where: str) -> dict[str, Any]:
    """The tables of an array such as [[events]], by their places. A single [events] table will do too."""
    found = part.get(key, [])
    return {f"{where}{key}[{n}]": block for n, block in enumerate([found] if isinstance(found, dict) else found, 1)}
