"""The least of a ground that commands a payload process, for its tests and benchmarks."""

import random
import threading
from contextlib import suppress
from pathlib import Path

from qdg.utc import DAY_US
from sepp.emulator.launch import launch_payload
from sepp_protocol.link.client import GroundLink, LinkError
from sepp_protocol.mission import decode_telemetry, encode_command
from sepp_protocol.product.packets import decode_science, merge_parts
from sepp_protocol.pus import request_id

NARROW = ("--scenario", "bleik-narrow", "--contacts", "permanent")


class Commander:
    def __init__(self, link):
        self.link, self.reports, self.packets, self.count = link, [], [], 0

    def packet(self, command, /, **arguments):
        self.count += 1
        return encode_command(command, arguments, sequence_count=self.count)

    def until(self, wanted):
        """Everything that arrives until a report is the wanted one."""
        seen, deadline_us = len(self.reports), self.link.status.now_us + DAY_US
        while self.link.status.now_us < deadline_us:
            packets = [each.packet for each in self.link.advance(deadline_us, stop_at_packet=True)]
            fresh = [decode_telemetry(packet) for packet in packets]
            self.packets += packets
            self.reports += fresh
            if any(map(wanted, fresh)):
                return self.reports[seen:]
        raise AssertionError("the report did not come within a day")

    def attempt(self, command, /, **arguments):
        packet = self.packet(command, **arguments)
        self.link.send(packet)
        return self.until(
            lambda report: (
                report.name in ("COMPLETED", "FAILED", "REJECTED")
                and report.values["request_id"] == request_id(packet)
            )
        )

    def do(self, command, /, **arguments):
        reports = self.attempt(command, **arguments)
        own = request_id(encode_command("PING", sequence_count=self.count))
        assert {"request_id": own} in named(reports, "COMPLETED"), [*map(str, reports[-3:])]
        return reports

    def downlink(self, **arguments):
        reports = self.do("DOWNLINK", **arguments)
        if not named(reports, "PRODUCT_SENT"):
            reports += self.until(lambda report: report.name == "PRODUCT_SENT")
        parts = [decode_science(each["data"]) for each in named(reports, "SCIENCE")]
        return merge_parts(part for part in parts if part.digest == parts[-1].digest)


def named(reports, name):
    return [report.values for report in reports if report.name == name]


def peak_memory_mb(pid):
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def survive_kills(storage, kill_count):
    """Kill a busy payload again and again. Returns counts of what it acknowledged, and lost."""
    moments = random.Random(1)
    scheduled, acquired = set(), {}
    lost = 0
    for life in range(kill_count + 1):
        with launch_payload(*NARROW, "--storage", storage) as payload:
            with GroundLink(payload.url) as link:
                ground = Commander(link)
                # An earlier life's command may still be reported on, under its count.
                ground.count = 1000 * (life % 16)
                lost += _count_lost(ground, scheduled, acquired)
                if life == kill_count:
                    break
                _keep_busy(ground, scheduled, rounds=1)
                killer = threading.Timer(moments.uniform(0, 0.3), payload.process.kill)
                killer.start()
                with suppress(LinkError):
                    # Few rounds, so that a hundred lives stay within the payload's limits.
                    _keep_busy(ground, scheduled, rounds=6)
                    ground.do("ACQUIRE", count=10_000, period=1, duration=0.2, keep_raw=True)
                killer.join()
            for each in named(ground.reports, "ACQUIRED"):
                acquired[each["product"]] = each["acquisition"] + 1
    return len(scheduled), sum(acquired.values()), lost


def _keep_busy(ground, scheduled, rounds):
    for _ in range(rounds):
        inner = ground.packet("HOUSEKEEPING_INTERVAL", interval=len(scheduled) + 1)
        ground.do("SCHEDULE", time=ground.link.status.now_us + 30 * DAY_US, command=inner)
        scheduled.add(inner)
        ground.do("ACQUIRE", count=3, period=1, duration=0.2, keep_raw=True)


def _count_lost(ground, scheduled, acquired):
    found = {each["command"] for each in named(ground.do("SCHEDULE_DUMP"), "SCHEDULE_DETAIL")}
    entries = named(ground.do("CATALOGUE"), "CATALOGUE_ENTRY")
    stored = {entry["product"]: entry["acquisitions"] for entry in entries}
    if stored:
        # The product that the kill met must be whole as far as it goes.
        last = max(stored)
        assert len(ground.downlink(product=last)) == stored[last]
        ground.do(
            "EXCERPT", product=last, acquisition=stored[last] - 1, offset=0.199, duration=1e-4
        )
    missing = (max(0, count - stored.get(number, 0)) for number, count in acquired.items())
    return len(scheduled - found) + sum(missing)
