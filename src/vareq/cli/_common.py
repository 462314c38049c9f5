"""What the commands share: exit status, errors without tracebacks, progress, and output files."""

from __future__ import annotations

import functools
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import click

from .._printable import printable
from ..integrate import CompileError, IntegrationError
from ..report import to_json

FILE = click.Path(dir_okay=False, path_type=Path)
_FAILED, _BAD_INPUT = 1, 2
_NO_MEMORY = "There is not enough memory. Use fewer observations or unknowns at a time, or a machine with more."
_ISSUED: ContextVar[list[str]] = ContextVar("issued")


def command(run: Callable[..., bool]) -> click.Command:
    """Makes a command, with --json, of a function that returns whether it succeeded."""

    @functools.wraps(run)
    def guarded(**arguments: Any) -> None:
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):
                # A pipe on Windows, or the C locale, would lose every σ.
                stream.reconfigure(encoding="utf-8", errors="replace")
        issued: list[str] = []
        _ISSUED.set(issued)

        def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
            issued.append(str(message))
            complain(f"Warning: {message}")

        with warnings.catch_warnings(action="default", category=UserWarning):
            warnings.showwarning = show_warning
            try:
                succeeded = run(**arguments)
            except BrokenPipeError:
                raise
            except (ValueError, OSError, MemoryError, IntegrationError, CompileError) as error:
                # The frames of the traceback may hold the memory that the message needs.
                error.__traceback__ = None
                reason = f"{_NO_MEMORY} {error}".strip() if isinstance(error, MemoryError) else str(error)
                complain(f"Error: {reason}")
                if arguments["as_json"]:
                    print_json({"error": reason})
                sys.exit(_BAD_INPUT)
        sys.exit(0 if succeeded else _FAILED)

    json_flag = click.option("--json", "as_json", is_flag=True, help="Print one JSON object instead of text.")
    return click.command()(json_flag(guarded))


def complain(text: str) -> None:
    click.echo(printable(text), err=True)


def issued_warnings() -> list[str]:
    """The Python warnings of the running command, so far."""
    return list(_ISSUED.get())


def print_json(data: Mapping[str, Any]) -> None:
    """With `warnings`: those that `data` has, and any others that were issued."""
    own = data.get("warnings", [])
    shown = set(map(printable, own))
    others = [sentence for sentence in dict.fromkeys(issued_warnings()) if printable(sentence) not in shown]
    click.echo(to_json({**data, "warnings": [*own, *others]}))


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None] = ()) -> None:
    """Before the work starts, so that neither the work nor an input is lost."""
    taken = {path.resolve() for path in inputs if path}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise ValueError(
                f"{path} is also an input or another output, and would be overwritten. Choose another name."
            )
        taken.add(path.resolve())
        if not path.parent.is_dir():
            raise ValueError(f"Cannot write {path}: the folder {path.parent} does not exist.")
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            raise ValueError(f"Cannot write {path}: permission denied.")


@contextmanager
def progress(total: int | None) -> Iterator[Callable[[str], None]]:
    """Gives a function to call as each step of the work ends. Shows on stderr, if that is a terminal."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = BarColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=total)
        yield lambda description: bar.update(task, advance=1, description=printable(description))
