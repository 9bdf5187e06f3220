"""Which signals of satellites that flew together are one emitter, to be fitted as one.

A pair's detections lead, since they are the sharpest. What one satellite made of the same signal
joins them if it agrees. If not, it was a blend of several emitters or a phantom, and is dropped.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from qdg.association.across_passes import Fix, agree, share_a_band
from qdg.detection.cross_ambiguity.describing import PairDetection
from qdg.detection.detection import Detection
from qdg.detection.intermodulation import HIGH_ORDER_LOSS
from qdg.ellipse import Ellipse
from qdg.emitter import Method, Unplaced, Waveform
from qdg.estimation.differences import (
    OfSatellite,
    PairHearing,
    mean_and_differences,
    measured_together,
)
from qdg.estimation.fit import PositionSolution, fit_side, mirrored, weigh_sides
from qdg.estimation.least_squares import Place
from qdg.estimation.measurements import Frequency, Hearing, Measurement, MeasurementSet
from qdg.terrain import Terrain

# One satellite places a steady carrier this well or better, and a wandering one far worse.
_STEADY_FIX_M = 30e3
# A tracklet that noise of this signal's own could make is no more than this much stronger.
_NOISE_CREST_DB = 15.0
# The strongest of a pass's hundred million bins of noise.
_NOISE_PEAK_DB = 12.0
# A measurement is said to have placed an emitter unless the others narrow its ellipse this much.
_OUTDONE = 3.0
# A signal may be heard this long after the snippets have lost it.
_UNSEEN_S = 60.0
# A blend of several emitters may be this many times as wide as one of them.
_MOST_WIDER = 4.0
_COMBS = (Waveform.CHIRP, Waveform.DRIFTING_CHIRP, Waveform.SWEEP, Waveform.HOPPING)


@dataclass(eq=False)
class _Party:
    """One emitter's detections: by pairs, and at most one by each satellite alone."""

    lead: Fix
    pairs: list[PairDetection] = field(default_factory=list)
    own: dict[int, Fix] = field(default_factory=dict)

    @property
    def is_carrier(self) -> bool:
        return all(each.is_carrier for each in self.pairs)

    @property
    def pass_indices(self) -> set[int]:
        return {*self.own, *(index for each in self.pairs for index in each.hearing.pass_indices)}


@dataclass(eq=False)
class Joined:
    fixes: list[list[Fix]]
    """For each pass. An emitter that several satellites heard stands under the first of them."""
    unplaced: list[Unplaced]
    decisions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    operation_count: int = 0


def join_satellites(
    fixes: Sequence[Sequence[Fix]],
    shared: Sequence[PairDetection],
    unplaced: Sequence[Unplaced],
    together: set[tuple[int, int]],
    terrain: Terrain,
) -> Joined:
    """`fixes` are each pass's own. `together` holds the pairs of passes that overlap in time."""
    own = [fix for each in fixes for fix in each]
    joined = Joined([[] for _ in fixes], [])
    parties: list[_Party] = []
    for found in sorted(shared, key=lambda each: (each.is_carrier, not each.hearing.has_delays)):
        fix = _pair_fix(found, parties, terrain)
        if doubt := found.is_carrier and _doubt_of_carrier(found, fix, own, unplaced):
            joined.decisions.append(f"{fix} is dropped: {doubt}")
        elif party := next((each for each in parties if _is_same(each, found, fix)), None):
            party.pairs.append(found)
        else:
            parties.append(_Party(fix, [found]))
    for fix in own:
        joined.decisions += _admit(fix, parties, together)
    for party in parties:
        fix = _fitted(party, terrain)
        joined.fixes[fix.pass_index].append(fix)
    owners = {s: next((p for p in parties if _accounts_for(p, s)), None) for s in unplaced}
    # A detector that gives up on a wide signal lists with it the peaks of noise that it gathered.
    rounds = {(s.pass_index, s.reason): owner for s, owner in owners.items() if owner}
    for signal, owner in owners.items():
        if owner is None and signal.snr_db < _NOISE_PEAK_DB:
            owner = rounds.get((signal.pass_index, signal.reason))
        if owner:
            joined.decisions.append(f"what pass {signal.pass_index + 1} left is {owner.lead}")
        else:
            joined.unplaced.append(signal)
    return joined


