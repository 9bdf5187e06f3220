"""report.html: one file, with no script and nothing to fetch."""

from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from sepp_ground.report import activity, answer, evidence, history, housekeeping, listing
from sepp_ground.report.atlas import CREDIT
from sepp_ground.report.content import Content
from sepp_ground.report.markup import Html, tag
from sepp_ground.report.pictures import Pictures
from sepp_ground.timeline import Topic
from sepp_ground.wording import SIMULATED, period

_STYLE_PATH = Path(__file__).with_name("style.css")
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MOST_OPEN_NOTICES, _MOST_NOTICES = 4, 300


def document(title: str, header: Sequence[Html | None], main: Html, credit: str) -> str:
    """A whole page in the house style."""
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("link", rel="icon", href="data:,"),
        tag("title", title),
        tag("style", Html(_STYLE_PATH.read_text(encoding="utf-8"))),
    )
    footer = tag("footer", f"Made by sepp-qdg {version('sepp-qdg')}. {credit}")
    body = tag("body", tag("header", tag("div", *header)), main, footer)
    return f"<!doctype html>\n{tag('html', head, body, lang='en')}\n"


def report_html(content: Content, pictures: Pictures) -> str:
    headline = answer.headline(content)
    heading = tag("h1", *(piece for part in headline for piece in (tag("span.whole", part), " ")))
    assumptions = tag("p.assumptions", content.assumptions) if content.assumptions else None
    header = [_origin(content), heading, answer.summary(content), assumptions]
    warnings = [*dict.fromkeys(content.warnings), *filter(None, [answer.sea_caution(content)])]
    unplaced = listing.unplaced(content, pictures)
    main = tag(
        "main",
        _notices("bad", "Trouble in this run", _failures(content)),
        _notices("warning", "Warnings", warnings),
        listing.emitters(content),
        None if content.answer else unplaced,
        answer.overview(content, pictures),
        activity.activity(content),
        unplaced if content.answer else None,
        listing.beacons(content),
        listing.onboard_fixes(content),
        listing.against_truth(content),
        answer.close_ups(content, pictures),
        evidence.differences(content, pictures),
        evidence.signals(content, pictures),
        evidence.cancellation(content, pictures),
        evidence.decisions(content),
        evidence.downlink(content),
        housekeeping.payload_state(content),
        history.timeline(content.timeline),
    )
    title = " ".join(headline) + " (simulated)" * content.simulated
    return document(title, [*header, answer.tiles(content)], main, CREDIT if pictures.maps else "")


def _origin(content: Content) -> Html:
    times_s = [time_s for observation in content.passes for time_s in observation.span_s]
    times_s = times_s or [entry.time_us / 1e6 for entry in content.timeline]
    return tag(
        "p.origin",
        tag("span.simulated", "Simulation") if content.simulated else None,
        tag("span", period(min(times_s), max(times_s))) if times_s else None,
        tag("span", SIMULATED) if content.simulated else None,
        tag("span", "The orbit is made up.") if content.made_up_orbit else None,
    )


def _failures(content: Content) -> list[str]:
    failed = [entry for entry in content.timeline if not entry.ok]
    if len(failed) > 1 and failed[-1].topic is Topic.NOTE and failed[-2].detail:
        # The note of a script's failure repeats its cause, and adds the line.
        failed = [e for e in failed if e is not failed[-2] or e.detail not in failed[-1].detail]
    return list(dict.fromkeys(": ".join(filter(None, (e.title, e.detail))) for e in failed))


def _notices(kind: str, title: str, lines: list[str]) -> Html | None:
    """Long lists fold, so that the map stays near the top."""
    if not lines:
        return None
    items = [tag("li", line) for line in lines[:_MOST_NOTICES]]
    if len(lines) > _MOST_NOTICES:
        items.append(tag("li", f"and {len(lines) - _MOST_NOTICES:,} that are not shown"))
    first, rest = items[:_MOST_OPEN_NOTICES], items[_MOST_OPEN_NOTICES:]
    folded = tag("summary", f"{len(lines) - len(first):,} more")
    more = tag("details", folded, tag("ul", *rest)) if rest else None
    return tag(f"aside.{kind}", tag("b", title), tag("ul", *first), more)
