"""The end of the page: the timeline, as lanes and as a list."""

from collections.abc import Sequence

from qdg.utc import DAY_US, format_utc
from sepp_ground.report.markup import Html, section, table, tag
from sepp_ground.timeline import Entry, Topic
from sepp_ground.wording import period

_LANES = {
    Topic.COMMAND: "Commands",
    Topic.CONTACT: "Contacts",
    Topic.EVENT: "Events",
    Topic.FAULT: "Faults",
    Topic.CHECK: "Checks",
}
_MOST_OPEN_ROWS, _MOST_ROWS = 60, 2000
_LEAST_FOLDED_RUN = 4


def timeline(entries: Sequence[Entry]) -> Html | None:
    if not entries:
        return None
    start_us = min(entry.time_us for entry in entries)
    end_us = max(start_us + 1_000_000, *(entry.time_us for entry in entries))
    dated = start_us // DAY_US != end_us // DAY_US
    lanes = [
        tag("div", tag("span", name), tag("div.lane", *dict.fromkeys(marks)))
        for topic, name in _LANES.items()
        if (marks := [_mark(e, start_us, end_us) for e in entries if e.topic is topic])
    ]
    ticks = (_clock(start_us + (end_us - start_us) * n // 2, dated) for n in range(3))
    scale = tag("div", tag("span"), tag("div.ticks", *(tag("span", tick) for tick in ticks)))
    runs = _runs(entries)
    # A long list keeps all of its trouble.
    shown = [run for at, run in enumerate(runs) if at < _MOST_ROWS or not run[0].ok]
    listing = table("log", ("UTC", "Kind", "What happened"), (_row(run, dated) for run in shown))
    if len(runs) > _MOST_OPEN_ROWS:
        title = f"All {len(entries):,} entries"
        if len(shown) < len(runs):
            title = f"The first {_MOST_ROWS:,} entries, and every failure. The log has the rest"
        listing = tag("details", tag("summary", title), listing)
    lead = f"{period(start_us / 1e6, end_us / 1e6)}, on the mission's clock. Trouble is in red."
    return section("Timeline", lead, tag("div.card", tag("div.lanes", *lanes, scale), listing))


def _clock(time_us: int, dated: bool) -> str:
    return format_utc(time_us)[5 if dated else 11 : 19].replace("T", " ")


def _mark(entry: Entry, start_us: int, end_us: int) -> Html:
    left = (entry.time_us - start_us) / (end_us - start_us)
    right = (min(entry.end_us or entry.time_us, end_us) - start_us) / (end_us - start_us)
    place = f"left:{left:.1%};width:{max(right - left, 0):.1%}"
    return tag(f"i.{entry.topic if entry.ok else 'bad'}", style=place, title=entry.label)


def _runs(entries: Sequence[Entry]) -> list[list[Entry]]:
    """An event that repeats, such as one for each acquisition, takes a single row."""
    runs: list[list[Entry]] = []
    for entry in entries:
        last = runs[-1][-1] if runs else entry
        same = (last.topic, last.label, last.ok) == (Topic.EVENT, entry.label, entry.ok)
        if runs and same and entry.topic is Topic.EVENT:
            runs[-1].append(entry)
        else:
            runs.append([entry])
    return [
        part
        for run in runs
        for part in ([run] if len(run) >= _LEAST_FOLDED_RUN else [[entry] for entry in run])
    ]


def _row(run: Sequence[Entry], dated: bool) -> tuple[str, str, str]:
    first, last = run[0], run[-1]
    detail = first.detail
    if len(run) > 1:
        detail = f"{len(run):,} times, the last at {_clock(last.time_us, dated)}: {last.detail}"
    kind = tag(
        f"span.kind.{first.topic if first.ok else 'bad'}", first.topic + " !" * (not first.ok)
    )
    what = tag("span", tag("code", first.label), " ", tag("span.detail", detail))
    return _clock(first.time_us, dated), kind, what
