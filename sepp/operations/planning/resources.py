"""Whether one satellite can fly a set of observations: its time, uplink, downlink and storage.

Sizes are upper bounds, so a plan that fits here fits whatever the sky holds.
"""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from qdg.utc import format_utc_s
from sepp.operations.planning.opportunities import Opportunity, Satellite
from sepp_ground.time_expressions import format_span
from sepp_protocol.database.limits import MAX_PRODUCTS, MAX_SCHEDULED
from sepp_protocol.pus import MAX_PACKET_BYTES
from sepp_sim.passes import Pass

HOUSEKEEPING_S = 300
"""Slower than the payload's own, so that its queue holds five days without a contact."""
MARGIN_US = 5_000_000
"""Between tuning and acquiring, and between the end of the processing and the next command."""
_COMMANDS_EACH = 3
_SETUP_COMMANDS = 3
_REPORT_BYTES = 100
"""No verification report, event or housekeeping packet of a nominal day is longer."""
_REPORTS_EACH = 24
"""Of one observation's commands and events, besides two for each acquisition."""


@dataclass(frozen=True)
class Series:
    """The acquisitions of one observation, and the most that they make."""

    count: int
    period_s: float
    duration_s: float
    processing_s: float
    """From the end of the last acquisition until the product is stored, with DME everywhere."""
    max_bins: int
    stored_bytes: int
    budget_bytes: int
    retunes: bool
    """Whether any target lies outside the band that the radio starts in."""
    snippet_s: float = 0.0

    @property
    def span_us(self) -> int:
        return round(((self.count - 1) * self.period_s + self.duration_s) * 1e6)

    @property
    def busy_us(self) -> int:
        """Until the product can be queued, in whole seconds."""
        return -(-(self.span_us + round(self.processing_s * 1e6) + MARGIN_US) // 10**6) * 10**6


@dataclass(frozen=True)
class Limits:
    series: Series
    per_orbit_us: int
    """The most time spent acquiring in any one orbital period."""
    contact_budget_bytes: int
    """Zero is no limit."""
    min_peak_deg: float
    max_passes: int | None
    """For each target."""


@dataclass(eq=False)
class Observation:
    start_us: int
    center_hz: float
    serves: list[Opportunity] = field(default_factory=list)
    """The first is the one that it is centred on."""

    @property
    def first_command_us(self) -> int:
        return self.start_us - MARGIN_US


@dataclass
class ContactPlan:
    contact: Pass
    uplinked: list[Observation] = field(default_factory=list)
    downlinked: list[Observation] = field(default_factory=list)
    """Those that are whole by this contact's end, at the latest."""


class DoesNotFitError(Exception):
    """Says why not, and what would make room."""


def arrange(
    satellite: Satellite, observations: Sequence[Observation], limits: Limits
) -> list[ContactPlan]:
    """What goes up and comes down in each contact. Raises `DoesNotFitError`."""
    ordered = sorted(observations, key=lambda each: each.start_us)
    _check_payload_time(satellite, ordered, limits)
    contacts = [ContactPlan(contact) for contact in satellite.contacts]
    _assign_uplinks(satellite, ordered, contacts, limits.series)
    sent_us = _assign_downlinks(satellite, ordered, contacts, limits)
    room = min(satellite.storage_bytes // limits.series.stored_bytes, MAX_PRODUCTS)
    for position, each in enumerate(ordered):
        if position - bisect_right(sent_us, each.start_us) >= room:
            raise DoesNotFitError("storage could be full before the next contact; raise --storage")
    return contacts


def _check_payload_time(
    satellite: Satellite, ordered: Sequence[Observation], limits: Limits
) -> None:
    for earlier, later in pairwise(ordered):
        if later.first_command_us <= earlier.start_us + limits.series.busy_us:
            raise DoesNotFitError("the payload is busy with another target")
    starts_us, span_us = [each.start_us for each in ordered], limits.series.span_us
    for first, start_us in enumerate(starts_us):
        end_us = start_us + round(satellite.period_s * 1e6)
        within_us = starts_us[first : bisect_right(starts_us, end_us)]
        if sum(min(span_us, end_us - each_us) for each_us in within_us) > limits.per_orbit_us:
            limit = format_span(limits.per_orbit_us)
            raise DoesNotFitError(
                f"that orbit's {limit} of payload time is spent; raise --per-orbit"
            )


def _assign_uplinks(
    satellite: Satellite,
    ordered: Sequence[Observation],
    contacts: Sequence[ContactPlan],
    series: Series,
) -> None:
    """Each goes up in the last contact that leaves time for it, so the schedule stays short."""
    rises_us = [each.contact.rise_us for each in contacts]
    starts_us = [each.start_us for each in ordered]

    def has_time(position: int, observation: Observation) -> bool:
        plan = contacts[position]
        commands = _SETUP_COMMANDS + _COMMANDS_EACH * (len(plan.uplinked) + 1)
        # Answers wait behind the reports of earlier work, and then each behind a packet of science.
        waiting = _report_bytes(contacts, position, starts_us, series)
        waiting += commands * 2 * MAX_PACKET_BYTES
        done_us = rises_us[position] + 2 * MARGIN_US + waiting * 8e6 / satellite.bit_rate
        first_us = (plan.uplinked[0] if plan.uplinked else observation).first_command_us
        return commands <= MAX_SCHEDULED // 2 and done_us <= min(plan.contact.set_us, first_us)

    for observation in ordered:
        before = range(bisect_right(rises_us, observation.start_us))
        position = next((n for n in reversed(before) if has_time(n, observation)), None)
        if position is None:
            raise DoesNotFitError("no contact comes early enough to uplink it; start earlier")
        contacts[position].uplinked.append(observation)


def _assign_downlinks(
    satellite: Satellite,
    ordered: Sequence[Observation],
    contacts: Sequence[ContactPlan],
    limits: Limits,
) -> list[int]:
    """By when each product has been sent. They leave in order, and one may span contacts."""
    series, starts_us = limits.series, [each.start_us for each in ordered]
    size = min(series.budget_bytes, series.stored_bytes)
    sent_us: list[int] = []
    left = size
    for position, plan in enumerate(contacts):
        contact = plan.contact
        room = contact.duration_s * satellite.bit_rate / 8
        room -= _report_bytes(contacts, position, starts_us, series)
        room = min(room, limits.contact_budget_bytes or room) - MAX_PACKET_BYTES
        while room > 0 and len(sent_us) < len(ordered):
            if starts_us[len(sent_us)] + series.busy_us > contact.rise_us:
                break
            room, left = room - left, left - int(room)
            if left <= 0:
                plan.downlinked.append(ordered[len(sent_us)])
                sent_us.append(contact.set_us)
                left = size
    if len(sent_us) < len(ordered):
        last_us = contacts[-1].contact.rise_us
        if starts_us[-1] + series.busy_us > last_us:
            last = format_utc_s(last_us / 1e6)
            raise DoesNotFitError(
                f"it ends after the last contact begins, at {last}; lengthen --for"
            )
        raise DoesNotFitError("the contacts have no room for its product; lower --budget")
    return sent_us


def _report_bytes(
    contacts: Sequence[ContactPlan], position: int, starts_us: Sequence[int], series: Series
) -> float:
    """The telemetry that goes ahead of science in a contact: all that was made since the last."""
    until_us = contacts[position].contact.set_us
    since_us = contacts[position - 1].contact.set_us if position else contacts[0].contact.rise_us
    observed = bisect_right(starts_us, until_us) - bisect_right(
        starts_us, since_us - series.busy_us
    )
    housekeeping = (until_us - since_us) / 1e6 / HOUSEKEEPING_S
    return _REPORT_BYTES * (housekeeping + observed * (_REPORTS_EACH + 2 * series.count))
