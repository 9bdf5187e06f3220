"""Which columns of a log hold each row's time, in which scale, and what that is in UTC."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from itertools import accumulate

import numpy as np

from qdg.arrays import Integers
from qdg.errors import InputError, warn
from qdg.io.orbit.entry import Hints, Reading
from qdg.io.text.table import Table, parse_number, words
from qdg.orbits.time_scales import in_leap_second, to_utc_s
from qdg.utc import DAY_US, parse_clock_us, parse_utc_us

_WEEK_US = 7 * DAY_US
_GPS_EPOCH_US = 3657 * DAY_US
_J2000_US = 10_957 * DAY_US + DAY_US // 2
# Where counts of seconds start on each scale, the usual origin first.
_ORIGINS_US = {
    "UTC": (0,),
    "TAI": (0, -4383 * DAY_US, _J2000_US),
    **dict.fromkeys(["TT", "TDB"], (_J2000_US, 0)),
}
# Julian dates, modified ones, and GMAT's, which count from JD 2,430,000.
_DAY_ORIGINS_US = tuple(round(-days * DAY_US) for days in (2_440_587.5, 40_587, 10_587.5))
_FIRST_WEEK = {"BDT": 1356}
_EARLIEST_US, _LATEST_US = 3 * 10**14, 7 * 10**15
_UNDATED_US = 10_957 * DAY_US

_SCALE_WORDS = {
    word: scale
    for scale, spellings in {
        "UTC": "utc utcg gmt zulu",
        "GPS": "gps gpst gpsg gpsz gpstime",
        "TAI": "tai taig taij",
        "TT": "tt tdt ttg tdtg",
        "TDB": "tdb tdbg",
        "GAL": "gst",
        "BDT": "bdt",
        # Known, so that they are refused and not taken for UTC.
        "UT1": "ut1",
        "GLONASS": "glonasst glot",
        "local": "local lclg jst cet cest bst est edt pst pdt",
    }.items()
    for word in spellings.split()
}
_ANY_SCALE = "|".join(_SCALE_WORDS)
_DAY_COUNTS = {"jd", "mjd", "julian", "jdate"}
_TIME_WORDS = {
    *("time", "timestamp", "datetime", "date", "epoch", "t", "ts", "unix", "posix", "gregorian"),
    *("obt", "scet", "ert", "received", "generated", *_DAY_COUNTS, *_SCALE_WORDS),
}
_RECEPTION = {
    *("reception", "received", "receive", "receipt", "recv", "rcv", "rec", "rx", "ground", "gs"),
    *("ert", "ingest", "ingestion", "arrival", "downlink", "archive", "created", "inserted"),
    *("host", "pc", "server", "station", "logged", "storage"),
}
_ON_BOARD = {"onboard", "board", "obt", "scet", "fix", "solution", "gnss", "nav", "measurement"}
_PACKET = {"packet", "pkt", "generation", "generated", "gen", "obc", "sat", "spacecraft", "sc"}
_SECONDS = {"s", "sec", "secs", "second", "seconds", "ms", "millis", "us", "ns"}
_OF_WEEK = re.compile(r"(i?tow|sow|(time|sec|second)s?ofweek|weeksec(ond)?s?)(s|sec|ms)?$")
_CALENDAR = ("year", "month", "day", "hour", "min(ute)?", "sec(ond)?s?")

_NUMBER = re.compile(r"[0-9]{1,19}(?:[.,][0-9]{0,20})?(?:[eE]\+?[0-9]{1,2})?")
_CLOCK = re.compile(r"[0-9]{1,2}:[0-9]{2}")
_ZONED = re.compile(r":[0-9.,]+ ?(z|[-+][01][0-9](:?[0-9]{2})?)$|[0-9]z$", re.IGNORECASE)
_LEAP = re.compile(r"59:60|235960")
_SCALE_HEADING = re.compile(
    r"(time|epoch)(scale|sys|system|ref|reference|base|standard|zone)$|^scale$"
)
_SCALE_IN_CELL = re.compile(rf"^({_ANY_SCALE})=|[ (]{{1,3}}({_ANY_SCALE})\)?$", re.IGNORECASE)
_STATEMENT = re.compile(
    r"\b(?:(?:time|timestamp|epoch|date)s? ?(?:system|scale|standard|base|ref|reference|frame|"
    r"format|zone|sys|stamps?|tags?|column)?|scale|converted to)"
    rf"(?: |[:=(\[,;\"]|is\b|are\b|in\b|given\b|expressed\b)+({_ANY_SCALE})\b(?! ?[-−] ?utc)"
)
_FULL_NAMES = {
    "terrestrial time": "tt",
    "international atomic time": "tai",
    "barycentric dynamical time": "tdb",
}
_FULL_NAME = re.compile("|".join(_FULL_NAMES))
_MENTION = re.compile(r"\b(gps(?= ?time)|gpst|tai|tdb|tt|utc(?= time))\b")
_ASIDE = re.compile(r"\b(not|of|behind|than|from) (utc|gps)\b|\w+ ?[-−] ?utc|utc ?[-−] ?\w+")


@dataclass(frozen=True)
class _Clock:
    """One way to read a time from each row."""

    columns: tuple[int, ...]
    read_us: Callable[[list[str], str], int]
    """From the cells and the scale's name, to microseconds since that scale's 1970."""
    scale: str | None
    """As the headings state it."""
    period_us: int = 0
    """Not 0 where the readings repeat, as times of day do."""


def has_time_heading(headings: list[str]) -> bool:
    return any(_names_a_time(n) or {"week", "tow", "year"} & {*n} for n in map(words, headings))


def timed_rows(table: Table, hints: Hints, reading: Reading) -> tuple[Table, Integers]:
    """The rows that have a time, and each one's UTC in microseconds."""
    clock = _choose_clock(table, hints)
    reading.columns["time"] = [table.headings[column] for column in clock.columns]
    table = table.without(table.lacks(clock.columns), "no time", reading.leave_out)
    cells = [[row[column] for column in clock.columns] for row in table.rows]
    scales = _scales(table, clock, hints, reading)
    readings_us = []
    for position, (own, scale) in enumerate(zip(cells, scales, strict=True)):
        try:
            readings_us.append(clock.read_us([_SCALE_IN_CELL.sub("", c) for c in own], scale))
        except InputError as error:
            raise table.refusal(position, str(error)) from None
    if clock.period_us:
        readings_us = _dated(readings_us, clock.period_us, hints, reading)
    times_us = np.array(readings_us, np.int64)
    leaping = np.array([bool(_LEAP.search(" ".join(own))) for own in cells], bool)
    leaping &= times_us % DAY_US < 1_000_000
    for scale in set(scales):
        own_rows = np.array(scales) == scale
        readings_s = times_us[own_rows] / 1e6
        leaping[own_rows] |= in_leap_second(readings_s, scale)
        behind_ms = np.round(1e3 * (readings_s - to_utc_s(readings_s, scale)))
        times_us[own_rows] -= 1000 * behind_ms.astype(np.int64)
    return table.without(leaping, "in a leap second", reading.leave_out), times_us[~leaping]


