"""The blind search, from observations to emitters. Payload and ground both call `locate`.

kept data → detectors → detections → association → estimator → emitters, and what was not placed

Each pass is searched alone. Passes that satellites flew together are then searched in pairs.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from qdg.association.across_passes import Fix, Group, associate
from qdg.association.across_satellites import Joined
from qdg.detection.aoa.detector import detect_aoa
from qdg.detection.detection import Detection, carrier_window_hz
from qdg.detection.diagnostics import SWAPPED_AND_NOT_PLACED
from qdg.detection.iq_order import check_iq_order
from qdg.detection.pass_data import PassData
from qdg.detection.unplaced import as_unplaced, too_vague
from qdg.ellipse import Ellipse
from qdg.emitter import Emitter, Method, Unplaced, Waveform
from qdg.errors import InputError, warn
from qdg.estimation.calibration import against, surveyed
from qdg.estimation.diagnostics import clock_doubts, doubts
from qdg.estimation.fit import PositionSolution, fit_side, fit_sides, weigh_sides
from qdg.estimation.measurements import MIN_LOOKS, Frequency, PhaseDifference
from qdg.estimation.mirror import settle_sides
from qdg.geodesy import distance_m
from qdg.jit import serial_blas
from qdg.passes import split_passes, with_clock_doubt
from qdg.problem import Cancellation, Observation, Reference, SearchSettings, Solution
from qdg.reporting import Coverage, by_pass, describe, heard_again
from qdg.rounds import Findings, find_signals
from qdg.satellites import search_together
from qdg.swaps import swap_antennas
from qdg.terrain import KnownHeight, Terrain

# Across so wide an ellipse the Doppler is far from linear, and any falling tone would fit.
_WIDEST_FIX_M = 100e3
# A quarter of the Doppler's whole swing from a low orbit.
_SHORT_ARC_RATIO = 12e-6
# Flying toward a site, or away from it, changes its power by more than this within two minutes.
_SWELL_ALONG_TRACK = 2.0
_OUT_OF_SIGHT = "the place that fits it best is below the satellite's horizon"


@dataclass(eq=False)
class PassResult:
    """What one pass gave. It can cross to another process, so its warnings travel with it."""

    coverage: Coverage
    findings: Findings
    fixes: list[Fix]
    """One for each of the findings' detections."""


MapPasses = Callable[
    [Callable[[Observation], PassResult], Sequence[Observation]], Iterable[PassResult]
]


def locate(
    observations: Sequence[Observation],
    terrain: Terrain,
    settings: SearchSettings = SearchSettings(),
    map_passes: MapPasses = map,
) -> Solution:
    """Every significant emitter, given no position, carrier, offset, calibration or count.

    `map_passes` applies a function to each pass, in order. It may show progress, or use a cluster.
    """
    stated = [each for whole in observations for each in split_passes(whole)]
    stated.sort(key=lambda each: each.acquisitions[0].grid.start_us)
    passes = [with_clock_doubt(each) for each in stated]
    _check_carrier(passes, settings.carrier_hz)
    results = list(map_passes(partial(search_pass, terrain=terrain, settings=settings), passes))
    not_placed: list[Unplaced] = []
    for index, result in enumerate(results):
        result.fixes = [replace(fix, pass_index=index) for fix in result.fixes]
        not_placed += [replace(signal, pass_index=index) for signal in result.findings.unplaced]

    # A clock's doubt widens an orbit's error, and still counts when samples are compared.
    timed = [replace(s, receiver=p.receiver) for s, p in zip(stated, passes, strict=True)]
    joined = search_together(timed, [each.fixes for each in results], not_placed, terrain, settings)
    found = _emitters(joined, [each.coverage for each in results], terrain, settings)

    findings = [each.findings for each in results]
    warnings = [*(message for each in findings for message in each.warnings), *joined.warnings]
    if not (settings.region or settings.carrier_hz):
        warnings += [f"a signal was heard and not placed: {e.reason}" for e in joined.unplaced]
    for message in dict.fromkeys(warnings):
        warn(message)
    decisions = [f"pass {n}: {line}" for n, e in enumerate(findings, 1) for line in e.decisions]
    return Solution(
        [emitter for emitter, _ in found],
        passes,
        _cancellations(results, [group for _, group in found]),
        joined.operation_count + sum(each.operation_count for each in findings),
        joined.unplaced,
        decisions + joined.decisions,
        settings,
    )


