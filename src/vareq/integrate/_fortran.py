"""Compiles Fortran source into a cached shared library."""

from __future__ import annotations

import ctypes
import hashlib
import os
import platform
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


class CompileError(RuntimeError):
    """Fortran source could not be compiled or loaded. The message holds the compiler's output."""

    __module__ = "vareq"


def find_compiler() -> str | None:
    return shutil.which(os.environ.get("VAREQ_FC") or "gfortran")


def load_source(source: str, suffix: str = ".f90") -> ctypes.CDLL:
    """The library built from `source`, compiled only if the cache does not have it."""
    flags = (*_FLAGS, "-O0" if len(source) > _LARGE_SOURCE else "-O2")
    key = hashlib.sha256(repr((source, suffix, flags, platform.machine(), platform.system())).encode())
    library = _cache_folder() / f"{key.hexdigest()[:32]}.so"
    if library.exists():
        try:
            return ctypes.CDLL(str(library))
        except OSError:
            pass  # Damaged, or built against a runtime that is gone: build it again.
    _compile(source, suffix, flags, library)
    try:
        return ctypes.CDLL(str(library))
    except OSError as error:
        raise CompileError(f"The Fortran compiled, but cannot be loaded: {error}") from None


def _compile(source: str, suffix: str, flags: tuple[str, ...], library: Path) -> None:
    compiler = find_compiler()
    if compiler is None:
        raise CompileError("No Fortran compiler was found. Install gfortran, or name one in VAREQ_FC.")
    # Each build has its own folder and ends in an atomic rename, so concurrent builds cannot clash.
    with tempfile.TemporaryDirectory(dir=library.parent) as folder:
        Path(folder, "model" + suffix).write_text(source, encoding="utf-8")
        command = [str(Path(compiler).absolute()), *flags, "model" + suffix, "-o", "model.so"]
        try:
            done = subprocess.run(command, cwd=folder, capture_output=True, errors="replace", timeout=_SECONDS_ALLOWED)
        except subprocess.TimeoutExpired:
            raise CompileError(f"The compiler did not finish in {_SECONDS_ALLOWED} s.") from None
        if done.returncode != 0:
            raise CompileError(f"The Fortran did not compile:\n{done.stderr}")
        Path(folder, "model.so").replace(library)


def _cache_folder() -> Path:
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = Path(os.environ.get("VAREQ_CACHE") or home / "vareq").absolute()
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError:
        return Path(_private_folder().name)
    return folder if os.access(folder, os.W_OK) else Path(_private_folder().name)


@cache
def _private_folder() -> tempfile.TemporaryDirectory[str]:
    """Stands in for a cache that cannot be written, until the process ends."""
    return tempfile.TemporaryDirectory(prefix="vareq-")
