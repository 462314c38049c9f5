"""`Event`: a change of state at given times or at roots."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._messages import suggestion
from .._precision import Array, real_array
from ..tables import Series, Stamp, TableFiles, TableSource, TimeColumn, axis_from, read_series, time_columns
from .symbolic._parser import names_in
from .symbolic._text import as_name, as_text

#: A number, an expression in the parameters, or a function of them.
Time: TypeAlias = float | str | Callable[[Array], Any]
StateFunction: TypeAlias = Callable[[Any, Array, Array], Any]


class Event:
    """A change of state, at given times or where a function passes through zero.

    Say when it happens in one of three ways: with `at` or `every`, with `when`, or with `file` and `time`.
    The partials include the effect of the change, and of any move of its time. An output at the time
    of an event sees the state after it. Events at one time happen in the order in which they are listed.

    Parameters
    ----------
    at : float, str, function of p, or a sequence of these, optional
        The times of the event. Text is an expression in the parameters.
    every : float, str or function of p, optional
        The period with which each time of `at` repeats. Without `at`, the first time is t₀.
    until : float, str or function of p, optional
        The latest time at which the event repeats.
    when : str or function of (t, x, p), optional
        The event happens where this expression changes sign, or where this condition becomes true.
    direction : {0, 1, -1}, optional
        With `when`, 1 counts only rising crossings, −1 only falling ones, and 0 both.
    set : mapping or function of (t, x, p), optional
        The new value of each state that changes, as text or as a function of the old state. A single
        function returns the whole new state. An event with no `set` is noted in `Path.events`, and
        declares that a Python model's f may jump there.
    stop : bool, optional
        Whether the event ends the run of `propagate`. The outputs after it are NaN.
    columns : mapping, optional
        A value for each time of `at`, under names that `set` may use.
    file : str or path, optional
        A table with a row for each time. `set` may name its columns.
    time : str, int or a sequence of these, optional
        The table's column of times, by name or number, or the columns that together hold the date and time.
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

    Examples
    --------
    >>> import vareq
    >>> bounce = vareq.Event(when="h", direction=-1, set={"v": "-e*v"})
    >>> ball = vareq.Model.from_equations({"h": "v", "v": "-2"}, params=["e"], events=[bounce])
    >>> path = vareq.propagate(ball, [1, 0], [1.5], [0.5])
    >>> path.state.round(9), path.sensitivity.round(9).ravel()
    (array([[0.25, 0.  ]]), array([1., 2.]))
    """

    __module__ = "vareq"
    # For events that an earlier release has pickled.
    stop = False

    def __init__(
        self,
        at: Time | Iterable[Time] | None = None,
        *,
        every: Time | None = None,
        until: Time | None = None,
        when: str | StateFunction | None = None,
        direction: int = 0,
        set: Mapping[str, float | str | StateFunction] | StateFunction | None = None,
        stop: bool = False,
        columns: Mapping[str, ArrayLike] | None = None,
        file: str | os.PathLike[str] | None = None,
        time: TimeColumn | None = None,
        where: Mapping[str, Any] | None = None,
        sheet: str | None = None,
        decimal: str | None = None,
        date_order: str | None = None,
        time_zone: str | None = None,
        time_unit: str | None = None,
        t0: Stamp | None = None,
    ) -> None:
        ways = [at is not None or every is not None, when is not None, file is not None]
        if sum(ways) != 1:
            raise ValueError("An event needs one of these: `at` or `every`; `when`; or `file` and `time`.")
        for needs, present, dependents in (
            ("`every`", every is not None, {"until": until}),
            ("`when`", when is not None, {"direction": direction or None}),
            ("`at`, and no `every`", at is not None and every is None, {"columns": columns}),
            ("`file`", file is not None, {"time": time, "where": where, "sheet": sheet, "decimal": decimal}),
            ("`file`", file is not None, {"date_order": date_order, "time_zone": time_zone}),
            ("`file`", file is not None, {"time_unit": time_unit, "t0": t0}),
            ("`time`", time is not None, {"file": file}),
        ):
            for key, value in dependents.items():
                if value is not None and not present:
                    raise ValueError(f"An event's `{key}` needs {needs}.")
        if direction not in (-1, 0, 1):
            raise ValueError(f"An event's direction must be 1 (rising), -1 (falling) or 0 (both), not {direction!r}.")
        if not (set is None or isinstance(set, Mapping) or callable(set)):
            raise TypeError(f'An event\'s `set` maps states to new values, such as {{"v": "-e*v"}}, not {set!r}.')
        self.at, self.every, self.until, self.when, self.direction = at, every, until, when, int(direction)
        if stop not in (True, False):
            raise ValueError(f"An event's `stop` must be True or False, not {stop!r}.")
        self.set, self.stop, self.columns = set, bool(stop), columns
        self.file, self.time, self.where, self.sheet, self.decimal = file, time, where, sheet, decimal
        self.date_order, self.time_zone, self.time_unit, self.t0 = date_order, time_zone, time_unit, t0

    def __repr__(self) -> str:
        given = {key: value for key, value in vars(self).items() if value is not None and value is not False}
        return f"Event({', '.join(f'{key}={value!r}' for key, value in given.items())})"


def text_or_function(given: Any, where: str) -> str | Callable[..., Any]:
    """SymPy's symbols can be called, but are text."""
    return given if callable(given) and not hasattr(given, "free_symbols") else as_text(given, where)


