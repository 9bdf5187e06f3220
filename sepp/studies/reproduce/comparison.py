"""The paper's statements beside our measurements, and why they differ."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qdg.arrays import wrapped
from qdg.bins import Kind
from qdg.compression.selection import noise_keep_chance, threshold
from qdg.geodesy import distance_m
from qdg.paper.maps import SnrMap
from sepp.studies.reproduce.experiment import Experiment, from_centre_m
from sepp.studies.reproduce.table import CHOSEN, PAPER_ALL_BINS_MB, PAPER_MB, RATES, SizeTable
from sepp_ground.report.evidence import PAPER_BYTES_A_BIN
from sepp_ground.wording import axes_of, length
from sepp_sim.world import TrueEmitter


@dataclass(frozen=True)
class Comparison:
    figure: int
    title: str
    paper: str
    ours: str
    why: str


def measurements(done: Experiment, truths: Sequence[TrueEmitter]) -> dict[str, Any]:
    """What the figures show, as numbers."""

    def peak(found: SnrMap) -> dict[str, Any]:
        place = found.grid.lat_deg[found.peak], found.grid.lon_deg[found.peak]
        miss_m, name = min((distance_m(*place, t.lat_deg, t.lon_deg), t.name) for t in truths)
        return {
            "peak_db": float(found.snr_db[found.peak]),
            "nearest": name,
            "miss_m": miss_m,
            "at_jammer_db": float(found.snr_db[from_centre_m(found.grid).argmin()]),
        }

    seen, ellipse = done.residuals, done.bound.ellipse95
    scatter_rad = wrapped(seen.phase_rad - done.phase_offset_rad)
    maps = {"wide": done.wide, "fine": done.fine, "nulled": done.nulled, "masked": done.masked}
    return {
        "oscillator_offset_hz": done.oscillator_offset_hz,
        "residual_rms_hz": float(np.sqrt(np.mean(seen.frequency_hz**2))),
        "phase_offset_deg": float(np.degrees(done.phase_offset_rad)),
        "phase_rms_deg": float(np.degrees(np.sqrt(np.mean(scatter_rad**2)))),
        "bound": vars(ellipse),
        **{name: peak(found) for name, found in maps.items()},
        "biased": [{"bias_hz": bias_hz, **peak(found)} for bias_hz, found in done.biased.items()],
    }


def compare_figures(done: Experiment, measured: dict[str, Any]) -> list[Comparison]:
    wide, ellipse = measured["wide"], done.bound.ellipse95
    shifts = (f"{length(b['miss_m'])} at {b['bias_hz']:,} Hz" for b in measured["biased"][1:])
    heights_m = done.fine.grid.height_m

    def after(name: str) -> str:
        found = measured[name]
        left = f"{found['at_jammer_db']:.0f} dB" if found["at_jammer_db"] else "nothing"
        return (
            f"At the jammer, {wide['at_jammer_db']:.0f} dB falls to {left}. "
            f"The peak, {found['peak_db']:.0f} dB, is {length(found['miss_m'])} from the "
            f"emitter “{found['nearest']}”."
        )

    return [
        Comparison(
            4,
            "Frequency errors after compensation",
            "An offset of 8.11 kHz, then 8 Hz rms.",
            f"An offset of {measured['oscillator_offset_hz'] / 1e3:.2f} kHz, then "
            f"{measured['residual_rms_hz']:.1f} Hz rms.",
            "The simulated oscillator is set to the paper's values, so this checks the chain and "
            "is no finding. The errors come in blocks: one acquisition's frames share its wander.",
        ),
        Comparison(
            5,
            "The array's phase offset",
            "148.1°, with errors of about 7° rms.",
            f"{measured['phase_offset_deg']:.1f}°, with errors of "
            f"{measured['phase_rms_deg']:.1f}° rms.",
            "The simulated offset is 148.1°. A degree of error in the attitude log moves the phase "
            "by up to 2.6°, and slowly. Simulated antennas have no phase pattern and no multipath.",
        ),
        Comparison(
            6,
            f"SNR within {_grid(done.wide)}",
            "The peak is the centre cell.",
            f"The peak, {wide['peak_db']:.0f} dB, is {length(wide['miss_m'])} from the jammer.",
            "Both grids have a cell on the true place. Without one, such a grid steps over the "
            "peak, and the mirror across the track may win. Cells are drawn enlarged.",
        ),
        Comparison(
            7,
            f"SNR within {_grid(done.fine)}",
            "The peak is the centre cell, within 0.5 km² of the truth.",
            f"The peak is {length(measured['fine']['miss_m'])} from the jammer.",
            "At this scale the oscillator's wander and the terrain model's height move the peak, "
            "so it differs from seed to seed.",
        ),
        Comparison(
            8,
            "The same SNR, laid on the terrain",
            "A model with cells of 0.0625°, good to about 300 m here.",
            f"Cells of 0.083°, with heights from {heights_m.min():.0f} to {heights_m.max():.0f} m.",
            "Both models smooth away Andøya's cliffs. A height error becomes an error across the "
            "track, which is the long axis of the ellipse.",
        ),
        Comparison(
            9,
            "The Cramér-Rao bound",
            "About 900 m × 50 m at the jammer, 33° south of east.",
            f"{axes_of(ellipse)}, {ellipse.azimuth_deg - 90:.0f}° south of east.",
            "Our orbit is a two-week-old element set, and not the flight log. Both bounds take the "
            "carrier as known and the frames as independent, so their minor axes are too short: "
            "compare the blind ellipse below.",
        ),
        Comparison(
            11,
            f"A wrong carrier, within {_grid(done.biased[0])}",
            "A bias in frequency shifts the peak.",
            f"It shifts by {', '.join(shifts)}.",
            "The paper's text gives no values. The shifted peak is only a few decibels lower, so "
            "the map does not betray the error. The blind search fits the carrier instead.",
        ),
        Comparison(
            12,
            "After steering a null at the jammer",
            "Energy remains, more than with the mask.",
            after("nulled"),
            "The depth of a null is set by errors of phase. This map is the single-antenna "
            "eq. (21), whose decibels compare only roughly with those of eq. (16).",
        ),
        Comparison(
            13,
            "After masking the jammer's bins",
            "Less energy remains, and emitters appear near the Baltic.",
            after("masked"),
            "Our two distant emitters are made up, and say nothing of real ones. Off the centre, "
            "no cell lies on an emitter, so each shows as a crossing of arcs.",
        ),
    ]


def explain_table(table: SizeTable) -> list[str]:
    chosen, loose = table.cells[CHOSEN], PAPER_MB[16][0][0]
    noise_share = noise_keep_chance(threshold(RATES[0], Kind.CROSS), Kind.CROSS)
    paper_share = loose / PAPER_BYTES_A_BIN / (PAPER_ALL_BINS_MB / 16)
    return [
        "The flight data is not public, and its sky was busier than three simulated emitters. So "
        "a smaller entry here does not beat the paper's. Only encodings of the same bins compare: "
        f"at {CHOSEN[0]} bits and {CHOSEN[1]:g}, our packets take "
        f"{chosen.packet_bytes / chosen.bin_counts[0]:.1f} bytes a bin against "
        f"{PAPER_BYTES_A_BIN}, with headers and navigation data, and with the values rounded.",
        f"At loose thresholds nearly every kept bin is noise, and we keep a larger share: "
        f"{noise_share:.1%} at {RATES[0]:g}, where the paper's entry amounts to {paper_share:.1%}. "
        "We test the geometric mean of the two antennas' powers, and the paper does not say how "
        "it joins them. Under eq. (13), a rate of 0.01 with 3 dB less noise is the threshold of "
        f"0.1, yet the paper has {PAPER_MB[16][1][1]} and {loose} MB for those two.",
        "Fewer bits hardly change our counts, since the threshold follows the noise that they add. "
        "At two bits the jammer's harmonics add bins. The paper's counts fall with the depth, "
        "which we do not reproduce. Its noise estimate rises much as our SNR falls, but its level "
        "in dBFS is a matter of the radio's gain.",
        f"With no threshold there are {table.all_bin_count:,} bins here, or "
        f"{table.all_bin_count * PAPER_BYTES_A_BIN / 1e6:,.1f} MB. The paper's "
        f"{PAPER_ALL_BINS_MB:,} MB is 16 bytes for each of its bins, though its text says 12.",
    ]


def _grid(found: SnrMap) -> str:
    axis_m = found.grid.axis_m
    return f"{length(axis_m[-1])}, in steps of {length(axis_m[1] - axis_m[0])}"
