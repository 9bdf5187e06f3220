"""A scenario: everything that the simulated world is made from."""

import re
import time
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
from pydantic import Field

from qdg.choices import suggestion
from qdg.errors import InputError, warn
from qdg.geodesy import to_ecef_m
from qdg.io.text.decoding import read_text
from qdg.receiver import Orbit
from qdg.utc import DAY_US, format_utc, parse_utc_us
from sepp_sim.emitter_keys import Emitter
from sepp_sim.faults import Fault
from sepp_sim.fields import Count, Name, Section, UtcMicroseconds, counts_from_now
from sepp_sim.formation import TrailingOrbit
from sepp_sim.merging import TomlTable, merged, nested
from sepp_sim.motion import place_at
from sepp_sim.passes import find_passes, nearest_pass_s
from sepp_sim.sections import (
    DRIFT_TIME_S,
    GRAZ,
    OWN_TABLES,
    Antennas,
    Clock,
    Companion,
    Earth,
    FrontEnd,
    Link,
    NavigationErrors,
    Oscillator,
    Plan,
    Radio,
    Satellite,
    Station,
)
from sepp_sim.toml_text import line_of, parse_toml, parse_value
from sepp_sim.validation import BadKey, validate

VERSION = 2
MAX_SATELLITES = 8
MAX_CAPTURE_SAMPLES = 2**27
_MAX_FILE_BYTES = 1_000_000
_REHEARSAL_LEAD_US = 300_000_000
# A time this near a plan belongs with it. The plan's elements serve for twice as long.
_NEAR_PLAN_US = 30 * DAY_US
# A moved plan takes the first pass that peaks between these elevations. A lower one is faint,
# and one through the zenith cannot fix the distance from the track.
_GOOD_PEAK_DEG = (30, 75)
_PASS_SEARCH_US = 3 * DAY_US
_LONGEST_PASS_S = 900
# A node that drifts faster than this, in minutes a day, moves the track by over 10 km a day.
_STEADY_NODE_MIN_DAY = 0.4
_BUILT_IN_FOLDER = Path(__file__).parent / "builtin"
_ORBIT_SOURCES = ("satellite", "satellite.tle", "satellite.orbit_file", "satellite.altitude_m")


