"""Time, the Earth's orientation, and the Sun and Moon."""

from ._frames import frame_named, from_gcrs, to_gcrs
from ._sky import Sky
from ._time import DAY, TIME_SYSTEMS, Epoch, elapsed

__all__ = ["DAY", "TIME_SYSTEMS", "Epoch", "Sky", "elapsed", "frame_named", "from_gcrs", "to_gcrs"]
