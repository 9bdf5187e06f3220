"""The work behind `sepp passes`: which places, which window, and the table."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qdg.choices import suggestion
from qdg.errors import InputError, warn
from qdg.io.orbit.reader import read_orbit
from qdg.io.text.decoding import blame, printable
from qdg.io.text.quantities import format_quantity, parse_coordinate_deg, parse_quantity
from qdg.orbits.tle import Sgp4Orbit
from qdg.receiver import Orbit
from qdg.utc import DAY_US, format_utc, format_utc_s
from sepp.options import split_list
from sepp_sim.passes import MAX_SPAN_S, find_passes
from sepp_sim.scenario import Scenario
from sepp_sim.sections import Site, Station
from sepp_sim.validation import validate

# A low orbit covers about this much track in half a minute.
_DOUBTFUL_ALONG_M = 225e3


@dataclass(frozen=True)
class Window:
    orbit: Orbit
    start_us: int
    end_us: int


def choose_places(
    scenario: Scenario, stations: Sequence[str], targets: Sequence[str], mask_deg: float | None
) -> list[tuple[str, Station]]:
    """Each place with its kind: those typed, or else the scenario's stations and emitters."""
    sites = [("station", _site(text, "--station", scenario.stations)) for text in stations]
    sites += [("target", _site(text, "--target", scenario.emitters)) for text in targets]
    if not sites:
        sites += [("station", station) for station in scenario.stations]
        sites += [("target", emitter) for emitter in scenario.emitters]
    places = []
    for kind, site in sites:
        table = site.model_dump(include=set(Station.model_fields))
        if kind == "target" or mask_deg is not None:
            table["min_elevation_deg"] = mask_deg or 0.0
        with blame("--min-elevation"):
            places.append((kind, validate(Station, table)))
    return places


def choose_targets(scenario: Scenario, targets: Sequence[str]) -> Sequence[Site]:
    """Those typed, or else the scenario's emitters."""
    return [_site(text, "--target", scenario.emitters) for text in targets] or scenario.emitters


def parse_peak_deg(text: str) -> float:
    with blame("--min-peak"):
        if not 0 <= (peak_deg := parse_quantity(text, "deg")) <= 90:
            raise InputError(f"{text!r} is not an elevation; give 0 to 90 degrees")
    return peak_deg


def _site(text: str, option: str, known: Sequence[Site]) -> Site:
    """One of the scenario's by its name, or a place by its coordinates."""
    for site in known:
        if site.name.casefold() == text.strip().casefold():
            return site
    name, _, place = text.rpartition("=")
    parts = split_list(place)
    if len(parts) not in (2, 3):
        remedy = "write it like Graz=47.06,15.46,420"
        if known:
            remedy += f", or name the scenario's: {suggestion(text, [each.name for each in known])}"
        raise InputError(f"{option}: {text!r} is not a place; {remedy}")
    with blame(option):
        table = {
            "name": name.strip() or place,
            "lat_deg": parse_coordinate_deg(parts[0], "NS"),
            "lon_deg": parse_coordinate_deg(parts[1], "EW"),
            "height_m": parts[2] if parts[2:] else 0,
        }
        return validate(Site, table)


def choose_window(
    scenario: Scenario,
    start_us: int | None,
    span: str,
    orbit_file: Path | None,
    satellite: str | None,
) -> Window:
    with blame("--for"):
        span_s = parse_quantity(span, "s")
        if not 0 < span_s <= MAX_SPAN_S:
            raise InputError(f"{span!r} is out of range; look ahead by up to 366 days, as in 2d")
    if orbit_file is None:
        with blame("--satellite"):
            number = scenario.satellite_number(satellite) if satellite else 0
        start_us = start_us or scenario.plan.start_us // DAY_US * DAY_US
        orbit = scenario.orbit(number, start_us)
    else:
        near_s = None if start_us is None else start_us / 1e6
        orbit = read_orbit(orbit_file, near_s=near_s, satellite=satellite)
        if start_us is None:
            if not isinstance(orbit, Sgp4Orbit):
                raise InputError(f"{orbit_file}: only a TLE has an epoch to start from; add --from")
            start_us = round(orbit.epoch_s) * 10**6
    return Window(orbit, start_us, start_us + round(span_s * 1e6))


def predict(
    window: Window, places: Sequence[tuple[str, Station]], bit_rate: float, min_peak_deg: float
) -> list[dict[str, Any]]:
    """One row for each pass, by rising time."""
    found = [
        (kind, each)
        for kind, place in places
        for each in find_passes(window.orbit, place, window.start_us, window.end_us)
        if each.peak_elevation_deg >= min_peak_deg
    ]
    along_m = max(window.orbit.sigma(t / 1e6).along_m for t in (window.start_us, window.end_us))
    if along_m > _DOUBTFUL_ALONG_M:
        doubt_s = 30 * along_m / _DOUBTFUL_ALONG_M
        warn(f"the orbit is old, so real passes may be {doubt_s:.0f} s off; use a newer one")
    return [
        {
            "kind": kind,
            "name": each.name,
            "rise": format_utc_s(each.rise_us / 1e6),
            "peak": format_utc_s(each.peak_us / 1e6),
            "set": format_utc_s(each.set_us / 1e6),
            "duration_s": round(each.duration_s, 1),
            "peak_elevation_deg": round(each.peak_elevation_deg, 2),
            "capacity_bytes": int(each.duration_s * bit_rate / 8) if kind == "station" else None,
        }
        for kind, each in sorted(found, key=lambda pair: pair[1].rise_us)
    ]


def as_text(rows: Sequence[dict[str, Any]], window: Window) -> str:
    if not rows:
        return f"No pass from {format_utc(window.start_us)} to {format_utc(window.end_us)}."
    lines = [f"{'Rise':22}{'Peak':10}{'Set':10}Length  Elevation    Capacity  Over"]
    for row in rows:
        minutes, seconds = divmod(round(row["duration_s"]), 60)
        capacity = row["capacity_bytes"]
        size = "" if capacity is None else format_quantity(float(f"{capacity:.3g}"), "B")
        lines.append(
            f"{row['rise']}  {row['peak'][11:19]}  {row['set'][11:19]}  {minutes:3}:{seconds:02}"
            f"  {row['peak_elevation_deg']:8.1f}°  {size:>10}"
            f"  {printable(row['name'])} ({row['kind']})"
        )
    return "\n".join(lines)
