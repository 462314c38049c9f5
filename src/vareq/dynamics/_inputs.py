"""`Input`: a measured function of time."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from .._messages import suggestion
from .._precision import DOUBLE, Array, DType, real_array, roundoff, working_dtype
from ..tables import Stamp, TableFiles, TableSource, TimeColumn, axis_from, read_series

_DEGREES = {"hold": 0, "linear": 1, "cubic": 3}


class Input:
    """A measured function of time, for a model's `inputs`.

    Give either `times` and `values`, or `file`, `time` and `column`. Expressions use an input by its
    name, and a Python function calls it, as ``u(t)``. The integration restarts at each row, so that
    it never steps across a kink.

    Parameters
    ----------
    times, values : array_like, optional
        The measurements, in any order. A value of NaN is missing.
    between : {"linear", "hold", "cubic"}, optional
        "linear" joins the rows by straight lines, and "cubic" by a not-a-knot spline. "hold" keeps
        each value until the next row, and the last one for ever.
    file : str or path, optional
        A table that holds the measurements.
    time : str, int or a sequence of these, optional
        The table's column of times, by name or number, or the columns that together hold the date and time.
    column : str or int, optional
        The table's column of values, by name or number.
    where : mapping, optional
        Keeps only the rows of the table that have these values in these columns.
    sheet : str, optional
        The sheet to read, if the file is a workbook.
    decimal : {".", ","}, optional
        The decimal mark. It is needed only where the table leaves it open.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year. It is needed only where the table leaves it open.
    time_zone : str, optional
        The zone of the dates that name none, such as "Europe/Paris".
    time_unit : str, optional
        For a table of dates or clock times, the model's unit of time, such as "hour".
    t0 : datetime or str, optional
        For a table of dates, the date at which t is 0, such as "2024-01-31 08:00". Clock times need none.

    Attributes
    ----------
    times, values : ndarray
        The rows that have a value, in the order of time.

    Examples
    --------
    >>> import vareq
    >>> inflow = vareq.Input([0, 1, 2], [0, 4, 0])
    >>> tank = vareq.Model.from_equations({"level": "u"}, inputs={"u": inflow})
    >>> vareq.propagate(tank, [0], [1, 2]).state.round(12).ravel()
    array([2., 4.])
    """

    __module__ = "vareq"

    def __init__(
        self,
        times: ArrayLike | None = None,
        values: ArrayLike | None = None,
        between: Literal["linear", "hold", "cubic"] = "linear",
        *,
        file: str | os.PathLike[str] | None = None,
        time: TimeColumn | None = None,
        column: str | int | None = None,
        where: Mapping[str, Any] | None = None,
        sheet: str | None = None,
        decimal: str | None = None,
        date_order: str | None = None,
        time_zone: str | None = None,
        time_unit: str | None = None,
        t0: Stamp | None = None,
    ) -> None:
        if between not in _DEGREES:
            raise ValueError(f"between cannot be {between!r}. {suggestion(between, _DEGREES)}")
        table_options = where, sheet, decimal, date_order, time_zone, time_unit, t0
        if file is not None and time is not None and column is not None and times is None and values is None:
            files = TableFiles()
            table = files.table(TableSource(file, where, sheet, decimal, date_order, time_zone), time, [column])
            times, columns = read_series(table, time, [column]).on_axis(axis_from(time_unit, t0, time_zone))
            values = columns[column]
            files.notices.announce()
        elif times is None or values is None or any((file, time, column, *table_options)):
            raise ValueError("An Input needs either `times` and `values`, or `file`, `time` and `column`.")
        self.between = between
        self.times, self.values = _in_order(times, values)
        if self.times.size < (2 if between != "hold" else 1):
            raise ValueError(f"An Input needs more than {self.times.size} row(s) with a value.")
        self._tables: dict[DType, Array] = {}

    @overload
    def __call__(self, t: float) -> float: ...

    @overload
    def __call__(self, t: ArrayLike) -> Array: ...

    def __call__(self, t: ArrayLike) -> float | Array:
        """Evaluate the input. At a row's own time, a held input has that row's value.

        Parameters
        ----------
        t : float or array_like
            One time or many.

        Returns
        -------
        float or ndarray
            The values, in the shape of `t`.

        Raises
        ------
        ValueError
            If a time lies outside those that the rows cover.

        Examples
        --------
        >>> import vareq
        >>> vareq.Input([0, 1, 2], [0, 4, 0])([0.5, 1.75])
        array([2., 1.])
        """
        if isinstance(t, float) and self.values.dtype == DOUBLE and self.times[0] <= t <= self.times[-1]:
            return self._at_one_time(t)
        t = np.asarray(t)
        t = t.astype(working_dtype(t.dtype, self.values.dtype))
        if t.size:
            self._require(t.min(), t.max(), "An input")
        table = self._pieces(t.dtype)
        start, *coefficients = table[np.maximum(table[:, 0].searchsorted(t, side="right") - 1, 0)].T
        return np.transpose(_polynomial(coefficients, t.T - start))[()]

    def _at_one_time(self, t: float) -> float:
        """A Python model asks at every evaluation, and arrays would take ten times as long."""
        table = self._pieces(DOUBLE)
        start, *coefficients = table[table[:, 0].searchsorted(t, side="right") - 1].tolist()
        return _polynomial(coefficients, t - start)

    @property
    def _degree(self) -> int:
        return _DEGREES[self.between]

    def _pieces(self, dtype: DType) -> Array:
        """A row for each polynomial: the time at which it starts, then its coefficients in rising powers."""
        if dtype not in self._tables:
            t, y = self.times.astype(dtype), self.values.astype(dtype)
            columns = [t, y]
            if self.between != "hold":
                spans = np.diff(t)
                chords = np.diff(y) / spans
                columns = [t[:-1], y[:-1], chords]
            if self.between == "cubic":
                slopes = _spline_slopes(spans, chords)
                excess = (slopes[:-1] + slopes[1:] - 2 * chords) / spans
                columns[2:] = slopes[:-1], (chords - slopes[:-1]) / spans - excess, excess / spans
            table = np.stack(columns, axis=1)
            # Where the value stays the same there is no need to stop.
            level = (table[:, 2:] == 0).all(axis=1)
            repeats = level[1:] & level[:-1] & (table[1:, 1] == table[:-1, 1])
            self._tables[dtype] = np.asfortranarray(table[np.append(True, ~repeats)])
        return self._tables[dtype]

    def _require(self, earliest: Any, latest: Any, name: str) -> None:
        first, last = self.times[0], self.times[-1]
        slack = 1e-10 * (last - first) + 256 * roundoff(DOUBLE) * max(abs(first), abs(last))
        if earliest < first - slack:
            raise ValueError(
                f"{name} begins at t = {float(first):.15g}, but is needed from t = {float(earliest):.15g}. "
                "Add a row for that time, or start later."
            )
        if latest > last + slack and self.between != "hold":
            raise ValueError(
                f"{name} ends at t = {float(last):.15g}, but is needed until t = {float(latest):.15g}. "
                'Add a row for that time, or use between = "hold", which keeps the last value.'
            )

    def __repr__(self) -> str:
        return f"Input({self.times.size} rows, between={self.between!r})"


def _polynomial(coefficients: list[Any], elapsed: Any) -> Any:
    value = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        value = value * elapsed + coefficient
    return value


def _in_order(times: ArrayLike, values: ArrayLike) -> tuple[Array, Array]:
    t = real_array(times, "An Input's times")
    given: Any = np.ma.asarray(values)
    if t.ndim != 1 or given.shape != t.shape:
        raise ValueError(f"An Input needs one value for each time, not shapes {t.shape} and {given.shape}.")
    present = ~np.ma.getmaskarray(given) & (given.data == given.data)
    order = t[present].argsort(kind="stable")
    t, y = t[present][order], real_array(given.data[present], "An Input's values")[order]
    repeated = t[1:] == t[:-1]
    if (clashes := repeated & (y[1:] != y[:-1])).any():
        raise ValueError(
            f"An Input has two values at t = {float(t[clashes.argmax()]):.15g}. Keep one series, for instance "
            'with `where`. For steps, give one row for each and use between = "hold".'
        )
    kept = np.append(True, ~repeated)[: t.size]
    return t[kept], y[kept]


def _spline_slopes(spans: Array, chords: Array) -> Array:
    """At the rows, for the not-a-knot spline. SciPy's would be in double only."""
    if spans.size < 3:
        # Two rows give a line, and three a parabola.
        curvature = (chords[-1] - chords[0]) / spans.sum()
        return np.concatenate([chords - curvature * spans, chords[-1:] + curvature * spans[-1:]])

    def end_condition(outer: int, inner: int) -> tuple[Any, Any, Any]:
        both = spans[outer] + spans[inner]
        right = ((spans[outer] + 2 * both) * spans[inner] * chords[outer] + spans[outer] ** 2 * chords[inner]) / both
        return spans[inner], both, right

    first, last = end_condition(0, 1), end_condition(-1, -2)
    below, above = [0, *spans[1:], last[1]], [first[1], *spans[:-1]]
    diagonal = [first[0], *(2 * (spans[:-1] + spans[1:])), last[0]]
    slopes = [first[2], *(3 * (spans[1:] * chords[:-1] + spans[:-1] * chords[1:])), last[2]]
    for row in range(1, len(slopes)):
        factor = below[row] / diagonal[row - 1]
        diagonal[row] -= factor * above[row - 1]
        slopes[row] -= factor * slopes[row - 1]
    slopes[-1] /= diagonal[-1]
    for row in reversed(range(len(above))):
        slopes[row] = (slopes[row] - above[row] * slopes[row + 1]) / diagonal[row]
    return np.array(slopes, spans.dtype)