def _emitters(
    joined: Joined, coverage: Sequence[Coverage], terrain: Terrain, settings: SearchSettings
) -> list[tuple[Emitter, Group]]:
    """The strongest first. What is decided, doubted or not placed on the way joins `joined`."""
    groups, merges = associate(joined.fixes)
    joined.decisions += merges
    found: list[tuple[Emitter, Group]] = []
    with serial_blas():
        for group in groups:
            sides, first = _fit_jointly(group, terrain), group.fixes[0]
            if len(group.fixes) > 1:
                joined.operation_count += sum(side.operation_count for side in sides)
            is_vague = _is_vague(group, sides[0])
            if is_vague and first.detection.waveform is Waveform.DME:
                joined.decisions.append(f"{first} was heard too briefly to place")
            elif is_vague:
                joined.unplaced += [too_vague(fix.detection, fix.pass_index) for fix in group.fixes]
            elif _is_out_of_sight(group, sides[0]):
                joined.unplaced += [
                    as_unplaced(fix.detection, fix.pass_index, _OUT_OF_SIGHT) for fix in group.fixes
                ]
            elif emitter := _wanted(group, sides, coverage, settings):
                found.append((emitter, group))
                joined.warnings += _doubts(group, sides[0])
            else:
                joined.decisions.append(f"{first} is outside the region or band that was asked for")
    for signal in list(joined.unplaced):
        for number, (emitter, group) in enumerate(found):
            if grown := heard_again(emitter, signal, coverage):
                found[number] = grown, group
                joined.unplaced.remove(signal)
                heard = group.fixes[0].detection
                joined.decisions.append(f"pass {signal.pass_index + 1} briefly heard {heard}")
                break
    return sorted(found, key=lambda pair: -pair[0].snr_db)


def _cancellations(results: Sequence[PassResult], groups: Sequence[Group]) -> list[Cancellation]:
    """The bins that each round took, for the emitters that are reported."""
    ranks = {
        part.measured: rank
        for rank, group in enumerate(groups)
        for fix in group.fixes
        for part in fix.parts
    }
    return [
        Cancellation(pass_index, ranks[result.fixes[number].measured], removed)
        for pass_index, result in enumerate(results)
        for number, removed in result.findings.rounds
        if result.fixes[number].measured in ranks
    ]


def search_pass(observation: Observation, terrain: Terrain, settings: SearchSettings) -> PassResult:
    """Detect the signals of one pass, and fit each by itself. It counts as pass 0."""
    with serial_blas():
        data = PassData(observation)
        check_iq_order(observation, data)
        result = PassResult((data.states, data.band_hz), find_signals(data, settings), [])
        detections = result.findings.detections
        if not detections and _has_direction_if_swapped(observation):
            result.findings.warnings.append(SWAPPED_AND_NOT_PLACED)
        fits = [(each.measured, fit_sides(each.measured, terrain)) for each in detections]
        sides = settle_sides(fits, terrain)
        result.fixes = [Fix(0, d, d.measured, s) for d, s in zip(detections, sides, strict=True)]
        if settings.reference:
            _calibrate(result, settings.reference, terrain)
    result.findings.operation_count += sum(
        side.operation_count for f in result.fixes for side in f.sides
    )
    return result


def _has_direction_if_swapped(observation: Observation) -> bool:
    """Whether a signal would be placed by phase if the antennas were the other way round."""
    swapped = [swap_antennas(bins) for bins in observation.acquisitions]
    data, usual = PassData(replace(observation, acquisitions=swapped)), SearchSettings()
    return detect_aoa(data, [], usual, usual.false_alarm_rate).detection is not None


def _calibrate(result: PassResult, reference: Reference, terrain: Terrain) -> None:
    """Fit every other signal again, against the one that was heard at the reference's place."""
    heard = [fix for fix in result.fixes if fix.detection.has_doppler]
    # At the surveyed height, since the map's may put the reference's own fix beyond the gate.
    height = KnownHeight(reference.height_m)
    match = surveyed([(fix.measured, fit_sides(fix.measured, height)) for fix in heard], reference)
    if match is None:
        result.findings.warnings.append(
            f"no emitter was heard at the reference, {reference.lat_deg:g}, {reference.lon_deg:g}: "
            "this pass is not calibrated"
        )
        return
    anchor, heard_hz = match
    known = next(fix.detection for fix in heard if fix.measured is anchor.measured)
    # Without the true carrier, the wander cancels but the oscillator's offset stays.
    offset_hz = heard_hz + float(np.mean(known.band_hz)) - (reference.carrier_hz or np.nan)
    for number, fix in enumerate(result.fixes):
        if fix.detection is not known and (measured := against(fix.measured, anchor)):
            fix = replace(fix, measured=measured, sides=fit_sides(measured, terrain))
        low_hz, high_hz = np.subtract(fix.detection.band_hz, np.nan_to_num(offset_hz))
        detection = replace(fix.detection, band_hz=(low_hz, high_hz))
        result.fixes[number] = replace(fix, detection=detection)


