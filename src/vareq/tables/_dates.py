"""The date, clock time or duration in one cell. Nothing is guessed: the order of day and month is given."""

from __future__ import annotations

import re
import unicodedata
from datetime import date, datetime, timedelta, tzinfo
from functools import lru_cache
from typing import NamedTuple

ORDERS = ("dmy", "mdy", "ymd")
DAY = 86_400
EPOCH = datetime(1970, 1, 1)

# English, German, French and Spanish. Any start of three letters or more that fits one month stands for it.
_MONTHS = (
    "january januar janvier enero",
    "february februar février febrero",
    "march märz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
)
# Hours east of Greenwich. CST, BST, IST and others mean different things in different countries.
_ZONES = {"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2}
_ZONES |= {"EET": 2, "EEST": 3, "JST": 9, "EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}

_WORD = r"[^\W\d_]{3,10}"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_DAY_OF_MONTH = r"(?P<d>\d\d?)(?:st|nd|rd|th|\.)?"
_YEAR = r"(?P<y>\d{4}|\d\d)"
_DATE_FORMS = [
    re.compile(rf"{_WEEKDAY}{form}(?:(?:T|_|,? |,? at )(?P<clock>\d.*)|(?P<zone>Z))?", re.IGNORECASE)
    for form in (
        r"(?P<y>\d{4})(?P<mark>[-/.]) ?(?P<m>\d\d?)(?P=mark) ?(?P<d>\d\d?)\.?",
        r"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second>\d\d?)(?P=mark) ?(?P<third>\d{4}|\d\d)",
        rf"{_DAY_OF_MONTH}[-/ ]?(?P<m>{_WORD})\.?,?[-/ ]?{_YEAR}",
        rf"(?P<m>{_WORD})\.?[-/ ]{_DAY_OF_MONTH},?[-/ ]{_YEAR}",
        rf"(?P<y>\d{{4}})[-/ ](?P<m>{_WORD})\.?[-/ ](?P<d>\d\d?)",
        r"(?P<y>\d{4})年(?P<m>\d\d?)月(?P<d>\d\d?)日",
        r"(?P<y>\d{4})(?P<m>\d\d)(?P<d>\d\d)(?=[T_ ])",
        r"(?P<y>\d{4})-(?P<m>\d\d)$",
        rf"(?P<m>{_WORD})\.?[- ](?P<y>\d{{4}})$",
    )
]
# As C's ctime and the `date` command write it.
_DATE_FORMS.append(
    re.compile(
        rf"{_WEEKDAY}(?P<m>{_WORD}) (?P<d>\d\d?) (?P<clock>\d\d?:\d\d.*) (?P<y>\d{{4}})(?P<zone>)", re.IGNORECASE
    )
)
_SECONDS = r"(?P<s>\d\d)(?:[.,](?P<fraction>\d+))?"
_HALF_DAY = r"(?: ?(?P<half>[ap])\.? ?m\.?)?"
_TIME_OF_DAY = re.compile(
    rf"(?P<h>\d\d?)(?::?(?P<m>\d\d)(?::?{_SECONDS})?)?{_HALF_DAY} ?(?P<zone>[a-z]{{1,5}})?"
    r" ?(?:(?P<sign>[-+])(?P<zone_h>\d\d?)(?::?(?P<zone_m>\d\d))?(?: [a-z]{3,5}|\[[\w/+-]+\])?)?",
    re.IGNORECASE,
)
_CLOCK_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        rf"(?P<sign>[-+])?(?P<h>\d{{1,9}}):(?P<m>\d\d)(?::{_SECONDS})?{_HALF_DAY}",
        rf"(?P<days>-?\d{{1,7}}) ?d(?:ays?)?,? \+?(?P<h>\d\d?):(?P<m>\d\d)(?::{_SECONDS})?",
        r"(?P<sign>[-+])?(?P<m>\d\d?):(?P<s>\d\d)[.,](?P<fraction>\d+)",
    )
]
_WORDED_DATE = re.compile(rf"\b(?:\d\d?\.? ({_WORD})\.?|({_WORD})\.?(?: \d\d?(?:st|nd|rd|th)?)?),? \d{{4}}\b")
_LONGEST = 80


class Moment(NamedTuple):
    """Whole seconds from 1970 or from midnight, which a float holds exactly, and the rest of a second."""

    seconds: float
    fraction: float = 0.0
    #: Whether it is known in UTC.
    zoned: bool = False


def _tidy(cell: str) -> str:
    if not cell.isascii():
        cell = re.sub("[−–‐‑]", "-", unicodedata.normalize("NFKC", cell))
    return " ".join(cell.split()).lstrip("'")


@lru_cache(maxsize=256)
def _month(word: str) -> int | None:
    if word.isdecimal():
        return int(word)
    fits = [n for n, names in enumerate(_MONTHS, 1) if any(name.startswith(word.lower()) for name in names.split())]
    return fits[0] if len(fits) == 1 else None


def _fields(forms: list[re.Pattern[str]], cell: str) -> dict[str, str]:
    text = _tidy(cell) if len(cell) <= _LONGEST else ""
    for form in forms:
        if match := form.fullmatch(text):
            return match.groupdict("")
    return {}


