"""The blind search, from observations to emitters. Payload and ground both call `locate`."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from qdg.association import RULED_OUT, Association, combine, report
from qdg.bins import KeptBins
from qdg.detection.detection import Detection
from qdg.detection.diagnostics import doppler_rises
from qdg.detection.pass_data import PassData
from qdg.detection.rounds import PassSearch, carrier_window_hz
from qdg.emitter import Emitter
from qdg.errors import InputError, warn
from qdg.estimation.calibration import calibrate
from qdg.estimation.diagnostics import warn_of_doubts
from qdg.estimation.measurements import MIN_LOOKS
from qdg.estimation.mirror import settle_sides
from qdg.geodesy import distance_m
from qdg.jit import serial_blas
from qdg.passes import split_passes, with_clock_doubt
from qdg.problem import Cancellation, Observation, SearchSettings, Solution
from qdg.swaps import swap_antennas, swap_iq
from qdg.terrain import Terrain

_OPERATIONS_A_FINAL_FIT = 50_000_000
_LOUD_POWER = 50.0


def _rewired(observation: Observation, swap: Callable[[KeptBins], KeptBins]) -> PassSearch:
    swapped = replace(observation, acquisitions=[swap(bins) for bins in observation.acquisitions])
    return PassSearch(PassData(swapped), SearchSettings())


def _explain_nothing_found(observation: Observation, look_count: int, heard_lines: bool) -> None:
    crossed = _rewired(observation, swap_antennas)
    if crossed.take_bearing() and crossed.findings:
        warn(
            "a signal's phase difference runs the wrong way, as if the antennas were swapped, "
            "so it was not placed: try `swap_antennas`"
        )
    elif heard_lines:
        cause = "check the orbit, the times and the tuning"
        if look_count < MIN_LOOKS:
            cause = f"a fix needs at least {MIN_LOOKS} acquisitions"
        warn(f"strong signals were heard, but they fit no place on Earth: {cause}")


def _search(observation: Observation, settings: SearchSettings) -> PassSearch:
    sky = PassData(observation)
    if doppler_rises(sky) and _rewired(observation, swap_iq).next_line():
        raise InputError(
            "the strongest signal's Doppler runs the wrong way, so I and Q are swapped "
            "or the spectrum is inverted: run again with `swap_iq`"
        )
    loud = sky.free_tracklets() & sky.tracklets.solid & (sky.tracklets.power > _LOUD_POWER)
    search = PassSearch(sky, settings)
    search.run()
    if not (search.findings or settings.region or settings.carrier_hz):
        _explain_nothing_found(observation, sky.look_count, bool(loud.any()))
    return search


def _wanted(source: Association, settings: SearchSettings) -> Emitter | None:
    """The emitter, unless it is outside the region or the band that was asked for."""
    for side in source.sides:
        emitter = report(source, side)
        if settings.carrier_hz is not None:
            reach_hz = np.ptp(carrier_window_hz(settings.carrier_hz)) + emitter.bandwidth_hz
            if abs(emitter.carrier_hz - settings.carrier_hz) > reach_hz / 2:
                return None
        region = settings.region
        if region is None or (
            side.probability >= RULED_OUT
            and distance_m(*side.lat_lon_deg, region.lat_deg, region.lon_deg) <= region.radius_m
        ):
            return emitter
    return None


def _check_carrier(passes: Sequence[Observation], carrier_hz: float) -> None:
    low_hz, high_hz = carrier_window_hz(carrier_hz)
    grids = [bins.grid for each in passes for bins in each.acquisitions]
    if grids and not any(
        abs(grid.center_hz - carrier_hz) < (grid.sample_rate_hz + high_hz - low_hz) / 2
        for grid in grids
    ):
        raise InputError(
            f"the carrier {carrier_hz / 1e6:g} MHz is outside the recorded band, which is centred "
            f"on {grids[0].center_hz / 1e6:g} MHz: correct it, or leave it out"
        )


def locate(
    observations: Sequence[Observation],
    terrain: Terrain,
    settings: SearchSettings = SearchSettings(),
    map_passes: Callable[
        [Callable[[Observation], Any], Sequence[Observation]], Iterable[Any]
    ] = map,
) -> Solution:
    """Every significant emitter, given no position, carrier, offset, calibration or count.

    `map_passes` applies a function to each pass, in order. It may show progress, or use a cluster.
    """
    passes = [with_clock_doubt(each) for whole in observations for each in split_passes(whole)]
    if settings.carrier_hz is not None:
        _check_carrier(passes, settings.carrier_hz)
    with serial_blas():
        searches = list(map_passes(partial(_search, settings=settings), passes))
        findings = [search.findings for search in searches]
        if settings.reference:
            findings = [calibrate(each, settings.reference) for each in findings]
        sources = settle_sides(combine(findings, terrain), terrain)

    reported = [(emitter, source) for source in sources if (emitter := _wanted(source, settings))]
    reported.sort(key=lambda pair: -pair[0].snr_db)
    places: dict[Detection, int] = {}
    for emitter_index, (_, source) in enumerate(reported):
        warn_of_doubts(source.sides[0])
        places |= {finding: emitter_index for _, finding in source.members}
    rounds = [
        Cancellation(pass_index, places[findings[pass_index][number]], search.sky.bins_of(peaks))
        for pass_index, search in enumerate(searches)
        for number, peaks in search.removals
        if findings[pass_index][number] in places
    ]
    operations = sum(
        search.operation_count + _OPERATIONS_A_FINAL_FIT * len(search.findings)
        for search in searches
    )
    return Solution(
        [emitter for emitter, _ in reported], passes, rounds, operations, settings=settings
    )