def _pair_fix(found: PairDetection, parties: Sequence[_Party], terrain: Terrain) -> Fix:
    """With its mirror, unless it is an emitter that another pair leads: that one has the mirror."""
    measured = found.detection.measured
    near = fit_side([measured], measured.hearing.near_m, terrain)
    fix = Fix(found.hearing.pass_indices[0], found.detection, measured, [near])
    if not found.is_carrier and any(_is_same(each, found, fix) for each in parties):
        return fix
    far = fit_side([measured], mirrored(measured.hearing, Place(measured.hearing.near_m)), terrain)
    return replace(fix, sides=weigh_sides([near, far]))


def _size_m(side: PositionSolution) -> float:
    return Ellipse.from_covariance(side.covariance_m2).semi_major_m


def _is_steady(fix: Fix) -> bool:
    return fix.detection.has_doppler and _size_m(fix.sides[0]) < _STEADY_FIX_M


def _on_its_line(found: PairDetection, fix: Fix) -> bool:
    """Whether one satellite's own detection lies on the carrier that a pair followed."""
    if fix.pass_index not in found.hearing.pass_indices:
        return False
    line = found.hearing.hearings[found.hearing.pass_indices.index(fix.pass_index)].readings
    its = fix.detection.readings
    miss_hz = np.median(np.abs(its.hz - np.interp(its.time_s, line.time_s, line.hz)))
    reach_hz = np.ptp(found.detection.band_hz) + max(np.abs(fix.detection.band_hz))
    # The band of a carrier is centred on it to about a part in a million.
    return bool(miss_hz < reach_hz + 2e-6 * found.detection.carrier_hz)


def _doubt_of_carrier(
    found: PairDetection, fix: Fix, own: Sequence[Fix], unplaced: Sequence[Unplaced]
) -> str:
    """Two different carriers match each other as well as one matches itself."""
    same = [each for each in own if _on_its_line(found, each)]
    steady = filter(_is_steady, same)
    if any(not agree(fix, each) for each in steady):
        return "its own Doppler puts that carrier elsewhere, so two carriers were matched"
    heard = same or any(_accounts_for(_Party(fix, [found]), each) for each in unplaced)
    beside = [each.detection for each in own if each.pass_index in found.hearing.pass_indices]
    if not heard and any(e.power > HIGH_ORDER_LOSS * found.detection.power for e in beside):
        return "the receivers may have made it of a much stronger signal"
    return ""


def _is_same(party: _Party, found: PairDetection, fix: Fix) -> bool:
    """Of two carriers from one place, either may be a tooth of the other's comb."""
    if found.is_carrier:
        related = party.is_carrier or party.lead.detection.waveform in _COMBS
    else:
        related = share_a_band(party.lead.detection, found.detection)
    return related and _at_once(party.lead.detection, fix.detection) and agree(party.lead, fix)


def _at_once(one: Detection, other: Detection) -> bool:
    ours, theirs = one.readings.time_s, other.readings.time_s
    return bool(max(ours[0], theirs[0]) <= min(ours[-1], theirs[-1]) + 1)


def _could_be(party: _Party, fix: Fix) -> bool:
    """Whether one satellite's detection may be the signal that a pair found, by its band alone."""
    lead, found = party.lead.detection, fix.detection
    if not (party.pairs and _at_once(lead, found)):
        return False
    # A pair may have followed one channel of what a satellite knows for a hopper or a comb.
    combs = [e.detection for e in party.own.values() if e.detection.waveform in _COMBS]
    if any(share_a_band(each, found) for each in combs) and agree(party.lead, fix):
        return True
    if not share_a_band(lead, found):
        return False
    if any(each.is_carrier and _on_its_line(each, fix) for each in party.pairs):
        return True
    # A carrier or a beacon within a band of noise is a signal of its own.
    apart = found.waveform in (Waveform.CW, Waveform.DME) and lead.waveform is Waveform.NOISE
    is_wider = np.ptp(found.band_hz) > _MOST_WIDER * np.ptp(lead.band_hz)
    return not (party.is_carrier or apart or is_wider)


