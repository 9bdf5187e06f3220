"""The report's plots against time: kept bins, Doppler curves, residuals and phases."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from qdg.arrays import Floats
from qdg.bins import KeptBins
from qdg.compression.sub_bands import spectrum_tables
from qdg.compression.tracklets import look_edges
from qdg.detection.pass_data import STRONG_POWER
from qdg.emitter import Emitter, PairTrack, Track, Unplaced
from qdg.problem import Observation
from qdg.utc import format_utc_s
from sepp_ground.report.drawing import FAINT, INK, chart, colour, remark
from sepp_ground.report.rounds import Round

_DOTS_ACROSS = 300
_SQUARE_IN = (3.3, 3.3)
_WIDE_IN = (3.3, 2.5)
_CELLS = (110, 90)
"""Of a spectrogram, in time and in frequency."""
_LEAST_SNR = 0.01
_BOX = "#c62828"


def band(observation: Observation, rounds: Sequence[Round], *, cancelled: bool) -> Axes:
    """The whole band, with each emitter's bins in its colour or else taken away."""
    title = "After the last round" if cancelled else "All kept bins"
    axes, centre_hz, unit_hz = _band_chart(observation, title, _SQUARE_IN)
    layers = [(rounds[-1].left if rounds else observation.acquisitions, FAINT)]
    if not cancelled:
        layers += [(each.removed, colour(each.emitter_index)) for each in reversed(rounds)]
    for acquisitions, ink in layers:
        _dots(axes, acquisitions, centre_hz, unit_hz, ink)
    return axes


def spectrogram(observation: Observation, title: str, signals: Sequence[Unplaced]) -> Axes:
    """The averaged spectrum under the strongest kept bins, with a box around each signal."""
    axes, centre_hz, unit_hz = _band_chart(observation, title, _WIDE_IN)
    start_s, limits = observation.span_s[0], np.array([axes.get_xlim(), axes.get_ylim()])
    snr = _averaged_snr(observation, start_s + limits[0], centre_hz + unit_hz * limits[1])
    least_power = STRONG_POWER if snr.any() else 1
    for bins in observation.acquisitions:
        times_s = bins.grid.frame_time_s(bins.frame) - start_s
        places = np.column_stack(
            [times_s, (bins.grid.frequency_hz(bins.index) - centre_hz) / unit_hz]
        )
        cells = (places - limits[:, 0]) / np.ptp(limits, axis=1) * _CELLS
        column, row = np.clip(cells.astype(int), 0, np.subtract(_CELLS, 1)).T
        np.maximum.at(snr, (column, row), bins.power * (bins.power > least_power))
    snr_db = np.where(snr > _LEAST_SNR, 10 * np.log10(np.maximum(snr, _LEAST_SNR)), np.nan).T
    peak_db = 10 * np.log10(max(snr.max(), 2 * _LEAST_SNR))
    least_db = float(np.nanmin(snr_db, initial=peak_db - 10))
    look: dict[str, Any] = {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}
    look |= {
        "cmap": "Blues",
        "vmin": least_db - 0.2 * (peak_db - least_db),
        "vmax": peak_db,
        "zorder": 2,
    }
    axes.imshow(snr_db, extent=tuple(limits.ravel()), **look)
    axes.set_title(f"darkest: SNR {peak_db:.0f} dB", loc="right", weight="normal")
    margin = 0.02 * np.ptp(limits, axis=1)
    for signal in signals:
        heard_s = np.subtract(signal.span_s, start_s)
        band = (np.array([signal.low_hz, signal.high_hz]) - centre_hz) / unit_hz
        low, high = np.column_stack([heard_s, band]) + np.array([-margin, margin])
        axes.add_artist(Rectangle(low, *(high - low), fill=False, color=_BOX, lw=0.8, zorder=3))
    return axes