def _fit_jointly(group: Group, terrain: Terrain) -> Sequence[PositionSolution]:
    if len(group.fixes) == 1:
        return group.fixes[0].sides
    sets = [fix.measured for fix in group.fixes]
    return weigh_sides([fit_side(sets, start_m, terrain) for start_m in group.starts_m])


def _is_vague(group: Group, side: PositionSolution) -> bool:
    """Whether so little of a Doppler curve was heard that it fits a whole region."""
    return Ellipse.from_covariance(side.covariance_m2).semi_minor_m > _WIDEST_FIX_M and all(
        _is_scant(fix.detection) for fix in group.fixes
    )


def _is_out_of_sight(group: Group, side: PositionSolution) -> bool:
    """A phase that stands still draws the fit ever farther, past where the detector left it."""
    hearings = [fix.measured.hearing for fix in group.fixes]
    hidden = sum(each.hidden_looks(side.place.ecef_m) for each in hearings)
    return 2 * hidden > sum(len(each.readings.look) for each in hearings)


def _is_scant(found: Detection) -> bool:
    """A short arc, or so few looks that they may be the brief ends of two signals.

    A site on the track has a short arc too, but its phase and its changing level bear it out.
    """
    readings = found.readings
    is_short = np.ptp(readings.hz) < _SHORT_ARC_RATIO * found.carrier_hz
    swells = readings.power.max() > _SWELL_ALONG_TRACK * readings.power.min()
    is_short &= not (swells and found.measured.find(PhaseDifference))
    return bool(found.has_doppler and (is_short or len(readings.look) < 2 * MIN_LOOKS))


def _wanted(
    group: Group,
    sides: Sequence[PositionSolution],
    coverage: Sequence[Coverage],
    settings: SearchSettings,
) -> Emitter | None:
    """The emitter, unless it is outside the region or the band that was asked for."""
    region, possible = settings.region, [side for side in sides if side.possible]
    for side in possible:
        place_deg = side.place.lat_lon_deg
        if region and distance_m(*place_deg, region.lat_deg, region.lon_deg) > region.radius_m:
            continue
        rival = next((each for each in possible if each is not side), None)
        emitter = describe(group.fixes, side, rival, coverage)
        if settings.carrier_hz is None:
            return emitter
        reach_hz = np.ptp(carrier_window_hz(settings.carrier_hz)) + emitter.bandwidth_hz
        return emitter if abs(emitter.carrier_hz - settings.carrier_hz) <= reach_hz / 2 else None
    return None


def _doubts(group: Group, side: PositionSolution) -> Iterator[str]:
    name = "the fix at {:.3f}, {:.3f}".format(*side.place.lat_lon_deg)
    for which, fix in enumerate(group.fixes):
        yield from (f"{name} {each}" for p in fix.pairs for each in clock_doubts(p, side, which))
    # An unsteady emitter is no cause for doubt where its oscillator cancels.
    if any(fix.joint_method in (Method.TDOA, Method.FDOA) for fix in group.fixes):
        return
    parts, side = by_pass(group.fixes, side)
    yield from filter(None, (fix.detection.doubt for fix in parts))
    for which, fix in enumerate(parts):
        frequency = fix.measured.find(Frequency)
        if frequency and fix.detection.waveform is not Waveform.DME:
            yield from (f"{name} {doubt}" for doubt in doubts(frequency, side, which))


def _check_carrier(passes: Sequence[Observation], carrier_hz: float | None) -> None:
    grids = [bins.grid for each in passes for bins in each.acquisitions]
    if carrier_hz is None or not grids:
        return
    window_hz = np.ptp(carrier_window_hz(carrier_hz))
    if all(abs(g.center_hz - carrier_hz) >= (g.sample_rate_hz + window_hz) / 2 for g in grids):
        raise InputError(
            f"the carrier {carrier_hz / 1e6:g} MHz is outside the recorded band, which is centred "
            f"on {grids[0].center_hz / 1e6:g} MHz: correct it, or leave it out"
        )
