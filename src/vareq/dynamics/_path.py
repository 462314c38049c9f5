"""`Path`: what `propagate` returns, with its events and its dense output."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._precision import Array, real_array
from ..integrate import EventRecord, Journal, Run, evaluate_interpolants, just_before
from ._flow import Flow


class _Side(NamedTuple):
    """The steps of one run, with the time up to which each holds."""

    records: Array
    ends: Array
    size: int
    #: The time that the steps reach, and z beyond it: the steady state, or NaN after an event that stops the run.
    reach: Any
    beyond: Array

    def at(self, times: Array, way: int) -> Array:
        rows, width = self.beyond.shape
        z = np.tile(self.beyond, (times.size, 1, 1))
        within = way * times <= way * self.reach
        values = evaluate_interpolants(self.size, self.records, times[within], self.ends)
        z[within] = values.reshape(-1, rows, self.size // rows)[:, :, :width]
        return z


class _DenseOutput(NamedTuple):
    t0: Any
    z0: Array
    span: tuple[Any, Any]
    #: By the way in which they run, 1 or −1.
    sides: dict[int, _Side]

    def at(self, times: Array) -> Array:
        first, last = self.span
        if (outside := times[(times < first) | (times > last)]).size:
            raise ValueError(
                f"t = {float(outside[0]):.15g} is outside the span of this path, from {float(first):.15g} to "
                f"{float(last):.15g}. Give `propagate` a time that far."
            )
        z = np.tile(self.z0, (times.size, 1, 1))
        for way, side in self.sides.items():
            chosen = times > self.t0 if way > 0 else times < self.t0
            z[chosen] = side.at(times[chosen], way)
        return z


@dataclass(frozen=True, eq=False)
class Path:
    """The result of `propagate`: a model's solution with its partials.

    For an ensemble, `state`, `stm`, `sensitivity` and `events` have the member as a further, first index.

    Attributes
    ----------
    times : ndarray, shape (nt,)
        The times, in the order in which they were given.
    state : ndarray, shape (nt, n)
        The state at each time. Like the partials, it is NaN after an event that stops the run.
    stm : ndarray, shape (nt, n, n)
        The state transition matrix Φ = ∂x(t)/∂x(t₀). It has no columns if it was not asked for.
    sensitivity : ndarray, shape (nt, n, n_p)
        The sensitivity matrix S = ∂x(t)/∂p. It has no columns if it was not asked for.
    nfev : int
        The number of evaluations of the right-hand side.
    failures : dict
        For each member of an ensemble that failed, why it did. Its rows are NaN from there on.
    events : tuple
        A record for each event: the model's, and then those of the call. For an event that happened k
        times, it has their ``times`` (k,) and the ``state`` just after each (k, n). It also has
        ``time_partials`` (k, c) and ``state_partials`` (k, n, c), by the c columns of Φ and then of S. The
        state's partials follow the event as its time moves. They are None if they would take over 200 MB.

    Examples
    --------
    >>> import vareq
    >>> path = vareq.propagate(vareq.models.uniform_gravity, [0, 0, 1, 0], [1.0, 2.0], [10.0])
    >>> path.state.shape, path.stm.shape, path.sensitivity.shape
    ((2, 4), (2, 4, 4), (2, 4, 1))
    """

    __module__ = "vareq"

    times: Array
    state: Array
    stm: Array
    sensitivity: Array
    nfev: int
    _event_count: int = field(default=0, repr=False)
    #: Of each run, with the way in which it went: forward first.
    _journals: tuple[tuple[Journal, int], ...] = field(default=(), repr=False)
    _dense: _DenseOutput | None = field(default=None, repr=False)
    failures: dict[int, str] = field(default_factory=dict)
    _members: tuple[Path, ...] = field(default=(), repr=False)

    @cached_property
    def events(self) -> tuple[Any, ...]:
        if self._members:
            return tuple(member.events for member in self._members)
        n, columns = self.state.shape[1], self.stm.shape[2] + self.sensitivity.shape[2]
        never = [np.empty(shape, self.state.dtype) for shape in (0, (0, n), (0, columns), (0, n, columns))]
        # A run backward meets its events in reverse.
        sides = [journal.events(self._event_count, columns, way) for journal, way in reversed(self._journals)]
        return tuple(_joined(parts) for parts in zip([never] * self._event_count, *sides, strict=True))

    def at(self, times: ArrayLike) -> Path:
        """The same path at other times, from the steps that ``propagate(..., dense=True)`` has kept.

        Parameters
        ----------
        times : array_like
            Times in any order, within the span of t₀ and the times that `propagate` was given.

        Returns
        -------
        Path
            The state, Φ and S at each of the times.

        Examples
        --------
        >>> import vareq
        >>> path = vareq.propagate(vareq.models.oscillator, [1, 0], [10.0], {"p1": 1}, dense=True)
        >>> path.at([1, 2]).state[:, 0].round(6)
        array([ 0.540302, -0.416147])
        """
        if self._members:
            return stacked([member.at(times) for member in self._members], self.failures)
        if self._dense is None:
            raise ValueError("This path has kept no steps. Give `propagate` dense=True.")
        times = output_times(times).astype(self.state.dtype)
        z, stm_end = self._dense.at(times), 1 + self.stm.shape[2]
        return replace(self, times=times, state=z[:, :, 0], stm=z[:, :, 1:stm_end], sensitivity=z[:, :, stm_end:])


def stacked(members: Sequence[Path], failures: dict[int, str]) -> Path:
    """An ensemble's path. Its members become views of it, so that the outputs are held once."""
    state, stm, sensitivity = (
        np.stack([getattr(one, name) for one in members]) for name in ("state", "stm", "sensitivity")
    )
    views = [replace(one, state=state[k], stm=stm[k], sensitivity=sensitivity[k]) for k, one in enumerate(members)]
    nfev = sum(one.nfev for one in members)
    return Path(members[0].times, state, stm, sensitivity, nfev, failures=failures, _members=tuple(views))


