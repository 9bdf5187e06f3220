"""The paper's Table 1: the product's size against bit depth and false-alarm rate."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from qdg.bins import KeptBins, Kind
from qdg.compression.pipeline import CompressionSettings, compress
from qdg.compression.selection import threshold
from qdg.jit import map_threads
from sepp.studies.direct_run import with_navigation
from sepp_ground.report.evidence import PAPER_BYTES_A_BIN
from sepp_protocol.product.packets import encode_product
from sepp_protocol.pus import TM_OVERHEAD_BYTES
from sepp_sim.recording import recording_bytes
from sepp_sim.world import World

RATES = (0.1, 0.01, 0.001, 0.0001)
DEPTHS = (2, 4, 8, 16)
"""Sixteen stands for the twelve bits as they are stored."""
CHOSEN = (8, 0.001)
"""The entry that the paper's figures are made from."""

PAPER_MB = {
    2: ((19.10, 161.6, 1.01), (2.02, 34.87, 0.17), (0.52, 9.25, 0.08), (0.24, 3.04, 0.05)),
    4: ((23.56, 181.3, 1.38), (2.72, 41.94, 0.24), (0.70, 11.75, 0.10), (0.31, 4.04, 0.06)),
    8: ((25.64, 191.4, 1.51), (2.98, 45.27, 0.26), (0.76, 12.86, 0.11), (0.33, 4.44, 0.07)),
    16: ((25.48, 190.7, 1.50), (2.96, 45.03, 0.25), (0.76, 12.78, 0.11), (0.33, 4.41, 0.07)),
}
"""For each rate: with the noise as estimated, 3 dB lower, and 3 dB higher."""
PAPER_RAW_MB = {2: 135, 4: 270, 8: 540, 16: 1080}
PAPER_NOISE_DBFS = {2: -10.05, 4: -10.21, 8: -10.43, 16: -10.43}
PAPER_ALL_BINS_MB = 4076.9

_NOISE_FACTORS = (1, 10**-0.3, 10**0.3)
_JAMMER_POWER = 100.0


@dataclass(frozen=True)
class Cell:
    bit_depth: int
    false_alarm_rate: float
    bin_counts: tuple[int, ...]
    """With the noise as estimated, 3 dB lower, and 3 dB higher."""
    packet_bytes: int
    """Of the first of those sets of bins, as whole packets."""

    @property
    def plain_mb(self) -> list[float]:
        return [count * PAPER_BYTES_A_BIN / 1e6 for count in self.bin_counts]

    @property
    def paper_mb(self) -> Sequence[float]:
        return PAPER_MB[self.bit_depth][RATES.index(self.false_alarm_rate)]


@dataclass(frozen=True, eq=False)
class SizeTable:
    cells: dict[tuple[int, float], Cell]
    raw_mb: dict[int, float]
    snr_loss_db: dict[int, float]
    """Of the strong lines, against sixteen bits."""
    all_bin_count: int
    chosen: Sequence[KeptBins]
    """The bins of the `CHOSEN` entry, with both antennas' values."""


def as_cross(bins: KeptBins) -> KeptBins:
    assert bins.cross is not None
    return replace(bins, kind=Kind.CROSS, values=bins.cross[:, None])


def measure_table(world: World, advance: Callable[[], None]) -> SizeTable:
    """Each acquisition is transformed once for each depth, at the lowest threshold of all."""
    counts: Counter[tuple[int, float, float]] = Counter()
    packet_bytes: Counter[tuple[int, float]] = Counter()
    kept: defaultdict[tuple[int, float], list[KeptBins]] = defaultdict(list)
    strong_power = dict.fromkeys(DEPTHS, 0.0)

    def one_depth(transform: Callable[..., KeptBins], depth: int) -> None:
        loosest = RATES[0] ** min(_NOISE_FACTORS)
        bits = None if depth == 16 else depth
        bins = transform(CompressionSettings(Kind.PAIR, loosest, bit_depth=bits, max_bins=None))
        bins = with_navigation(world, bins)
        power = bins.power
        strong_power[depth] += float(power[power > _JAMMER_POWER].sum(dtype=float))
        for rate in RATES:
            least = threshold(rate, Kind.CROSS)
            for factor in _NOISE_FACTORS:
                counts[depth, rate, factor] += int((power > least * factor).sum())
            if rate == RATES[0]:
                # Millions of bins are packed an acquisition at a time, and need not be held.
                packet_bytes[depth, rate] += _packed_bytes([bins.subset(power > least)])
            else:
                kept[depth, rate].append(bins.subset(power > least))

    for start_us in world.planned_starts_us():
        transform = partial(compress, world.capture(start_us, world.scenario.plan.duration_s))
        map_threads(partial(one_depth, transform), DEPTHS)
        advance()
    packet_bytes.update(
        {entry: _packed_bytes(acquisitions) for entry, acquisitions in kept.items()}
    )
    return SizeTable(
        {
            (depth, rate): Cell(
                depth,
                rate,
                tuple(counts[depth, rate, factor] for factor in _NOISE_FACTORS),
                packet_bytes[depth, rate],
            )
            for depth in DEPTHS
            for rate in RATES
        },
        {depth: recording_bytes(world) * depth / 16e6 for depth in DEPTHS},
        {depth: 10 * math.log10(strong_power[16] / strong_power[depth]) for depth in DEPTHS},
        sum(bins.grid.frame_count * bins.grid.fft_size for bins in kept[CHOSEN]),
        kept[CHOSEN],
    )


def _packed_bytes(acquisitions: Sequence[KeptBins]) -> int:
    packets = encode_product([*map(as_cross, acquisitions)], product_id=1, budget_bytes=None)
    return sum(len(data) + TM_OVERHEAD_BYTES for data in packets)
