"""What the metadata of a Tracking Data Message's segment say about its values."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ._ccsds import Entry, Message, Segment

_HANDLED = re.compile(
    r"TIME_SYSTEM|PARTICIPANT_\d|MODE|PATH|TIMETAG_REF|RANGE_(UNITS|MODULUS)|INTEGRATION_(INTERVAL|REF)|FREQ_OFFSET"
    r"|TURNAROUND_(NUMERATOR|DENOMINATOR)|ANGLE_TYPE|REFERENCE_FRAME|(TRANSMIT|RECEIVE)_DELAY_\d|CORRECTIONS_APPLIED"
    r"|CORRECTION_(RANGE|DOPPLER|ANGLE_[12]|RECEIVE|TRANSMIT|ABERRATION_(YEARLY|DIURNAL))"
)
# These describe the data, or bear only on data that are skipped or refused.
_HARMLESS = re.compile(
    r"TRACK_ID|DATA_(TYPES|QUALITY)|(START|STOP)_TIME|(TRANSMIT|RECEIVE)_BAND|EPHEMERIS_NAME(_\d)?|RANGE_MODE"
    r"|INTERPOLATION(_DEGREE)?|DOPPLER_COUNT_(BIAS|SCALE|ROLLOVER)|CORRECTION_(MAG|RCS)"
)


class Metadata:
    """Whatever bears on only one kind of data is read, and perhaps refused, only if the segment has that kind."""

    def __init__(self, message: Message, segment: Segment) -> None:
        self.message, self.segment = message, segment
        for key, entry in segment.metadata.items():
            if key == "MODE":
                self.choice(key, ("SEQUENTIAL",))
            elif not (_HANDLED.fullmatch(key) or _HARMLESS.fullmatch(key)):
                reason = f"{key[:40]} is not handled, and may change what the data mean. Remove it if it does not."
                raise message.error(entry, reason)
        self.system = message.time_system(self.entry("TIME_SYSTEM"))

    def entry(self, key: str) -> Entry:
        return self.message.required(self.segment, key)

    def has(self, key: str) -> bool:
        return key in self.segment.metadata

    def choice(self, key: str, choices: Sequence[str], default: str | None = None) -> str:
        if default is not None and not self.has(key):
            return default
        entry = self.entry(key)
        if entry.value.upper() not in choices:
            reason = f"{key} = {entry.value[:40]} is not handled. It must be {' or '.join(choices)}."
            raise self.message.error(entry, reason)
        return entry.value.upper()

    def number(self, key: str, unit: str) -> float:
        """It is 0 if it is absent."""
        if not self.has(key):
            return 0.0
        self.require_unit(self.entry(key), unit)
        return self.message.number(self.entry(key))

    def size(self, key: str, unit: str) -> float:
        if (value := self.number(key, unit)) < 0:
            raise self.message.error(self.entry(key), f"{key} cannot be negative.")
        return value

    def require_unit(self, entry: Entry, unit: str) -> None:
        if entry.unit.lower() not in ("", unit.lower()):
            raise self.message.error(entry, f"{entry.key} must be in {unit or 'no unit'}, not in {entry.unit[:20]}.")

    def correction(self, name: str, unit: str) -> float:
        """What must still be added to the data."""
        value = self.number(f"CORRECTION_{name}", unit)
        return value if value and self.choice("CORRECTIONS_APPLIED", ("YES", "NO")) == "NO" else 0.0

    def participant(self, number: str) -> str:
        return self.entry(f"PARTICIPANT_{number}").value

    def path(self) -> list[str]:
        """The participants' numbers. The last is the station, and the one before it the satellite."""
        entry = self.entry("PATH")
        path = [part.strip() for part in entry.value.split(",")]
        has_known_shape = len(path) == 2 or (len(path) == 3 and path[0] == path[2])
        if not (has_known_shape and path[0] != path[1] and all(re.fullmatch(r"\d", part) for part in path)):
            reason = "It must lead from the satellite to a station, like 2,1, or there and back, like 1,2,1."
            raise self.message.error(entry, f"PATH = {entry.value[:40]} is not handled. {reason}")
        return path

    def interval(self) -> tuple[float, float]:
        """The length of the count, and the seconds from a time tag to its middle."""
        if not (interval := self.size("INTEGRATION_INTERVAL", "s")):
            return 0.0, 0.0
        parts = {"START": 0.5, "MIDDLE": 0.0, "END": -0.5}
        return interval, interval * parts[self.choice("INTEGRATION_REF", list(parts))]

    def turnaround(self) -> float:
        entries = self.entry("TURNAROUND_NUMERATOR"), self.entry("TURNAROUND_DENOMINATOR")
        for entry in entries:
            if self.message.number(entry) <= 0:
                raise self.message.error(entry, f"{entry.key} must be positive.")
        return self.message.number(entries[0]) / self.message.number(entries[1])
