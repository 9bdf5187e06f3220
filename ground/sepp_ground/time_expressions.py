"""Times as operators give them: absolute, or counted from now, a pass or a contact."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

from qdg.choices import suggestion
from qdg.errors import InputError
from qdg.io.text.quantities import format_quantity, parse_quantity
from qdg.utc import parse_utc_us
from sepp_protocol.pus import MAX_TIME_US

MAX_SPAN_S = 366 * 86_400
PASS_ANCHORS = ("pass.rise", "pass.peak", "pass.set")
ANCHORS = ("now", "start", *PASS_ANCHORS, "contact.start", "contact.end")

_ANCHORED = re.compile(r"([a-z]+(?:[._][a-z]+)?)? ?([-+].*)?")
# An offset after a date needs its unit, or it would read as a time zone.
_OFFSET_WITH_UNIT = re.compile(r"[-+] ?\d[\d.,]* ?[a-zµ]")
_MAX_DATE_CHARACTERS = 80
_OFFSET = re.compile(r"[-+][^-+]*")


class Pass(Protocol):
    """A predicted pass of the satellite over a place."""

    @property
    def rise_us(self) -> int: ...
    @property
    def peak_us(self) -> int: ...
    @property
    def set_us(self) -> int: ...
    @property
    def peak_elevation_deg(self) -> float: ...


@dataclass(frozen=True)
class Moment:
    anchor: str | None
    """One of `ANCHORS`, or None for the start of 1970."""
    offset_us: int


def parse_span_us(given: str | float) -> int:
    """A length of time, from text such as 10min or from seconds."""
    span_s = parse_quantity(given, "s") if isinstance(given, str) else given
    if not 0 <= span_s <= MAX_SPAN_S:
        raise InputError(f"{given!r} is not a usable length of time: give 0 s to 366 days")
    return round(span_s * 1e6)


def format_span(span_us: int) -> str:
    return format_quantity(span_us / 1e6, "s")


def parse_moment(text: str) -> Moment:
    """Such as 2025-09-12T11:36:36Z, +10s, or pass.peak - 2min."""
    plain = " ".join(text.lower().split())
    if not plain:
        raise InputError("the time is missing: write it like 2025-09-12T11:36:36Z or now+10s")
    if anchored := _ANCHORED.fullmatch(plain):
        anchor = (anchored[1] or "now").replace("_", ".")
        if anchor not in ANCHORS:
            parts = [each for each in ANCHORS if each.startswith(f"{anchor}.")]
            hint = f"choose from {', '.join(parts)}" if parts else suggestion(anchor, ANCHORS)
            raise InputError(f"{anchored[1]!r} is not a time: {hint}")
        return Moment(anchor, _offsets_us(anchored[2] or ""))
    time_us = _date_with_offsets_us(plain)
    if not 0 <= time_us <= MAX_TIME_US:
        raise InputError(f"{text.strip()!r} is outside the packets' years, 1970 to 2106")
    return Moment(None, time_us)


def _date_with_offsets_us(plain: str) -> int:
    for sign in _OFFSET_WITH_UNIT.finditer(plain[:_MAX_DATE_CHARACTERS]):
        with suppress(InputError):
            return parse_utc_us(plain[: sign.start()]) + _offsets_us(plain[sign.start() :])
    return parse_utc_us(plain.upper())


def _offsets_us(text: str) -> int:
    terms = _OFFSET.findall(text)
    return sum(parse_span_us(term[1:]) * (-1 if term[0] == "-" else 1) for term in terms)