def _joined(parts: Sequence[Sequence[Any]]) -> EventRecord:
    fields = zip(*parts, strict=True)
    return EventRecord._make(
        None if any(one is None for one in arrays) else np.concatenate(arrays) for arrays in fields
    )


def output_times(given: ArrayLike) -> Array:
    """A new array of times, which are finite or inf."""
    try:
        times = np.array(real_array(given, "times"), ndmin=1)
    except ValueError:
        is_endless = np.asarray(given, object) == np.inf
        if np.any(np.asarray(given, object) == -np.inf):
            raise ValueError("times must be finite, or inf for the steady state, but holds -inf.") from None
        if not np.any(is_endless):
            raise
        times = np.array(real_array(np.where(is_endless, 0, given), "times"), ndmin=1)
        times[is_endless] = np.inf
    if times.ndim != 1:
        raise ValueError(f"times must be one-dimensional, but has shape {times.shape}.")
    return times


def path_of(flow: Flow, times: Array, z: Array, stm_columns: int, event_count: int, dense: bool) -> Path:
    """From a flow that has given `z` at `times`. If `dense`, the last of those is t₀, and no output."""
    journals = flow.journals() if event_count else ()
    output = _dense_output(flow, times, z) if dense else None
    if dense:
        times, z = times[:-1], z[:-1]
    state, stm, sensitivity = z[:, :, 0], z[:, :, 1 : 1 + stm_columns], z[:, :, 1 + stm_columns :]
    return Path(times, state, stm, sensitivity, flow.counts()[0], event_count, journals, output)


def _dense_output(flow: Flow, times: Array, z: Array) -> _DenseOutput:
    sides = {}
    for run in flow.runs:
        assert isinstance(run, Run) and run.journal is not None
        records, starts = run.journal.take_interpolants()
        ends = np.append(just_before(starts[1:]), run.t)
        farthest = (run.direction * times).argmax()
        sides[run.direction] = _Side(records, ends, run.size, run.t, z[farthest].copy())
    return _DenseOutput(times[-1], z[-1].copy(), (times.min(), times.max()), sides)
