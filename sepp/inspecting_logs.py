"""What an orbit or attitude file holds and how it is read, as plain values and as text."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from qdg.errors import InputError, warn
from qdg.io.orbit.attitude import holds_attitude, parse_attitude
from qdg.io.orbit.entry import Hints, Reading
from qdg.io.orbit.reader import choose_satellite, find_orbits
from qdg.io.text.decoding import MAX_TEXT_BYTES, blame, decode_text, read_bytes
from qdg.orbits.propagated import PropagatedOrbit
from qdg.orbits.tabulated import TabulatedOrbit
from qdg.utc import format_utc

_LISTED_SATELLITES = 10


def inspect_log(path: Path, satellite: str | None, hints: Hints) -> dict[str, Any] | None:
    """None if the file is neither. A log with both an orbit and an attitude tells of both."""
    try:
        text = decode_text(read_bytes(path, MAX_TEXT_BYTES))
    except InputError:
        return None
    with blame(path):
        orbit, attitude = _orbit(text, satellite, hints), None
        if holds_attitude(text):
            log = parse_attitude(text, hints)
            attitude = _findings("attitude", log.reading, log.times_s.tolist())
            attitude["quaternion"] = log.convention.name
    if (findings := orbit or attitude) is None:
        return None
    return findings | {"path": str(path)} | ({"attitude": attitude} if orbit and attitude else {})


def _orbit(text: str, satellite: str | None, hints: Hints) -> dict[str, Any] | None:
    if not (entries := find_orbits(text, hints)):
        return None
    labels = {
        entry.identity: f"{entry.names[0]} ({entry.identity})" if entry.names else entry.identity
        for entry in entries
    }
    if satellite is not None:
        entries = choose_satellite(entries, satellite)
    shown = entries[0]
    epochs_s = [entry.epoch_s for entry in entries if entry.epoch_s is not None]
    times_s = epochs_s or list(shown.times_s)
    try:
        orbit = shown.build()
    except InputError as error:
        if not times_s:
            raise
        warn(f"the orbit of {labels[shown.identity][:60]} cannot be used: {error}")
    else:
        if isinstance(orbit, PropagatedOrbit):
            times_s = [fix.time_us / 1e6 for fix in orbit.fixes]
        elif isinstance(orbit, TabulatedOrbit):
            times_s = [time_s for arc in orbit.arcs for time_s in arc.times_s.tolist()]
    satellites = list(filter(None, labels.values()))
    return _findings("orbit", shown.reading, times_s) | {"satellites": satellites}


def _findings(kind: str, reading: Reading, times_s: list[float]) -> dict[str, Any]:
    first, last = (format_utc(round(end(times_s) * 1e3) * 1000) for end in (min, max))
    if "date" in reading.assumed:
        first, last = first[11:], last[11:]
    return {"type": kind, **asdict(reading), "rows": len(times_s), "first": first, "last": last}


def describe_log(findings: dict[str, Any]) -> list[str]:
    def stated(what: str, value: str) -> tuple[str, str]:
        return what, value + ", assumed" * (what in findings["assumed"])

    undated = ", on the recording's date" * ("date" in findings["assumed"])
    rows = [
        ("format", findings["format"]),
        ("span", f"{findings['first']} to {findings['last']}{undated}"),
        ("rows used", f"{findings['rows']:,}"),
        stated("frame", findings["frame"]),
        stated("time scale", findings["time_scale"]),
        *((f"{role} from", ", ".join(names)) for role, names in findings["columns"].items()),
    ]
    if satellites := findings.get("satellites"):
        more = len(satellites) - _LISTED_SATELLITES
        listed = ", ".join(satellites[:_LISTED_SATELLITES]) + f" and {more:,} more" * (more > 0)
        rows.append(("satellites", listed))
    if "quaternion" in findings:
        rows.append(("convention", f"{findings['quaternion']}, until tested against an orbit"))
    for each in findings["left_out"]:
        where = f", the first at line {each['first_line']}" if each["first_line"] else ""
        rows.append(("rows left out", f"{each['count']:,}: {each['cause']}{where}"))
    if not findings["left_out"]:
        rows.append(("rows left out", "none"))
    lines = [f"{findings['path']}: an {findings['type']} file"]
    lines += [f"  {name:<17}{value}" for name, value in rows]
    if "attitude" in findings:
        lines += ["", *describe_log(findings["attitude"] | {"path": findings["path"]})]
    return lines
