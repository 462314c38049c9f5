"""Reads users' text files, in whichever encoding they were saved."""

from __future__ import annotations

import codecs
import contextlib
from pathlib import Path

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LEGACY = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp437", "cp850", "mac_roman", "cp932", "gbk", "cp949")
#: A file that is not Unicode is read in this code page. `legacy_spellings` makes up for a wrong guess.
_ASSUMED = "cp1252"


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise ValueError(f"{path} is not a regular file.")
        if path.stat().st_size > limit:
            raise ValueError(f"{path} is larger than the limit of {limit >> 20} MB.")
        return path.read_bytes()
    except FileNotFoundError:
        raise FileNotFoundError(f"There is no file {str(path)!r}.") from None


def decode(data: bytes, path: Path) -> str:
    """The text, with every line ending in a plain newline."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked_utf16(data[:400])
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise ValueError(f"{path} starts as {encoding.upper()} text, but is damaged or cut short.") from None
        text = data.removeprefix(codecs.BOM_UTF8).decode(_ASSUMED, errors="replace")
    # DOS ends a file with Ctrl-Z, and joined files have a byte-order mark at each seam.
    text = text.rstrip("\x1a\0").replace("\ufeff", "")
    if "\0" in text:
        raise ValueError(f"{path} is not a text file.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _unmarked_utf16(start: bytes) -> str | None:
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes and high_bytes.count(0) > 0.6 * len(high_bytes) > start.count(0) - high_bytes.count(0):
            return encoding
    return None


def double_byte_readings(data: bytes) -> list[str]:
    readings = []
    for encoding in ("cp932", "gbk", "big5"):
        with contextlib.suppress(UnicodeDecodeError):
            readings.append(data.decode(encoding))
    return readings


def legacy_spellings(text: str) -> set[str]:
    """How `text` would look to `decode` if it had been saved in one of the common code pages."""
    spellings = {text}
    for encoding in _LEGACY:
        try:
            spellings.add(text.encode(encoding).decode(_ASSUMED, errors="replace"))
        except UnicodeEncodeError:
            continue
    return spellings