def _averaged_snr(observation: Observation, ends_s: Floats, ends_hz: Floats) -> Floats:
    """The cross-spectrum in a spectrogram's cells. Each shows the look that starts nearest."""
    times_s, hz = (
        np.linspace(ends_s[0], ends_s[1], _CELLS[0]),
        np.linspace(ends_hz[0], ends_hz[1], _CELLS[1]),
    )
    snr = np.zeros(_CELLS)
    for table in spectrum_tables(observation.acquisitions):
        grids = [observation.acquisitions[ordinal].grid for ordinal in table.ordinal]
        rows = zip(grids, table.look, strict=True)
        looks_s = np.array([grid.frame_time_s(look_edges(grid)[look]) for grid, look in rows])
        nearest = np.rint(np.interp(times_s, looks_s, np.arange(len(looks_s)))).astype(int)
        inside = (table.edges_hz[0] <= hz) & (hz <= table.edges_hz[-1])
        clear = table.rough_snr() * (table.rough_snr() > 3 / np.sqrt(table.values))
        snr = np.maximum(snr, clear[nearest][:, table.band_at(hz)] * inside)
    return snr


def doppler(observation: Observation, emitter: Emitter, track: Track, own: Round | None) -> Axes:
    """The bins around an emitter: its own in colour, under the fitted curve."""
    fitted = np.isfinite(track.fitted_hz)
    low_hz, high_hz = emitter.carrier_hz + np.array([-0.6, 0.6]) * emitter.bandwidth_hz
    if fitted.any():
        low_hz, high_hz = track.fitted_hz[fitted].min(), track.fitted_hz[fitted].max()
    middle_hz, reach_hz = round((low_hz + high_hz) / 2, -3), 0.6 * (high_hz - low_hz) + 2e3
    title = "Kept bins and fitted Doppler" if fitted.any() else "Kept bins"
    axes = _time_chart(observation, title, f"kHz from {middle_hz / 1e6:.9g} MHz")
    axes.set_ylim(-reach_hz / 1e3, reach_hz / 1e3)
    _dots(axes, observation.acquisitions, middle_hz, 1e3, FAINT)
    if own:
        _dots(
            axes, own.removed, middle_hz, 1e3, colour(own.emitter_index), 5 if fitted.any() else 2
        )
    curve_khz = (track.fitted_hz - middle_hz) / 1e3
    axes.plot(_elapsed_s(observation, track), curve_khz, color=INK, linewidth=0.8)
    return axes


def residuals(observation: Observation, track: Track, ink: str) -> Axes:
    lacking = "This signal has no line\nwhose Doppler can be followed."
    return _scatter(
        observation, "Frequency residual", track.times_s, track.residual_hz, "Hz", ink, lacking
    )


def delay_residuals(observation: Observation, pair: PairTrack, ink: str) -> Axes:
    lacking = "This signal is too narrow\nfor its delay to be measured."
    return _scatter(observation, "TDOA residual", pair.times_s, pair.residual_m, "m", ink, lacking)


def frequency_difference_residuals(observation: Observation, pair: PairTrack, ink: str) -> Axes:
    lacking = "No frequency difference\nwas used for this fix."
    return _scatter(
        observation, "FDOA residual", pair.times_s, pair.residual_hz, "Hz", ink, lacking
    )


def range_differences(observation: Observation, pair: PairTrack, ink: str) -> Axes:
    axes = _time_chart(observation, "Range difference", "measured and fitted (km)")
    if (known := np.isfinite(pair.range_difference_m)).any():
        times_s = pair.times_s[known] - observation.span_s[0]
        measured_km = pair.range_difference_m[known] / 1e3
        axes.plot(times_s, measured_km, ".", color=ink, markersize=5)
        axes.plot(times_s, measured_km - pair.residual_m[known] / 1e3, color=INK, linewidth=0.8)
    else:
        remark(axes, "No delay was used\nfor this fix.")
    return axes


