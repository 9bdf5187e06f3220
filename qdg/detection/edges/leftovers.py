"""Which narrow bands a detection accounts for, and those that were heard and not placed."""

from collections.abc import Iterator, Sequence

import numpy as np

from qdg.arrays import wrapped
from qdg.detection.detection import Detection, snr_db
from qdg.detection.diagnostics import WORST_SCATTER_RAD
from qdg.detection.edges.table import HeardBand, heard_bands
from qdg.detection.intermodulation import LEAST_PRODUCT_LOSS
from qdg.detection.pass_data import PassData
from qdg.emitter import Unplaced, Waveform
from qdg.estimation.measurements import MIN_LOOKS
from qdg.estimation.priors import OSCILLATOR_OFFSET
from qdg.kept.narrow_bands import Texture
from qdg.utc import format_utc_s

# What an edge may be off by, as found on board.
_SLACK_CELLS = 4.0
# One of their lines may pass for noise, over this many cells at most.
_LINES, _LINE_CELLS = (Waveform.CHIRP, Waveform.DRIFTING_CHIRP, Waveform.HOPPING), 12
_RISING = "its Doppler runs the wrong way, as if I and Q were swapped: try `swap_iq`"


def is_lobe(found: Detection, heard: HeardBand) -> bool:
    """Whether a band is a lobe of a code's spectrum: as broad as one, and from its direction."""
    band, readings = heard.band, found.readings
    if not found.is_code:
        return False
    lobe_hz = min(float(np.ptp(found.band_hz)), heard.grid.sample_rate_hz)
    is_broad = np.ptp(heard.edges_hz) > lobe_hz / 8 and band.texture != Texture.SWEEP
    is_near = abs(heard.edges_hz.mean() - found.carrier_hz) < 4 * np.ptp(found.band_hz)
    sigma_rad = band.phase_sigma_rad + float(np.median(readings.phase_sigma_rad))
    if not np.isfinite(sigma_rad):
        return bool(is_broad and is_near)
    turn_rad = band.phase_rad - np.interp(
        [heard.look], readings.look, np.unwrap(readings.phase_rad)
    )
    is_along = abs(wrapped(turn_rad)[0]) < WORST_SCATTER_RAD + 3 * sigma_rad
    return bool(is_along and (is_near or is_broad))


def unplaced_bands(data: PassData, known: Sequence[Detection], reason: str) -> Iterator[Unplaced]:
    """The bands that no detection covers, but for the receiver's images of those that one does."""
    left = [each for each in heard_bands(data) if not any(_covers(k, each) for k in known)]
    left.sort(key=lambda each: each.edges_hz[0])
    while left:
        run, top_hz = [], left[0].edges_hz[1]
        while left and left[0].edges_hz[0] < top_hz * (1 + OSCILLATOR_OFFSET):
            run.append(left.pop(0))
            top_hz = max(top_hz, run[-1].edges_hz[1])
        # A band or two may be a fading signal's last, or where several lines crossed.
        if len(run) >= min(MIN_LOOKS, data.look_count) or not known:
            time_s = data.looks.time_s[[each.look for each in run]]
            span = format_utc_s(time_s.min()), format_utc_s(time_s.max())
            level_db = snr_db(1 + max(each.band.excess for each in run))
            why = _RISING if _rises(run) and not known else reason
            yield Unplaced(0, float(run[0].edges_hz[0]), float(top_hz), *span, level_db, why)


def _rises(run: Sequence[HeardBand]) -> bool:
    """Whether each look's strongest band climbs through the pass. From an orbit, it falls."""
    by_look = {each.look: each for each in sorted(run, key=lambda e: (e.look, e.band.excess))}
    steps_hz = np.diff([each.edges_hz.mean() for each in by_look.values()])
    climbs = steps_hz.sum() > _SLACK_CELLS * run[0].cell_hz
    return bool(len(steps_hz) >= MIN_LOOKS and climbs and np.mean(steps_hz >= 0) > 0.9)


def _covers(found: Detection, heard: HeardBand) -> bool:
    """Whether a band lies within a detection's, or is the faint skirt or image of it."""
    readings, edges_hz = found.readings, heard.edges_hz
    if is_lobe(found, heard):
        return True
    # Between the lines of a chirp or a hopper there is room for another signal's noise.
    is_between = _LINE_CELLS * heard.cell_hz < np.ptp(edges_hz) < np.ptp(found.band_hz) * 0.9
    if found.waveform in _LINES and heard.band.texture == Texture.NOISE and is_between:
        return False
    # A band that stands out of a far wider signal is another one.
    is_wide = found.is_code or not found.has_doppler
    is_narrow = _LINE_CELLS * heard.cell_hz < np.ptp(edges_hz) < np.ptp(found.band_hz) / 8
    if is_wide and is_narrow and heard.band.excess > 1:
        return False
    carrier_hz, slack_hz = found.carrier_hz, OSCILLATOR_OFFSET * found.carrier_hz
    if found.has_doppler and readings.look[0] <= heard.look <= readings.look[-1]:
        carrier_hz = float(np.interp(heard.look, readings.look, readings.hz))
        slack_hz = _SLACK_CELLS * heard.cell_hz + np.ptp(found.band_hz) / 10
    low_hz, high_hz = carrier_hz + np.add(found.band_hz, [-slack_hz, slack_hz])
    if found.power < LEAST_PRODUCT_LOSS * (1 + heard.band.excess):
        return bool(low_hz < edges_hz[0] and edges_hz[1] < high_hz)
    middles_hz = edges_hz.mean(), 2 * heard.grid.center_hz - edges_hz.mean()
    return any(low_hz < hz < high_hz for hz in middles_hz)
