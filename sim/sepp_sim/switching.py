"""An emitter's amplitude over time: on and off, duty cycles, steps and ramps."""

import numpy as np

from qdg.arrays import Floats
from sepp_sim.blocks import Blocks, Levels
from sepp_sim.emitter_keys import Emitter, Power


def levels(emitter: Emitter, origin_us: int, blocks: Blocks, sent_s: Floats) -> Levels | None:
    """The amplitude in one capture. `sent_s` is when each node's signal was sent."""
    if not (emitter.power or emitter.on_us or emitter.off_us):
        return None
    end = blocks.count * blocks.size
    on = 0 if emitter.on_us is None else blocks.index_at(emitter.on_us)
    off = end if emitter.off_us is None else blocks.index_at(emitter.off_us)
    nodes = blocks.nodes_s * blocks.sample_rate_hz
    since_s = (blocks.start_us - origin_us) / 1e6 + sent_s
    changes = np.interp(change_times_s(emitter.power, since_s[0], since_s[-1]), since_s, nodes)
    edges = np.unique(np.clip(np.r_[0, on, off, np.rint(changes), end], 0, end)).astype(np.int64)
    middles = (edges[:-1] + edges[1:]) / 2
    amplitudes = amplitude(emitter.power, np.interp(middles, nodes, since_s))
    return Levels(edges[:-1], amplitudes * ((on < middles) & (middles < off)))


def amplitude(power: Power | None, since_s: Floats) -> Floats:
    """The pattern's amplitude at these seconds from the plan's start."""
    if power is None:
        return np.ones_like(since_s)
    levels_db, pattern_s = np.array(power.levels_db()), since_s + power.lead_s
    amplitudes = 10 ** (levels_db[(pattern_s // power.step_s).astype(int) % len(levels_db)] / 20)
    if power.on_s and power.off_s:
        amplitudes *= pattern_s % (power.on_s + power.off_s) < power.on_s
    return np.asarray(amplitudes)


def change_times_s(power: Power | None, first_s: float, last_s: float) -> Floats:
    """When the pattern may change between two times, all in seconds from the plan's start."""
    if power is None:
        return np.empty(0)
    clocks = [(power.step_s, 0.0)]
    if power.on_s and power.off_s:
        clocks += [(power.on_s + power.off_s, phase_s) for phase_s in (0.0, power.on_s)]
    times_s = []
    for period_s, phase_s in clocks:
        zero_s = phase_s - power.lead_s
        first, last = np.ceil((np.array([first_s, last_s]) - zero_s) / period_s)
        times_s.append(zero_s + period_s * np.arange(first, last))
    return np.concatenate(times_s)
