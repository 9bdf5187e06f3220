"""The end of the page: the timeline, as lanes and as a list."""

from collections.abc import Sequence

from sepp_ground.report.lanes import TimeAxis, lane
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
_MOST_FAILURES = 500
"""Beyond the rows above."""
_MARKS_A_LANE = 300
_LEAST_FOLDED_RUN = 4


def timeline(entries: Sequence[Entry]) -> Html | None:
    if not entries:
        return None
    times_us = [entry.time_us for entry in entries]
    axis = TimeAxis(min(times_us), max(times_us))
    satellites = list(dict.fromkeys(entry.satellite for entry in entries))
    lanes = [
        lane(tag("span", name, tag("small", satellite)) if satellite else name, *marks)
        for topic, name in _LANES.items()
        for satellite in satellites
        for own in [
            [each for each in entries if (each.topic, each.satellite) == (topic, satellite)]
        ]
        if (marks := _marks(axis, own))
    ]
    runs = _runs(entries)
    # A long list keeps its trouble.
    shown = runs[:_MOST_ROWS] + [run for run in runs[_MOST_ROWS:] if not run[0].ok][:_MOST_FAILURES]
    listing = table("log", ("UTC", "Kind", "What happened"), (_row(run, axis) for run in shown))
    if len(runs) > _MOST_OPEN_ROWS:
        title = f"All {len(entries):,} entries"
        if len(shown) < len(runs):
            title = f"The first {_MOST_ROWS:,} entries, and later failures. The log has the rest"
        listing = tag("details", tag("summary", title), listing)
    span = period(axis.start_us / 1e6, axis.end_us / 1e6)
    lead = f"{span}, on the mission's clock. Trouble is in red."
    return section("Timeline", lead, tag("div.card", axis.chart(*lanes), listing))


def _marks(axis: TimeAxis, entries: Sequence[Entry]) -> list[Html]:
    """Of entries that would cover one another, the first stands for all."""
    shown: dict[tuple[int, int, bool], Entry] = {}
    for entry in entries:
        span_us = entry.time_us, entry.end_us or entry.time_us
        left, right = (round(_MARKS_A_LANE * axis.share(time_us)) for time_us in span_us)
        shown.setdefault((left, right, entry.ok), entry)
    return [
        tag(
            f"i.{entry.topic if entry.ok else 'bad'}",
            style=axis.place(entry.time_us, entry.end_us or entry.time_us),
            title=entry.label,
        )
        for entry in shown.values()
    ]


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


def _row(run: Sequence[Entry], axis: TimeAxis) -> tuple[str, str, str]:
    first, last = run[0], run[-1]
    detail = first.detail
    if len(run) > 1:
        detail = f"{len(run):,} times, the last at {axis.clock(last.time_us)}: {last.detail}"
    kind = tag(
        f"span.kind.{first.topic if first.ok else 'bad'}", first.topic + " !" * (not first.ok)
    )
    what = tag(
        "span",
        tag("code", first.title if len({each.satellite for each in run}) == 1 else first.label),
        " ",
        tag("span.detail", detail),
    )
    return axis.clock(first.time_us), kind, what
