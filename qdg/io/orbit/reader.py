"""Reads any orbit file. Its content tells its format, whatever its name."""

import difflib
import re
from collections.abc import Sequence
from pathlib import Path

from qdg.errors import InputError, warn
from qdg.io.orbit import oem, omm, sp3
from qdg.io.orbit.entry import OrbitEntry
from qdg.io.orbit.navigation_csv import parse_navigation
from qdg.io.orbit.tle_file import catalogue_number, parse_tles
from qdg.io.text.decoding import blame, printable, read_text
from qdg.io.text.documents import parse_json, parse_xml
from qdg.orbits.propagated import PropagatedOrbit
from qdg.receiver import Orbit

_PRETTY = "58023"
_LISTED = 5


class OrbitFile:
    """One satellite's orbits in a file: several, if it holds elements of several epochs."""

    def __init__(self, path: Path | str, satellite: str | int | None = None) -> None:
        self.path = Path(path)
        text = read_text(path)
        with blame(path):
            self._entries = choose_satellite(parse_orbits(text), satellite)
        self._built: dict[OrbitEntry, Orbit] = {}

    def near(self, time_s: float | None) -> Orbit:
        """The orbit whose epoch is nearest a time, or the newest. One entry gives one object."""

        def distance_s(entry: OrbitEntry) -> float:
            # An unreadable epoch comes first, so that its flaw is reported.
            if entry.epoch_s is None:
                return float("-inf")
            return -entry.epoch_s if time_s is None else abs(entry.epoch_s - time_s)

        entry = min(self._entries, key=distance_s)
        if entry not in self._built:
            with blame(self.path):
                self._built[entry] = entry.build()
        return self._built[entry]


def read_orbit(
    path: Path | str, *, near_s: float | None = None, satellite: str | int | None = None
) -> Orbit:
    """From a TLE, OMM, OEM, SP3 or navigation CSV file. `satellite` is a name or a number."""
    return OrbitFile(path, satellite).near(near_s)


def parse_orbits(text: str) -> list[OrbitEntry]:
    if not (entries := _parse_any(text)):
        raise InputError(
            "holds no orbit: give a TLE, an OMM, an OEM, an SP3 file, or a CSV with the columns "
            "time, x, y and z"
        )
    return entries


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


def _parse_any(text: str) -> list[OrbitEntry]:
    def has_line(pattern: str) -> bool:
        return bool(re.search(rf"^[ \t]*{pattern}", text, re.IGNORECASE | re.MULTILINE))

    if re.match(r"\s*<", text):
        root = parse_xml(text)
        is_ephemeris = root.find(".//statevector") is not None
        return oem.parse_xml_tree(root) if is_ephemeris else omm.parse_xml_tree(root)
    if re.match(r"\s*(\{|\[\s*[]{[])", text):
        return omm.parse_json_value(parse_json(text))
    if has_line("CCSDS_OEM_VERS"):
        return oem.parse_kvn(text)
    if has_line(r"(CCSDS_OMM_VERS|MEAN_MOTION[ \t]*=)"):
        return omm.parse_kvn(text)
    if sp3.FIRST_LINE.search(text[:1000]):
        return sp3.parse_sp3(text)
    if entries := omm.parse_csv(text):
        return entries
    if log := parse_navigation(text):
        return [OrbitEntry("", (), lambda: PropagatedOrbit(log.fixes))]
    return parse_tles(text)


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
