"""The kinds of value in a scenario, each read in its usual spellings."""

import re
from contextlib import suppress
from datetime import date, time
from functools import partial
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer, ValidationInfo

from qdg.io.text.quantities import parse_quantity
from qdg.utc import format_utc, parse_utc_us

# 1973 to 2100. A count of seconds or milliseconds, given by mistake, falls below this.
_UTC_RANGE_US = range(10**14, 4_102_444_800 * 10**6)
_NOW = re.compile(r"(?i)\s*now\s*([-+].*)?")
_TIME_OF_DAY = re.compile(r"([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?")


class Section(BaseModel):
    """One table of a scenario."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, populate_by_name=True, defer_build=True
    )


def _number(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("give a number, not true or false")
    return value


def _quantity(unit: str, value: object) -> object:
    return parse_quantity(value, unit) if isinstance(value, str) else _number(value)


def _hertz(value: object) -> object:
    # A code's rate is written in chips a second.
    plain = re.sub(r"(?i)(chips?/s|cps)\s*$", "Hz", value) if isinstance(value, str) else value
    return _quantity("Hz", plain)


def _decibels(value: object) -> object:
    # The key names the reference already, as in cn0_dbhz and gain_dbi.
    plain = re.sub(r"(?i)(?<=db)[- ]?(hz|i)\s*$", "", value) if isinstance(value, str) else value
    return _quantity("dB", plain)


def _probability(value: object) -> object:
    if isinstance(value, str) and value.rstrip().endswith("%"):
        with suppress(ValueError):
            return float(value.rstrip()[:-1].replace(",", ".")) / 100
    return _number(value)


def _time_of_day_h(value: object) -> object:
    if isinstance(value, str | time):
        if not (match := _TIME_OF_DAY.fullmatch(str(value).strip())):
            raise ValueError('give a time of day, such as "10:30"')
        return sum(int(part) / 60**n for n, part in enumerate(match.groups("0")))
    return _number(value)


def counts_from_now(value: object) -> bool:
    """Whether a time is written like `now` or `now + 2d`."""
    return isinstance(value, str) and bool(_NOW.fullmatch(value))


def _utc_us(value: object, info: ValidationInfo) -> object:
    # The context holds the present time, so that every `now` in a scenario is one instant.
    if isinstance(value, str) and info.context and (relative := _NOW.fullmatch(value)):
        offset_s = parse_quantity(relative[1] or "0", "s")
        value = info.context["now_us"] + round(min(max(offset_s, -1e10), 1e10) * 1e6)
    if isinstance(value, date | time):
        value = value.isoformat()
    time_us = parse_utc_us(value) if isinstance(value, str) else value
    if not isinstance(time_us, int) or time_us not in _UTC_RANGE_US:
        raise ValueError("give a UTC time from 1974 to 2099, such as 2025-09-12T11:36:36Z")
    return time_us


Number = Annotated[float, BeforeValidator(_number)]
Count = Annotated[int, BeforeValidator(_number)]
Probability = Annotated[float, BeforeValidator(_probability), Field(ge=0, le=1)]
Seconds = Annotated[float, BeforeValidator(partial(_quantity, "s"))]
Hertz = Annotated[float, BeforeValidator(_hertz)]
Metres = Annotated[float, BeforeValidator(partial(_quantity, "m"))]
Speed = Annotated[float, BeforeValidator(partial(_quantity, "m/s"))]
Degrees = Annotated[float, BeforeValidator(partial(_quantity, "deg"))]
Latitude = Annotated[Degrees, Field(ge=-90, le=90)]
Longitude = Annotated[Degrees, Field(ge=-180, le=360)]
Decibels = Annotated[float, BeforeValidator(_decibels)]
Watts = Annotated[float, BeforeValidator(partial(_quantity, "W"))]
BitRate = Annotated[float, BeforeValidator(partial(_quantity, "bit/s"))]
UtcMicroseconds = Annotated[int, BeforeValidator(_utc_us), PlainSerializer(format_utc)]
TimeOfDayHours = Annotated[float, BeforeValidator(_time_of_day_h), Field(ge=0, lt=24)]
Name = Annotated[str, Field(min_length=1, max_length=80)]
