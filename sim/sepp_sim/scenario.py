"""A scenario: everything that the simulated world is made from."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
from pydantic import Field

from qdg.choices import suggestion
from qdg.errors import InputError
from qdg.geodesy import to_ecef_m
from qdg.io.text.decoding import read_text
from qdg.receiver import Orbit
from sepp_sim.faults import Fault
from sepp_sim.fields import Count, Name, Section, UtcMicroseconds
from sepp_sim.merging import TomlTable, merged, nested
from sepp_sim.motion import place_at
from sepp_sim.passes import nearest_pass_s
from sepp_sim.sections import (
    DRIFT_TIME_S,
    GRAZ,
    Antennas,
    Emitter,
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
MAX_CAPTURE_SAMPLES = 2**27
_MAX_FILE_BYTES = 1_000_000
_REHEARSAL_LEAD_US = 300_000_000
_BUILT_IN_FOLDER = Path(__file__).parent / "builtin"


class Scenario(Section):
    name: Name = "scenario"
    seed: Count = Field(default=1, ge=0, lt=2**63)
    rehearsal_start_us: UtcMicroseconds | None = Field(default=None, alias="rehearsal_start")
    satellite: Satellite
    plan: Plan
    receiver: Radio = Radio()
    antennas: Antennas = Antennas()
    oscillator: Oscillator = Oscillator()
    front_end: FrontEnd = FrontEnd()
    navigation: NavigationErrors = NavigationErrors()
    emitters: tuple[Emitter, ...] = Field(default=(), max_length=200)
    stations: tuple[Station, ...] = Field(default=(GRAZ,), max_length=100)
    link: Link = Link()
    faults: tuple[Fault, ...] = Field(default=(), max_length=1000)

    @property
    def start_us(self) -> int:
        """When a rehearsal's clock starts: five minutes before the plan, unless stated."""
        return self.rehearsal_start_us or self.plan.start_us - _REHEARSAL_LEAD_US

    def changed(self, changes: Mapping[str, object]) -> "Scenario":
        """A copy with new values at dotted keys, such as `emitters.0.lat_deg`."""
        table = self.as_table()
        # A new orbit drops the old satellite's name, so a new name goes in last.
        for key in sorted(changes, key=lambda key: key.lower() == "satellite.name"):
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

    def as_table(self) -> TomlTable:
        """The keys and values, as plain data that JSON can hold."""
        return self.model_dump(mode="json", by_alias=True, exclude_none=True)


def built_in_names() -> list[str]:
    return sorted(path.stem for path in _BUILT_IN_FOLDER.glob("*.toml"))


def load_scenario(name_or_path: str | Path) -> Scenario:
    """A built-in scenario by its name, or a TOML file."""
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
        satellite = table.get("satellite")
        if isinstance(satellite, dict) and isinstance(satellite.get("orbit_file"), str):
            satellite["orbit_file"] = str((path.parent / satellite["orbit_file"]).absolute())
        return _build(merged(base | {"name": path.stem[:80]}, table))
    except BadKey as error:
        raise InputError(f"{path}:{line_of(text, error.path)}: {error}") from None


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
    """Validate, then check and settle what depends on more than one table."""
    scenario = validate(Scenario, table)
    plan = scenario.plan
    if plan.duration_s * scenario.receiver.sample_rate_hz > MAX_CAPTURE_SAMPLES:
        cause = f"an acquisition holds at most {MAX_CAPTURE_SAMPLES:,} samples; shorten it"
        raise BadKey(("plan", "duration_s"), cause)
    for number, fault in enumerate(scenario.faults):
        if fault.start_us is None and (fault.duration_s or fault.kind == "reboot"):
            raise BadKey(("faults", number), f"say when this {fault.kind} fault happens; add start")
    with _blaming("satellite", "orbit_file"):
        orbit = scenario.satellite.orbit(plan.pass_near_us or plan.start_us)
    with _blaming("plan", "pass_near" if plan.pass_near_us else "start"):
        if plan.pass_near_us:
            plan = _centred(scenario, orbit, plan.pass_near_us)
        orbit.states(plan.start_us / 1e6 + np.array([0, plan.span_s]))
    if scenario.rehearsal_start_us:
        with _blaming("rehearsal_start"):
            orbit.states(np.array([scenario.rehearsal_start_us / 1e6]))
    return scenario.model_copy(update={"plan": plan})


def _centred(scenario: Scenario, orbit: Orbit, near_us: int) -> Plan:
    if not scenario.emitters:
        raise InputError("there is no emitter to pass over; give start instead")
    site_m = to_ecef_m(*place_at(scenario.emitters[0], near_us, near_us))
    start_s = nearest_pass_s(orbit, site_m, near_us / 1e6) - scenario.plan.span_s / 2
    return scenario.plan.model_copy(update={"start_us": round(start_s) * 10**6})


@contextmanager
def _blaming(*path: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise BadKey(path, str(error)) from None