class Scenario(Section):
    """The tables of a scenario file. `load_scenario` makes one, and `changed` varies it."""

    name: Name = "scenario"
    seed: Count = Field(default=1, ge=0, lt=2**63)
    rehearsal_start_us: UtcMicroseconds | None = Field(default=None, alias="rehearsal_start")
    satellite: Satellite
    companions: tuple[Companion, ...] | None = Field(default=None, max_length=MAX_SATELLITES - 1)
    plan: Plan
    receiver: Radio = Radio()
    antennas: Antennas = Antennas()
    oscillator: Oscillator = Oscillator()
    clock: Clock | None = None
    front_end: FrontEnd = FrontEnd()
    earth: Earth | None = None
    navigation: NavigationErrors = NavigationErrors()
    emitters: tuple[Emitter, ...] = Field(default=(), max_length=200)
    stations: tuple[Station, ...] = Field(default=(GRAZ,), max_length=100)
    link: Link = Link()
    faults: tuple[Fault, ...] = Field(default=(), max_length=1000)

    @property
    def start_us(self) -> int:
        """When a rehearsal's clock starts: five minutes before the plan, unless stated."""
        return self.rehearsal_start_us or self.plan.start_us - _REHEARSAL_LEAD_US

    @property
    def satellite_names(self) -> list[str]:
        """One word for each satellite, in order. It names the satellite in folders and scripts."""
        names = [self.satellite.name]
        names += [
            each.name or (each.satellite.name if each.satellite else None)
            for each in self.companions or ()
        ]
        plain = (unicodedata.normalize("NFC", name or "").lower() for name in names)
        words = ("-".join(re.findall(r"[^\W_]+", name)) for name in plain)
        # In a script, `all` means every satellite.
        return [f"sat{n}" if word in ("", "all") else word for n, word in enumerate(words, 1)]

    def satellite_number(self, name: str) -> int:
        """The index in `satellite_names`."""
        if name.lower() not in self.satellite_names:
            remedy = suggestion(name.lower(), self.satellite_names)
            raise InputError(f"the scenario has no satellite {name!r}; {remedy}")
        return self.satellite_names.index(name.lower())

    def orbit(self, number: int = 0, near_us: int | None = None) -> Orbit:
        """One satellite's true orbit, for the weeks around a time or around the plan."""
        near_us = near_us or self.plan.start_us
        if not number:
            return self.satellite.orbit(near_us)
        companion = (self.companions or ())[number - 1]
        orbit = (companion.satellite or self.satellite).orbit(near_us)
        if not (companion.behind_s or companion.across_m):
            return orbit
        behind_s, across_m = companion.behind_s or 0.0, companion.across_m or 0.0
        return TrailingOrbit(orbit, behind_s, across_m, self.plan.middle_s)

    def changed(self, changes: Mapping[str, object]) -> "Scenario":
        """A copy with new values at dotted keys, such as `emitters.0.lat_deg`."""
        table = self.as_table()
        # A new orbit drops the old one's other keys, so it goes in first.
        for key in sorted(changes, key=lambda key: key.lower() not in _ORBIT_SOURCES):
            table = merged(table, nested(key, changes[key]))
        return _build(table)

    def assigned(self, assignments: Iterable[str]) -> "Scenario":
        """A copy changed by texts of the form KEY=VALUE, as a command line gives them."""
        changes = {}
        for assignment in assignments:
            key, equals, value = assignment.partition("=")
            if not equals:
                raise InputError(f"{assignment!r} has no value; write it like plan.count=9")
            changes[key] = parse_value(value.strip())
        return self.changed(changes)

    def moved_to(self, start_us: int) -> "Scenario":
        """The scenario for a clock that starts at this time.

        It is unchanged if its orbit covers that time. Otherwise built-in elements become a
        made-up orbit, the plan goes to the next good pass over the first emitter, and the times
        of emitters and faults go with the plan. A user's own stale elements raise `InputError`.
        """
        satellite = _fit_for_date(self.satellite, self.plan.start_us, start_us)
        near_plan = abs(start_us - self.plan.start_us) <= _NEAR_PLAN_US
        if not satellite.is_made_up or (self.satellite.is_made_up and near_plan):
            return self
        plan_start_us = _next_plan_start_us(self, satellite.orbit(start_us), start_us)
        moved = _with_companions_fit_for_date(self, plan_start_us)
        table = moved.model_copy(update={"satellite": satellite}).as_table()
        for entry in (*table["emitters"], *table["faults"]):
            _shift_times(entry, self.plan.start_us, plan_start_us)
        return _build(
            merged(table, {"rehearsal_start": start_us, "plan": {"start": plan_start_us}})
        )

    def as_table(self) -> TomlTable:
        """The keys and values, as plain data that JSON can hold."""
        return self.model_dump(mode="json", by_alias=True, exclude_none=True)


def built_in_names() -> list[str]:
    return sorted(path.stem for path in _BUILT_IN_FOLDER.glob("*.toml"))


def load_scenario(name_or_path: str | Path) -> Scenario:
    """Read a built-in scenario by its name, or a TOML file. Its `changed` gives a variant.

    >>> import sepp
    >>> short = sepp.load_scenario("bleik-narrow").changed({"plan.count": 9, "plan.period_s": 27})
    >>> short.emitters[0].name
    'Bleik'
    """
    name, path = str(name_or_path).lower(), Path(name_or_path)
    if name in built_in_names() and not path.is_file():
        return _built_in(name)
    if not path.is_file():
        remedy = suggestion(name, built_in_names())
        raise InputError(f"{path}: neither a scenario file nor a built-in scenario; {remedy}")
    return _read(path)


@cache
def _built_in(name: str) -> Scenario:
    return _read(_BUILT_IN_FOLDER / f"{name}.toml")


def _read(path: Path) -> Scenario:
    if path.stat().st_size > _MAX_FILE_BYTES:
        raise InputError(f"{path}: a scenario is a TOML text of at most 1 MB; name another file")
    text = read_text(path)
    try:
        table = parse_toml(text, path)
        version = _checked_version(table.pop("version", 1))
        if not {"base", "satellite"} & table.keys():
            raise BadKey((), 'there is no [satellite]; add one, or begin with base = "bleik"')
        base = _base(table.pop("base", None))
        if version > 1:
            # In version 1, the receiver's drift never turns back.
            base = merged(base, {"oscillator": {"drift_time_s": DRIFT_TIME_S}})
        table = merged(base | {"name": path.stem[:80]}, table)
        _anchor_orbit_files(table, path.parent)
        return _build(table)
    except BadKey as error:
        raise InputError(f"{path}:{line_of(text, error.path)}: {error}") from None