def _admit(fix: Fix, parties: list[_Party], together: set[tuple[int, int]]) -> list[str]:
    """Give one satellite's detection to its party, drop it, or let it start one. Says which."""
    rivals = [each for each in parties if _could_be(each, fix)]
    agreeing = [each for each in rivals if agree(each.lead, fix)]
    wandering = [p for p in rivals if p.is_carrier and not any(map(_is_steady, p.own.values()))]
    is_line = wandering and not _is_steady(fix)
    by_phase = not fix.detection.has_doppler and fix.detection.waveform is not Waveform.DME
    if rivals and by_phase and (len(rivals) > 1 or not agreeing):
        return [f"{fix} is dropped: it is a blend or a phantom of what the satellites share"]
    if is_line and not agreeing:
        return [f"{fix} is dropped: that carrier wanders, and its frequency differences place it"]
    agreeing = agreeing or [
        party
        for party in parties
        if not party.pairs
        and all(tuple(sorted((index, fix.pass_index))) in together for index in party.own)
        and share_a_band(party.lead.detection, fix.detection)
        and agree(party.lead, fix)
    ]
    if not agreeing:
        parties.append(_Party(fix, own={fix.pass_index: fix}))
        return []
    party = min(agreeing, key=lambda p: abs(p.lead.detection.carrier_hz - fix.detection.carrier_hz))
    party.own.setdefault(fix.pass_index, fix)
    return [f"{fix} shares a band, a time and a place with {party.lead}"]


def _accounts_for(party: _Party, signal: Unplaced) -> bool:
    """Whether what one satellite heard and could not place is a signal that a pair placed."""
    for each in party.pairs:
        found = each.detection
        low_hz, high_hz = found.window_hz
        times_s = signal.span_s
        heard_s = found.readings.time_s
        shared_hz = min(high_hz, signal.high_hz) - max(low_hz, signal.low_hz)
        width_hz = signal.high_hz - signal.low_hz
        at_once = signal.pass_index in party.pass_indices and (
            times_s[0] <= heard_s[-1] + _UNSEEN_S and heard_s[0] - _UNSEEN_S <= times_s[1]
        )
        is_line = width_hz < np.ptp(found.band_hz) / 10 and found.waveform is Waveform.NOISE
        stands_out = is_line and signal.snr_db > 10 * np.log10(found.power) + _NOISE_CREST_DB
        if at_once and shared_hz >= width_hz / 2 and not stands_out:
            return True
    return False


def _spanning(found: Sequence[PairDetection]) -> list[PairHearing]:
    """The best pairs that link the satellites with no loop. Any other repeats what they say."""

    def merit(pair: PairHearing) -> tuple[bool, float]:
        one, other = (each.states.position_ecef_m for each in pair.hearings)
        return pair.has_delays, float(np.linalg.norm(one - other, axis=1).sum())

    linked: dict[int, set[int]] = {}
    chosen = []
    for pair in sorted((each.hearing for each in found), key=merit, reverse=True):
        ours, theirs = (linked.get(index, {index}) for index in pair.pass_indices)
        if not ours & theirs:
            linked |= dict.fromkeys(ours | theirs, ours | theirs)
            chosen.append(pair)
    epoch_s = chosen[0].hearings[0].middle_s if chosen else None
    return [
        replace(p, hearings=(replace(a, epoch_s=epoch_s), replace(b, epoch_s=epoch_s)))
        for p in chosen
        for a, b in [p.hearings]
    ]