def refuse_shared_times(table: Table, times_us: Integers, columns: list[int]) -> None:
    first: dict[int, int] = {}
    for position, time_us in enumerate(times_us.tolist()):
        earlier = first.setdefault(time_us, position)
        if any(table.rows[earlier][c] != table.rows[position][c] for c in columns):
            raise table.refusal(
                position,
                f"line {table.line_numbers[earlier]} has the same time, but other values. "
                "If a spreadsheet dropped the seconds, export the file again",
            )


def _choose_clock(table: Table, hints: Hints) -> _Clock:
    """The time of the measurement itself, before the time when it reached the ground."""

    def rank(clock: _Clock) -> tuple[int, bool, int]:
        named = {word for column in clock.columns for word in words(table.headings[column])}
        if named & _RECEPTION or clock.scale == "local":
            return -1, False, 0
        own = 3 if named & _ON_BOARD else 1 if named & _PACKET else 2 if clock.scale else 0
        return own, clock.scale == "UTC", -clock.period_us

    def flaw(clock: _Clock) -> InputError | None:
        position = int(table.lacks(clock.columns).argmin())
        cells = [_SCALE_IN_CELL.sub("", table.rows[position][c]) for c in clock.columns]
        try:
            clock.read_us(cells, clock.scale or "UTC")
        except InputError as error:
            return table.refusal(position, str(error))
        return None

    def name(clock: _Clock) -> str:
        return " and ".join(map(table.name, clock.columns))

    clocks = sorted(_clocks(table, hints), key=rank, reverse=True)
    if not clocks:
        raise InputError("no column holds the time: head one with 'time'")
    flaws = [flaw(clock) for clock in clocks]
    if all(flaws):
        raise next(filter(None, flaws))
    chosen, *others = (clock for clock, error in zip(clocks, flaws, strict=True) if not error)
    if rank(chosen)[0] < 0 and chosen.scale != "local":
        warn(
            f"the log's only usable time, {name(chosen)}, looks like the time of reception. Each "
            "second of delay moves a fix by 7 km: export the on-board time"
        )
    elif others:
        warn(f"the log's times are taken from {name(chosen)}, and not from {name(others[0])}")
    return chosen