def _anchor_orbit_files(value: object, folder: Path) -> None:
    """Make each orbit file's path absolute, in place."""
    if isinstance(value, dict) and isinstance(value.get("orbit_file"), str):
        value["orbit_file"] = str((folder / value["orbit_file"]).absolute())
    elif isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            _anchor_orbit_files(inner, folder)


def _checked_version(version: object) -> int:
    if not re.fullmatch(r"[1-9][0-9]{0,8}", str(version)):
        raise BadKey(("version",), f"this is a whole number; write version = {VERSION}")
    if int(str(version)) > VERSION:
        cause = f"{version} is newer than the {VERSION} that this release reads; upgrade sepp-qdg"
        raise BadKey(("version",), cause)
    return int(str(version))


def _base(name: object) -> TomlTable:
    if name is None:
        return {}
    if str(name).lower() not in built_in_names():
        remedy = suggestion(str(name), built_in_names())
        raise BadKey(("base",), f"{name!r} is not a built-in scenario; {remedy}")
    return _built_in(str(name).lower()).as_table()


def _build(table: TomlTable) -> Scenario:
    """Validate each table, then check and fill in what depends on several."""
    scenario = validate(Scenario, _with_own_tables_filled(table), now_us=int(time.time()) * 10**6)
    plan = scenario.plan
    if plan.duration_s * scenario.receiver.sample_rate_hz > MAX_CAPTURE_SAMPLES:
        cause = f"an acquisition holds at most {MAX_CAPTURE_SAMPLES:,} samples; shorten it"
        raise BadKey(("plan", "duration_s"), cause)
    for number, fault in enumerate(scenario.faults):
        if fault.start_us is None and (fault.duration_s or fault.kind == "reboot"):
            raise BadKey(("faults", number), f"say when this {fault.kind} fault happens; add start")
        if fault.satellite:
            with _blaming("faults", number, "satellite"):
                scenario.satellite_number(fault.satellite)
    near_us = plan.pass_near_us or plan.start_us
    satellite = _with_epoch(scenario.satellite, near_us, table["plan"])
    time_key = "plan", "pass_near" if plan.pass_near_us else "start"
    with _blaming(*(("satellite", "orbit_file") if satellite.orbit_file else time_key)):
        if satellite.tle:
            satellite = _fit_for_date(satellite, near_us, near_us)
        orbit = satellite.orbit(near_us)
    with _blaming(*time_key):
        if plan.pass_near_us:
            plan = _centred(scenario, orbit, plan.pass_near_us)
        orbit.states(plan.start_us / 1e6 + np.array([0, plan.span_s]))
    scenario = scenario.model_copy(update={"plan": plan, "satellite": satellite})
    scenario = _with_companions_fit_for_date(scenario, plan.start_us)
    _check_companions(scenario)
    if scenario.rehearsal_start_us is None:
        return scenario
    with _blaming("rehearsal_start"):
        return scenario.moved_to(scenario.rehearsal_start_us)


def _with_own_tables_filled(table: TomlTable) -> TomlTable:
    """Each table that a companion states is laid over the first satellite's."""
    if not isinstance(table.get("companions"), list):
        return table

    def filled(entry: object) -> object:
        if not isinstance(entry, dict):
            return entry
        own = [key for key in OWN_TABLES if {type(entry.get(key)), type(table.get(key))} == {dict}]
        return entry | {key: table[key] | entry[key] for key in own}

    return table | {"companions": [filled(entry) for entry in table["companions"]] or None}


def _with_companions_fit_for_date(scenario: Scenario, time_us: int) -> Scenario:
    companions, plan_us = list(scenario.companions or ()), scenario.plan.start_us
    for index, companion in enumerate(companions):
        if companion.satellite:
            with _blaming("companions", index, "satellite"):
                own = _fit_for_date(_with_epoch(companion.satellite, plan_us, {}), plan_us, time_us)
            companions[index] = companion.model_copy(update={"satellite": own})
    return scenario.model_copy(update={"companions": tuple(companions) or None})


def _check_companions(scenario: Scenario) -> None:
    plan, names = scenario.plan, scenario.satellite_names
    for number, name in enumerate(names[1:], 1):
        if name in names[:number]:
            raise BadKey(("companions", number - 1), f"the name {name!r} is taken; give another")
        with _blaming("companions", number - 1):
            scenario.orbit(number).states(plan.start_us / 1e6 + np.array([0, plan.span_s]))


