"""The user's choice of forces and unknowns, whatever the observations are."""

from __future__ import annotations

import math
import os
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ..._messages import suggestion
from ..earth._time import Epoch
from ..formats import GravityField

File = str | os.PathLike[str]
RADIATION_MODELS = ("sphere", "ecom1", "ecom2")


class BurnGuess(NamedTuple):
    """In seconds. `change` is radial, along-track and cross-track, in m/s, or None if the user gave the burn."""

    start: float
    duration: float = 0.0
    change: tuple[float, float, float] | None = None

    @property
    def end(self) -> float:
        return self.start + self.duration


@dataclass(frozen=True)
class ForceOptions:
    """The arguments of `fit_sp3` that have these names."""

    gravity: File | GravityField | None = None
    degree: int | None = None
    partials_degree: int | None = None
    estimate: Sequence[str] = ()
    fix: Sequence[str] = ()
    first_guess: Mapping[str, float] = field(default_factory=dict)
    area: float | None = None
    mass: float | None = None
    ocean_tides: File | None = None
    eop: File | None = None
    subdaily: bool = True
    space_weather: File | Sequence[float] | None = None
    radiation: str = "sphere"
    cd_every: float | None = None
    accelerations: float | None = None
    burns: Sequence[str] = ()
    find_burns: bool = False

    def __post_init__(self) -> None:
        if self.radiation not in RADIATION_MODELS:
            raise ValueError(
                f"There is no radiation model {self.radiation!r}. {suggestion(self.radiation, RADIATION_MODELS)}"
            )
        for name, minutes in (("cd_every", self.cd_every), ("accelerations", self.accelerations)):
            if minutes is not None and not 1 <= minutes < math.inf:
                raise ValueError(f"{name} is an interval in minutes, and must be 1 or more, not {minutes}.")
        for name, value in (("area", self.area), ("mass", self.mass)):
            if value is not None and not 0 < value < math.inf:
                raise ValueError(f"The {name} must be positive, not {value}.")

    @property
    def named(self) -> list[str]:
        """Every unknown that the user has named."""
        return [*self.estimate, *self.fix, *self.first_guess]

    def require_named_burns(self, params: Container[str]) -> None:
        """Each unknown of a burn that the user has named must be among a satellite's `params`."""
        for name in self.named:
            burn = name.partition("_")[0]
            if not name.startswith("burn") or name in params:
                continue
            if f"{burn}_time" in params:
                raise ValueError(
                    f"It has no unknown {name!r}, since {burn} is an impulse. "
                    "Give a first guess of its duration, as in --burn TIME,SECONDS."
                )
            raise ValueError(f"It has no unknown {name!r}. Burns are numbered in order of time, from burn1.")

    def given_burns(self, epoch: Epoch, first: float, last: float) -> list[BurnGuess]:
        """In order of time. Each must lie between `first` and `last`, in seconds from `epoch`."""
        burns = sorted(_read_burn(text, epoch) for text in self.burns)
        for burn, before in zip(burns, [None, *burns], strict=False):
            if not first < burn.start <= burn.end < last:
                when, start, end = epoch.utc([burn.start, first, last])
                raise ValueError(f"The burn at {when} is not within the arc, which is from {start} to {end} UTC.")
            if before and burn.start <= before.end:
                raise ValueError(f"Two burns overlap at {epoch.utc(burn.start)[0]}. Give them as one.")
        return burns


def names(given: str | Iterable[str]) -> list[str]:
    """From one text or several, each of which may be a list with commas."""
    return [name.strip() for entry in ([given] if isinstance(given, str) else given) for name in entry.split(",")]


def _read_burn(text: str, epoch: Epoch) -> BurnGuess:
    try:
        time, comma, seconds = text.partition(",")
        burn = BurnGuess(Epoch.parse(time.strip(), "UTC").since(epoch), float(seconds) if comma else 0.0)
        if not 0 <= burn.duration < 1e7:
            raise ValueError
    except (ValueError, AttributeError):
        raise ValueError(
            f"{text!r} is not a burn. Give its start in UTC, and its seconds if it is long: 2023-04-30T00:31:00,718"
        ) from None
    return burn
