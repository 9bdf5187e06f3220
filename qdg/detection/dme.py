"""What is left of DME beacons after their pulses were blanked. It is never a jammer."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qdg.arrays import Floats
from qdg.bins import KeptBins
from qdg.detection.detection import DetectorResult
from qdg.detection.pass_data import PassData
from qdg.emitter import Waveform
from qdg.kept.dme import CARRIER_REACH_HZ, HALF_WIDTH_HZ, near_channels

__all__ = ["HALF_WIDTH_HZ", "channels_hz", "with_beacons_named"]

# Blanking leaves a beacon that keeps its phase a line of about 20 dB-Hz.
_STRONGEST_REMNANT_HZ = 10 ** (32 / 10)


def channels_hz(acquisitions: Sequence[KeptBins]) -> Floats:
    """The radio frequencies of the channels on which any of these acquisitions heard beacons."""
    heard = [np.add(b.dme.offsets_hz, b.grid.center_hz) for b in acquisitions if b.dme]
    return np.unique(np.round(np.concatenate([np.empty(0), *heard])))


def with_beacons_named(found: DetectorResult, data: PassData) -> DetectorResult:
    """A faint carrier on a channel that had pulse pairs is a beacon's."""
    line = found.detection
    if line is None or line.waveform is not Waveform.CW:
        return found
    is_faint = line.power * data.looks.bin_hz.max() < _STRONGEST_REMNANT_HZ
    if is_faint and near_channels(
        line.carrier_hz, channels_hz(data.acquisitions), CARRIER_REACH_HZ
    ):
        return replace(found, detection=replace(line, waveform=Waveform.DME))
    return found