def date_fields(cell: str) -> dict[str, str]:
    """Empty unless the cell has the form of a date."""
    fields = _fields(_DATE_FORMS, cell)
    return {} if "m" in fields and _month(fields["m"]) is None else fields


def is_date(cell: str) -> bool:
    return bool(date_fields(cell))


def is_clock(cell: str) -> bool:
    return ":" in cell and bool(_fields(_CLOCK_FORMS, cell))


def without_worded_dates(line: str) -> str:
    """The blanks and commas of "Jan 22, 1978" separate no cells."""
    return _WORDED_DATE.sub(lambda date: "0-0-0" if _month(date[1] or date[2]) else date[0], line)


def needs_order(fields: dict[str, str]) -> bool:
    return "first" in fields


def has_short_year(fields: dict[str, str]) -> bool:
    return len(fields.get("y") or fields["third"]) == 2


def read_day(fields: dict[str, str], order: str) -> date:
    if needs_order(fields):
        if order == "ymd" and len(fields["third"]) > 2:
            raise ValueError("does not start with the year, as date_order says")
        fields = dict(zip(order, (fields["first"], fields["second"], fields["third"]), strict=True))
    year = int(fields["y"])
    if len(fields["y"]) <= 2:
        year += 1900 if year >= 69 else 2000
    if year in (1, 9999):
        raise ValueError("is what databases write for a missing date. Leave the row out")
    try:
        return date(year, _month(fields["m"]) or 0, int(fields.get("d", 1)))
    except ValueError:
        raise ValueError("is not a day of the calendar") from None


def read_date(fields: dict[str, str], order: str, zone: tzinfo | None) -> Moment:
    """`zone` is that of a date that names none. An error's text follows the cell's in a sentence."""
    seconds, fraction, clock = (read_day(fields, order) - EPOCH.date()).days * DAY, 0.0, {"zone": fields["zone"]}
    if fields["clock"]:
        clock = _fields([_TIME_OF_DAY], fields["clock"])
        if not clock or not (clock["m"] or clock["half"] or len(clock["h"]) == 2):
            raise ValueError("has a time of day that is not like 13:45 or 13:45:10")
        since_midnight, fraction = _since_midnight(clock)
        if since_midnight + fraction > DAY:
            raise ValueError("has a time of day past 24:00")
        seconds += since_midnight
    name = clock["zone"].upper()
    if clock.get("sign"):
        hours, minutes = int(clock["zone_h"]), int(clock["zone_m"] or 0)
        if hours > 14 or minutes > 59 or _ZONES.get(name or "UTC") != 0:
            raise ValueError("has an offset from UTC that does not exist")
        offset = (3600 * hours + 60 * minutes) * (-1 if clock["sign"] == "-" else 1)
    elif name in _ZONES:
        offset = 3600 * _ZONES[name]
    elif name or zone:
        offset = zone_offset(seconds, zone, name)
    else:
        return Moment(seconds, fraction)
    return Moment(seconds - offset, fraction, zoned=True)


def zone_offset(seconds: int, zone: tzinfo | None, name: str = "") -> int:
    """Seconds east of Greenwich at a local time. `name` is the abbreviation written after that time."""
    local = EPOCH + timedelta(seconds=seconds)
    passes = [local.replace(tzinfo=zone, fold=fold) for fold in (0, 1)]
    offsets = [one.utcoffset() or timedelta(0) for one in passes if not name or one.tzname() == name]
    if not offsets:
        raise ValueError(
            f"is in the zone {name}, which is unknown or has several meanings. "
            'Name the place, as in time_zone = "America/Chicago", or write an offset such as -06:00'
        )
    if offsets[0] != offsets[-1]:
        what = "came twice" if offsets[0] > offsets[-1] else "was skipped"
        raise ValueError(f"{what} when the clocks changed in {zone}. Write its offset from UTC, such as +01:00")
    return int(offsets[0].total_seconds())


def read_clock(cell: str) -> Moment | None:
    """A time of day or a duration, if the cell has that form."""
    fields = _fields(_CLOCK_FORMS, cell)
    if not fields:
        return None
    seconds, fraction = _since_midnight(fields)
    sign = -1 if fields.get("sign") == "-" else 1
    return Moment(sign * seconds + DAY * int(fields.get("days", 0)), sign * fraction)


def _since_midnight(fields: dict[str, str]) -> tuple[int, float]:
    hours, minutes, seconds = int(fields.get("h", 0)), int(fields["m"] or 0), int(fields["s"] or 0)
    if seconds == 60 and minutes == 59:
        raise ValueError("is in a leap second, and those are not counted. Leave the row out")
    if seconds > 59 or (minutes > 59 and "h" in fields) or (fields.get("half") and hours > 12):
        raise ValueError("is not a time that a clock shows")
    if fields.get("half"):
        hours = hours % 12 + (12 if fields["half"].lower() == "p" else 0)
    return 3600 * hours + 60 * minutes + seconds, float("0." + fields["fraction"])
