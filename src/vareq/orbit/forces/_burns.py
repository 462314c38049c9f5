"""Manoeuvres, as events."""

from __future__ import annotations

import math
import re

from ...dynamics import Event
from ._force import Entry, Force, Kind, Setting

_DIRECTIONS = ("radial", "along", "cross")
_DISTANCE = "sqrt(x^2 + y^2 + z^2)"
_MOMENTUM = {"x": "(y*vz - z*vy)", "y": "(z*vx - x*vz)", "z": "(x*vy - y*vx)"}
_MOMENTUM_SIZE = "sqrt(" + " + ".join(f"{part}^2" for part in _MOMENTUM.values()) + ")"


class Burn(Force):
    """A manoeuvre, whose Δv and time are parameters with exact partials.

    They are ``{name}_time`` in seconds of the `Sky`, and ``{name}_radial``, ``{name}_along`` and
    ``{name}_cross`` in m/s. A finite burn has ``{name}_duration`` too. It spreads its Δv evenly over that
    time, in directions that turn with the orbit. A run cannot go backwards through an impulse.

    Parameters
    ----------
    time : float
        The time of an impulse, or the middle of a finite burn.
    duration : float
        In seconds. An impulse has 0.
    name : str
        Each burn of a model needs its own.

    Examples
    --------
    >>> from vareq.orbit import Burn, ForceModel, Sky
    >>> ForceModel(Sky("2016-03-13", days=1), [Burn(600.0)]).defaults
    {'burn1_time': 600.0, 'burn1_radial': 0.0, 'burn1_along': 0.0, 'burn1_cross': 0.0}
    """

    def __init__(self, time: float, duration: float = 0.0, name: str = "burn1") -> None:
        if not (math.isfinite(time) and 0 <= duration < math.inf):
            raise ValueError(f"A burn needs a finite time and a duration of 0 or more, not {time} and {duration}.")
        if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name)):
            raise ValueError(f"A burn's name must be a letter and then letters, digits or underscores, not {name!r}.")
        self._time, self._duration, self._name = float(time), float(duration), name

    def _entries(self, setting: Setting) -> list[Entry]:
        parameters: dict[str | int, float] = {f"{self._name}_time": self._time}
        parameters.update({f"{self._name}_{direction}": 0.0 for direction in _DIRECTIONS})
        if not self._duration:
            return [Entry(Kind.IMPULSE, parameters)]
        return [Entry(Kind.THRUST, parameters | {f"{self._name}_duration": self._duration})]

    def _events(self) -> list[Event]:
        name = self._name
        if self._duration:
            return [Event([f"{name}_time - {name}_duration/2", f"{name}_time + {name}_duration/2"])]
        velocity = {
            f"v{i}": f"v{i} + {name}_radial*{i}/{_DISTANCE} + {name}_cross*{_MOMENTUM[i]}/{_MOMENTUM_SIZE}"
            f" + {name}_along*({_MOMENTUM[j]}*{k} - {_MOMENTUM[k]}*{j})/({_MOMENTUM_SIZE}*{_DISTANCE})"
            for i, j, k in ("xyz", "yzx", "zxy")
        }
        return [Event(f"{name}_time", set=velocity)]
