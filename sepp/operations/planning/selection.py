"""Chooses the passes. Targets take turns, and each takes the best pass that still fits.

Satellites that pass a target together observe it at the same instants.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from qdg.utc import DAY_US
from sepp.operations.planning.opportunities import (
    Opportunity,
    Satellite,
    Target,
    find_opportunities,
)
from sepp.operations.planning.resources import (
    ContactPlan,
    DoesNotFitError,
    Limits,
    Observation,
    arrange,
)

TOO_LOW = "it peaks too low; see --min-peak"
ENOUGH = "the target has its --max-passes"
# Peaks this close put two satellites within 1,400 km, and both high over the target at once.
_TOGETHER_US = 180_000_000


@dataclass(frozen=True)
class Plan:
    targets: Sequence[Target]
    limits: Limits
    start_us: int
    end_us: int
    contacts: Mapping[Satellite, Sequence[ContactPlan]]
    left_out: Mapping[Opportunity, str]
    """With the reason, in order of time."""
    escorts: Mapping[Opportunity, Opportunity]
    """The passes that are observed at the same instants as a chosen one, and that one."""
    named: bool
    """Whether the scenario has several satellites, so that each line must say whose it is."""

    @property
    def observations(self) -> list[Observation]:
        uplinks = (plan.uplinked for plans in self.contacts.values() for plan in plans)
        return sorted((each for some in uplinks for each in some), key=lambda each: each.start_us)

    def passes_of(self, target: Target) -> list[Opportunity]:
        """One for each time that it is observed, by however many satellites."""
        served = (each for observation in self.observations for each in observation.serves)
        return [each for each in served if each.target is target and each not in self.escorts]

    @property
    def series_count(self) -> int:
        """A series that a formation takes together counts once."""
        return len({(each.start_us, each.center_hz) for each in self.observations})


def make_plan(
    satellites: Sequence[Satellite],
    targets: Sequence[Target],
    limits: Limits,
    start_us: int,
    end_us: int,
    *,
    named: bool = False,
) -> Plan:
    booked: dict[Satellite, list[Observation]] = {satellite: [] for satellite in satellites}
    chosen: dict[Target, list[Opportunity]] = {target: [] for target in targets}
    waiting: dict[Target, list[Opportunity]] = {target: [] for target in targets}
    left_out: dict[Opportunity, str] = {}
    escorts: dict[Opportunity, Opportunity] = {}
    for target in targets:
        for satellite in satellites:
            for each in find_opportunities(satellite, target, start_us, end_us):
                if each.peak_elevation_deg < limits.min_peak_deg:
                    left_out[each] = TOO_LOW
                else:
                    waiting[target].append(each)
    while wanting := [target for target in targets if waiting[target]]:
        # Among equals, the target with the fewest passes left chooses first.
        target = min(wanting, key=lambda each: (len(chosen[each]), len(waiting[each])))
        if len(chosen[target]) == limits.max_passes:
            left_out |= dict.fromkeys(waiting[target], ENOUGH)
            waiting[target] = []
            continue
        best = max(waiting[target], key=lambda each: _merit(each, chosen[target]))
        waiting[target].remove(best)
        # A pass that is too low to be chosen still gives differences of time and frequency.
        low = [each for each, why in left_out.items() if each.target is target and why == TOO_LOW]
        group = [best, *(each for each in (*waiting[target], *low) if _flies_with(each, best))]
        peak_us = sum(each.peak_us for each in group) // len(group)
        try:
            start = _book(best, _start_us(peak_us, limits), booked[best.satellite], limits)
        except DoesNotFitError as reason:
            left_out[best] = str(reason)
            continue
        chosen[target].append(best)
        waiting[target] = [each for each in waiting[target] if each not in group]
        for each in group[1:]:
            try:
                _book(each, start, booked[each.satellite], limits, exactly=True)
                escorts[each] = best
                left_out.pop(each, None)
            except DoesNotFitError as reason:
                left_out[each] = str(reason)
    contacts = {satellite: arrange(satellite, booked[satellite], limits) for satellite in booked}
    by_time = dict(sorted(left_out.items(), key=lambda item: item[0].peak_us))
    return Plan(targets, limits, start_us, end_us, contacts, by_time, escorts, named)


def _merit(candidate: Opportunity, chosen: Sequence[Opportunity]) -> tuple[bool, float]:
    """The side with fewer passes comes first: one from each side rules out both mirrors.

    Then the pass's own geometry counts. It counts double if the track crosses a chosen one, since
    an oscillator's drift moves a fix across the track, and down to half near a chosen pass in time.
    """
    opposite = sum(candidate.is_opposite(each) for each in chosen)
    crosses = any(candidate.crosses(each) for each in chosen)
    gap_us = min((abs(candidate.peak_us - each.peak_us) for each in chosen), default=DAY_US)
    worth = candidate.quality * (1 + crosses) * (1 + min(gap_us / DAY_US, 1)) / 2
    return 2 * opposite >= len(chosen), worth


def _flies_with(one: Opportunity, other: Opportunity) -> bool:
    near = abs(one.peak_us - other.peak_us) <= _TOGETHER_US
    return near and one.satellite is not other.satellite


def _start_us(peak_us: int, limits: Limits) -> int:
    return round((peak_us - limits.series.span_us / 2) / 1e6) * 10**6


def _book(
    wanted: Opportunity,
    start_us: int,
    booked: list[Observation],
    limits: Limits,
    *,
    exactly: bool = False,
) -> int:
    """Returns the start, which unless `exactly` may be that of an observation for another target.

    An observation serves every target in its band whose peak lies in its middle half.
    """
    leeway_us, center_hz = 0 if exactly else limits.series.span_us / 4, wanted.target.center_hz
    for each in booked:
        if each.center_hz == center_hz and abs(each.start_us - start_us) <= leeway_us:
            each.serves.append(wanted)
            return each.start_us
    new = Observation(start_us, center_hz, [wanted])
    arrange(wanted.satellite, [*booked, new], limits)
    booked.append(new)
    return start_us
