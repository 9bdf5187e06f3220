"""The telemetry that has come down, sorted for waits and checks."""

from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Hashable, Mapping
from itertools import chain, groupby
from operator import attrgetter

from qdg.errors import InputError
from sepp_ground.deliveries import Deliveries
from sepp_ground.gaps import Gaps
from sepp_protocol.fields import Value
from sepp_protocol.link.client import Arrival
from sepp_protocol.mission import NOTICES, Report, decode_telemetry
from sepp_protocol.pus import APID

MAX_UNCLAIMED = 10_000
"""For each kind of report. Past it, the oldest can no longer end a wait."""
_REMEMBERED_PACKETS = 50_000
MAX_HISTORY = 100_000
"""Of housekeeping reports, and of changes of mode. Past it, the oldest go."""
_OF_A_SEARCH = ("FIX", "FIX_DETAIL", "UNPLACED", "GEOLOCATED")
_STORED = {*NOTICES, "HOUSEKEEPING"}

# These tell the present state, so an old one must not end a wait.
_PERISHABLE = ("HOUSEKEEPING", "CONTACT_STARTED", "CONTACT_ENDED")
_FRESH_US = 1_000_000
_OUTDATED_BY_ACTION = ("BOOTED", "MODE_CHANGED")
CUC_TICK_US = 16
_MADE = attrgetter("time_us")


class Inbox:
    def __init__(self, start_us: int = 0) -> None:
        self.deliveries = Deliveries()
        self.gaps = Gaps(start_us)
        self.counts: Counter[str] = Counter()
        self.latest: dict[str, Report] = {}
        self.damaged_count = 0
        self._unclaimed: defaultdict[str, deque[tuple[int, Report]]] = defaultdict(
            lambda: deque(maxlen=MAX_UNCLAIMED)
        )
        self._action_us = 0
        self._recent: OrderedDict[Hashable, None] = OrderedDict()
        self.search_reports: list[Report] = []
        """The reports of every search on board, in the order of their arrival."""
        self._history: dict[str, deque[Report]] = {
            name: deque(maxlen=MAX_HISTORY) for name in ("HOUSEKEEPING", "MODE_CHANGED")
        }

    @property
    def housekeeping(self) -> list[Report]:
        """Oldest first, whatever the order of arrival."""
        return sorted(self._history["HOUSEKEEPING"], key=_MADE)

    @property
    def modes(self) -> list[tuple[int, str]]:
        """The time of each change of mode that the ground knows of, and the new mode."""
        told = sorted(chain(*self._history.values()), key=_MADE)
        runs = groupby(told, key=lambda report: report.values["mode"])
        return [(next(reports).time_us, mode) for mode, reports in runs]

    @property
    def latest_mode(self) -> Report | None:
        """The newest report that tells the payload's mode."""
        told = filter(None, map(self.latest.get, ("MODE_CHANGED", "HOUSEKEEPING")))
        return max(told, key=_MADE, default=None)

    def take(self, arrival: Arrival) -> Report | None:
        """File a packet. Returns None for a damaged one, or for the link's copy of an earlier."""
        if not self._is_new(arrival.packet):
            return None
        try:
            report = decode_telemetry(arrival.packet)
            self.deliveries.take(report, arrival.packet)
        except InputError:
            self.damaged_count += 1
            return None
        if report.layout.apid == APID:
            self.gaps.take(report.header.sequence_count, arrival.time_us)
        # The packet store sends old reports again, under new sequence counts. Each counts once.
        content = report.name, report.time_us, report.header.data
        if report.name in _STORED and not self._is_new(content):
            return report
        self.counts[report.name] += 1
        self._unclaimed[report.name].append((arrival.time_us, report))
        if report.time_us >= self.latest.get(report.name, report).time_us:
            self.latest[report.name] = report
        if report.name in self._history:
            self._history[report.name].append(report)
        if report.name in _OF_A_SEARCH:
            self.search_reports.append(report)
        return report

    def claim(self, name: str, wanted: Mapping[str, Value], now_us: int) -> Report | None:
        """The oldest report with these values that has not ended a wait yet."""
        waiting = self._unclaimed[name]
        while name in _PERISHABLE and waiting and waiting[0][0] < now_us - _FRESH_US:
            waiting.popleft()
        for position, (_, report) in enumerate(waiting):
            outdated = name in _OUTDATED_BY_ACTION and report.time_us < self._action_us
            if not outdated and wanted.items() <= report.values.items():
                del waiting[position]
                return report
        return None

    def note_action(self, now_us: int) -> None:
        """A command or a fault is on its way: `wait for BOOTED` now means the next boot."""
        self._action_us = now_us - CUC_TICK_US

    def _is_new(self, mark: Hashable) -> bool:
        if mark in self._recent:
            return False
        self._recent[mark] = None
        if len(self._recent) > _REMEMBERED_PACKETS:
            self._recent.popitem(last=False)
        return True
