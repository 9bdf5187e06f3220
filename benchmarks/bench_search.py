"""The blind search of a whole footprint, against compressing the same full-rate pass."""

import time
from collections.abc import Iterator
from dataclasses import replace

from benchmarks.harness import Row, best_seconds
from benchmarks.skies import FULL_HZ, bleik, observation
from qdg.compression.pipeline import CompressionSettings, compress
from qdg.io.terrain.model import default_terrain
from qdg.problem import Observation
from qdg.search import locate
from sepp.studies.direct_run import simulated_bins, through_packets, with_navigation
from sepp_protocol.product.packets import encode_product
from sepp_sim.world import World

_BUDGET_BYTES = 760_000


def _compressed(world: World) -> tuple[Observation, float]:
    """The usual product, and the time from int16 to its packets, without the simulator's."""
    bins, total_s = [], 0.0
    for start_us in world.planned_starts_us():
        acquisition = world.capture(start_us, 1.0)
        start = time.perf_counter()
        kept = compress(acquisition)
        total_s += time.perf_counter() - start
        bins.append(with_navigation(world, kept))
    (packing_s,) = best_seconds(
        lambda: encode_product(bins, product_id=1, budget_bytes=_BUDGET_BYTES), repeats=1
    )
    return observation(through_packets(bins, _BUDGET_BYTES)), total_s + packing_s


def _product(world: World, false_alarm_rate: float = 1e-3) -> Observation:
    bins = simulated_bins(world, CompressionSettings(false_alarm_rate=false_alarm_rate))
    return observation(through_packets(bins, _BUDGET_BYTES))


def _search_s(observations: list[Observation], emitter_count: int) -> float:
    def search() -> None:
        found = locate(observations, default_terrain()).emitters
        if len(found) != emitter_count:
            raise RuntimeError(f"the search found {len(found)} emitters, not {emitter_count}")

    return best_seconds(search, repeats=2)[0]


def _bin_count(product: Observation) -> int:
    return sum(map(len, product.acquisitions))


def _row(work: str, own_s: float, baseline: str, baseline_s: float, most: float) -> Row:
    ratio = own_s / baseline_s
    return Row(
        work,
        f"{own_s:.2f} s",
        f"{baseline}: {baseline_s:.2f} s",
        f"{ratio:.2f} times",
        f"at most {most:g}",
        ratio <= most,
    )


def rows() -> Iterator[Row]:
    world = World(bleik(1, FULL_HZ))
    full = _product(world, 0.02)
    alone, compressing_s = _compressed(world)
    crowded = _product(World(bleik(1, FULL_HZ, "crowded")))
    baseline = "Compressing that pass", compressing_s
    alone_s, full_s = _search_s([alone], 1), _search_s([full], 1)
    yield _row("Blind search, one emitter", alone_s, *baseline, 0.25)
    yield _row("Blind search, five emitters", _search_s([crowded], 5), *baseline, 2)
    yield _row(f"Blind search, 760 kB of {_bin_count(full):,} bins", full_s, *baseline, 2)

    tenth = replace(full, acquisitions=through_packets(full.acquisitions, _BUDGET_BYTES // 10))
    usual = f"{_bin_count(tenth):,} bins", _search_s([tenth], 1)
    yield _row("Blind search, ten times the bytes", full_s, *usual, 12)
    short = {"plan.duration_s": 0.2, "plan.period_s": 0.24, "plan.count": 1000}
    many = _product(World(bleik(1).changed(short)))
    few = replace(many, acquisitions=many.acquisitions[::10])
    usual = "Every tenth of them", _search_s([few], 1)
    yield _row("Blind search, 1,000 acquisitions of one pass", _search_s([many], 1), *usual, 12)
