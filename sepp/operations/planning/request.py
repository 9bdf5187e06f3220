"""From a scenario and the options of `sepp plan` to a plan, or to the reason why there is none."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from qdg.errors import InputError, warn
from qdg.io.text.decoding import blame, printable
from qdg.io.text.quantities import format_quantity
from qdg.kept.snippet import MAX_SAMPLES
from qdg.utc import DAY_US
from sepp.emulator.surroundings import joined_contacts
from sepp.operations.passes import choose_targets
from sepp.operations.planning.opportunities import Satellite, Target
from sepp.operations.planning.resources import Limits, Series
from sepp.operations.planning.selection import Plan, make_plan
from sepp.operations.planning.writing import summary_lines
from sepp.operations.timing import processing_s, snippet_s
from sepp_ground.geolocation import MOST_DOPPLER_RATIO
from sepp_ground.time_expressions import format_span
from sepp_protocol.mission import COMMANDS, PARAMETERS
from sepp_protocol.product.packets import MIN_BUDGET_BYTES
from sepp_protocol.pus import MAX_PACKET_BYTES
from sepp_sim.emitter_keys import Emitter
from sepp_sim.passes import Pass
from sepp_sim.scenario import Scenario
from sepp_sim.sections import Site, Station
from sepp_sim.world import World, formation

MAX_DAYS = 31
LEAD_US = 600_000_000
"""From the present to the first contact that a plan may use: time to read it, and to start it."""
_BIN_BYTES = 16
_RECORD_BYTES = 1000
"""A stored acquisition takes this much besides its bins."""
_SNIPPET_BYTES = 2 * MAX_SAMPLES
"""More than the bands of a stored snippet take."""
_PRODUCTS_HELD = 4
"""Where storage is small, fewer bins are kept, so that it holds this many products if it can."""
_LEAST_BINS = 1000


@dataclass(frozen=True)
class Request:
    """Sizes of None are the payload's own."""

    start_us: int
    span_s: float
    starts_now: bool
    """The script will be started some minutes after `start_us`."""
    targets: Sequence[str]
    min_peak_deg: float
    max_passes: int | None
    per_orbit_s: float
    budget_bytes: float | None
    contact_budget_bytes: float | None
    storage_bytes: float | None
    snippet_s: float | None = None
    satellites: Sequence[str] = ()
    """By name. Empty is all the scenario's."""


def plan_for(scenario: Scenario, request: Request) -> Plan:
    if not 0 < request.span_s * 1e6 <= MAX_DAYS * DAY_US:
        raise InputError(f"--for is out of range: plan up to {MAX_DAYS} days ahead, as in 7d")
    start_us, end_us = request.start_us, request.start_us + round(request.span_s * 1e6)
    sites = choose_targets(scenario, request.targets)
    if not sites:
        raise InputError("the scenario has no emitter to observe: add --target NAME=LAT,LON")
    targets = [_target(site, scenario) for site in sites]
    storage_bytes = _size("--storage", "storage_limit", request.storage_bytes, 0)
    with blame("--satellite"):
        numbers = set(map(scenario.satellite_number, request.satellites))
    worlds = [each for each in formation(scenario) if not numbers or each.satellite in numbers]
    if request.snippet_s is None:
        request = replace(request, snippet_s=snippet_s(scenario) * (len(worlds) > 1))
    limits = _limits(scenario, request, targets, storage_bytes)
    satellites, bit_rate = [], scenario.link.bit_rate
    for world in worlds:
        if contacts := _contacts(world, start_us + LEAD_US * request.starts_now, end_us):
            name = world.name if scenario.companions else scenario.satellite.name or "the satellite"
            satellites.append(Satellite(name, world.orbit, contacts, bit_rate, storage_bytes))
        elif len(worlds) > 1:
            warn(f"{world.name} has no contact in that time, and is left out")
    if not satellites:
        raise InputError("there is no contact in that time: lengthen --for, or add a station")
    plan = make_plan(satellites, targets, limits, start_us, end_us, named=bool(scenario.companions))
    if not plan.observations:
        told = summary_lines(plan)[1:]
        raise InputError(
            "\n".join(["no pass can be observed: lengthen --for, or see below", *told])
        )
    _warn_of_gaps(plan)
    return plan


def _contacts(world: World, start_us: int, end_us: int) -> list[Pass]:
    contacts = joined_contacts(world.contacts(start_us, end_us))
    return [replace(each, rise_us=max(each.rise_us, start_us)) for each in contacts]