class BoundEvent:
    """An event checked against a model's names, with its table read. `name` is its place, for messages."""

    def __init__(
        self, event: Event, name: str, states: tuple[str, ...], params: tuple[str, ...], others: Collection[str]
    ) -> None:
        if not isinstance(event, Event):
            raise TypeError(f"{name} must be a vareq.Event, not {event!r}.")
        self.name, self.direction, self.stop = name, event.direction, event.stop
        self.when = None if event.when is None else text_or_function(event.when, f"{name}.when")
        self.every, self.until = event.every, event.until
        #: The states that get new values from text, and those that get them from `function`, in its order.
        self.texts: dict[str, str] = {}
        self.called: dict[str, StateFunction | None] = {}
        self._whole = event.set if callable(event.set) else None
        if isinstance(event.set, Mapping):
            for key, given in event.set.items():
                if (state := as_name(key)) not in states:
                    raise ValueError(f"{name}.set.{state}: only a state can be set. {suggestion(state, states)}")
                new = text_or_function(given, f"{name}.set.{state}")
                if isinstance(new, str):
                    self.texts[state] = new
                else:
                    self.called[state] = new
        elif self._whole:
            self.called = dict.fromkeys(states)

        self.at, columns = event.at, event.columns or {}
        if event.file is not None:
            files = TableFiles()
            series = read_event_table(event, states, {*params, *others}, files)
            self.at, by_column = series.on_axis(axis_from(event.time_unit, event.t0, event.time_zone))
            columns = {str(column): values for column, values in by_column.items()}
            files.notices.announce()
        self.columns = {key: real_array(values, f"{name}.columns.{key}") for key, values in columns.items()}
        for key, values in self.columns.items():
            if key in (*states, *params, *others):
                raise ValueError(f"{name} has a column {key!r}, but the model has that name too. Rename one of them.")
            if values.ndim != 1 or values.shape != np.shape(self.at):  # type: ignore[arg-type]
                raise ValueError(f"{name}.columns.{key} needs one value for each time of `at`.")

    def function(self, t: Any, x: Array, p: Array) -> Any:
        """The new values of the states in `called`."""
        return self._whole(t, x, p) if self._whole else [new(t, x, p) for new in self.called.values() if new]

    @property
    def resets(self) -> bool:
        return bool(self.texts or self.called)


def read_event_table(event: Event, states: Collection[str], others: Collection[str], files: TableFiles) -> Series:
    """The times, and the columns that `set` names beyond the model's own names. A row with none is no event."""
    assert event.file is not None and event.time is not None
    texts = [text for text in event.set.values() if isinstance(text, str)] if isinstance(event.set, Mapping) else []
    used = [name for name in dict.fromkeys(name for text in texts for name in names_in(text)) if name not in states]
    columns = [name for name in used if name not in (*others, "t", "pi")]
    source = TableSource(event.file, event.where, event.sheet, event.decimal, event.date_order, event.time_zone)
    table = files.table(source, event.time, columns)
    for name in used:
        if name in others and table.has(name, apart_from=[*time_columns(event.time), *columns]):
            raise ValueError(
                f"`set` uses {name!r}, which is both a name of the model and a column of {table.name}. To use the "
                f"column, remove {name!r} from the model. To use the model's {name!r}, give it another name."
            )
    return read_series(table, event.time, columns)
