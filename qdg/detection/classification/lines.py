"""Classifies a line by what else comes from its direction: nothing, a comb, or other channels."""

from dataclasses import dataclass

import numpy as np

from qdg.arrays import Flags, Floats, wrapped
from qdg.detection.doppler.hough import RATE_ALLOWANCE_HZ_S
from qdg.detection.doppler.tracking import Line
from qdg.detection.pass_data import STRONG_POWER, Curve, PassData
from qdg.emitter import Waveform

SIDEBAND_REACH_HZ = 1000.0
"""A carrier's phase noise and hum draw weaker lines this near it."""
SPURIOUS_RATIO = 10 ** (-25 / 10)
"""A line so much weaker than another from the same place is taken for its spurious emission."""
# The Hann window's main lobe, and its first side lobes.
_MASK_BINS = 4.0
# One other line from the same direction is a neighbour. Three are a wideband signal.
_CROWD_PEAKS_A_FRAME = 2.5
_STEADY_WITHIN_DB = 3.0


@dataclass(frozen=True, eq=False)
class LineClass:
    waveform: Waveform
    band_hz: tuple[float, float]
    """From the line's carrier."""
    peaks: Flags
    """All that the emitter explains."""


def agreeing(data: PassData, phase_rad: Floats) -> Flags:
    """The free peaks whose phase is each look's, within their noise. All, with one antenna."""
    turn_rad = wrapped(np.angle(data.peaks.phasor) - phase_rad[data.peaks.look])
    # The antennas' own scatter, which is 7° in the paper's flight data, and the peak's noise.
    close = np.abs(turn_rad) < np.radians(8) + 3.5 / np.sqrt(data.peaks.power)
    return np.asarray(data.free & (close | (data.peaks.phasor == 0)))


def offsets_at_source_hz(data: PassData, curve: Curve, carrier_hz: float) -> Floats:
    """How far from the curve's carrier each peak was sent, had it come from the same place."""
    return (data.peaks.hz / curve.at(data.peaks.look, data.peaks.delay_s) - 1) * carrier_hz


def _comb_offsets_hz(data: PassData, kin: Flags, offset_hz: Floats, least_looks: float) -> Floats:
    """Offsets at which the kin pile up through the pass, in a line as narrow as a bin."""
    bin_hz = data.looks.bin_hz.max()
    order = np.argsort(offset_hz[kin])
    offsets_hz, looks = offset_hz[kin][order], data.peaks.look[kin][order]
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


def is_comb(lines_hz: Floats, bin_hz: float) -> bool:
    """Whether most of three or more lines are evenly spaced, though teeth may be missing."""
    gaps_hz = np.diff(np.sort(lines_hz))
    gaps_hz = gaps_hz[gaps_hz > _MASK_BINS * bin_hz]
    teeth = np.round(gaps_hz / gaps_hz[:, None])
    fits = (teeth >= 1) & (np.abs(gaps_hz - teeth * gaps_hz[:, None]) < bin_hz * teeth)
    return bool(fits.sum(axis=1).max(initial=0) >= max(2, len(gaps_hz) / 2))


def _is_steady(data: PassData, line: Line) -> bool:
    """A sweep feeds each line evenly. A hopper visits it now and then."""
    look, level_db = data.peaks.look[line.members], 10 * np.log10(data.peaks.power[line.members])
    mean_db = data.total(line.members, level_db)[look] / data.total(line.members)[look]
    return bool(np.std(level_db - mean_db) < _STEADY_WITHIN_DB)


def classify_line(data: PassData, line: Line) -> LineClass | None:
    """The line's waveform and band, and the peaks that belong to it.

    Returns None if many loud peaks come from its direction without following its Doppler. The line
    is then a chance alignment within a wideband signal.
    """
    readings, look = line.readings, data.peaks.look
    heard = np.isin(look, readings.look)
    kin = heard & agreeing(data, line.phase_rad)
    offset_hz = offsets_at_source_hz(data, line.curve, line.carrier_hz)
    least_looks = max(3.0, 0.6 * len(readings.look))
    lines_hz = np.union1d(_comb_offsets_hz(data, kin, offset_hz, least_looks), [0.0])

    nearest = np.searchsorted((lines_hz[1:] + lines_hz[:-1]) / 2, offset_hz)
    miss_hz = np.abs(offset_hz - lines_hz[nearest])
    reach_hz = _MASK_BINS * data.looks.bin_hz[look] + data.looks.smear_hz[look]
    on_line = data.free & (miss_hz <= reach_hz + np.where(heard, 0, line.gate_hz))

    power = np.interp(look, readings.look, readings.power)
    # With no phase to tell them by, other emitters still differ in Doppler rate.
    tracklets = data.tracklets
    rate_miss = np.abs(tracklets.rate_hz_s - line.curve.rate_hz_s[tracklets.look])
    is_line = tracklets.solid & (tracklets.size > 0.7 * tracklets.size.max())
    elsewhere = (tracklets.phasor == 0) & is_line & (rate_miss > RATE_ALLOWANCE_HZ_S)
    loud = data.free & (data.peaks.power > np.maximum(power / 10, STRONG_POWER))
    loud &= ~elsewhere[data.peaks.tracklet]
    followers, strays, strangers = (
        np.quantile(data.total(loud & which)[readings.look] / readings.count, 0.75)
        for which in (kin & on_line, kin & ~on_line, ~kin)
    )
    if strays > max(_CROWD_PEAKS_A_FRAME, followers / 2, strangers):
        return None

    strongest = np.zeros(len(lines_hz))
    np.maximum.at(strongest, nearest[on_line & kin], data.peaks.power[on_line & kin])
    # Lines far below the strongest are the spectrum's tails, and not part of its width.
    main_hz = lines_hz[strongest >= strongest.max() / 10]
    low_hz, high_hz = float(main_hz[0]), float(main_hz[-1])
    if high_hz - low_hz > reach_hz.max() and not _is_steady(data, line):
        return LineClass(Waveform.HOPPING, (low_hz, high_hz), on_line)
    own = np.abs(lines_hz) <= reach_hz.max()
    clear = strongest > SPURIOUS_RATIO * strongest[own].max()
    if high_hz - low_hz > reach_hz.max() and is_comb(lines_hz[clear], data.looks.bin_hz.max()):
        # A sweep runs half a spacing beyond its outer lines.
        beyond_hz = float(np.median(np.diff(main_hz))) / 2
        return LineClass(Waveform.CHIRP, (low_hz - beyond_hz, high_hz + beyond_hz), on_line)
    # Any other steady line is a carrier of its own, and is left for a later round.
    return LineClass(Waveform.CW, (0.0, 0.0), on_line & (own | ~clear)[nearest])
