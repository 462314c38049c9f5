"""What the CCSDS messages share. KVN and XML both become the same list of entries, in KVN's terms."""

from __future__ import annotations

import datetime
import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple
from xml.parsers import expat

from .._text_files import line_error
from ..earth._frames import FRAMES, frame_named
from ..earth._time import TIME_SYSTEMS, mjd_of

_KVN_START = re.compile(r"^\s*CCSDS_([A-Z]{3})_VERS\s*=", re.MULTILINE | re.IGNORECASE)
_XML_START = re.compile(r"<(?:\w+:)?(oem|opm|omm|tdm|aem|apm|cdm)[\s>]")
_PAIR = re.compile(r"([A-Za-z]\w*)\s*=\s*(.*)")
_UNIT = re.compile(r"\[([^\[\]]*)\]$")
_MARKER = re.compile(r"[A-Za-z_]+_(START|STOP)", re.IGNORECASE)
_TIME = re.compile(r"(\d{4})-(?:(\d\d)-(\d\d)|(\d{3}))T(\d\d):(\d\d):(\d\d(?:\.\d*)?)Z?")
_XML_BLOCKS = {"metadata": "META", "data": "DATA", "covarianceMatrix": "COVARIANCE"}
_STATE_UNITS = {"EPOCH": "", "X": "km", "Y": "km", "Z": "km", "X_DOT": "km/s", "Y_DOT": "km/s", "Z_DOT": "km/s"}


class Entry(NamedTuple):
    line: int
    #: In capitals: a keyword, a marker such as META_START, or COMMENT. It is empty for a row of bare values.
    key: str
    value: str = ""
    unit: str = ""


@dataclass
class Segment:
    start: Entry
    metadata: dict[str, Entry] = field(default_factory=dict)
    #: All that follows META_STOP, markers too, but no comments.
    data: list[Entry] = field(default_factory=list)


def message_kind(lines: list[str]) -> str | None:
    """Such as OEM or TDM, or None if this is no CCSDS message."""
    if _is_html(lines):
        return None
    head = _head(lines)
    match = (_XML_START if head.startswith("<") else _KVN_START).search(head)
    return match[1].upper() if match else None


def _head(lines: list[str]) -> str:
    return "\n".join(lines[:200])[:20_000].lstrip()


def _is_html(lines: list[str]) -> bool:
    return bool(re.match(r"<!doctype html|<html", _head(lines), re.IGNORECASE))


class Message:
    """The `entries` of one file, and readers of their values whose errors name the line."""

    def __init__(self, path: Path, lines: list[str]) -> None:
        self.path, self.kind = path, message_kind(lines)
        if self.kind is None and _is_html(lines):
            raise line_error(path, 1, "this is an HTML page, not a CCSDS message. Fetch the file itself.")
        if self.kind is None:
            raise line_error(path, 1, "a CCSDS message starts like 'CCSDS_OEM_VERS = 2.0', or is XML, but this is not.")
        text = "\n".join(lines)
        self.is_xml = text.lstrip().startswith("<")
        self.entries = _XmlReader(path, self.kind).read(text) if self.is_xml else _kvn_entries(lines)

    def error(self, entry: Entry, reason: str) -> ValueError:
        return line_error(self.path, entry.line, reason)

    def segments(self) -> list[Segment]:
        """Of a message that has META_START and META_STOP, as the OEM and the TDM do."""
        segments: list[Segment] = []
        in_metadata = False
        for entry in self.entries:
            if entry.key == "COMMENT" or (not segments and entry.key != "META_START"):
                continue
            if entry.key == ("META_STOP" if in_metadata else "META_START"):
                in_metadata = not in_metadata
                if in_metadata:
                    segments.append(Segment(entry))
            elif not in_metadata:
                segments[-1].data.append(entry)
            elif not entry.key or entry.key in segments[-1].metadata or entry.key == "META_START":
                raise self.error(entry, "metadata are lines of KEY = value, each key once. META_STOP may be lost.")
            else:
                segments[-1].metadata[entry.key] = entry
        if in_metadata or not segments:
            raise line_error(self.path, self.last_line, "the file ends before any data. It is cut short.")
        return segments

    @property
    def last_line(self) -> int:
        return self.entries[-1].line if self.entries else 1

    def required(self, segment: Segment, key: str) -> Entry:
        if key not in segment.metadata or not segment.metadata[key].value:
            raise self.error(segment.start, f"the metadata that start here lack {key}.")
        return segment.metadata[key]

    def number(self, entry: Entry, word: str | None = None) -> float:
        """The entry's value, or one `word` of it."""
        word = entry.value if word is None else word
        try:
            value = float(word.replace("D", "E").replace("d", "e"))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error(entry, f"{word[:40]!r} is not a number. The file is damaged or cut short.")
        return value

    def time(self, entry: Entry, word: str | None = None) -> tuple[int, float]:
        """The modified Julian day and the second of that day, in the message's time system."""
        word = entry.value if word is None else word
        try:
            return _day_and_second(word)
        except (ValueError, OverflowError):
            reason = f"{word[:40]!r} is not a time like 2020-09-17T04:19:56.7 or 2020-261T04:19:56."
            raise self.error(entry, f"{reason} The file is damaged or cut short.") from None

    def time_system(self, entry: Entry) -> str:
        if entry.value.upper() not in TIME_SYSTEMS:
            raise self.error(entry, f"the time system {entry.value!r} is none of {', '.join(TIME_SYSTEMS)}.")
        return entry.value.upper()

    def frame(self, entry: Entry) -> str:
        if not (frame := frame_named(entry.value)):
            raise self.error(entry, f"the frame {entry.value!r} is none of {', '.join(FRAMES)}.")
        return frame

    def require_earth(self, entry: Entry) -> None:
        if entry.value.upper() != "EARTH":
            raise self.error(entry, f"the centre is {entry.value!r}, but only orbits about the Earth can be used.")


