"""Reads any orbit file. Its content tells its format, whatever its name."""

import difflib
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from qdg.errors import InputError, warn
from qdg.geodesy import EQUATORIAL_RADIUS_M
from qdg.io.orbit import navigation_csv, nmea, oem, omm, rtklib, sp3, stk
from qdg.io.orbit.entry import NO_HINTS, Hints, OrbitEntry
from qdg.io.orbit.tle_file import catalogue_number, parse_tles
from qdg.io.text.decoding import MAX_TEXT_BYTES, blame, printable, read_bytes, read_text
from qdg.io.text.documents import parse_json, parse_xml
from qdg.io.unread import HEAD_BYTES, refuse_if_unread
from qdg.orbits.earth_orientation import EarthOrientation
from qdg.orbits.frames import InertialFrame
from qdg.receiver import Orbit
from qdg.utc import format_utc_s

_PRETTY = "58023"
_LISTED = 5
# The doubt about the Earth's angle that is worth a warning.
_WORRYING_TURN_M = 30.0


def _parse_xml(text: str, hints: Hints) -> list[OrbitEntry]:
    root = parse_xml(text)
    if root.find(".//attitudestate") is not None:
        return []
    is_ephemeris = root.find(".//statevector") is not None
    return oem.parse_xml_tree(root, hints) if is_ephemeris else omm.parse_xml_tree(root, hints)


def _line(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"^[ \t]*(?:{pattern})", re.IGNORECASE | re.MULTILINE)


# Each reader, after a pattern that its files contain. The first that finds an orbit counts.
_READERS: tuple[tuple[re.Pattern[str], Callable[[str, Hints], list[OrbitEntry]]], ...] = (
    (re.compile(r"\A\s*<(?![A-Z0-9]+ \w+ \d)"), _parse_xml),
    (re.compile(r"\A\s*(\{|\[\s*[]{[])"), lambda t, h: omm.parse_json_value(parse_json(t), h)),
    (_line("CCSDS_OEM_VERS"), oem.parse_kvn),
    (_line(r"CCSDS_OMM_VERS|MEAN_MOTION[ \t]*="), omm.parse_kvn),
    (sp3.FIRST_LINE, sp3.parse_sp3),
    (stk.SIGNATURE, stk.parse_stk),
    (rtklib.SIGNATURE, rtklib.parse_pos),
    (nmea.SIGNATURE, nmea.parse_nmea),
    (re.compile(r"(?i)mean|tle|line"), omm.parse_csv),
    (re.compile(""), navigation_csv.parse_csv),
    (re.compile(""), parse_tles),
)


class OrbitFile:
    """One satellite's orbits in a file: several, if it holds elements of several epochs.

    The text is parsed on first use, since a log without dates takes the date that is asked for.
    """

    def __init__(
        self, path: Path | str, satellite: str | int | None = None, hints: Hints = NO_HINTS
    ) -> None:
        self.path = Path(path)
        self._satellite, self._hints = satellite, hints
        self._text = read_text(path)
        self._entries: list[OrbitEntry] = []
        self._built: dict[OrbitEntry, Orbit] = {}

    def near(self, time_s: float | None) -> Orbit:
        """The orbit whose epoch is nearest a time, or the newest. One entry gives one object."""
        entry = self._entry_near(time_s)
        if entry not in self._built:
            with blame(self.path):
                self._built[entry] = entry.build()
            if entry.epoch_s is not None and (self._hints.time_scale or self._hints.frame):
                warn(
                    "elements are always in UTC and TEME: --time-scale and --orbit-frame are unused"
                )
            if time_s is not None and (inertial := self.inertial(time_s)):
                _warn_of_doubtful_earth(inertial.earth, time_s)
        return self._built[entry]

    def inertial(self, time_s: float) -> InertialFrame | None:
        """The frame of the orbit that `near` gave, unless that is Earth-fixed."""
        return self._hints.inertial(self._entry_near(time_s).reading.frame)

    def _entry_near(self, time_s: float | None) -> OrbitEntry:
        def distance_s(entry: OrbitEntry) -> float:
            # An unreadable epoch comes first, so that its flaw is reported.
            if entry.epoch_s is None:
                return float("-inf")
            return -entry.epoch_s if time_s is None else abs(entry.epoch_s - time_s)

        if not self._entries:
            with blame(self.path):
                entries = parse_orbits(self._text, replace(self._hints, near_s=time_s))
                self._entries, self._text = choose_satellite(entries, self._satellite), ""
        return min(self._entries, key=distance_s)


