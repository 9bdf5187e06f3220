"""The payload in this process, in lockstep, behind its contacts and its link."""

import time

from sepp.emulator.sources import SimulatedSource
from sepp.emulator.spacecraft import Spacecraft
from sepp_protocol.link.messages import ContactRule
from sepp_protocol.mission import decode_telemetry, encode_command
from sepp_protocol.pus import request_id
from sepp_sim.faults import parse_fault
from sepp_sim.scenario import load_scenario
from sepp_sim.world import World

SCENARIO = load_scenario("bleik-narrow")
PASS_US = SCENARIO.plan.start_us
SECOND_US = 1_000_000
ENDINGS = ("REJECTED", "FAILED", "COMPLETED")


class Rig:
    def __init__(
        self, storage=None, rule=ContactRule.PERMANENT, scenario=SCENARIO, source=None, **options
    ):
        self.world = World(scenario)
        self.spacecraft = Spacecraft(
            self.world,
            source or SimulatedSource(self.world),
            self.world,
            **{"start_us": PASS_US, "rule": rule, "storage": storage, **options},
        )
        self.payload = self.spacecraft.payload
        self.arrivals, self.reports = [], []
        self.count = 0

    @property
    def now_us(self):
        return self.payload.now_us

    def packet(self, command, /, **arguments):
        self.count += 1
        return encode_command(command, arguments, sequence_count=self.count)

    def send(self, command, /, **arguments):
        packet = self.packet(command, **arguments)
        self.spacecraft.uplink(packet)
        return packet

    def do(self, command, /, **arguments):
        """Send a command, which must succeed, and return what was reported meanwhile."""
        seen = len(self.reports)
        ending = self.ending(self.send(command, **arguments))
        assert ending.name == "COMPLETED", str(ending)
        return self.reports[seen:]

    def failure(self, command, /, **arguments):
        """Send a command, and return its last report's name and code."""
        ending = self.ending(self.send(command, **arguments))
        return ending.name, ending.values.get("code")

    def schedule(self, time_us, command, /, **arguments):
        packet = self.packet(command, **arguments)
        self.do("SCHEDULE", time=time_us, command=packet)
        return packet

    def inject(self, kind, **keys):
        self.spacecraft.inject(parse_fault({"kind": kind, **keys}))

    def ending(self, packet):
        wanted = request_id(packet)
        return self._first(0, lambda r: r.name in ENDINGS and r.values["request_id"] == wanted)

    def wait_for(self, name):
        return self._first(len(self.reports), lambda report: report.name == name)

    def wait(self, seconds):
        until_us = self.now_us + round(seconds * SECOND_US)
        while self.now_us < until_us:
            self._step(until_us)

    def named(self, name, reports=None):
        """The values of the reports of one name."""
        return [r.values for r in (self.reports if reports is None else reports) if r.name == name]

    def ask(self, command, reply, /, **arguments):
        return self.named(reply, self.do(command, **arguments))

    def housekeeping(self):
        return self.ask("HOUSEKEEPING_REPORT", "HOUSEKEEPING")[-1]

    def catalogue(self):
        return {entry["product"]: entry for entry in self.ask("CATALOGUE", "CATALOGUE_ENTRY")}

    def _first(self, start, wanted):
        deadline_us = self.now_us + 86_400 * SECOND_US
        while self.now_us < deadline_us:
            if found := next(filter(wanted, self.reports[start:]), None):
                return found
            start = len(self.reports)
            self._step(deadline_us)
        raise AssertionError("the report did not come within a day")

    def _step(self, limit_us):
        self._settle()
        self._advance(min(self.spacecraft.next_event_us() or limit_us, limit_us))
        self._settle()

    def _settle(self):
        self._advance(self.now_us)
        while not self.payload.settled:
            while self.payload.working:
                time.sleep(0.001)
            self.payload.collect()
            self._advance(self.now_us)

    def _advance(self, time_us):
        for arrival in self.spacecraft.advance(time_us):
            self.arrivals.append(arrival)
            self.reports.append(decode_telemetry(arrival.packet))