def _day_and_second(word: str) -> tuple[int, float]:
    if not (match := _TIME.fullmatch(word)):
        raise ValueError
    year, hour, minute, second = int(match[1]), int(match[5]), int(match[6]), float(match[7])
    if match[4]:
        date = datetime.date(year, 1, 1) + datetime.timedelta(int(match[4]) - 1)
    else:
        date = datetime.date(year, int(match[2]), int(match[3]))
    if date.year != year or hour > 23 or minute > 59 or second >= (61 if (hour, minute) == (23, 59) else 60):
        raise ValueError
    return mjd_of(date), 3600 * hour + 60 * minute + second


def _kvn_entries(lines: list[str]) -> list[Entry]:
    entries = []
    for number, text in enumerate(lines, 1):
        if not (line := text.strip()):
            continue
        if line[:7].upper() == "COMMENT":
            entries.append(Entry(number, "COMMENT", line[7:].strip()))
        elif pair := _PAIR.fullmatch(line):
            unit = _UNIT.search(pair[2])
            value = pair[2][: unit.start()].rstrip() if unit else pair[2]
            entries.append(Entry(number, pair[1].upper(), value, unit[1] if unit else ""))
        elif _MARKER.fullmatch(line):
            entries.append(Entry(number, line.upper()))
        else:
            entries.append(Entry(number, "", line))
    return entries


class _XmlReader:
    def __init__(self, path: Path, kind: str) -> None:
        self._path, self._kind = path, kind
        # The text is decoded already, whatever encoding it declares.
        self._parser = expat.ParserCreate("utf-8")
        self._parser.StartElementHandler, self._parser.EndElementHandler = self._open, self._close
        self._text: list[str] = []
        self._parser.CharacterDataHandler = self._text.append
        self._parser.StartDoctypeDeclHandler = self._refuse_doctype
        self._entries: list[Entry] = []
        #: For each open element: how many entries came before it, and its unit.
        self._open_elements: list[tuple[int, str]] = []
        self._lines_before = 0

    def read(self, text: str) -> list[Entry]:
        self._lines_before = text[: text.index("<")].count("\n")
        try:
            self._parser.Parse(text.lstrip().encode(), True)
        except expat.ExpatError as error:
            reason = f"the XML is broken ({expat.ErrorString(error.code)}). The file is damaged or cut short."
            raise line_error(self._path, error.lineno + self._lines_before, reason) from None
        return self._entries

    @property
    def _line(self) -> int:
        return self._parser.CurrentLineNumber + self._lines_before

    def _refuse_doctype(self, *_: object) -> None:
        raise line_error(self._path, self._line, "a CCSDS message has no DOCTYPE. Remove it.")

    def _open(self, name: str, attributes: dict[str, str]) -> None:
        if block := _XML_BLOCKS.get(name.rpartition(":")[2]):
            self._entries.append(Entry(self._line, f"{block}_START"))
        self._open_elements.append((len(self._entries), attributes.get("units", "")))
        self._text.clear()

    def _close(self, name: str) -> None:
        name, (first, unit) = name.rpartition(":")[2], self._open_elements.pop()
        if block := _XML_BLOCKS.get(name):
            self._entries.append(Entry(self._line, f"{block}_STOP"))
        elif name == "stateVector" and self._kind == "OEM":
            self._entries[first:] = [self._state_row({entry.key: entry for entry in self._entries[first:]})]
        elif name == "observation":
            inside = self._entries[first:]
            time = next((entry.value for entry in inside if entry.key == "EPOCH"), "")
            self._entries[first:] = [one._replace(value=f"{time} {one.value}") for one in inside if one.key != "EPOCH"]
        elif name.isupper():
            self._entries.append(Entry(self._line, name, "".join(self._text).strip(), unit))

    def _state_row(self, parts: dict[str, Entry]) -> Entry:
        for key, unit in _STATE_UNITS.items():
            if key not in parts or parts[key].unit not in ("", unit):
                wanted = f"{key} in {unit}" if unit else key
                raise line_error(self._path, self._line, f"the stateVector that ends here needs {wanted}.")
        return Entry(parts["EPOCH"].line, "", " ".join(parts[key].value for key in _STATE_UNITS))
