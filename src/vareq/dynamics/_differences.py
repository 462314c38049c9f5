"""Derivatives by differences, for functions that allow nothing better.

A variable's size says little of the step that suits it: a bias may be near 0 beside 7e6, and a date near
60004 may matter by the minute. So each quotient comes with an estimate of its error, which chooses the step.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._precision import DOUBLE, Array, roundoff

Function = Callable[[Array], Array]


class _Stencil(NamedTuple):
    #: The points beside the variable's own value, in steps from it.
    multiples: tuple[int, ...]
    #: For the changes there: twelve times the first difference, to fourth order, and the third and the fourth.
    weights: Array


_CENTRAL = _Stencil((-2, -1, 1, 2), np.array([[1.0, -8, 8, -1], [-1, 2, -2, 1], [1, -4, -4, 1]]))
_FORWARD = _Stencil((1, 2, 3, 4), np.array([[48.0, -36, 16, -3], [2, 0, -2, 1], [-4, 6, -4, 1]]))
# Not a whole number, so that no period divides every step.
_STEP_RATIO = 7.3
_MOST_STEPS = 60
# With a larger relative error, a quotient may be all noise.
_CREDIBLE = 0.01


def typical_sizes(x: Array) -> Array:
    """|x|, with zeros replaced by the smallest of the others, or by 1."""
    sizes = np.abs(x).astype(float)
    return np.where(sizes > 0, sizes, sizes[sizes > 0].min(initial=np.inf) if sizes.any() else 1.0)


def difference_noise(x: Array) -> float:
    """The relative error that differences aim at in the precision of `x`."""
    return 50 * roundoff(x.dtype) ** 0.75


class DifferenceQuotient(NamedTuple):
    slope: Array
    #: Infinite where the function could not be evaluated.
    error: Array
    step: Any

    @property
    def size(self) -> Array:
        return np.abs(self.slope).astype(DOUBLE)

    @property
    def credible(self) -> Array:
        return self.error < _CREDIBLE * self.size


def derivative(function: Function, x: Array, index: int, value: Array) -> DifferenceQuotient:
    """∂function/∂x[index], where `value` is function(x). x[index] may be a row, with one entry for each value."""
    with np.errstate(all="ignore"):
        return _Variable(function, x, index, value).search()[0]


def _quotient(stencil: _Stencil, changes: Array, value: Array, step: Any) -> DifferenceQuotient:
    """The last two axes of `changes` are the stencil's points and the function's values."""
    differences = (stencil.weights[:, :, None] * changes[..., None, :, :]).sum(axis=-2)
    sizes = np.abs(differences).astype(DOUBLE, copy=False)
    first, third, fourth = sizes[..., 0, :] / 12, sizes[..., 1, :] / 4, sizes[..., 2, :] / 4
    # The fifth difference is what counts. It is to the third about as the third is to the first.
    fifth = third * (third / (first + third + 1e-300))
    rounding = roundoff(value.dtype) * (np.abs(value).astype(DOUBLE, copy=False) + first)
    return DifferenceQuotient(differences[..., 0, :] / (12 * step), (fourth + fifth + rounding) / abs(step), abs(step))


def _value_at(function: Function, x: Array, index: int, step: float, like: Array) -> Array:
    moved = x.copy()
    moved[index] += step
    try:
        return function(moved)
    except Exception:
        # The point is of our choosing, and the function is free to refuse it.
        return like * np.nan


class RunningJacobian:
    """`derivative` by each of `indices`, at one point after another. A step is kept while its error allows."""

    def __init__(self, indices: Sequence[int], values: int) -> None:
        self._indices, count = indices, len(indices)
        self._steps = np.zeros(count)
        self._allowed, self._was_credible = np.zeros((count, values)), np.zeros((count, values), bool)
        self._calls_left, self._patience = np.zeros(count), np.ones(count)
        self._short: set[int] = set()

    def __call__(self, function: Function, x: Array, value: Array) -> Array:
        """A row for each variable."""
        moved = np.empty((len(self._indices), 4, value.size), x.dtype)
        for row, (index, step) in enumerate(zip(self._indices, self._steps.tolist(), strict=True)):
            for point, multiple in enumerate(_CENTRAL.multiples):
                moved[row, point] = _value_at(function, x, index, multiple * step, value) if step else value
        found = _quotient(_CENTRAL, moved - value, value, self._steps[:, None])
        good = self._serves(found, slice(None), x)
        self._calls_left -= 1
        for row in self._short.union(np.flatnonzero(~good | (self._calls_left < 0)).tolist()):
            variable, step = _Variable(function, x, self._indices[row], value), self._steps[row]
            one = DifferenceQuotient(found.slope[row], found.error[row], step)
            if step and not np.isfinite(one.error).all():
                one = variable.quotient(step)
            serves = self._serves(one, row, x) and not variable.may_be_lost(one)
            self._patience[row] = self._patience[row] if serves else 1
            found.slope[row] = one.slope if serves and self._calls_left[row] >= 0 else self._renew(row, variable, x)
        return found.slope

    def _serves(self, found: DifferenceQuotient, rows: int | slice, x: Array) -> Any:
        # A value that has only now begun to respond had no say in the step.
        allowed = self._allowed[rows] * (self._was_credible[rows] | ~found.credible)
        return (found.error <= allowed + difference_noise(x) * found.size).all(axis=-1)

    def _renew(self, row: int, variable: _Variable, x: Array) -> Array:
        best, common = variable.search()
        credible = self._was_credible[row] = common.credible
        rounding = 1000 * roundoff(x.dtype) * variable.largest / common.step
        self._steps[row], self._allowed[row] = common.step, np.where(credible, 30 * common.error, rounding)
        self._short.discard(row)
        if common.step < 1e-5 * variable.wide:
            self._short.add(row)
        # A poor step, such as one beside a kink, is looked at again, though ever more rarely.
        poor = (common.error > difference_noise(x) * common.size)[credible].any()
        self._patience[row] *= 4
        self._calls_left[row] = self._patience[row] if poor else math.inf
        return best.slope


class _Variable:
    """One variable of a function, at one point."""

    def __init__(self, function: Function, x: Array, index: int, value: Array) -> None:
        self._function, self._x, self._index, self._value = function, x, index, value
        self._roundoff, self._size = roundoff(x.dtype), np.abs(x[index]).astype(DOUBLE)
        self.largest = float(np.abs(value[np.isfinite(value)]).max(initial=0))
        #: A step whose effect no rounding is likely to hide.
        self.wide = max(float(self._size.max()), 1.0, 1e6 * self._roundoff * self.largest) / 17

    def quotient(self, step: float) -> DifferenceQuotient:
        """At the edge of the function's domain it turns one-sided."""
        # With few bits in the step, the stencil's points are exact.
        fraction, exponent = math.frexp(step)
        step = math.ldexp(round(256 * fraction), exponent - 8)
        found = self._apply(_CENTRAL, step)
        for signed in (step, -step):
            if (failed := ~np.isfinite(found.error)).any():
                other = self._apply(_FORWARD, signed)
                slope, error = np.where(failed, other.slope, found.slope), np.where(failed, other.error, found.error)
                found = DifferenceQuotient(slope, error, step)
        usable = np.isfinite(found.error) & (step >= 256 * self._roundoff * self._size)
        return DifferenceQuotient(found.slope, np.where(usable, found.error, np.inf), step)

    def _change(self, step: float) -> Array:
        return _value_at(self._function, self._x, self._index, step, self._value) - self._value

    def _apply(self, stencil: _Stencil, step: float) -> DifferenceQuotient:
        changes = np.array([self._change(multiple * step) for multiple in stencil.multiples])
        return _quotient(stencil, changes, self._value, step)

    def search(self) -> tuple[DifferenceQuotient, DifferenceQuotient]:
        """The best quotient for each value, and those of the one step that serves all values best."""
        size, aim = float(self._size.max()) or 1.0, difference_noise(self._x)
        usual = self.quotient(1.13 * self._roundoff**0.25 * size)
        error = usual.error + np.abs(usual.slope - self.quotient(1.37 * usual.step).slope).astype(DOUBLE)
        flat = (usual.slope == 0) & (error <= 2 * self._roundoff * self.largest / usual.step)
        # What looks flat may only have been lost in rounding.
        if (flat | (error <= aim * usual.size)).all() and not (flat.any() and self._wide_change()[flat].any()):
            return usual, usual

        rungs = self._ladder(aim)
        slopes, errors = np.array([rung.slope for rung in rungs]), np.array([rung.error for rung in rungs])
        sizes = np.abs(slopes).astype(DOUBLE)
        credible = errors < _CREDIBLE * sizes
        badness = np.where(credible.any(axis=0), np.where(credible, errors / sizes, np.inf), errors)
        best = _last_least(badness), np.arange(slopes.shape[1])
        enough = badness[best] + np.where(credible.any(axis=0), 0.01 * aim, 1e-300)
        common = rungs[int(_last_least(np.nan_to_num(badness / enough, nan=np.inf).max(axis=1)))]
        slope = np.where(np.isfinite(errors[best]), slopes[best], np.nan)
        return DifferenceQuotient(slope, errors[best], common.step), common

    def may_be_lost(self, found: DifferenceQuotient) -> bool:
        """Whether a value that shows no slope responds to a wide step, at a rate that rounding could hide."""
        if found.credible.all():
            return False
        change = self._wide_change()
        # Rounding inside the function does not show in its value, but can swallow only a very short step.
        hidden = found.step < 1e-7 * self.wide or change < 100 * found.error * self.wide
        return bool((~found.credible & (change > 0) & hidden).any())

    def _wide_change(self) -> Array:
        change = self._change(self.wide)
        if not np.isfinite(change).all():
            change = np.where(np.isfinite(change), change, self._change(-self.wide))
        return np.abs(change).astype(DOUBLE)

    def _ladder(self, aim: float) -> list[DifferenceQuotient]:
        """Quotients with ever longer steps: up to the wide one, and on while that still helps."""
        smallest = float(self._size[self._size > 0].min()) if self._size.any() else 1e-10
        step = max(512 * self._roundoff * max(smallest, 1e-20 * float(self._size.max())), 1e-300)
        rungs: list[DifferenceQuotient] = []
        best = self._value * np.nan
        roughness, least = np.zeros(self._value.shape), np.full(self._value.shape, np.inf)
        for count in range(_MOST_STEPS):
            rung = self.quotient(step)
            seen = rung.error * rung.step
            if rungs:
                shift = np.abs(rung.slope - rungs[-1].slope).astype(DOUBLE) * rungs[-1].step
                seen = seen + np.where(np.isfinite(rungs[-1].error), shift, 0)
            # Noise or detail that a shorter step has shown is still there when a longer one passes over it.
            roughness = np.maximum(roughness, np.where(np.isfinite(seen), seen, 0))
            error = np.where(np.isfinite(seen), roughness / rung.step, np.inf)
            # Nor can a longer step overrule what a shorter one has measured well.
            gap = np.abs(rung.slope - best).astype(DOUBLE)
            rungs.append(rung._replace(error=np.where(gap > 30 * least * np.abs(best), np.fmax(error, gap), error)))
            relative = np.where(rungs[-1].credible, rungs[-1].error / rung.size, np.inf)
            if step >= self.wide and not ((relative < least / 2) & (relative > 0.01 * aim)).any():
                break
            best, least = np.where(relative < least, rung.slope, best), np.minimum(least, relative)
            # From a tiny value, the scales far below 1 are crossed quickly.
            step = max(step * _STEP_RATIO, self.wide * _STEP_RATIO ** (count + 10 - _MOST_STEPS) * (count > 20))
        return rungs


def _last_least(table: Array) -> Any:
    """Along the first axis. Of equally good steps the longest is the safest."""
    return len(table) - 1 - table[::-1].argmin(axis=0)
