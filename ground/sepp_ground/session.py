"""One session of operations: its times, waits, faults and fixes. A failure raises `RunError`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

from qdg.emitter import Emitter
from qdg.errors import InputError, RunError, warn
from qdg.io.text.decoding import printable
from qdg.problem import SearchSettings
from qdg.utc import format_utc, format_utc_s
from sepp_ground.anchors import Anchors, PassPredictor
from sepp_ground.assembly import Product, assemble
from sepp_ground.commanding import Commander
from sepp_ground.geolocation import Located, locate_products
from sepp_ground.station import Station
from sepp_ground.time_expressions import MAX_SPAN_S, Moment, Pass, format_span
from sepp_ground.timeline import Entry, Topic
from sepp_ground.verification import LateCommandError, Tracked
from sepp_ground.wording import band_of, fix_line
from sepp_protocol.fields import Value
from sepp_protocol.layout import Layout
from sepp_protocol.mission import Report

if TYPE_CHECKING:
    from qdg.io.orbit.reader import OrbitFile
    from qdg.search import MapPasses

ONE_ORBIT = "one orbit cannot serve several satellites: leave it out, or write `on NAME: locate`"
_OF_A_CONTACT = (
    "SCIENCE",
    "IQ",
    "PRODUCT_SENT",
    "PACKETS_RESENT",
    "CONTACT_STARTED",
    "CONTACT_ENDED",
)


@dataclass(frozen=True)
class LocateOptions:
    products: Sequence[int] | Literal["all"] | None = None
    height_m: float | None = None
    orbit: "OrbitFile | None" = None
    orbit_sigma_m: float | None = None
    settings: SearchSettings = field(default_factory=SearchSettings)


class Session:
    """The operations of one satellite. In a formation, the sessions share their fixes and log."""

    def __init__(
        self,
        station: Station,
        predict_passes: PassPredictor,
        map_passes: "MapPasses" = map,
        remarks_on: Callable[[Located], Sequence[str]] = lambda _: (),
        joining: "Session | None" = None,
    ) -> None:
        """`remarks_on` gives further lines for the log, once a search is over."""
        self.station, self.inbox, self.journal = station, station.inbox, station.journal
        self._map_passes, self._remarks_on = map_passes, remarks_on
        self.commander = Commander(station)
        self.start_us = station.now_us
        self.anchors = Anchors(self.start_us, predict_passes)
        self.all_located: list[Located] = joining.all_located if joining else []
        """The result of each `locate`, oldest first."""
        self.formation: list[Session] = joining.formation if joining else []
        """Every satellite's session, this one included."""
        self.formation.append(self)
        self.shared_journal = self.journal.of("")

    @property
    def name(self) -> str:
        """Of the satellite, if it is one of several."""
        return self.journal.satellite

    @property
    def last_located(self) -> Located | None:
        return self.all_located[-1] if self.all_located else None

    @property
    def now_us(self) -> int:
        return self.station.now_us

    @property
    def located(self) -> Located:
        if self.last_located is None:
            raise RunError("nothing is located yet: `locate` comes first")
        return self.last_located

    @property
    def strongest(self) -> Emitter:
        if not self.located.emitters:
            raise RunError("no emitter was found")
        return self.located.emitters[0]

    def time_us(self, moment: Moment) -> int:
        self.station.collect()
        return self.anchors.time_us(moment, self.now_us, self.station.link.status.contact_us)

    def choose_pass(self, chosen: Pass) -> None:
        for each in self.formation:
            each.anchors.chosen = chosen
        peak = f"{chosen.peak_elevation_deg:.1f}° at {format_utc_s(chosen.peak_us / 1e6)}"
        self.journal.note(self.now_us, "next pass", f"peaks {peak}")

    def wait_until(self, time_us: int) -> None:
        if time_us < self.now_us - 1_000_000:
            warn(
                f"{format_utc(time_us)} is in the past, so the wait ends at once: "
                f"the clock is at {format_utc(self.now_us)}"
            )
        if time_us > self.now_us + MAX_SPAN_S * 1_000_000:
            raise RunError(f"that is over 366 days after {format_utc(self.now_us)}: check the date")
        self.station.run_until(time_us)

    def wait_for_contact(self, timeout_us: int) -> None:
        if not self.station.run_until(self.now_us + timeout_us, lambda: self.station.in_contact):
            raise RunError(
                f"no contact began within {format_span(timeout_us)}{self._next_contact()}"
            )

    def wait_for(
        self,
        layout: Layout,
        wanted: Mapping[str, Value],
        timeout_us: int,
        sessions: Sequence["Session"],
    ) -> list[Report]:
        """One such report from each of these satellites."""
        found: dict[Session, Report] = {}

        def have_come() -> bool:
            for each in sessions:
                if each not in found and (
                    got := each.inbox.claim(layout.name, wanted, self.now_us)
                ):
                    found[each] = got
            return len(found) == len(sessions)

        if not self.station.wait(self.now_us + timeout_us, have_come):
            silent = (each for each in sessions if each not in found)
            raise RunError("; ".join(each._silence(layout, wanted, timeout_us) for each in silent))
        for each in sessions:
            each.station.tell_awaited(found[each])
        self.station.hear_out()
        for each in sessions:
            each.station.verifier.heed(found[each])
        return [found[each] for each in sessions]

    def inject(self, fault: Mapping[str, object], label: str, at_us: int | None) -> None:
        self.station.collect()
        self.inbox.note_action(self.now_us)
        self.station.verifier.aborts_are_meant |= fault["kind"] == "reboot"
        self.station.link.inject({**fault, **({"start": format_utc(at_us)} if at_us else {})})
        start_us, duration_s = at_us or self.now_us, fault.get("duration_s")
        end_us = start_us + round(duration_s * 1e6) if isinstance(duration_s, float) else None
        self.journal.add(Entry(Topic.FAULT, start_us, label, end_us=end_us))

    def locate(self, options: LocateOptions, sessions: Sequence["Session"]) -> Located:
        """One search of these satellites' products."""
        self.station.collect()
        if options.orbit and len(sessions) > 1:
            raise InputError(ONE_ORBIT)
        products, lacking = {}, []
        for each in sessions:
            try:
                products[each.name] = each._products(options)
            except RunError as error:
                lacking.append(each.journal.named(str(error)))
        if not products:
            raise RunError("; ".join(lacking))
        for reason in lacking:
            warn(f"locating without {reason}")
        with _in_script_words():
            located = locate_products(
                products,
                orbit=options.orbit,
                orbit_sigma_m=options.orbit_sigma_m,
                height_m=options.height_m,
                settings=options.settings,
                map_passes=self._map_passes,
            )
        self.all_located.append(located)
        for line in (*_lines_of(located), *self._remarks_on(located)):
            self.shared_journal.note(self.now_us, "locate", line)
        return located

    def late_failures(self) -> list[tuple[Tracked, str]]:
        """Time-tagged and started commands that would fail the session if it ended now, and why."""
        return [
            (command, each.journal.named(command.complaint))
            for each in self.formation
            for verifier in [each.station.verifier]
            for command in (*verifier.unheeded, *(c for c in verifier.open.values() if c.expected))
        ]

    def raise_late_failure(self) -> None:
        if failures := self.late_failures():
            raise LateCommandError(printable(failures[0][1]))

    def tell_loose_ends(self) -> None:
        self.station.tell_gaps()
        for command in self.station.verifier.open.values():
            if not command.expected:
                text = printable(command.loose_end(self.now_us))
                self.journal.add(Entry(Topic.NOTE, self.now_us, "unfinished", text, ok=False))
                warn(self.journal.named(text))

    def _products(self, options: LocateOptions) -> list[Product]:
        deliveries = self.inbox.deliveries
        named = deliveries.products_of_bins if options.products == "all" else options.products
        packets = []
        for number in named or [deliveries.latest_product or 0]:
            if not deliveries.science(number):
                raise RunError(
                    f"no bins {f'of product {number} ' if number else ''}have come down: "
                    "send DOWNLINK, and wait for PRODUCT_SENT"
                )
            packets += deliveries.science(number)
        for number, missing in deliveries.missing().items():
            lack = f"locating while product {number} lacks {len(missing)} of its packets"
            warn(self.journal.named(lack))
        return assemble(packets)

    def _silence(self, layout: Layout, wanted: Mapping[str, Value], timeout_us: int) -> str:
        needs_contact = layout.name in _OF_A_CONTACT or not self.station.can_command
        what, hint = layout.describe(wanted), self._next_contact() * needs_contact
        return self.journal.named(f"no {what} came within {format_span(timeout_us)}{hint}")

    def _next_contact(self) -> str:
        contact_us = self.station.link.status.contact_us
        if self.station.in_contact or contact_us is None:
            return ""
        return f"; the next contact begins at {format_utc_s(contact_us[0] / 1e6)}"


def _lines_of(located: Located) -> list[str]:
    lines = [fix_line(emitter) for emitter in located.emitters]
    for signal in located.solution.unplaced:
        lines.append(
            f"heard and not placed: {band_of(signal)}, at {signal.first_heard}: {signal.reason}"
        )
    return lines or ["no emitter"]


@contextmanager
def _in_script_words() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(str(error).replace("`orbit` FILE", "orbit=FILE to `locate`")) from None
