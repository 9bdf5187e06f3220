"""From the edges that follow one Doppler curve to a detection: its band, kind and phase."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qdg.detection.detection import Detection
from qdg.detection.diagnostics import PhaseSense, by_doppler, phase_sense
from qdg.detection.edges.table import Edges, HeardBand
from qdg.detection.edges.tracking import Course, Series, hearing_of
from qdg.detection.pass_data import PassData
from qdg.emitter import Waveform
from qdg.kept.narrow_bands import CHIRP_SPACING_HZ, Texture
from qdg.problem import SearchSettings


def describe(
    data: PassData,
    heard: Sequence[HeardBand],
    sides: Sequence[Edges],
    series: Series,
    course: Course,
    settings: SearchSettings,
) -> tuple[Detection, list[str]]:
    """The detection and its warnings. Its carrier is the middle of the band."""
    ends_hz = [np.median(e.hz / course.curve.hz[e.look]) * course.carrier_hz for e in sides]
    if len(sides) == 1:
        ends_hz.append(ends_hz[0] + np.median(sides[0].width_hz) * (1 - 2 * sides[0].is_upper[0]))
    half_hz, stretch = float(np.ptp(ends_hz)) / 2, float(np.mean(ends_hz)) / course.carrier_hz
    middle = replace(course, carrier_hz=course.carrier_hz * stretch)
    hearing = hearing_of(data, replace(series, hz=series.hz * stretch), middle, settings)

    bands = [heard[number] for number in np.unique(Edges.join(list(sides)).band)]
    pure = [each for each in bands if not _is_mixed(each, heard)]
    own = list({each.look: each for each in pure or bands}.values())
    look = [each.look for each in own]
    sigma_rad = np.interp(series.look, look, [each.band.phase_sigma_rad for each in own])
    readings = replace(
        hearing.readings,
        phase_rad=np.interp(series.look, look, [each.band.phase_rad for each in own]),
        phase_sigma_rad=np.where(np.isin(series.look, look) & bool(pure), sigma_rad, np.inf),
        power=np.interp(series.look, look, [1 + each.band.excess for each in own]),
    )
    hearing = replace(hearing, readings=readings)
    sense = phase_sense(hearing)
    detection = Detection(by_doppler(hearing, sense), _kind(own), (-half_hz, half_hz))
    # A signal that overlaps another in some looks may hide it in others, and take on its phase.
    is_excused = sense is PhaseSense.UNRELATED and len(pure) < len(bands)
    return detection, [] if is_excused else sense.warnings


def _is_mixed(one: HeardBand, heard: Sequence[HeardBand]) -> bool:
    """Whether a band holds lines or hops, or has a strong shelf, which runs on beneath it."""
    if one.band.texture == Texture.OTHER:
        return True
    return all(one.band.clear) and any(
        each.look == one.look
        and not all(each.band.clear)
        and (each.band.low == one.band.high or each.band.high == one.band.low)
        and each.band.excess > one.band.excess / 10
        for each in heard
    )


def _kind(own: Sequence[HeardBand]) -> Waveform:
    """Noise hardly ever passes for a sweep, but a sweep does for noise in a faint look."""
    sweeps = [each for each in own if each.band.texture == Texture.SWEEP]
    if sum(each.band.excess for each in sweeps) < sum(each.band.excess for each in own) / 4:
        return Waveform.NOISE
    spacing_hz = np.median([each.band.spacing_bins * each.grid.bin_hz for each in sweeps])
    return Waveform.CHIRP if spacing_hz > CHIRP_SPACING_HZ else Waveform.SWEEP
