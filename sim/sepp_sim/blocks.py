"""A capture cut into blocks, short enough for a cubic to describe any phase within one."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qdg.arrays import Complexes, Complexes64, Floats, Floats32, Integers

_MAX_BLOCK_S = 1 / 16
# A block of this many samples stays in a core's cache.
_MAX_BLOCK_SAMPLES = 2**15
_NODES_TO_CUBIC = np.linalg.inv(np.vander(np.arange(4) / 3, increasing=True)).T


def cycles_since_1970(rate_hz: float | Fraction, time_us: int) -> tuple[int, float]:
    """The whole cycles and the fraction, computed exactly so that captures join in phase."""
    whole, part = divmod(Fraction(rate_hz) * time_us / 10**6, 1)
    return whole, float(part)


@dataclass(frozen=True)
class Blocks:
    """The blocks of one capture. Slow quantities are computed at nodes, three to a block."""

    start_us: int
    sample_rate_hz: float
    sample_count: int

    @cached_property
    def size(self) -> int:
        return min(_MAX_BLOCK_SAMPLES, 1 << int(np.log2(self.sample_rate_hz * _MAX_BLOCK_S)))

    @property
    def count(self) -> int:
        return -(-self.sample_count // self.size)

    @cached_property
    def nodes_s(self) -> Floats:
        """Seconds from the first sample."""
        return np.arange(3 * self.count + 1, dtype=np.float64) * (
            self.size / 3 / self.sample_rate_hz
        )

    def cubics(self, at_nodes: Floats) -> Floats:
        """For each block, the cubic in its sample index through its four nodes."""
        quads = at_nodes[3 * np.arange(self.count)[:, None] + np.arange(4)]
        cubics = (quads - quads[:, :1]) @ _NODES_TO_CUBIC / float(self.size) ** np.arange(4)
        cubics[:, 0] = quads[:, 0]
        return np.asarray(cubics)

    def rate(self, at_nodes: Floats) -> Floats:
        """Change per second, at the nodes."""
        return np.asarray(np.gradient(at_nodes, self.nodes_s[1]))

    def tone_cycles(self, frequency_hz: float) -> Floats:
        return cycles_since_1970(frequency_hz, self.start_us)[1] + frequency_hz * self.nodes_s

    def index_at(self, time_us: int) -> int:
        return round((time_us - self.start_us) / 1e6 * self.sample_rate_hz)


class Pulses(NamedTuple):
    """The pulses that overlap one block, all of one shape."""

    events: Floats
    """A row for each: its arrival as a sample of the capture, its phase in cycles against the
    carrier, and its amplitude."""
    shapes: Floats32
    """Shaped (delays, 2, samples): I and Q, for arrivals evenly spread over one sample."""
    lead: int
    """How many samples a shape begins before its arrival."""


class Levels(NamedTuple):
    """A signal's amplitude, which steps to `amplitudes[n]` at the sample `starts[n]`."""

    starts: Integers
    amplitudes: Floats


@dataclass(frozen=True, eq=False)
class Signal:
    """One signal in the sampled band: a carrier, an envelope, and a gain for each channel."""

    cycles: Floats
    """The carrier's phase at the nodes."""
    gains: Complexes
    """Shaped (nodes, 2). The square of a magnitude is the C/N0 in hertz."""
    envelope: Callable[[int], Complexes64] | None = None
    """Makes the envelope of the block with a given number. None is a steady carrier."""
    pulses: Callable[[int], Pulses] | None = None
    """In place of an envelope, gives the pulses of the block with a given number."""
    levels: Levels | None = None
    """None is an amplitude of one throughout."""
