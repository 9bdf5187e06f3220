"""A simulated pass from I/Q to kept bins in one process, for when no operations are rehearsed."""

from collections.abc import Sequence
from dataclasses import replace

from qdg.bins import KeptBins
from qdg.compression.pipeline import CompressionSettings, compress
from sepp_protocol.product.packets import decode_science, encode_product, merge_parts
from sepp_sim.world import World


def simulated_bins(
    world: World, settings: CompressionSettings = CompressionSettings()
) -> list[KeptBins]:
    """The planned acquisitions as the payload would store them, with its navigation log."""
    duration_s = world.scenario.plan.duration_s
    return [
        with_navigation(world, compress(world.capture(start_us, duration_s), settings))
        for start_us in world.planned_starts_us()
    ]


def with_navigation(world: World, bins: KeptBins) -> KeptBins:
    at_us = bins.grid.start_us
    return replace(bins, navigation=world.fix(at_us), baseline_ecef=world.baseline_ecef(at_us))


def through_packets(acquisitions: Sequence[KeptBins], budget_bytes: int | None) -> list[KeptBins]:
    """What the ground would hold of these bins after a lossless downlink."""
    packets = encode_product(acquisitions, product_id=1, budget_bytes=budget_bytes)
    return merge_parts(map(decode_science, packets))
