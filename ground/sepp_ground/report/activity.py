"""When each emitter was heard, and which passes saw its site and heard nothing."""

from qdg.emitter import Emitter, PassRecord
from qdg.utc import parse_utc_us
from sepp_ground import wording
from sepp_ground.report.answer import badge
from sepp_ground.report.content import Content
from sepp_ground.report.drawing import colour
from sepp_ground.report.lanes import TimeAxis, lane
from sepp_ground.report.markup import Html, section, table, tag

_MOST_LANES = 24
_MARKS_A_LANE = 150
"""Of each kind. More would cover one another."""
_MOST_ROWS = 1200
_LEAST_HEIGHT = 0.3


def activity(content: Content) -> Html | None:
    shown = [n for n in content.order if content.answer[n].passes][:_MOST_LANES]
    if len(content.passes) < 2 or not shown:
        return None
    spans_us = [
        (round(1e6 * a), round(1e6 * b)) for a, b in (each.span_s for each in content.passes)
    ]
    axis = TimeAxis(min(start for start, _ in spans_us), max(end for _, end in spans_us))
    peak_db = max(content.answer[index].snr_db for index in shown)
    lanes = [
        lane(badge(index), *_marks(axis, index, content.answer[index], peak_db), tall=True)
        for index in shown
    ]
    places = dict.fromkeys(axis.place(*span) for span in spans_us)
    lanes.append(lane("Passes", *(tag("i.note", style=place) for place in places)))
    lead = (
        "A bar is a pass that heard the emitter, and its height grows with the SNR. A ring is a "
        "pass that had the site in sight and heard nothing. Times are UTC."
    )
    if len(shown) < len(content.answer):
        lead += f" These are the first {len(shown)} emitters: passes.csv has them all."
    tables = (_passes(n, content.answer[n], _MOST_ROWS // len(shown)) for n in shown)
    return section("Activity", lead, tag("div.card", axis.chart(*lanes), *tables))


def _marks(axis: TimeAxis, index: int, emitter: Emitter, peak_db: float) -> list[Html]:
    marks = {}
    # The strongest comes last, and so stands for the passes that share its place.
    for record in sorted(emitter.passes, key=lambda record: record.snr_db or 0):
        start_us, end_us = parse_utc_us(record.start), parse_utc_us(record.end)
        kind, style = "i.silent", f"left:{axis.share(start_us):.1%}"
        if record.snr_db is not None:
            height = min(max(record.snr_db / max(peak_db, 1), _LEAST_HEIGHT), 1)
            kind = "i.heard"
            style = f"{axis.place(start_us, end_us)};height:{height:.0%};color:{colour(index)}"
        slot = kind, round(_MARKS_A_LANE * axis.share(start_us))
        marks[slot] = tag(kind, style=style, title=f"Pass {record.pass_index + 1}")
    return list(marks.values())


def _passes(index: int, emitter: Emitter, most: int) -> Html:
    title = f"{wording.emitter_name(index, emitter)}: heard {wording.heard_in(emitter)}"
    rows = map(_row, emitter.passes[-most:])
    rest = f"These are the last {most}. passes.csv has them all."
    return tag(
        "details",
        tag("summary", title),
        table("log", ("Pass", "UTC", "Heard"), rows),
        tag("p.caption", rest) if len(emitter.passes) > most else None,
    )


def _row(record: PassRecord) -> tuple[str, str, str]:
    heard = [
        wording.waveform_name(record.waveform) if record.waveform else None,
        None if record.carrier_hz is None else f"{record.carrier_hz / 1e6:.4f} MHz",
        "nothing" if record.snr_db is None else f"SNR {record.snr_db:.1f} dB",
    ]
    span = wording.period_of(record.start, record.end).removesuffix(" UTC")
    return str(record.pass_index + 1), span, ", ".join(filter(None, heard))
