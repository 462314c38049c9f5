"""Pieces of the messages that users get."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

_held: ContextVar[dict[object, str] | None] = ContextVar("held warnings", default=None)


def suggestion(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of `known`, or else lists them."""
    import difflib

    names = list(known)
    folded = {candidate.casefold(): candidate for candidate in names}
    close = difflib.get_close_matches(str(name).casefold()[:100], folded, n=1)
    if close:
        return f"Did you mean {folded[close[0]]!r}?"
    return f"The choices are {listing(names)}." if names else "There are none to choose from."


def listing(names: Iterable[object], most: int = 12) -> str:
    texts = [str(name) for name in names]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


@contextmanager
def held_warnings() -> Iterator[dict[object, str]]:
    """Collects in place of warning: the first message from each line that calls `warn`. Other threads are not held."""
    held: dict[object, str] = {}
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def warn(message: str) -> None:
    """Warn at the user's line that led into the package."""
    if (held := _held.get()) is not None:
        caller = sys._getframe(1)
        held.setdefault((caller.f_code.co_name, caller.f_lineno), message)
        return
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "vareq":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


def spreadsheet_text(text: str) -> str:
    """A spreadsheet would run a cell such as =A1 as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
