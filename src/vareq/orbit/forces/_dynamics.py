"""Hands a list of forces to fortran/orbit/dynamics.f90."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._precision import Array
from ...dynamics import Columns, Dynamics, KinkedRoutine, fortran_routine, require_double
from ...integrate import ROUTINES, Kernel, Routine, address
from ..earth._sky import Sky
from ._force import Entry, Kind

_MOST_PARAMETERS = 13
_FORCE = np.dtype(
    [
        ("settings", "i8", 4),
        ("parameters", "i8", _MOST_PARAMETERS),
        ("constant", "f8"),
        ("sizes", "i8", 2),
        ("addresses", "i8", 2),
    ]
)
_SHADOW_EDGES = ("the outer edge of the Earth's shadow", "the inner edge of the Earth's shadow")
_SHADOW_SIDES = np.array([[1], [-1]], np.int64)
_NOTHING = np.zeros(1)
# By this many seconds a run may pass the end of a table, as rounding may make it.
_SLACK = 1e-3
# Just under the polar radius, in equatorial radii.
_SURFACE = 0.996


class OrbitDynamics(Dynamics):
    """All that can be is prepared here, since a fit may start hundreds of short runs."""

    def __init__(self, sky: Sky, entries: list[Entry], names: list[str]) -> None:
        self._sky, self._entries, self._names = sky, entries, names
        self._forces = np.array([self._record(entry) for entry in entries], _FORCE)
        self._span = max(entry.span[0] for entry in entries), min(entry.span[1] for entry in entries)
        self._surface = _SURFACE * max((entry.constant for entry in entries if entry.kind == Kind.FIELD), default=0.0)
        self._durations = [names.index(name) for name in map(_duration, entries) if name]
        self.kinks = _SHADOW_EDGES if any(entry.kind in (Kind.RADIATION, Kind.ECOM) for entry in entries) else ()
        self._edges = [
            Routine(ROUTINES["shadow_edge"], address(sky._table), address(side), sky._table) for side in _SHADOW_SIDES
        ]

    def __reduce__(self) -> tuple[Any, ...]:
        # A copy must not keep this one's addresses.
        return OrbitDynamics, (self._sky, self._entries, self._names)

    def _record(self, entry: Entry) -> tuple[Any, ...]:
        places = [self._names.index(name) + 1 if isinstance(name, str) else 0 for name in entry.parameters]
        places += [0] * (_MOST_PARAMETERS - len(places))
        arrays = [_NOTHING if array is None else array for array in (entry.terms, entry.table)]
        sizes, addresses = [array.size for array in arrays], [address(array) for array in arrays]
        return (entry.kind, entry.body, *entry.degrees), places, entry.constant, sizes, addresses

    def routine(self, kernel: Kernel, t0: Any, x0: Array, p: Array, columns: Columns) -> Routine:
        require_double(p, "A ForceModel")
        self._require(t0)
        if (distance := math.hypot(*x0[:3])) < self._surface:
            raise ValueError(
                f"The orbit starts inside the Earth, {distance:.6g} m from its centre. "
                "The state must be in metres and m/s, not in kilometres."
            )
        for index in self._durations:
            if not p[index] > 0:
                raise ValueError(f"{self._names[index]} must be positive, not {p[index]:g}. Fix it, or bound it.")
        forces, table = self._forces, self._sky._table
        context = np.array([forces.size, p.size, table.size, address(forces), address(table), 0], np.int64)
        name = "orbit_dynamics_avx2" if kernel.name in ("avx2", "avx512") else "orbit_dynamics"
        routine = fortran_routine(kernel, ROUTINES[name], 6, p, columns, context)
        return KinkedRoutine(routine, self._edges if self.kinks else (), context[-1:], self)

    def breakpoints(self, t0: Any, x0: Array, p: Array, t_end: Any) -> Sequence[Any]:
        """There are none, since the run itself finds the shadow. But only here is the run's end known."""
        self._require(t_end)
        return ()

    def _require(self, t: float) -> None:
        self._sky._require(t)
        first, last = self._span
        if not first - _SLACK <= t <= last + _SLACK:
            raise ValueError(
                f"t = {t:g} s is outside the reference orbit of Drag, which covers {first:g} to {last:g} s. "
                "Give it a longer one."
            )


def _duration(entry: Entry) -> str | None:
    return str(list(entry.parameters)[-1]) if entry.kind == Kind.THRUST else None
