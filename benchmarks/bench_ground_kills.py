"""A hundred `kill -9` of the ground at random moments: no packet that it has told of is lost."""

import multiprocessing
import random
import time
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.harness import Row
from sepp import rehearse
from sepp.emulator.launch import launch_payload
from sepp_protocol.framing import sound_packets
from sepp_protocol.mission import decode_telemetry
from sepp_protocol.pus import SEQUENCE_MODULUS

KILLS = 100


def _operate(url: str, folder: Path) -> None:
    """Commands and bursts of I/Q packets for ever. The log tells of each PONG."""
    with rehearse(connect=url, contacts="permanent", out=folder) as ground:
        while True:
            ground.run("PING\nDOWNLINK product=2\nwait 1s")


def _prepare(url: str) -> None:
    with rehearse(connect=url) as ground:
        ground.run("ACQUIRE duration=0.25s keep_raw=yes\nEXCERPT duration=20ms")


def _is_whole(folder: Path) -> tuple[bool, int]:
    """Whether the archive has no gap and holds all that the log tells of, and its packet count."""
    data = (folder / "downlink.tlm").read_bytes()
    packets = sound_packets(data)
    reports = [decode_telemetry(packet) for packet in packets]
    counts = [report.header.sequence_count for report in reports]
    told = (folder / "run.log").read_text().count("PONG")
    whole = (
        data.startswith(b"".join(packets))
        and all((later - earlier) % SEQUENCE_MODULUS == 1 for earlier, later in pairwise(counts))
        and sum(report.name == "PONG" for report in reports) >= told > 0
    )
    return whole, len(packets)


def rows() -> Iterator[Row]:
    # Each ground is forked from a server that has done the imports, and has no sockets to share.
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__])
    moments, outcomes = random.Random(1), []
    with TemporaryDirectory() as scratch, launch_payload("--scenario", "bleik-narrow") as payload:
        _prepare(payload.url)
        for number in range(KILLS):
            folder = Path(scratch) / str(number)
            log = folder / "run.log"
            ground = context.Process(target=_operate, args=(payload.url, folder))
            ground.start()
            try:
                while ground.is_alive() and not (log.exists() and "PONG" in log.read_text()):
                    time.sleep(0.01)
                time.sleep(moments.uniform(0, 0.3))
            finally:
                ground.kill()
                ground.join()
            whole, count = _is_whole(folder)
            outcomes.append((whole and ground.exitcode == -9, count))
    intact = sum(whole for whole, _ in outcomes)
    yield Row(
        f"{KILLS} kills of the ground at random moments",
        f"{sum(count for _, count in outcomes):,} packets archived",
        "The log, and the packets' sequence counts",
        f"{intact} archives intact",
        f"all {KILLS}",
        intact == KILLS,
    )
