"""Watches housekeeping, and logs each value as it leaves its limits and as it comes back."""

from bisect import bisect_right, insort

from sepp_ground.journal import Journal
from sepp_ground.timeline import Entry, Topic
from sepp_protocol.database.limits import limit_violations
from sepp_protocol.mission import Report


class LimitMonitor:
    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._severities: dict[str, str] = {}
        self._judged_us = 0
        self._storage_limits: list[tuple[int, int]] = []

    def note_storage_limit(self, time_us: int, size_bytes: int) -> None:
        """With its time, since housekeeping that waited for a contact comes after newer reports."""
        insort(self._storage_limits, (time_us, size_bytes))

    def judge(self, housekeeping: Report) -> None:
        time_us, values = housekeeping.time_us, housekeeping.values
        if time_us < self._judged_us:
            return
        self._judged_us = time_us
        known = bisect_right(self._storage_limits, time_us, key=lambda each: each[0])
        violations = limit_violations(values, self._storage_limits[known - 1][1] if known else None)
        before, self._severities = self._severities, {v.name: v.severity for v in violations}
        for each in violations:
            if before.get(each.name) != each.severity:
                detail = f"{each.severity}: {each.text}"
                self._journal.add(Entry(Topic.NOTE, time_us, "limit", detail, ok=False))
        for name in sorted(before.keys() - self._severities.keys()):
            value = housekeeping.layout.fields[name].format(values[name])
            self._journal.note(time_us, "limit", f"{name} is {value}, within its limits again")
