"""Compiles Fortran source into a cached shared library."""

from __future__ import annotations

import contextlib
import ctypes
import hashlib
import os
import platform
import re
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

# Contraction is off so that a model gives the same bits on every processor.
_FLAGS = ("-shared", "-fPIC", "-frecursive", "-ffp-contract=off", "-ffree-line-length-none")
_SECONDS_ALLOWED = 300
# Past this size, optimising takes the compiler longer than it is likely to save.
_LARGE_SOURCE = 300_000
_INCLUDE = re.compile(r"""^[ \t]*#?[ \t]*include[ \t]*["'<]([^"'>\n]+)""", re.IGNORECASE | re.MULTILINE)
_USE = re.compile(r"^[ \t]*use\b(?:[^\n!]*::)?[ \t]*(\w+)", re.IGNORECASE | re.MULTILINE)


class CompileError(RuntimeError):
    """Fortran source could not be compiled or loaded. The message holds the compiler's output.

    Examples
    --------
    >>> import vareq
    >>> try:
    ...     vareq.Compiled.from_source("this is not Fortran")
    ... except vareq.CompileError:
    ...     print("It did not compile.")
    It did not compile.
    """

    __module__ = "vareq"


def find_compiler() -> str | None:
    return shutil.which(os.environ.get("VAREQ_FC") or "gfortran")


def load_source(source: str, suffix: str = ".f90", folder: Path | None = None) -> ctypes.CDLL:
    """The library built from `source`, compiled only if the cache lacks it. Includes are sought in `folder`."""
    entry = _cache_entry(source, suffix, folder)
    if library := _intact_library(entry):
        try:
            return ctypes.CDLL(str(library))
        except OSError:
            pass  # Built against a runtime that is gone: build it again.
    library = _compile(source, suffix, folder, entry)
    try:
        return ctypes.CDLL(str(library))
    except OSError as error:
        raise CompileError(f"The Fortran compiled, but cannot be loaded: {error}") from None


def is_cached(source: str, suffix: str = ".f90") -> bool:
    """Whether `load_source` would find its library without compiling."""
    return _intact_library(_cache_entry(source, suffix, None)) is not None


def _flags(source: str) -> tuple[str, ...]:
    return (*_FLAGS, "-O0" if len(source) > _LARGE_SOURCE else "-O2")


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def _cache_entry(source: str, suffix: str, folder: Path | None) -> Path:
    """The folder for builds of this source. Each is named after its compiler and its own content."""
    key = (source, suffix, _flags(source), _dependencies(source, folder), platform.machine(), platform.system())
    return _cache_folder() / _digest(repr(key).encode())


def _dependencies(source: str, folder: Path | None) -> dict[str, str]:
    """The digest of each file that the source includes or uses, directly or not."""
    digests: dict[str, str] = {}
    pending = [(source, folder)] if folder else []
    while pending:
        text, own_folder = pending.pop()
        names = _INCLUDE.findall(text) + [module.lower() + ".mod" for module in _USE.findall(text)]
        for path in (place / name for name in names for place in (own_folder, folder) if place):
            if path.is_file() and (real := str(path.resolve())) not in digests:
                content = path.read_bytes()
                digests[real] = _digest(content)
                pending.append((content.decode(errors="replace"), path.parent))
    return digests


def _compiler_mark(compiler: str) -> str:
    """Changes when another compiler is chosen or installed, and costs no run of it."""
    path = Path(compiler).resolve()
    status = path.stat()
    return _digest(repr((path, status.st_size, status.st_mtime_ns)).encode())


def _intact_library(entry: Path) -> Path | None:
    """A build by the present compiler, or by any if there is none. To load a damaged one can kill the process."""
    compiler = find_compiler()
    for library in entry.glob(f"{_compiler_mark(compiler) if compiler else '*'}-*.so"):
        with contextlib.suppress(OSError):
            if library.stem.endswith(_digest(library.read_bytes())):
                return library
    return None


def _compile(source: str, suffix: str, folder: Path | None, entry: Path) -> Path:
    compiler = find_compiler()
    if compiler is None:
        raise CompileError("No Fortran compiler was found. Install gfortran, or name one in VAREQ_FC.")
    search = ["-I", str(folder.absolute())] if folder else []
    command = [str(Path(compiler).absolute()), *_flags(source), *search, "model" + suffix, "-o", "model.so"]
    # Each build has its own folder and ends in an atomic rename, so concurrent builds cannot clash.
    with tempfile.TemporaryDirectory(dir=entry.parent) as scratch:
        Path(scratch, "model" + suffix).write_text(source, encoding="utf-8")
        try:
            done = subprocess.run(command, cwd=scratch, capture_output=True, errors="replace", timeout=_SECONDS_ALLOWED)
        except subprocess.TimeoutExpired:
            raise CompileError(f"The compiler did not finish in {_SECONDS_ALLOWED} s.") from None
        if done.returncode != 0:
            raise CompileError(f"The Fortran did not compile:\n{done.stderr}")
        built = Path(scratch, "model.so")
        entry.mkdir(exist_ok=True)
        return built.replace(entry / f"{_compiler_mark(compiler)}-{_digest(built.read_bytes())}.so")


def _cache_folder() -> Path:
    try:
        chosen = os.environ.get("VAREQ_CACHE")
        folder = Path(chosen or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "vareq")).absolute()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):  # The second stands for a user with no home folder.
        return Path(_private_folder().name)
    return folder if os.access(folder, os.W_OK) else Path(_private_folder().name)


@cache
def _private_folder() -> tempfile.TemporaryDirectory[str]:
    """Stands in for a cache that cannot be written, until the process ends."""
    return tempfile.TemporaryDirectory(prefix="vareq-")
