"""UTC as text, and as whole microseconds since 1970."""

import re
from datetime import UTC, datetime, timedelta

from qdg.errors import InputError

DAY_US = 86_400_000_000

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_YEARS = range(1957, 2200)
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august", "september"),
    *("october", "november", "december"),
)
_DATES = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
    r"(?P<year>\d{4})-(?P<day_of_year>\d{3})",
    r"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?(?P<year>\d{4})",
    r"(?P<first>\d\d?)[-/](?P<second_number>\d\d?)[-/](?P<year>\d{4})",
    r"(?:[a-z]{3,9},? )?(?P<day>\d\d?)\.?[- ](?P<name>[a-z]{3,9})\.?[- ](?P<year>\d{4})",
    r"(?:[a-z]{3,9},? )?(?P<name>[a-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})",
)
_CLOCK = (
    r"(?:(?:t|_|,? )(?P<hour>\d\d?(?=:)|\d\d):?(?P<minute>\d\d)"
    r"(?::?(?P<second>\d\d)(?:[.,](?P<fraction>\d*))?)?(?: ?(?P<half>[ap])\.?m\.?)?)?"
    r" ?(?:z|utc|gmt)? ?(?:(?P<sign>[-+])(?P<zone_hour>[01]\d):?(?P<zone_minute>[0-5]\d)?)?"
)
_SPELLINGS = [re.compile(date + _CLOCK, re.ASCII) for date in _DATES]
_OFFSET = re.compile(
    r"(?=.)(?:utc|gmt|z)?(?:(?P<sign>[-+])(?P<hours>0?[0-9]|1[0-4])(?::?(?P<minutes>[0-5][0-9]))?)?"
)
_EXAMPLE = "write it like 2025-09-12T11:36:36Z"


def parse_utc_us(text: str) -> int:
    """Read ISO 8601 or another usual spelling. A time that names no zone is UTC."""
    plain = " ".join(text.lower().split())
    match = next(filter(None, (spelling.fullmatch(plain) for spelling in _SPELLINGS)), None)
    # Without a clock time, "2025-09-12-11" would read as a date with a zone.
    if match is None or (match["sign"] and not match["hour"]):
        raise InputError(f"{text[:60]!r} is not a date and time: {_EXAMPLE}")
    parts = {name: value for name, value in match.groupdict().items() if value}
    try:
        return (_midnight(parts) - _EPOCH) // _MICROSECOND + _clock_us(parts)
    except ValueError as error:
        raise InputError(f"{text[:60]!r} is not a usable time ({error}): {_EXAMPLE}") from None


def parse_clock_us(text: str) -> int:
    """A time of day, in microseconds since midnight."""
    try:
        return parse_utc_us(f"1970-01-01 {text}")
    except InputError:
        raise InputError(f"{text[:60]!r} is not a time of day: write it like 11:36:36") from None


def local_to_utc_us(local_us: int, zone: str) -> int:
    """UTC of a wall clock's reading. The zone is UTC, an offset such as +02:00, or Europe/Oslo."""
    from zoneinfo import ZoneInfo

    if offset := _OFFSET.fullmatch(zone.strip().lower()):
        minutes = 60 * int(offset["hours"] or 0) + int(offset["minutes"] or 0)
        return local_us - (-1 if offset["sign"] == "-" else 1) * minutes * 60_000_000
    try:
        rules = ZoneInfo(zone.strip())
    except (LookupError, ValueError, OSError):
        raise InputError(
            f"{zone[:60]!r} is no time zone: write it like UTC, +02:00 or Europe/Oslo"
        ) from None
    wall = datetime(1970, 1, 1) + timedelta(microseconds=local_us)
    first, second = (wall.replace(tzinfo=rules, fold=fold).utcoffset() for fold in (0, 1))
    if first is None or first != second:
        raise InputError(f"the clocks of {zone} changed about {wall}: give the offset, like +02:00")
    return local_us - first // _MICROSECOND


def format_utc(time_us: int) -> str:
    """ISO 8601, with as many decimals as the time needs: none, three or six."""
    moment = datetime(1970, 1, 1) + timedelta(microseconds=int(time_us))
    whole_milliseconds = moment.microsecond and not moment.microsecond % 1000
    return moment.isoformat(timespec="milliseconds" if whole_milliseconds else "auto") + "Z"


def format_utc_s(time_s: float) -> str:
    """The nearest whole second."""
    return format_utc(round(time_s) * 1_000_000)


def _midnight(parts: dict[str, str]) -> datetime:
    year = int(parts["year"])
    if year not in _YEARS:
        raise ValueError(f"the year must be from {_YEARS[0]} to {_YEARS[-1]}")
    if "day_of_year" in parts:
        date = datetime(year, 1, 1, tzinfo=UTC) + timedelta(int(parts["day_of_year"]) - 1)
        if date.year != year:
            raise ValueError("the year has no such day")
        return date
    if "first" in parts:
        month, day = sorted((int(parts["first"]), int(parts["second_number"])))
        if month != day and day <= 12:
            raise ValueError("either number could be the month")
    elif "name" in parts:
        months = [number for number, name in enumerate(_MONTHS) if name.startswith(parts["name"])]
        if not months:
            raise ValueError("no month has that name")
        month, day = months[0] + 1, int(parts["day"])
    else:
        month, day = int(parts["month"]), int(parts["day"])
    return datetime(year, month, day, tzinfo=UTC)


def _clock_us(parts: dict[str, str]) -> int:
    hour, minute, second, zone_hour, zone_minute = (
        int(parts.get(name, 0)) for name in ("hour", "minute", "second", "zone_hour", "zone_minute")
    )
    if "half" in parts:
        if not 1 <= hour <= 12:
            raise ValueError("AM and PM go with hours from 1 to 12")
        hour = hour % 12 + 12 * (parts["half"] == "p")
    # A leap second reads as the first second of the next minute.
    if hour > 23 or minute > 59 or second > (60 if minute == 59 else 59):
        raise ValueError("the day has no such time")
    zone_minutes = (60 * zone_hour + zone_minute) * (-1 if parts.get("sign") == "-" else 1)
    fraction_us = (int(parts.get("fraction", "")[:7].ljust(7, "0")) + 5) // 10
    return ((60 * hour + minute - zone_minutes) * 60 + second) * 1_000_000 + fraction_us