def _measurements(party: _Party, pairs: Sequence[PairHearing]) -> list[Measurement]:
    """The sharpest first, since the fit averages over the first one's noise."""
    tuned = {index: f for index, fix in party.own.items() if (f := fix.measured.find(Frequency))}
    blends = mean_and_differences(tuned) if len(tuned) > 1 else None
    own: list[Measurement] = [
        OfSatellite(each, index)
        for index, fix in party.own.items()
        for each in fix.measured.measurements
        if not (blends and each is tuned.get(index))
    ]
    # The snippets' frequency differences hold the same receivers' wander as the blends'.
    own = [*(blends or [])[: 1 if pairs else None], *own]
    shared = measured_together(pairs)
    by_doppler = any(
        _size_m(party.own[index].sides[0]) < _size_m(party.lead.sides[0]) for index in tuned
    )
    return [*own, *shared] if by_doppler else [*shared, *own]


def _fitted(party: _Party, terrain: Terrain) -> Fix:
    """A party as one fix, of all its measurements."""
    if not party.pairs and len(party.own) == 1:
        return party.lead
    pairs = _spanning(party.pairs)
    if pairs:
        party = replace(party, own={n: _without_wander(fix) for n, fix in party.own.items()})
    own = list(party.own.values())
    sharpest = min([party.lead, *own], key=lambda fix: _size_m(fix.sides[0]))
    measured = MeasurementSet(sharpest.measured.hearing, _measurements(party, pairs))
    sides = party.lead.sides
    if own or len(pairs) > 1 or pairs[0].readings is not party.pairs[0].hearing.readings:
        starts_m = [side.place.ecef_m for side in sharpest.sides if side.possible]
        sides = weigh_sides([fit_side([measured], each, terrain) for each in starts_m])
    signal = replace(party.lead.detection, waveform=_waveform(party))
    members = dict(party.own)
    for pair in pairs:
        for index, hearing in zip(pair.pass_indices, pair.hearings, strict=True):
            members[index] = _member(members.get(index), index, hearing, signal)
    in_order = tuple(members[index] for index in sorted(members))
    method = _method(pairs, own, sides[0])
    return Fix(min(members), signal, measured, sides, in_order, tuple(pairs), method)


def _without_wander(fix: Fix) -> Fix:
    """The Doppler of a carrier that wanders by kilohertz adds nothing to a pair's differences."""
    if not fix.detection.has_doppler or _is_steady(fix):
        return fix
    rest = [each for each in fix.detection.measured.measurements if not isinstance(each, Frequency)]
    measured = replace(fix.detection.measured, measurements=rest)
    return replace(fix, measured=measured, detection=replace(fix.detection, measured=measured))


def _waveform(party: _Party) -> Waveform:
    """To a pair, whatever neither repeats nor pulses is noise, and any line is a carrier."""
    waveform = party.lead.detection.waveform
    own = [fix.detection for fix in party.own.values()]
    if party.pairs and waveform is Waveform.NOISE:
        return next((each.waveform for each in own if each.waveform is not waveform), waveform)
    if party.pairs and party.is_carrier:
        return next((each.waveform for each in own if each.has_doppler), waveform)
    return waveform


def _member(own: Fix | None, pass_index: int, hearing: Hearing, signal: Detection) -> Fix:
    """One satellite's part. A pair knows the band better than anything but a Doppler curve."""
    if own is None:
        unmeasured = MeasurementSet(hearing, [])
        return Fix(pass_index, replace(signal, measured=unmeasured), unmeasured, [])
    found = replace(own.detection, waveform=signal.waveform)
    if not found.has_doppler:
        found = replace(found, band_hz=signal.band_from(found))
    return replace(own, detection=found)


def _method(pairs: Sequence[PairHearing], own: Sequence[Fix], side: PositionSolution) -> Method:
    if any(pair.has_delays for pair in pairs):
        return Method.TDOA
    alone_m = [_size_m(fix.sides[0]) for fix in own if fix.detection.has_doppler]
    if min(alone_m, default=np.inf) < _OUTDONE * _size_m(side):
        return Method.DOPPLER
    if pairs or len(alone_m) > 1:
        return Method.FDOA
    return Method.DOPPLER if alone_m else Method.PHASE
