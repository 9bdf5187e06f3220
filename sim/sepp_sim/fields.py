"""The kinds of value in a scenario, each read in its usual spellings."""

import re
from contextlib import suppress
from datetime import date, time
from functools import partial
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer

from qdg.io.text.quantities import parse_quantity
from qdg.utc import format_utc, parse_utc_us

# 1973 to 2100. A count of seconds or milliseconds, given by mistake, falls below this.
_UTC_RANGE_US = range(10**14, 4_102_444_800 * 10**6)
_SPEED_UNITS_M_S = {"m/s": 1.0, "km/h": 1 / 3.6} | dict.fromkeys(("kn", "kt", "knots"), 1852 / 3600)


class Section(BaseModel):
    """One table of a scenario."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, populate_by_name=True
    )


def _number(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("give a number, not true or false")
    return value


def _quantity(unit: str, value: object) -> object:
    return parse_quantity(value, unit) if isinstance(value, str) else _number(value)


def _decibels(value: object) -> object:
    # The key names the reference already, as in cn0_dbhz and gain_dbi.
    plain = re.sub(r"(?i)(?<=db)[- ]?(hz|i)\s*$", "", value) if isinstance(value, str) else value
    return _quantity("dB", plain)


def _probability(value: object) -> object:
    if isinstance(value, str) and value.rstrip().endswith("%"):
        with suppress(ValueError):
            return float(value.rstrip()[:-1].replace(",", ".")) / 100
    return _number(value)


def _speed(value: object) -> object:
    if isinstance(value, str):
        for unit, m_s in _SPEED_UNITS_M_S.items():
            if (text := value.strip().lower()).endswith(unit):
                with suppress(ValueError):
                    return float(text.removesuffix(unit).replace(",", ".")) * m_s
    return _number(value)


def _utc_us(value: object) -> object:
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
Hertz = Annotated[float, BeforeValidator(partial(_quantity, "Hz"))]
Metres = Annotated[float, BeforeValidator(partial(_quantity, "m"))]
Speed = Annotated[float, BeforeValidator(_speed)]
Degrees = Annotated[float, BeforeValidator(partial(_quantity, "deg"))]
Decibels = Annotated[float, BeforeValidator(_decibels)]
Watts = Annotated[float, BeforeValidator(partial(_quantity, "W"))]
BitRate = Annotated[float, BeforeValidator(partial(_quantity, "bit/s"))]
UtcMicroseconds = Annotated[int, BeforeValidator(_utc_us), PlainSerializer(format_utc)]
Name = Annotated[str, Field(min_length=1, max_length=80)]
