"""Reads the lines of orbit and gravity files, plain or compressed."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from pathlib import Path
from typing import Any

from ..tables import decode, read_bytes

MAX_BYTES = 512 << 20


class _TooLarge(ValueError):
    def __init__(self) -> None:
        super().__init__(f"it unpacks to more than {MAX_BYTES >> 20} MB")


class _BoundedBuffer(io.BytesIO):
    def write(self, data: Any) -> int:
        if self.tell() + len(data) > MAX_BYTES:
            raise _TooLarge
        return super().write(data)


def read_lines(path: Path) -> list[str]:
    """The last is empty if the file ends with a newline. Compression is told by content, not by name."""
    data, unpacked = read_bytes(path, MAX_BYTES), _BoundedBuffer()
    try:
        if _unpack(data, unpacked):
            data = unpacked.getvalue()
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        line = unpacked.getvalue().count(b"\n") + 1
        raise line_error(path, line, f"cannot unpack further ({error}). The file is damaged or cut short.") from None
    if b"\0\0\0" in data[:1000] and not data.startswith((b"\xff\xfe", b"\0\0\xfe\xff")):
        raise line_error(path, 1, "this is not a text file.")
    return decode(data, path).split("\n")


def _unpack(data: bytes, into: io.BytesIO) -> bool:
    source = io.BytesIO(data)
    openers: dict[bytes, Any] = {
        b"\x1f\x8b": gzip.open,
        b"BZh": bz2.open,
        b"\xfd7zXZ": lzma.open,
        b"PK\x03\x04": _only_member,
    }
    if data.startswith(b"\x1f\x9d"):
        import ncompress

        ncompress.decompress(source, into)
        return True
    for magic, opener in openers.items():
        if data.startswith(magic):
            with opener(source) as stream:
                while block := stream.read1(1 << 16):
                    into.write(block)
            return True
    return False


def _only_member(source: io.BytesIO) -> Any:
    archive = zipfile.ZipFile(source)
    names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
    if len(names) != 1:
        raise ValueError(f"the archive holds {len(names)} files, not one")
    return archive.open(names[0])


def line_error(path: Path, number: int, reason: str) -> ValueError:
    return ValueError(f"{path}, line {number}: {reason}")