def _target(site: Site, scenario: Scenario) -> Target:
    """The radio is retuned for an emitter of the scenario that would leave its band."""
    radio = scenario.receiver
    center_hz = radio.center_hz
    if isinstance(site, Emitter):
        reach_hz = (
            radio.sample_rate_hz + site.occupied_hz
        ) / 2 - MOST_DOPPLER_RATIO * site.carrier_hz
        if abs(site.carrier_hz - center_hz) > reach_hz:
            center_hz = site.carrier_hz
    place = site.model_dump(include=set(Site.model_fields))
    return Target(Station(**place, min_elevation_deg=0), center_hz)


def _limits(
    scenario: Scenario, request: Request, targets: Sequence[Target], storage_bytes: int
) -> Limits:
    plan = scenario.plan
    with blame("the scenario's plan"):
        values = {"count": plan.count, "period": plan.period_s, "duration": plan.duration_s}
        COMMANDS["ACQUIRE"].complete(values)
    if not request.per_orbit_s >= plan.span_s:
        raise InputError(
            f"one observation takes {format_span(round(plan.span_s * 1e6))}: raise --per-orbit, "
            "or shorten it with --set plan.count=N"
        )
    with blame("--snippet"):
        kept_s = PARAMETERS["snippet"].checked(request.snippet_s)
    assert isinstance(kept_s, float)
    max_bins = _max_bins(scenario, storage_bytes)
    stored_bytes = plan.count * (
        max_bins * _BIN_BYTES + _RECORD_BYTES + _SNIPPET_BYTES * bool(kept_s)
    )
    if stored_bytes > storage_bytes:
        size = format_quantity(stored_bytes, "B")
        raise InputError(f"one observation may take {size} on board: raise --storage")
    each_s = processing_s(scenario, plan.duration_s, {"snippet": kept_s})
    if plan.count > 1 and each_s > plan.period_s:
        raise InputError(
            f"the payload takes {each_s:.3g} s to process an acquisition, and would skip some: "
            f"give --set plan.period_s={math.ceil(each_s)}"
        )
    series = Series(
        plan.count,
        plan.period_s,
        plan.duration_s,
        processing_s(scenario, plan.duration_s, {"snippet": kept_s}, dme_share=1.0),
        max_bins,
        stored_bytes,
        _size("--budget", "downlink_budget", request.budget_bytes, MIN_BUDGET_BYTES),
        retunes=any(each.center_hz != scenario.receiver.center_hz for each in targets),
        snippet_s=kept_s,
    )
    contact_bytes = request.contact_budget_bytes and _size(
        "--contact-budget", "contact_budget", request.contact_budget_bytes, 2 * MAX_PACKET_BYTES
    )
    per_orbit_us = round(min(request.per_orbit_s * 1e6, DAY_US))
    return Limits(
        series, per_orbit_us, int(contact_bytes or 0), request.min_peak_deg, request.max_passes
    )


def _max_bins(scenario: Scenario, storage_bytes: int) -> int:
    """Never fewer than twice what noise alone fills, which would cost weak signals."""
    plan = scenario.plan
    # Frames overlap by half, so there are two bins for each sample.
    bins = 2 * scenario.receiver.sample_rate_hz * plan.duration_s
    least = max(_LEAST_BINS, 2 * bins * _default("false_alarm_rate"))
    fitting = (storage_bytes / _PRODUCTS_HELD / plan.count - _RECORD_BYTES) / _BIN_BYTES
    return int(min(_default("max_bins"), max(least, fitting)))


def _size(option: str, parameter: str, given: float | None, least: int) -> int:
    size = _default(parameter) if given is None else given
    low, high = PARAMETERS[parameter].limits
    if not max(low, least) <= size <= high:
        allowed = " to ".join(format_quantity(limit, "B") for limit in (max(low, least), high))
        raise InputError(f"{option} is {format_quantity(size, 'B')}: give {allowed}")
    return int(size)


def _default(parameter: str) -> float:
    default = PARAMETERS[parameter].default
    assert isinstance(default, int | float)
    return default


def _warn_of_gaps(plan: Plan) -> None:
    for target in plan.targets:
        name, passes = printable(target.name), plan.passes_of(target)
        if not passes:
            warn(f"{name} is not observed: see the reasons, or lengthen --for")
        elif len(passes) == 1:
            warn(f"{name} has one pass only, so its mirror across the track may stay in doubt")
