"""A real payload process: its memory and time as the pass grows, and under a flood of commands."""

import time
from collections.abc import Iterator

from benchmarks.commanding import NARROW, Commander, named, peak_memory_mb
from benchmarks.harness import Row
from sepp.emulator.launch import launch_payload
from sepp_protocol.link.client import GroundLink

_MEMORY_LIMIT_MB = 400
_FLOOD = 100_000


def _fly(count: int) -> tuple[float, float]:
    """Peak memory, and the seconds from the first full-rate acquisition to the last packet."""
    options = "--contacts", "permanent", "--clock", "2025-09-12T11:36:00Z"
    with launch_payload(*options) as payload, GroundLink(payload.url) as link:
        ground = Commander(link)
        ground.do("SET", processor_rating=1e5)
        ground.do("ACQUIRE")
        ground.downlink()
        start_s = time.perf_counter()
        assert (
            len(named(ground.do("ACQUIRE", count=count, period=270 / count), "ACQUIRED")) == count
        )
        ground.downlink()
        return peak_memory_mb(payload.process.pid), time.perf_counter() - start_s


def _flood() -> Row:
    with launch_payload(*NARROW) as payload, GroundLink(payload.url) as link:
        ground = Commander(link)
        ground.do("PING")
        before_mb = peak_memory_mb(payload.process.pid)
        later_us = link.status.now_us + 10**10
        mix = [
            ground.packet("PING"),
            ground.packet("SET", max_bins=5),
            ground.packet("SCHEDULE", time=later_us, command=ground.packet("PING")),
            ground.packet("DOWNLINK"),
            b"not a packet",
        ]
        start_s = time.perf_counter()
        link.send(*mix * (_FLOOD // len(mix)))
        answered = bool(named(ground.attempt("HOUSEKEEPING_REPORT"), "HOUSEKEEPING"))
        seconds = time.perf_counter() - start_s
        after_mb = peak_memory_mb(payload.process.pid)
    return Row(
        f"Payload's peak memory after a flood of {_FLOOD:,} commands",
        f"{after_mb:.0f} MB, answering after {seconds:.0f} s",
        f"before it: {before_mb:.0f} MB",
        f"{after_mb - before_mb:+.0f} MB",
        "under +20 MB, and answering",
        answered and after_mb - before_mb < 20,
    )


def rows() -> Iterator[Row]:
    # The first flight may compile the kernels, which takes memory of its own.
    _fly(1)
    (usual_mb, usual_s), (long_mb, long_s) = _fly(27), _fly(270)
    yield Row(
        "Payload's peak memory, simulator included: 270 full-rate acquisitions and their downlink",
        f"{long_mb:.0f} MB",
        f"27 acquisitions: {usual_mb:.0f} MB",
        f"{long_mb / usual_mb:.2f} times",
        f"flat (at most 1.1 times), under {_MEMORY_LIMIT_MB} MB",
        long_mb <= 1.1 * usual_mb and max(long_mb, usual_mb) < _MEMORY_LIMIT_MB,
    )
    yield Row(
        "Payload's time for the same",
        f"{long_s:.0f} s",
        f"27 acquisitions: {usual_s:.1f} s",
        f"{long_s / usual_s:.1f} times",
        "at most 11 times",
        long_s <= 11 * usual_s,
    )
    yield _flood()
