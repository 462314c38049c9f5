"""Notices a jump in a Python right-hand side that moves with a state or a parameter.

(Φ|S) then lacks a term. An integrator steps back when it meets a jump, so only there is f looked at more
closely. This needs nothing but values of f, and so sees a jump however it is written, and passes over kinks.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from .._messages import listing, warn
from .._precision import DOUBLE, Array
from ._differences import typical_sizes

SWITCH_REMEDY = (
    "write the model as text with Model.from_equations, or declare the switch with vareq.Event(at=...) or "
    "vareq.Event(when=...)"
)
_HALVINGS = 50
_TRIAL_MISS = 0.02
_MOST_SWITCHES = 1000
# Relative moves of a variable: far above rounding, and too small for a smooth f to change much.
_NUDGES = (1e-9, 1e-10, 1e-11)


class HiddenSwitch(NamedTuple):
    time: float
    #: What it moves with, as indices into the states and then the parameters.
    variables: list[int]


_found: ContextVar[list[HiddenSwitch] | None] = ContextVar("hidden switches", default=None)


@contextmanager
def warning_of_switches(names: Sequence[str]) -> Iterator[list[HiddenSwitch]]:
    """Watch the runs started inside, and warn once at the end. Take declared switches out of the list."""
    found: list[HiddenSwitch] = []
    token = _found.set(found)
    try:
        yield found
    finally:
        _found.reset(token)
    if found:
        time, variables = found[0]
        warn(
            f"The model's right-hand side jumps near t = {time:.6g}, at a switch that depends on "
            f"{listing(names[index] for index in variables)}. The partials leave out the effect of moving that "
            f"jump, so they are wrong beyond it. To include it, {SWITCH_REMEDY}."
        )


def drop_declared(found: list[HiddenSwitch], declared: Array, t0: float) -> None:
    """A switch is found on a trial step, so its time is near the declared one, not equal to it."""
    least = 1e-6 * np.abs(declared - t0).max(initial=0)
    found[:] = [s for s in found if not (np.abs(declared - s.time) <= _TRIAL_MISS * abs(s.time - t0) + least).any()]


class _WatchedEvaluation(NamedTuple):
    t: Any
    x: Array
    f: Array


class SwitchWatch:
    """Is shown each evaluation of one run. `varied` are the parameters that have partials."""

    def __init__(
        self, rhs: Callable[[Any, Array, Array], Array], t0: Any, x0: Array, p: Array, varied: Sequence[int]
    ) -> None:
        self._rhs, self._t0, self._p, self._varied = rhs, t0, p, varied
        self._typical = typical_sizes(x0)
        self._found = _found.get()
        self._calls: deque[_WatchedEvaluation] = deque(maxlen=16)
        self._last_jump = np.nan

    def see(self, t: Any, z: Array, f: Array) -> None:
        if self._found is None or len(self._found) >= _MOST_SWITCHES:
            return
        call = _WatchedEvaluation(t, z[:, 0].copy(), f)
        if (ends := self._suspect(call)) and not (ends[0].t - self._last_jump) * (ends[1].t - self._last_jump) <= 0:
            try:
                if jump := self._close_in(*ends):
                    self._last_jump = jump[0].t
                    if variables := self._moved_by(*jump, z):
                        self._found.append(HiddenSwitch(float(jump[0].t), variables))
            except Exception:
                pass  # The points are of our choosing, and the function is free to refuse them.
        self._calls.append(call)

    def _suspect(self, call: _WatchedEvaluation) -> tuple[_WatchedEvaluation, _WatchedEvaluation] | None:
        """The ends of a step that was just given up, or the two sides of a breakpoint."""
        if not self._calls:
            return None
        last, reach = self._calls[-1], abs(call.t - self._t0)
        if 0 < abs(call.t - last.t) <= 1e-15 * abs(call.t):
            return last, call
        if reach < abs(last.t - self._t0):
            return next(((c, last) for c in reversed(self._calls) if abs(c.t - self._t0) < reach), None)
        return None

    def _close_in(
        self, a: _WatchedEvaluation, b: _WatchedEvaluation
    ) -> tuple[_WatchedEvaluation, _WatchedEvaluation, int] | None:
        """Two neighbouring points, and the component of f that jumps between them."""
        sizes = np.maximum(np.abs(a.f), np.abs(b.f)).astype(DOUBLE)
        least = 1e-9 * sizes + 1e-13 * sizes.max()
        earlier = change = np.abs(b.f - a.f).astype(DOUBLE)
        candidates = change > least
        for _ in range(_HALVINGS):
            if not candidates.any():
                return None
            t, x = a.t + (b.t - a.t) / 2, a.x + (b.x - a.x) / 2
            middle = _WatchedEvaluation(t, x, self._rhs(t, x, self._p))
            before, after = np.abs(middle.f - a.f).astype(DOUBLE), np.abs(b.f - middle.f).astype(DOUBLE)
            # A smooth change is shared between the halves, and a jump stays whole in one of them.
            lopsided = np.where(candidates, np.abs(before - after) / (before + after + 1e-300), 0)
            leader = lopsided.argmax()
            a, b, half = (a, middle, before) if before[leader] > after[leader] else (middle, b, after)
            # Over two halvings, since a point right on the switch, as in sign(0), splits a jump too.
            candidates, earlier, change = candidates & (half > 0.35 * earlier) & (half > least), change, half
        return (a, b, int((candidates * change / (sizes + 1e-300)).argmax())) if candidates.any() else None

    def _moved_by(self, a: _WatchedEvaluation, b: _WatchedEvaluation, component: int, z: Array) -> list[int]:
        """The variables of which the slightest nudge carries f across the jump."""
        n, point, jump = a.x.size, np.concatenate([a.x, self._p]), abs(b.f[component] - a.f[component])
        sizes = np.concatenate([np.abs(a.x).astype(DOUBLE) + self._typical, np.abs(self._p).astype(DOUBLE)])

        def value(index: int, nudge: float) -> Any:
            moved = point.copy()
            moved[index] += nudge * (sizes[index] or 1.0)
            return self._rhs(a.t, moved[:n], moved[n:])[component]

        def crosses(index: int, nudge: float) -> bool:
            # From the very point of a tie, as with sign(0), the whole jump is twice the one found.
            return bool(0.8 * jump < abs(value(index, nudge) - value(index, -nudge)) < 2.2 * jump)

        varied = [*np.flatnonzero((z[:, 1:] != 0).any(axis=1)).tolist(), *(n + index for index in self._varied)]
        return [index for index in varied if all(crosses(index, nudge) for nudge in _NUDGES)]
