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

uniform_gravity = _Model(_Builtin("uniform_gravity"), ["x", "y", "vx", "vy"], ["g"], second_order=True)
"""A body in a uniform field: x″ = 0 and y″ = −g.

The states are x, y, vx and vy, and the parameter is g.

Examples
--------
>>> import vareq
>>> path = vareq.propagate(vareq.models.uniform_gravity, [0, 0, 1, 0], [2.0], {"g": 10})
>>> path.state.round(4).tolist()
[[2.0, -20.0, 1.0, -20.0]]
"""

kepler = _Model(_Kepler(), ["x", "y", "z", "vx", "vy", "vz"], ["gm"], second_order=True)
"""A body that orbits a point mass: r″ = −gm·r/‖r‖³.

The states are x, y, z, vx, vy and vz, and the parameter is gm.

Examples
--------
>>> import vareq
>>> path = vareq.propagate(vareq.models.kepler, [1, 0, 0, 0, 1, 0], [1.0], {"gm": 1})
>>> path.state.round(4).tolist()
[[0.5403, 0.8415, 0.0, -0.8415, 0.5403, 0.0]]
"""

oscillator = _Model(_Builtin("oscillator"), ["y", "vy"], ["p1"], second_order=True)
"""The harmonic oscillator y″ = −p1²·y.

The states are y and vy, and the parameter p1 is the angular frequency.

Examples
--------
>>> import vareq
>>> path = vareq.propagate(vareq.models.oscillator, [1, 0], [1.0], {"p1": 1})
>>> path.state.round(4).tolist()
[[0.5403, -0.8415]]
"""

forced_oscillator = _Model(_Builtin("forced_oscillator"), ["y", "vy"], ["p1", "p2"], second_order=True)
"""An oscillator that is driven at resonance: y″ = −p1²·y + p2·cos(p1·t).

The states are y and vy. The parameters are the angular frequency p1 and the amplitude p2 of the force.

Examples
--------
>>> import vareq
>>> path = vareq.propagate(vareq.models.forced_oscillator, [0, 0], [1.0], {"p1": 1, "p2": 2})
>>> path.state.round(4).tolist()
[[0.8415, 1.3818]]
"""