def _clocks(table: Table, hints: Hints) -> Iterator[_Clock]:
    # In a path such as /SAT/GPS/time, only the last part speaks of the column itself.
    names = [words(re.sub(r"^[^[(]*/", "", heading)) for heading in table.headings]
    keys = ["".join(words(re.sub(r"^[^[(]*/|[\[(].*", "", heading))) for heading in table.headings]

    def scale(*columns: int) -> str | None:
        if any(re.search(r"(?i)(utc|gmt) ?[-+]0?[1-9]", table.headings[c]) for c in columns):
            return "local"
        stated = {_SCALE_WORDS.get(word) for column in columns for word in names[column]}
        # In gps_utc_time, GPS names the receiver.
        return min(filter(None, stated), key=lambda each: (each == "GPS", each), default=None)

    def keyed(pattern: str) -> list[int]:
        return [column for column, key in enumerate(keys) if re.search(pattern, key)]

    def counts_in_week(column: int) -> bool:
        named = set(names[column])
        is_small = re.fullmatch(r"[0-9]{1,9}([.,][0-9]*)?", table.first_value(column))
        return bool(is_small and named and named <= {"gps", "gpst", "time", "t", *_SECONDS})

    weeks = [c for c in keyed(r"(week(no|num|number)?|^(gps)?wn)$") if not _OF_WEEK.search(keys[c])]
    seconds = keyed(_OF_WEEK.pattern) or (
        list(filter(counts_in_week, range(len(keys)))) if weeks else []
    )
    if seconds:
        yield _week_clock(table, weeks[:1], seconds[0], names[seconds[0]], scale(*weeks, *seconds))
    calendar = [keyed(f"^({_ANY_SCALE})?{part}$")[:1] for part in _CALENDAR]
    if all(calendar):
        parts = tuple(column for (column,) in calendar)
        spelling = "{}-{}-{} {:0>2}:{:0>2}:00"
        yield _Clock(
            parts,
            lambda cells, _: parse_utc_us(spelling.format(*cells)) + _span_us(cells[5], 10**6, 61),
            scale(*parts),
        )
    timed = [c for c, name in enumerate(names) if _names_a_time(name) and c not in weeks + seconds]
    samples = {column: table.first_value(column) for column in timed}
    dates = [c for c in timed if re.fullmatch(r"\w+([-/. ]+\w+){2}|\d{8}|\d{4}-\d{3}", samples[c])]
    of_day = [column for column in timed if _CLOCK.match(samples[column])]
    for column in of_day:
        if dates:
            date = min(dates, key=lambda date: (abs(date - column), date))
            yield _Clock(
                (date, column), lambda c, _: parse_utc_us(" ".join(c)), scale(date, column)
            )
        else:
            yield _Clock((column,), lambda c, _: parse_clock_us(c[0]), scale(column), DAY_US)
    for column in timed:
        if column not in of_day and not (column in dates and len(timed) + len(seconds) > 1):
            yield _Clock((column,), _stamp_reader(set(names[column]), hints), scale(column))


