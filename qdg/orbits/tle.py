"""Orbits from mean elements, through SGP4."""

import math
import re

import numpy as np
from sgp4.api import SGP4_ERRORS, WGS72, Satrec

from qdg.arrays import Floats
from qdg.errors import InputError
from qdg.orbits.earth_orientation import EarthOrientation
from qdg.orbits.frames import Frame, InertialFrame
from qdg.orbits.time_scales import DAY_S, UNIX_EPOCH_JD
from qdg.receiver import OrbitSigma
from qdg.utc import format_utc_s

MAX_AGE_DAYS = 60

# The share of the predicted drag that turns out wrong. With it, PRETTY's elements from 15 days
# before and 21 days after a pass are expected to differ by the 330 km that they do.
_DRAG_ERROR = 0.15

_NUMBER = r"[0-9A-HJ-NP-Z ][0-9 ]{3}[0-9]"
_POWER = r"[-+ ][0-9 ]{4}[0-9][-+ 0][0-9]"
_ANGLE = r"(?: {2}[0-9]| [0-9]{2}|[0-9]{3})\.[0-9]{4}"
_LAYOUTS = {
    1: re.compile(
        rf"1 {_NUMBER}[A-Z ] [ -~]{{8}} [0-9]{{2}}[0-9 ]{{2}}[0-9]\.[0-9]{{8}} "
        rf"[-+ 0]\.[0-9]{{8}} {_POWER} {_POWER} [0-9 ] [0-9 ]{{4}}[0-9]"
    ),
    2: re.compile(
        rf"2 {_NUMBER} {_ANGLE} {_ANGLE} [0-9]{{7}} {_ANGLE} {_ANGLE} "
        r"[0-9 ][0-9]\.[0-9]{8}[0-9 ]{5}[0-9]"
    ),
}
# A line whose runs of spaces were changed, and the widths that put its fields back.
_LOOSE = {
    1: (
        r"1 (\w{1,5}?)([A-Z]?) (?:(\S{1,8}) )?(\d{5}\.\d{8}) (\S{9,10}) (\S{7,8}) (\S{7,8}) (\d) "
        r"(\d{2,5})",
        "1 {:>5}{:1} {:<8} {} {:>10} {:>8} {:>8} {} {:>5}",
    ),
    2: (
        r"2 (\w{1,5}) (\S+) (\S+) (\d{7}) (\S+) (\S+) (\d\d?\.\d{8}) ?(\d{2,6})",
        "2 {:>5} {:>8} {:>8} {} {:>8} {:>8} {:>11}{:>6}",
    ),
}


def checked_line(line: str, which: int) -> str:
    """Line 1 or 2 in its 69 columns. Pasted spaces are repaired, and the checksum must agree."""
    line = line.strip().upper()
    pattern, columns = _LOOSE[which]
    if _LAYOUTS[which].fullmatch(f"{line}0"):
        raise InputError(
            f"the TLE's line {which} has no checksum: it ends after 68 of its 69 columns. "
            "Copy it again from its source, with the last digit"
        )
    if not _LAYOUTS[which].fullmatch(line) and (
        loose := re.fullmatch(pattern, " ".join(line.split()))
    ):
        line = columns.format(*loose.groups(""))
    if not _LAYOUTS[which].fullmatch(line):
        raise InputError(
            f"{line[:72]!r} does not have the 69 columns of a TLE's line {which}: "
            "copy it again from its source"
        )
    total = sum(int(letter) if letter.isdigit() else letter == "-" for letter in line[:68]) % 10
    if total != int(line[68]):
        raise InputError(
            f"the checksum of the TLE's line {which} is {line[68]}, but its digits give {total}, "
            "so one of them is wrong: copy it again from its source"
        )
    return line


class Sgp4Orbit:
    """An `Orbit` that agrees with Skyfield's Earth-fixed states, at a microsecond for each."""

    def __init__(self, elements: Satrec, earth: EarthOrientation | None = None) -> None:
        self._frame = InertialFrame(Frame.TEME, earth)
        self._elements = elements
        self.epoch_s: float = (elements.jdsatepoch - UNIX_EPOCH_JD + elements.jdsatepochF) * DAY_S
        self.states(np.array([self.epoch_s]))

    def age_days(self, time_s: float) -> float:
        return abs(time_s - self.epoch_s) / DAY_S

    def states(self, times_s: Floats) -> tuple[Floats, Floats]:
        times_s = np.asarray(times_s, dtype=np.float64)
        if len(far_s := times_s[np.abs(times_s - self.epoch_s) > MAX_AGE_DAYS * DAY_S]):
            raise InputError(
                f"the orbital elements are from {format_utc_s(self.epoch_s)}, "
                f"{self.age_days(far_s[0]):.0f} days from {format_utc_s(far_s[0])}, and serve for "
                f"{MAX_AGE_DAYS} days at most: use elements from near that date"
            )
        days, seconds = np.divmod(times_s, DAY_S)
        codes, position_km, velocity_km_s = self._elements.sgp4_array(
            UNIX_EPOCH_JD + days, seconds / DAY_S
        )
        if codes.any() or not np.isfinite(position_km).all():
            cause = SGP4_ERRORS.get(int(codes.max()), "the position is not a number")
            raise InputError(f"the orbital elements give no physical orbit ({cause}): check them")
        return self._frame.earth_fixed_states(times_s, 1e3 * position_km, 1e3 * velocity_km_s)

    def sigma(self, time_s: float) -> OrbitSigma:
        """Half a kilometre when fresh. Drag makes the error along track grow with age squared."""
        days = self.age_days(time_s)
        radius_m = 1e3 * self._elements.a * self._elements.radiusearthkm
        drag_m = radius_m * abs(self._elements.ndot) * (1440 * days) ** 2
        cross_m, radial_m = 200 + 50 * days, 100 + 30 * days
        sigma = OrbitSigma(
            along_m=500 + 1000 * days + _DRAG_ERROR * drag_m,
            cross_m=cross_m,
            radial_m=radial_m,
            velocity_m_s=self._elements.no_kozai / 60 * math.hypot(cross_m, radial_m),
        )
        return self._frame.widened(sigma, time_s, radius_m)


class TleOrbit(Sgp4Orbit):
    """The orbit of a two-line element set."""

    def __init__(self, line1: str, line2: str, earth: EarthOrientation | None = None) -> None:
        self.lines = checked_line(line1, 1), checked_line(line2, 2)
        first, second = (line[2:7].lstrip(" 0") for line in self.lines)
        if first != second:
            raise InputError(
                f"the TLE's lines belong to two satellites, {first} and {second}: copy it again"
            )
        super().__init__(Satrec.twoline2rv(*self.lines), earth)

    def __reduce__(self) -> tuple[type["TleOrbit"], tuple[object, ...]]:
        # SGP4's compiled record cannot be pickled for another process, but its text can.
        return type(self), (*self.lines, self._frame.table)


class OmmOrbit(Sgp4Orbit):
    """The orbit of an OMM's elements, which are the arguments of `sgp4init` from the epoch on."""

    def __init__(self, values: tuple[float, ...], earth: EarthOrientation | None = None) -> None:
        self._values = values
        elements = Satrec()
        elements.sgp4init(WGS72, "i", 0, *values)
        super().__init__(elements, earth)

    def __reduce__(self) -> tuple[type["OmmOrbit"], tuple[object, ...]]:
        return type(self), (self._values, self._frame.table)
