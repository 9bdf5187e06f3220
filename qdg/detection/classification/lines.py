"""What else comes from a line's direction: nothing, the rest of a comb, or a restless crowd."""

from dataclasses import dataclass

import numpy as np

from qdg.arrays import Flags, Floats
from qdg.detection.doppler.hough import RATE_ALLOWANCE_HZ_S
from qdg.detection.doppler.tracking import Line
from qdg.detection.pass_data import Curve, PassData
from qdg.emitter import Waveform
from qdg.estimation.model import wrapped

STRONG_POWER = 25.0
"""Noise does not reach this in a pass."""
_MASK_BINS = 4.0
_CROWD_PEAKS_A_FRAME = 2.5
_STEADY_WITHIN_DB = 3.0


@dataclass(frozen=True, eq=False)
class Company:
    waveform: Waveform
    band_hz: tuple[float, float]
    """From the line's carrier."""
    peaks: Flags
    """All that the emitter explains."""


def agreeing(sky: PassData, phase_rad: Floats) -> Flags:
    """The free peaks whose phase is each look's, within their noise. All, with one antenna."""
    turn_rad = wrapped(np.angle(sky.peaks.phasor) - phase_rad[sky.peaks.look])
    close = np.abs(turn_rad) < np.radians(8) + 3.5 / np.sqrt(sky.peaks.power)
    return np.asarray(sky.free & (close | (sky.peaks.phasor == 0)))


def offsets_at_source_hz(sky: PassData, curve: Curve, carrier_hz: float) -> Floats:
    """How far from the curve's carrier each peak was sent, had it come from the same place."""
    return (sky.peaks.hz / curve.at(sky.peaks.look, sky.peaks.delay_s) - 1) * carrier_hz


def _comb_offsets_hz(sky: PassData, kin: Flags, offset_hz: Floats, least_looks: float) -> Floats:
    """Offsets at which the kin pile up through the pass, in a line as narrow as a bin."""
    bin_hz = sky.looks.bin_hz.max()
    order = np.argsort(offset_hz[kin])
    offsets_hz, looks = offset_hz[kin][order], sky.peaks.look[kin][order]
    first, end, wide_first, wide_end = np.searchsorted(
        offsets_hz, offsets_hz + bin_hz * np.array([[-1], [1], [-16], [16]])
    )
    piled = np.flatnonzero(
        (end - first >= least_looks) & (2 * (end - first) > wide_end - wide_first)
    )
    found = []
    for pile in np.split(piled, 1 + np.flatnonzero(np.diff(offsets_hz[piled]) > 2 * bin_hz)):
        if len(pile) and len(np.unique(looks[pile])) >= least_looks:
            found.append(np.median(offsets_hz[pile]))
    return np.array(found)


def _is_steady(sky: PassData, line: Line) -> bool:
    """A sweep feeds each line evenly. A hopper visits it now and then."""
    look, level_db = sky.peaks.look[line.members], 10 * np.log10(sky.peaks.power[line.members])
    mean_db = sky.total(line.members, level_db)[look] / sky.total(line.members)[look]
    return bool(np.std(level_db - mean_db) < _STEADY_WITHIN_DB)


def keep_company(sky: PassData, line: Line) -> Company | None:
    """None when the line is one of a crowd that does not keep its pace, and so proves nothing."""
    readings, look = line.sighting.readings, sky.peaks.look
    heard = np.isin(look, readings.look)
    kin = heard & agreeing(sky, line.phase_rad)
    offset_hz = offsets_at_source_hz(sky, line.curve, line.carrier_hz)
    least_looks = max(3.0, 0.6 * len(readings.look))
    lines_hz = np.union1d(_comb_offsets_hz(sky, kin, offset_hz, least_looks), [0.0])

    nearest = np.searchsorted((lines_hz[1:] + lines_hz[:-1]) / 2, offset_hz)
    miss_hz = np.abs(offset_hz - lines_hz[nearest])
    reach_hz = _MASK_BINS * sky.looks.bin_hz[look] + sky.looks.smear_hz[look]
    on_line = sky.free & (miss_hz <= reach_hz + np.where(heard, 0, line.gate_hz))

    power = np.interp(look, readings.look, readings.power)
    # With no phase to tell them by, other emitters still differ in Doppler rate.
    tracklets = sky.tracklets
    rate_miss = np.abs(tracklets.rate_hz_s - line.curve.rate_hz_s[tracklets.look])
    is_line = tracklets.solid & (tracklets.size > 0.7 * tracklets.size.max())
    elsewhere = (tracklets.phasor == 0) & is_line & (rate_miss > RATE_ALLOWANCE_HZ_S)
    loud = sky.free & (sky.peaks.power > np.maximum(power / 10, STRONG_POWER))
    loud &= ~elsewhere[sky.peaks.tracklet]
    followers, strays, strangers = (
        np.quantile(sky.total(loud & which)[readings.look] / readings.count, 0.75)
        for which in (kin & on_line, kin & ~on_line, ~kin)
    )
    if strays > max(_CROWD_PEAKS_A_FRAME, followers / 2, strangers):
        return None

    # Lines far below the strongest are the spectrum's tails, and not part of its width.
    strongest = np.zeros(len(lines_hz))
    np.maximum.at(strongest, nearest[on_line & kin], sky.peaks.power[on_line & kin])
    main_hz = lines_hz[strongest >= strongest.max() / 10]
    if np.ptp(main_hz) <= reach_hz.max():
        return Company(Waveform.CW, (0.0, 0.0), on_line)
    low_hz, high_hz = float(main_hz[0]), float(main_hz[-1])
    if not _is_steady(sky, line):
        return Company(Waveform.HOPPING, (low_hz, high_hz), on_line)
    # A sweep runs half a spacing beyond its outer lines.
    beyond_hz = float(np.median(np.diff(main_hz))) / 2
    return Company(Waveform.CHIRP, (low_hz - beyond_hz, high_hz + beyond_hz), on_line)
