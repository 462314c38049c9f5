"""Eliminates the deviations of piecewise parameters, a segment at a time, by a square-root recursion.

Within a segment, all is linear in s = (δa, δx, δθ, 1): the changes in the deviations in force, in the state at the
segment's start, and in the arc's unknowns. The least cost of all later segments is |R·s|² for a triangle R. It is
carried from the last segment to the first, so no Φ is inverted. Where a piece begins, its deviation gets its prior
and is solved for in terms of the rest of s. What is left at t₀ is a triangle in (δθ, 1) alone.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._precision import DOUBLE, Array
from ..evaluate._linear import upper_triangle


class ReferenceTrajectory(NamedTuple):
    """The trajectory about which an arc is linearised. All but `estimate` and `seed` have a row for each segment."""

    estimate: Array
    #: The partials of the initial state by the unknowns.
    seed: Array
    #: The state at the segment's start, and the deviations in force.
    states: Array
    deviations: Array
    #: δx at the segment's end is this matrix times s.
    transitions: Array

    def start(self) -> Array:
        """s at t₀, in terms of (δθ, 1), before any deviation changes."""
        count, (n, m) = self.deviations.shape[1], self.seed.shape
        return np.block([[np.zeros((count, m + 1))], [self.seed, np.zeros((n, 1))], [np.eye(m + 1)]])

    def carried_forward(self) -> Array:
        """The same at the start of each segment, if no deviation changes."""
        s, found, count = self.start(), [], self.deviations.shape[1]
        for transition in self.transitions:
            found.append(s.copy())
            s[count : count + len(transition)] = transition @ s
        return np.array(found)


class Deviations:
    """The best deviations for any θ near the reference's, and their covariance if θ were known.

    `observed` holds for each segment the weighted equations of its observations, in s.
    """

    def __init__(self, reference: ReferenceTrajectory, observed: Array, begins: Array, sigmas: Array) -> None:
        self.reference, self._begins, self._sigmas = reference, begins, sigmas
        count, size = len(begins), observed.shape[2]
        self._state = slice(sigmas.size, sigmas.size + len(reference.seed))
        #: For each segment: the deviations that begin there change by gain·s, with an error of root·N(0, I).
        self._gains: list[Array] = [np.zeros(0)] * count
        self._roots: list[Array] = [np.zeros(0)] * count
        #: The fall in cost that the deviations' own step promises.
        self.promised = 0.0
        ahead = np.zeros((size, size))
        for k in reversed(range(count)):
            ahead = self._eliminate(k, ahead, observed[k])
        #: The least squares problem that is left for (δθ, 1).
        self.triangle = upper_triangle(ahead @ reference.start())
        self.prior_squares = float(np.square(reference.deviations / sigmas)[begins].sum())

    def _eliminate(self, k: int, ahead: Array, observed: Array) -> Array:
        """From the cost of all segments after `k`, that of `k` too."""
        new, size = np.flatnonzero(self._begins[k]), ahead.shape[1]
        carried = ahead.copy()
        carried[:, self._state] = 0
        carried += ahead[:, self._state] @ self.reference.transitions[k]
        priors = np.zeros((new.size, size))
        priors[range(new.size), new] = 1 / self._sigmas[new]
        priors[:, -1] = self.reference.deviations[k, new] / self._sigmas[new]
        rows = np.concatenate([carried, observed, priors])
        first = rows[:, new]
        rows[:, new] = 0
        kept = np.append(np.flatnonzero(~self._begins[k]), np.arange(self._sigmas.size, size))
        triangle = upper_triangle(np.hstack([first, rows[:, kept]]))
        solved = np.zeros((size, size))
        solved[:, kept] = triangle[:, new.size :]
        self._roots[k] = np.linalg.inv(triangle[: new.size, : new.size])
        self._gains[k] = -self._roots[k] @ solved[: new.size]
        self.promised += float(solved[: new.size, -1] @ solved[: new.size, -1])
        return solved[new.size :]

    def choose(self, k: int, in_force: Array, state: Array, estimate: Array, part: float | None) -> Array:
        """The deviations for a new trajectory that reaches segment `k` with this state. `part` shortens their step.

        They answer to the state actually reached, which keeps an unstable arc near its observations.
        """
        old = self.reference
        if part is None:
            return old.deviations[k]
        changes = in_force - old.deviations[k], state - old.states[k], estimate - old.estimate, np.array([part])
        chosen, new = in_force.copy(), self._begins[k]
        chosen[new] = old.deviations[k, new] + self._gains[k] @ np.concatenate([c.astype(DOUBLE) for c in changes])
        return chosen

    @cached_property
    def follows(self) -> Array:
        """s in terms of (δθ, 1): for each segment, and then after the last and before the first, with no deviations."""
        s, found = self.reference.start(), []
        for new, gain, transition in zip(self._begins, self._gains, self.reference.transitions, strict=True):
            s[np.flatnonzero(new)] = gain @ s
            found.append(s.copy())
            s[self._state] = transition @ s
        s[: self._sigmas.size] = 0
        return np.array([*found, s, self.reference.start()])

    @cached_property
    def spreads(self) -> Array:
        """Likewise, matrices that times their transposes are the covariance of s if θ were known."""
        varying = self._state.stop
        root, found = np.zeros((self.follows.shape[1], varying)), []
        for k, transition in enumerate(self.reference.transitions):
            new = np.flatnonzero(self._begins[k])
            wide = np.hstack([root, np.zeros((len(root), new.size))])
            wide[new] = np.hstack([self._gains[k] @ root, self._roots[k]])
            root[:varying] = upper_triangle(wide[:varying].T).T
            found.append(root.copy())
            root[self._state] = transition @ root
        root[: self._sigmas.size] = 0
        return np.array([*found, root, np.zeros_like(root)])

    @property
    def absorbed(self) -> float:
        """How many degrees of freedom they take from the observations."""
        variances = np.square(self.spreads[: len(self._begins), : self._sigmas.size]).sum(axis=2)
        return float((1 - variances / self._sigmas**2)[self._begins].sum())
