"""Other time scales to UTC, by the IERS's list of leap seconds."""

from functools import cache
from pathlib import Path

import numpy as np

from qdg.arrays import Flags, Floats
from qdg.errors import InputError

DAY_S = 86_400.0
UNIX_EPOCH_MJD = 40_587.0
UNIX_EPOCH_JD = 2_440_587.5

_TAI_AHEAD_S = {
    **dict.fromkeys(["GPS", "GAL", "QZS", "IRN"], 19.0),
    "BDT": 33.0,
    "TAI": 0.0,
    # TDB stays within 2 ms of TT.
    **dict.fromkeys(["TT", "TDB"], -32.184),
}
SCALES = ("UTC", *_TAI_AHEAD_S)


@cache
def _leap_seconds() -> tuple[Floats, Floats]:
    """The UTC of each step, and TAI less UTC before the first step and after each."""
    from astropy_iers_data import IERS_LEAP_SECOND_FILE

    lines = Path(IERS_LEAP_SECOND_FILE).read_text().splitlines()
    rows = np.array([line.split() for line in lines if line.strip() and line[0] != "#"], float)
    return (rows[1:, 0] - UNIX_EPOCH_MJD) * DAY_S, rows[:, -1]


def tai_ahead_s(times_s: Floats) -> Floats:
    """TAI less UTC."""
    steps_s, offsets_s = _leap_seconds()
    return np.asarray(offsets_s[np.searchsorted(steps_s, times_s, side="right")])


def elapsed_s(from_s: Floats, to_s: Floats) -> Floats:
    """The time that passes between two UTC times, leap seconds included."""
    return to_s - from_s + (tai_ahead_s(to_s) - tai_ahead_s(from_s))


def to_utc_s(readings_s: Floats, scale: str) -> Floats:
    """UTC of the readings of another scale's clock, each counted from that clock's 1970."""
    if scale == "UTC":
        return readings_s
    steps_s, offsets_s = _leap_seconds()
    tai_s = _to_tai_s(readings_s, scale)
    return np.asarray(tai_s - offsets_s[np.searchsorted(steps_s + offsets_s[1:], tai_s, "right")])


def in_leap_second(readings_s: Floats, scale: str) -> Flags:
    """Whether each reading falls on 23:59:60 UTC, which seconds since 1970 cannot express."""
    if scale == "UTC":
        return np.zeros(len(readings_s), bool)
    times_s = to_utc_s(readings_s, scale)
    return np.asarray(times_s + tai_ahead_s(times_s) - _to_tai_s(readings_s, scale) > 0.5)


def _to_tai_s(readings_s: Floats, scale: str) -> Floats:
    if scale not in _TAI_AHEAD_S:
        raise InputError(
            f"the time system {scale[:20]!r} is unknown: export in one of {', '.join(SCALES)}"
        )
    return readings_s + _TAI_AHEAD_S[scale]