def _names_a_time(name: list[str]) -> bool:
    """GPS alone does so in gps_seconds, but not in gps_pos_x."""
    if name[:1] == ["gps"] and set(name[1:]) <= _SECONDS:
        return True
    return name[:1] == ["day"] or any(w in _TIME_WORDS - {"gps"} or "time" in w for w in name)


def _week_clock(
    table: Table, weeks: list[int], seconds: int, name: list[str], scale: str | None
) -> _Clock:
    in_ms = {"ms", "msec", "milliseconds", "itow"} & set(name) or name[-2:] == ["i", "tow"]
    unit_us = 1000 if in_ms else 10**6

    def read_us(cells: list[str], scale: str) -> int:
        week_us = _span_us(cells[0], _WEEK_US, 9999) if weeks else 0
        origin_us = _GPS_EPOCH_US + _FIRST_WEEK.get(scale, 0) * _WEEK_US
        return origin_us + week_us + _span_us(cells[-1], unit_us, _WEEK_US // unit_us)

    # The navigation message counts weeks in ten bits, and some receivers log just that.
    rolls_over = weeks and (first := table.first_value(weeks[0])).isdecimal() and len(first) < 5
    period_us = 1024 * _WEEK_US if rolls_over and int(first) < 1024 else 0 if weeks else _WEEK_US
    return _Clock((*weeks, seconds), read_us, scale or "GPS", 0 if scale == "BDT" else period_us)


def _span_us(text: str, unit_us: int, most: int) -> int:
    if not 0 <= (count := parse_number(text)) <= most:
        raise InputError(f"{text[:40]!r} is not a count from 0 to {most:,}: fix or delete the row")
    return round(count * unit_us)


def _stamp_reader(name: set[str], hints: Hints) -> Callable[[list[str], str], int]:
    """For a whole time in one cell: a date and a time of day, or a count from some origin."""

    def read_us(cells: list[str], scale: str) -> int:
        if not _NUMBER.fullmatch(text := cells[0]) or re.fullmatch(r"20[0-9]{12}([.,].*)?", text):
            return parse_utc_us(re.sub(r"^([0-9]{8})(?=[0-9]{6})", r"\1T", text))
        count = Decimal(text.replace(",", "."))
        if name & _DAY_COUNTS:
            choices_us = [origin_us + round(count * DAY_US) for origin_us in _DAY_ORIGINS_US]
        else:
            own = "UTC" if name & {"unix", "posix"} else scale
            # The size tells seconds from milliseconds, microseconds and nanoseconds.
            counts_us = [round(count * 10**6 / 1000**power) for power in range(4)]
            choices_us = [
                origin_us + count_us
                for origin_us in _ORIGINS_US.get(own, (_GPS_EPOCH_US, 0))
                for count_us in counts_us
                if count_us > _EARLIEST_US
            ]
        if not (choices_us := [us for us in choices_us if _EARLIEST_US < us < _LATEST_US]):
            raise InputError(f"{text[:40]!r} is not a date and time: export the rows with dates")
        near_s = hints.near_s
        return min(choices_us, key=lambda us: 0 if near_s is None else abs(us / 1e6 - near_s))

    return read_us


def _dated(readings_us: list[int], period_us: int, hints: Hints, reading: Reading) -> list[int]:
    """Readings that repeat, as they follow one another about the time that the log should cover."""

    def nearest_us(last_us: int, reading_us: int) -> int:
        return reading_us + period_us * round((last_us - reading_us) / period_us)

    unwrapped_us = list(accumulate(readings_us, nearest_us))
    middle_us = unwrapped_us[len(unwrapped_us) // 2]
    near_us = _UNDATED_US if hints.near_s is None else round(1e6 * hints.near_s)
    shift_us = nearest_us(near_us, middle_us) - middle_us
    if max(unwrapped_us) - min(unwrapped_us) > 4000 * DAY_US:
        raise InputError("the log's times are out of order: export it with dates")
    reading.assumed.append("date")
    if hints.near_s is not None:
        warn(f"the {reading.format} gives no whole date, so the recording's is taken")
    return [reading_us + shift_us for reading_us in unwrapped_us]


def _scales(table: Table, clock: _Clock, hints: Hints, reading: Reading) -> list[str]:
    """Each row's scale: from its own cells, or else the heading, or else a comment."""
    columns = [
        column
        for column, heading in enumerate(table.headings)
        if (value := table.first_value(column).lower()) in ("gpst", "tai", "tt", "tdb", "utc")
        or (_SCALE_HEADING.search("".join(words(heading))) and not _NUMBER.fullmatch(value))
    ]

    def own_scale(row: list[str]) -> str | None:
        if columns and (name := row[columns[0]]):
            return _SCALE_WORDS.get("".join(words(name)[:1]), name.upper())
        match = _SCALE_IN_CELL.search(row[clock.columns[-1]])
        return _SCALE_WORDS.get((match[1] or match[2]).lower()) if match else None

    own = [own_scale(row) for row in table.rows]
    common = None if all(own) else _common_scale(table, clock, hints, reading)
    settled = {scale: hints.scale_for(scale) for scale in set(filter(None, own))}
    scales = [settled[scale] if scale else common or "UTC" for scale in own]
    if "local" in scales:
        raise InputError("the log is in local time: export it in UTC, or with each time's offset")
    reading.time_scale = " and ".join(sorted(set(scales)))
    return scales


def _common_scale(table: Table, clock: _Clock, hints: Hints, reading: Reading) -> str:
    option, first = hints.time_scale_option, table.rows[0][clock.columns[-1]]
    if clock.scale == "local" and _ZONED.search(first):
        return "UTC"
    text = [re.sub(r"[\s_]+", " ", line.lower()) for line in table.comments]
    text = [_FULL_NAME.sub(lambda name: _FULL_NAMES[name[0]], line) for line in text]
    stated = {_SCALE_WORDS[word] for line in text for word in _STATEMENT.findall(line)}
    if clock.scale:
        # Among gps_pos_x and its like, gps_time may name the receiver and not the scale.
        prefixed = [n for n in map(words, table.headings) if "gps" in n and not _names_a_time(n)]
        doubtful = clock.scale == "GPS" and len(clock.columns) == 1 and len(prefixed) >= 3
        if not doubtful or stated == {"GPS"}:
            if len(stated) == 1 and clock.scale not in stated and not hints.time_scale:
                warn(
                    f"the log's heading says {clock.scale} and a comment says {min(stated)}. "
                    f"The heading counts: if it is wrong, add {option} {min(stated).lower()}"
                )
            return hints.scale_for(clock.scale)
    if len(stated) == 1:
        return hints.scale_for(min(stated))
    if hints.time_scale:
        return hints.time_scale
    mentions = (word for line in text for word in _MENTION.findall(_ASIDE.sub("", line)))
    mentioned = stated or {_SCALE_WORDS[word] for word in mentions}
    if len(mentioned) > 1:
        raise InputError(
            f"its comments speak of {' and '.join(sorted(mentioned))}: say which its times are "
            f"in, with {option}"
        )
    scale = clock.scale or min(mentioned, default="UTC")
    in_path = "gps" in words(table.headings[clock.columns[-1]])
    plainly_utc = _ZONED.search(first) or _NUMBER.fullmatch(first) or mentioned
    if scale != "UTC" or in_path or not plainly_utc:
        reading.assumed.append("time scale")
        warn(
            f"the {reading.format} does not plainly state its time scale, and {scale} is assumed. "
            f"GPS time is 18 s ahead of UTC: state which it is with {option} utc, gps or tai"
        )
    return scale