def read_orbit(
    path: Path | str,
    *,
    near_s: float | None = None,
    satellite: str | int | None = None,
    hints: Hints = NO_HINTS,
) -> Orbit:
    """From any file of elements, ephemeris or navigation log. `satellite` is a name or number."""
    return OrbitFile(path, satellite, hints).near(near_s)


def read_earth_orientation(path: Path | str) -> EarthOrientation:
    data = read_bytes(path, MAX_TEXT_BYTES)
    with blame(path):
        return EarthOrientation.parse(data)


def find_orbits(text: str, hints: Hints = NO_HINTS) -> list[OrbitEntry]:
    """Every orbit in a text, which may hold none."""
    for signature, parse in _READERS:
        if signature.search(text, 0, HEAD_BYTES) and (entries := parse(text, hints)):
            return entries
    refuse_if_unread(text[:HEAD_BYTES].encode(errors="replace"))
    return []


def parse_orbits(text: str, hints: Hints = NO_HINTS) -> list[OrbitEntry]:
    if not (entries := find_orbits(text, hints)):
        raise InputError(
            "holds no orbit: give a TLE, an OMM, an OEM, an SP3, STK, RTKLIB or NMEA file, or a "
            "CSV with the columns time, x, y and z, or time, lat, lon and height"
        )
    return entries


def _warn_of_doubtful_earth(earth: EarthOrientation, time_s: float) -> None:
    turn_m = earth.sigma_m(time_s, EQUATORIAL_RADIUS_M)
    if turn_m > _WORRYING_TURN_M or not earth.covers(time_s):
        first, last = (format_utc_s(s)[:10] for s in (earth.times_s[0], earth.measured_until_s))
        warn(
            f"the table of the Earth's orientation is measured from {first} to {last} only, so "
            f"this inertial orbit may be {turn_m:.0f} m off, which widens the ellipse: upgrade the "
            "package astropy-iers-data, or give the IERS's finals2000A.all with --earth-orientation"
        )


def choose_satellite(entries: Sequence[OrbitEntry], wanted: str | int | None) -> list[OrbitEntry]:
    """All the entries of one satellite."""
    names: dict[str, list[str]] = {}
    for entry in entries:
        names.setdefault(entry.identity, []).extend(entry.names)
    if wanted is not None and list(names) != [""]:
        found = _matches(names, str(wanted))
    elif len(names) > 1 and _PRETTY in names:
        warn(f"the orbit file holds {len(names)} satellites. PRETTY is used: see --satellite")
        found = [_PRETTY]
    else:
        found = list(names)
    if len(found) > 1:
        which = "satellites" if wanted is None else f"satellites that match {str(wanted)!r}"
        raise InputError(
            f"holds {len(found)} {which}: {_listing(names, found)}. "
            "Choose one with --satellite NAME or --satellite NUMBER"
        )
    return [entry for entry in entries if entry.identity == found[0]]


def _matches(names: dict[str, list[str]], wanted: str) -> list[str]:
    """Satellites with that number or name, or else those whose name contains it."""

    def plain(name: str) -> str:
        return " ".join(catalogue_number(name).split())

    key = plain(wanted)
    spellings = {identity: {*map(plain, [identity, *own])} for identity, own in names.items()}
    found = [identity for identity, own in spellings.items() if key in own]
    if not found and not key.isdecimal():
        found = [identity for identity, own in spellings.items() if any(key in n for n in own)]
    if found:
        return found
    owners = {spelling: identity for identity, own in spellings.items() for spelling in own}
    close = [owners[spelling] for spelling in difflib.get_close_matches(key, owners)]
    hint = "Did you mean" if close else "It holds"
    raise InputError(
        f"holds no satellite {wanted!r}. {hint} {_listing(names, close or list(names))}"
        f"{'?' if close else ': choose with --satellite'}"
    )


def _listing(names: dict[str, list[str]], identities: list[str]) -> str:
    labels = [
        f"{names[identity][0][:40]} ({identity[:40]})" if names[identity] else identity[:40]
        for identity in identities[:_LISTED]
    ]
    more = f" and {len(identities) - _LISTED} more" if len(identities) > _LISTED else ""
    return printable(", ".join(labels)) + more
