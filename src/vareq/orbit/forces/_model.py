"""`ForceModel`, which sums the forces on an Earth satellite."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from ..._messages import warn
from ...dynamics import Event, Input, Model, Switching
from ..earth._sky import Sky
from ._burns import Burn
from ._dynamics import OrbitDynamics
from ._empirical import Empirical
from ._force import Force, Kind, Setting
from ._gravity import Gravity
from ._radiation import Ecom, RadiationPressure
from ._tides import SolidTides

STATES = ("x", "y", "z", "vx", "vy", "vz")


class ForceModel(Model):
    """A `Model` of x, y, z, vx, vy, vz (GCRS, m and m/s), for `propagate` and `fit`.

    Parameters
    ----------
    sky : Sky
        Its epoch is t = 0, and every run must stay within it.
    forces : sequence
        Such as ``[Gravity(field), Sun(), Moon()]``.

    Attributes
    ----------
    defaults : dict
        A usual value for each parameter.

    Examples
    --------
    >>> import vareq
    >>> from vareq.orbit import ForceModel, Gravity, Moon, Sky, Sun, read_gravity
    >>> model = ForceModel(Sky("2016-03-13", days=1), [Gravity(read_gravity(), 8), Sun(), Moon()])
    >>> vareq.propagate(model, [7e6, 0, 0, 0, 5e3, 5.6e3], [3600.0], model.defaults).stm.shape
    (1, 6, 6)
    """

    __module__ = "vareq.orbit"

    def __init__(self, sky: Sky, forces: Sequence[Force]) -> None:
        if not forces or not all(isinstance(force, Force) for force in forces):
            raise TypeError("forces must be a list such as [Gravity(field), Sun(), Moon()].")
        burns = [force._name for force in forces if isinstance(force, Burn)]
        if len(set(burns)) < len(burns):
            raise ValueError('Each burn needs its own name, as in Burn(time, name="burn2").')
        _warn_of_repeats(forces)
        setting = Setting(
            sky,
            sky._reference_mjd,
            any(isinstance(force, SolidTides) for force in forces),
            max((force._partials_degree for force in forces if isinstance(force, Gravity)), default=sys.maxsize),
        )
        entries = [entry for force in forces for entry in force._entries(setting)]
        # The largest force is added last, so that only one sum is rounded at its size.
        entries.sort(key=lambda entry: entry.kind == Kind.CENTRAL)
        self.defaults = {k: v for entry in entries for k, v in entry.parameters.items() if isinstance(k, str)}
        dynamics = OrbitDynamics(sky, entries, list(self.defaults))
        events = [event for force in forces for event in force._events()]
        super().__init__(dynamics, STATES, self.defaults, second_order=True)
        self._kinks = dynamics.kinks
        if events or self._kinks:
            self._bind((), events, None)

    def _bind(self, equations: Iterable[str], events: Iterable[Event], inputs: Mapping[str, Input] | None) -> None:
        """The edges of the shadow join the events, those of an arc too."""
        events = list(events)
        super()._bind(equations, events, inputs)
        self._switching = Switching(self.states, self.params, self._definitions, (), events, self._kinks)


def _warn_of_repeats(forces: Sequence[Force]) -> None:
    """A repeat may be meant, as with two surfaces in sunlight, so it is not refused."""
    names = [type(force).__name__ for force in forces if not isinstance(force, Burn | Empirical)]
    names += [f"the term {term!r}" for force in forces if isinstance(force, Empirical) for term in set(force._terms)]
    for name, count in Counter(names).items():
        if count > 1:
            warn(f"The forces have {name} {count} times, and all are added. Give it once, unless you mean the sum.")
    if all(any(isinstance(force, kind) for force in forces) for kind in (RadiationPressure, Ecom)):
        warn(
            "RadiationPressure and Ecom both model sunlight, and are added. "
            "Give one, or start d0 at 0 if Ecom is to correct the sphere."
        )
