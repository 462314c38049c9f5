"""The paper's force models, compiled in every precision.

Examples
--------
>>> import vareq
>>> vareq.models.kepler
Model(states=['x', 'y', 'z', 'vx', 'vy', 'vz'], params=['gm'])
"""

from .dynamics import BuiltinDynamics as _Builtin
from .dynamics import KeplerDynamics as _Kepler
from .dynamics import Model as _Model

__all__ = ["forced_oscillator", "kepler", "oscillator", "uniform_gravity"]

#: x″ = 0, y″ = −g.
uniform_gravity = _Model(_Builtin("uniform_gravity"), ["x", "y", "vx", "vy"], ["g"], second_order=True)
#: r″ = −gm·r/‖r‖³.
kepler = _Model(_Kepler(), ["x", "y", "z", "vx", "vy", "vz"], ["gm"], second_order=True)
#: y″ = −p1²·y.
oscillator = _Model(_Builtin("oscillator"), ["y", "vy"], ["p1"], second_order=True)
#: y″ = −p1²·y + p2·cos(p1·t).
forced_oscillator = _Model(_Builtin("forced_oscillator"), ["y", "vy"], ["p1", "p2"], second_order=True)
