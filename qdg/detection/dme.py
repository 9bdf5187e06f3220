"""What is left of DME beacons after their pulses were blanked. It is never a jammer."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qdg.arrays import Floats
from qdg.bins import KeptBins
from qdg.detection.detection import Detection, DetectorResult
from qdg.detection.doppler.detector import detect_line
from qdg.detection.pass_data import PassData
from qdg.emitter import Waveform
from qdg.estimation.measurements import MIN_LOOKS
from qdg.kept.dme import CARRIER_REACH_HZ, DOPPLER_REACH_HZ, HALF_WIDTH_HZ, near_channels
from qdg.problem import SearchSettings

# A beacon that keeps its phase has a carrier, of which the flanks of its pulses leave up to about
# 26 dB-Hz. That follows from the level at which they are blanked, however strong they were.
# This allows 6 dB more.
_STRONGEST_REMNANT_HZ = 10 ** (32 / 10)
# On board, a line is dropped from each look in which blanking took most of it. That needs pulses
# clear of the noise, at 47 dB-Hz or more. The weakest beacons, of 100 W, have that at this range.
_CLEAR_PULSES_M, _LEAST_KEPT_SHARE = 1000e3, 2 / 3
_STEADY_ON_CHANNEL = (
    "lies on a DME channel: it is taken for a jammer since it also sounds between the pulses, "
    "but a very faint beacon may do so too"
)


def channels_hz(acquisitions: Sequence[KeptBins]) -> Floats:
    """The radio frequencies of the channels on which any of these acquisitions heard beacons."""
    heard = [np.add(b.dme.offsets_hz, b.grid.center_hz) for b in acquisitions if b.dme]
    return np.unique(np.round(np.concatenate([np.empty(0), *heard])))


def detect_line_or_beacon(
    data: PassData, known: Sequence[Detection], settings: SearchSettings, false_alarm_rate: float
) -> DetectorResult:
    """The strongest line. A faint one on a channel that had pulse pairs may be a beacon's.

    When no line is left, the other faint peaks there are set aside, with the lone ones of the
    whole channel. They would otherwise be strung into a wideband phantom.
    """
    found = detect_line(data, known, settings, false_alarm_rate)
    if not len(channels := channels_hz(data.acquisitions)):
        return found
    most_power = _STRONGEST_REMNANT_HZ / data.looks.bin_hz.max()
    if (line := found.detection) and line.waveform is Waveform.CW and line.power < most_power:
        # The less of its curve was heard, the less sure is its carrier.
        reach_hz = CARRIER_REACH_HZ - min(np.ptp(line.readings.hz) / 2, DOPPLER_REACH_HZ)
        if near_channels(line.carrier_hz, channels, reach_hz):
            if not _sounds_between_pulses(data, line):
                return replace(found, detection=replace(line, waveform=Waveform.DME), warnings=())
            return replace(found, warnings=[*found.warnings, f"{line} {_STEADY_ON_CHANNEL}"])
    is_faint = data.tracklets.power[data.peaks.tracklet] < most_power
    is_lone = ~data.tracklets.solid[data.peaks.tracklet]
    remnants = is_faint & near_channels(data.peaks.hz, channels, CARRIER_REACH_HZ)
    remnants = data.free & (
        remnants | is_lone & near_channels(data.peaks.hz, channels, HALF_WIDTH_HZ)
    )
    if found.peaks is None and remnants.any():
        reason = "it is what blanking left of DME pulses"
        return replace(found, peaks=remnants, reason=reason, is_artefact=True)
    return found


def _sounds_between_pulses(data: PassData, line: Detection) -> bool:
    """Whether it was kept in most of the looks from which a beacon's would have been dropped."""
    close = np.flatnonzero(data.states.range_m(line.measured.hearing.near_m) < _CLEAR_PULSES_M)
    # A lone peak or two are too little for the payload to have judged.
    kept = np.isin(close, line.readings.look[line.readings.count > 2])
    return bool(len(close) >= 2 * MIN_LOOKS and kept.mean() > _LEAST_KEPT_SHARE)