def _with_epoch(satellite: Satellite, plan_us: int, plan_as_typed: TomlTable) -> Satellite:
    """A stated local time holds on the plan's day, unless the satellite has an epoch."""
    if satellite.epoch_us or None in (satellite.inclination_deg, satellite.node_local_time_h):
        return satellite
    satellite = satellite.model_copy(update={"epoch_us": plan_us // DAY_US * DAY_US})
    drift = abs(satellite.mean_elements().local_time_drift_min_day)
    if drift > _STEADY_NODE_MIN_DAY and any(map(counts_from_now, plan_as_typed.values())):
        warn(
            f"the node's local time moves by {drift:.1f} min a day and is set for the plan's day, "
            "so tomorrow this scenario gives another orbit; to keep this one, add "
            f"satellite.epoch = {format_utc(satellite.epoch_us or 0)}"
        )
    return satellite


def _fit_for_date(satellite: Satellite, plan_us: int, time_us: int) -> Satellite:
    """The satellite with an orbit for this time.

    Built-in elements that are stale then are marked as made up. Any others raise `InputError`.
    """
    if satellite.is_made_up:
        return satellite
    orbit = satellite.orbit(plan_us)
    try:
        orbit.states(np.array([time_us / 1e6]))
    except InputError as error:
        if satellite.tle is None:
            raise
        if satellite.made_up is False or satellite.tle != _built_in("bleik").satellite.tle:
            raise InputError(f"{error}, or set satellite.made_up = true") from None
        return satellite.model_copy(update={"made_up": True})
    return satellite


def _next_plan_start_us(scenario: Scenario, orbit: Orbit, clock_us: int) -> int:
    """The start that puts the plan on the next good pass, or else on the highest."""
    earliest_us = clock_us + _REHEARSAL_LEAD_US
    if not scenario.emitters:
        return earliest_us
    middle_us = scenario.plan.middle_us
    lat_deg, lon_deg, _ = place_at(scenario.emitters[0], middle_us, middle_us)
    site = Station(name="target", lat_deg=lat_deg, lon_deg=lon_deg, min_elevation_deg=0)
    half_s = min(scenario.plan.span_s, _LONGEST_PASS_S) / 2
    peaks_deg = {
        start_us: each.peak_elevation_deg
        for each in find_passes(orbit, site, earliest_us, earliest_us + _PASS_SEARCH_US)
        if (start_us := round(each.peak_us / 1e6 - half_s) * 10**6) >= earliest_us
    }
    lowest_deg, highest_deg = _GOOD_PEAK_DEG
    good = (start for start, peak_deg in peaks_deg.items() if lowest_deg <= peak_deg <= highest_deg)
    return next(good, max(peaks_deg, key=peaks_deg.__getitem__, default=earliest_us))


def _shift_times(entry: TomlTable, old_plan_us: int, new_plan_us: int) -> None:
    """Move the times of an emitter, a waypoint or a fault with the plan, in place."""
    for key in entry.keys() & {"on", "off", "depart", "arrive", "start"}:
        time_us = parse_utc_us(entry[key])
        # A time that is nearer the new plan, such as `now + 1d`, is meant for that one already.
        if abs(time_us - old_plan_us) <= max(_NEAR_PLAN_US, abs(time_us - new_plan_us)):
            entry[key] = time_us + new_plan_us - old_plan_us
    for waypoint in entry.get("waypoints", ()):
        _shift_times(waypoint, old_plan_us, new_plan_us)


def _centred(scenario: Scenario, orbit: Orbit, near_us: int) -> Plan:
    """The plan, centred on the first emitter's pass that is nearest this time."""
    if not scenario.emitters:
        raise InputError("there is no emitter to pass over; give start instead")
    site_m = to_ecef_m(*place_at(scenario.emitters[0], near_us, near_us))
    start_s = nearest_pass_s(orbit, site_m, near_us / 1e6) - scenario.plan.span_s / 2
    return scenario.plan.model_copy(update={"start_us": round(start_s) * 10**6})


@contextmanager
def _blaming(*path: str | int) -> Iterator[None]:
    """Report any `InputError` as an error at this key."""
    try:
        yield
    except InputError as error:
        raise BadKey(path, str(error)) from None