def phases(observation: Observation, track: Track, ink: str) -> Axes:
    axes = _time_chart(observation, "Phase difference", "measured and fitted (°)")
    if (known := np.isfinite(track.residual_phase_rad)).any():
        times_s, miss_rad = _elapsed_s(observation, track)[known], track.residual_phase_rad[known]
        fitted_deg = np.degrees(np.unwrap(track.fitted_phase_rad[known]))
        axes.plot(times_s, fitted_deg + np.degrees(miss_rad), ".", color=ink, markersize=5)
        axes.plot(times_s, fitted_deg, color=INK, linewidth=0.8)
        axes.set_title(f"{np.degrees(_rms(miss_rad)):.1f}° rms", loc="right", weight="normal")
    else:
        remark(axes, "No phase difference\nwas used for this fix.")
    return axes


def _scatter(
    observation: Observation,
    title: str,
    times_s: Floats,
    values: Floats,
    unit: str,
    ink: str,
    lacking: str,
) -> Axes:
    """Residuals about zero, or the remark `lacking` if there are none."""
    axes = _time_chart(observation, title, f"measured less fitted ({unit})")
    if np.isfinite(values).any():
        reach = 1.3 * float(np.nanmax(np.abs(values))) + 0.1
        axes.set_ylim(-reach, reach)
        axes.axhline(0, color=INK, linewidth=0.8)
        axes.plot(times_s - observation.span_s[0], values, ".", color=ink, markersize=5)
        axes.set_title(f"{_rms(values):.1f} {unit} rms", loc="right", weight="normal")
    else:
        remark(axes, lacking)
    return axes


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.nanmean(values**2)))


def _elapsed_s(observation: Observation, track: Track) -> Floats:
    return track.times_s - observation.acquisitions[0].grid.start_s


def _band_chart(
    observation: Observation, title: str, size_in: tuple[float, float]
) -> tuple[Axes, float, float]:
    """A chart of the whole band, with the frequency of its zero and the hertz in its unit."""
    grids = [bins.grid for bins in observation.acquisitions]
    centre_hz = grids[0].center_hz
    reach_hz = max(abs(grid.center_hz - centre_hz) + grid.sample_rate_hz / 2 for grid in grids)
    name, unit_hz = ("MHz", 1e6) if reach_hz >= 1e6 else ("kHz", 1e3)
    axes = _time_chart(observation, title, f"{name} from {centre_hz / 1e6:.9g} MHz", size_in)
    axes.set_ylim(-reach_hz / unit_hz, reach_hz / unit_hz)
    return axes, centre_hz, unit_hz


def _time_chart(
    observation: Observation, title: str, y_label: str, size_in: tuple[float, float] = _WIDE_IN
) -> Axes:
    start_s, end_s = observation.span_s
    axes = chart(title, f"seconds from {format_utc_s(start_s)[11:19]} UTC", y_label, size_in)
    axes.set_xlim(-0.03 * (end_s - start_s), 1.03 * (end_s - start_s))
    return axes


def _dots(
    axes: Axes,
    acquisitions: Sequence[KeptBins],
    zero_hz: float,
    unit_hz: float,
    ink: str,
    size: float = 3,
) -> None:
    """Bins that would cover one another are drawn once, so a million cost no more than a few."""
    start_s = acquisitions[0].grid.start_s
    edges = [
        np.linspace(*limits, _DOTS_ACROSS + 1) for limits in (axes.get_xlim(), axes.get_ylim())
    ]
    times_s = np.concatenate([bins.grid.frame_time_s(bins.frame) for bins in acquisitions])
    hz = np.concatenate([bins.grid.frequency_hz(bins.index) for bins in acquisitions])
    counts, across, up = np.histogram2d(times_s - start_s, (hz - zero_hz) / unit_hz, edges)
    column, row = np.nonzero(counts)
    x, y = (across[column] + across[column + 1]) / 2, (up[row] + up[row + 1]) / 2
    axes.plot(x, y, ".", color=ink, markersize=1.4 * size, markeredgewidth=0)
