"""What a script can check: the fix, the bytes that came down, and any telemetry value."""

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import Any

from qdg.emitter import Emitter
from qdg.errors import RunError
from qdg.geodesy import distance_m
from sepp_ground.inbox import Inbox
from sepp_ground.journal import Journal
from sepp_ground.onboard import onboard_searches
from sepp_ground.session import Session
from sepp_protocol.fields import Field, Type, Value
from sepp_protocol.mission import PARAMETERS, TELEMETRY, Report

COMPARISONS: Mapping[str, Callable[[Any, Any], bool]] = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
}


@dataclass(frozen=True)
class Measure:
    field: Field
    """Gives the name, and reads and prints values."""
    read: Callable[[Session], Value]
    """Raises `RunError` when there is nothing to read yet."""
    needs_fix: bool = False
    last_told: Callable[[Inbox], Report | None] | None = None
    """Where `read` sends a command: the newest report that holds the value already."""

    def journal(self, session: Session) -> Journal:
        """A fix belongs to the whole formation."""
        return session.shared_journal if self.needs_fix else session.journal


@dataclass(frozen=True)
class Condition:
    measure: Measure
    comparison: str
    limit: Value

    def holds_for(self, value: Value) -> bool:
        return COMPARISONS[self.comparison](value, self.limit)

    def __str__(self) -> str:
        field = self.measure.field
        return f"{field.name} {self.comparison} {field.format(self.limit)}"


def number(
    name: str, unit: str, help: str, read: Callable[[Session], float], *, needs_fix: bool = False
) -> Measure:
    return Measure(Field(name, Type.F64, help, unit), read, needs_fix)


def onboard_answer(session: Session) -> Sequence[Emitter]:
    """The payload's fixes, if the link has brought the strongest."""
    searches = onboard_searches(session.inbox.search_reports)
    fixes = searches[-1].fixes if searches else []
    if not fixes or fixes[0]["emitter"] != 0:
        raise RunError("no fix of the strongest emitter has come from the payload: see GEOLOCATE")
    return searches[-1].emitters


def _of_fix(name: str, unit: str, help: str, attribute: str) -> Measure:
    return number(name, unit, help, lambda s: attrgetter(attribute)(s.strongest), needs_fix=True)


def _steady_m(axis: str, session: Session) -> float:
    if not (ellipse := session.strongest.ellipse95_steady):
        raise RunError("this fix has no ellipse for steady oscillators")
    return float(getattr(ellipse, axis))


def _mirror_probability(session: Session) -> float:
    return session.strongest.mirror.probability if session.strongest.mirror else 0.0


def _onboard_gap_m(session: Session) -> float:
    fix, onboard = session.strongest, onboard_answer(session)[0]
    return distance_m(fix.lat_deg, fix.lon_deg, onboard.lat_deg, onboard.lon_deg)


# fmt: off
GROUND_MEASURES = (
    number("emitters", "", "How many emitters `locate` found.",
           lambda session: len(session.located.emitters), needs_fix=True),
    number("unplaced", "", "How many signals it heard and could not place.",
           lambda session: len(session.located.solution.unplaced), needs_fix=True),
    _of_fix("lat", "deg", "Latitude of the strongest.", "lat_deg"),
    _of_fix("lon", "deg", "Its longitude.", "lon_deg"),
    _of_fix("height", "m", "Its height above the ellipsoid.", "height_m"),
    _of_fix("carrier", "Hz", "Its carrier.", "carrier_hz"),
    _of_fix("snr", "dB", "Its SNR in one bin.", "snr_db"),
    _of_fix("semi_major", "m", "Of its 95% ellipse.", "ellipse95.semi_major_m"),
    _of_fix("semi_minor", "m", "Of its 95% ellipse.", "ellipse95.semi_minor_m"),
    number("steady_semi_major", "m", "Of its 95% ellipse if both oscillators are steady.",
           partial(_steady_m, "semi_major_m"), needs_fix=True),
    number("steady_semi_minor", "m", "Of its 95% ellipse if both oscillators are steady.",
           partial(_steady_m, "semi_minor_m"), needs_fix=True),
    number("mirror_probability", "", "Of its rival across the ground track.",
           _mirror_probability, needs_fix=True),
    number("onboard_gap", "m", "From it to the strongest on-board fix.",
           _onboard_gap_m, needs_fix=True),
    number("downlink_bytes", "B", "Science packets received, headers included.",
           lambda session: session.inbox.deliveries.byte_count),
    number("archive_bytes", "B", "Everything received.",
           lambda session: session.station.archive.byte_count),
    number("missing_packets", "", "Of all the products that were queued.",
           lambda session: sum(map(len, session.inbox.deliveries.missing().values()))),
    number("lost_packets", "", "Of any kind, by the gaps in their counts.",
           lambda session: session.inbox.gaps.missing_count),
    number("damaged_packets", "", "Received, but not readable.",
           lambda session: session.inbox.damaged_count),
)
# fmt: on


def _housekeeping(name: str, session: Session) -> Value:
    value: Value = session.commander.ask("HOUSEKEEPING_REPORT", {}, "HOUSEKEEPING").values[name]
    return value


def _parameter(name: str, session: Session) -> Value:
    value: Value = session.commander.ask("GET", {"name": name}, "PARAMETER").values[name]
    return value


def _last_told(report_name: str, name: str, inbox: Inbox) -> Report | None:
    report = inbox.latest_mode if name == "mode" else inbox.latest.get(report_name)
    return report if report and name in report.values else None


def _latest(report_name: str, name: str, session: Session) -> Value:
    if report_name not in session.inbox.latest:
        raise RunError(f"no {report_name} has come down: wait for one first")
    value: Value = session.inbox.latest[report_name].values[name]
    return value


def _count(report_name: str, session: Session) -> int:
    return session.inbox.counts[report_name]


def _unbounded(field: Field, name: str) -> Field:
    """A limit to compare with may lie outside the value's own range."""
    kind = Type.F64 if field.is_number else field.type
    return replace(field, name=name, type=kind, minimum=None, maximum=None)


def standard_measures() -> Mapping[str, Measure]:
    """By name in lower case. Housekeeping and parameters are asked for when they are read."""
    measures = list(GROUND_MEASURES)
    for report, fields, ask in (
        ("HOUSEKEEPING", TELEMETRY["HOUSEKEEPING"].fields, _housekeeping),
        ("PARAMETER", PARAMETERS, _parameter),
    ):
        measures += [
            Measure(
                _unbounded(field, name),
                partial(ask, name),
                last_told=partial(_last_told, report, name),
            )
            for name, field in fields.items()
        ]
    for layout in TELEMETRY.values():
        count = partial(_count, layout.name)
        measures.append(number(f"{layout.name}.count", "", "How many have come down.", count))
        measures += [
            Measure(_unbounded(field, f"{layout.name}.{name}"), partial(_latest, layout.name, name))
            for name, field in layout.fields.items()
            if not layout.keyed and field.type is not Type.BYTES
        ]
    return {measure.field.name.lower(): measure for measure in measures}
