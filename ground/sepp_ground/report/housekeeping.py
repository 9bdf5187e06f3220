"""The payload's state over time: a CSV, and plots of its storage, its queue and its modes."""

from collections.abc import Callable, Sequence

from qdg.utc import format_utc
from sepp_ground.report.content import Content, PayloadHistory
from sepp_ground.report.exports import csv_text, simulated_cell
from sepp_ground.report.lanes import TimeAxis, lane
from sepp_ground.report.markup import Html, section, tag
from sepp_ground.wording import counted, rounded
from sepp_protocol.mission import Report

_COLUMNS = 500
"""A plot's width in its own units. Each column shows the greatest value that fell in it."""
_HEIGHT = 100
_PLOTS: dict[str, tuple[str, Callable[[int], str]]] = {
    "storage_used": ("Storage", lambda size: rounded(size, "B")),
    "packets_queued": ("Downlink queue", lambda count: counted(count, "packet")),
    "commands_scheduled": ("Schedule", lambda count: counted(count, "command")),
}


def housekeeping_csv(content: Content) -> str:
    """One row for each report, under the names of the packet's fields."""
    told = [(report, each.satellite) for each in content.payloads for report in each.housekeeping]
    told.sort(key=lambda pair: pair[0].time_us)
    names, mark = list(told[0][0].values), simulated_cell(content)
    several = len(content.payloads) > 1
    rows = (
        [
            format_utc(round(report.time_us, -3)),
            *[satellite] * several,
            *(report.values[name] for name in names),
            mark,
        ]
        for report, satellite in told
    )
    return csv_text([["time", *["satellite"] * several, *names, "simulated"], *rows])


def payload_state(content: Content) -> Html | None:
    payloads = [each for each in content.payloads if each.housekeeping or each.modes]
    if not payloads:
        return None
    reports = [report for each in payloads for report in each.housekeeping]
    times_us = [time_us for each in payloads for time_us, _ in each.modes]
    times_us += [each.time_us for each in reports] + [each.time_us for each in content.timeline]
    axis = TimeAxis(min(times_us), max(times_us))
    lead = "No housekeeping came down, so only the modes are known."
    if reports:
        lead = (
            f"From {counted(len(reports), 'housekeeping report')}, which housekeeping.csv holds. "
            "Each value stands until the next report, so a peak between two is not seen."
        )
    title = "The payloads" if payloads[1:] else "The payload"
    return section(title, lead, *(_card(axis, each) for each in payloads))


def _card(axis: TimeAxis, payload: PayloadHistory) -> Html:
    reports, modes = payload.housekeeping, payload.modes
    lanes = [_plot(axis, reports, name) for name in _PLOTS if reports]
    ends_us = [*(time_us for time_us, _ in modes[1:]), axis.end_us]
    spans = dict.fromkeys(
        tag(f"i.mode.{mode}", style=axis.place(start_us, end_us))
        for (start_us, mode), end_us in zip(modes, ends_us, strict=False)
        if mode != "standby"
    )
    seen = dict.fromkeys(mode for _, mode in modes)
    key = (tag("span", tag(f"i.mode.{mode}"), mode) for mode in seen)
    heading = tag("h3", payload.satellite) if payload.satellite else None
    chart = axis.chart(*lanes, lane("Mode", *spans))
    return tag("div.card", heading, chart, tag("p.caption.legend", *key))


def _plot(axis: TimeAxis, reports: Sequence[Report], name: str) -> Html:
    """A step plot from zero to the greatest value."""
    title, word = _PLOTS[name]
    columns: dict[int, list[int]] = {}
    for report in reports:
        column = round(_COLUMNS * axis.share(report.time_us))
        columns.setdefault(column, []).append(report.values[name])
    most = max(map(max, columns.values()))

    def y(value: int) -> int:
        return round(_HEIGHT * (1 - value / (most or 1)))

    steps = "".join(f"H{x}V{y(max(values))}V{y(values[-1])}" for x, values in columns.items())
    left = min(columns)
    area = tag("path.area", d=f"M{left} {_HEIGHT}{steps}V{_HEIGHT}")
    line = tag("path.line", d=f"M{left} {y(columns[left][0])}{steps}")
    box = f"0 0 {_COLUMNS} {_HEIGHT}"
    plot = tag(
        "svg", area, line, viewBox=box, preserveAspectRatio="none", role="img", aria_label=title
    )
    return lane(tag("span", title, tag("small", f"0 to {word(most)}")), plot, tall=True)
