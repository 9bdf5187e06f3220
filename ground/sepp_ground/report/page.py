"""report.html: one file, with no script and nothing to fetch."""

from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from sepp_ground.report import answer, evidence, history
from sepp_ground.report.atlas import CREDIT
from sepp_ground.report.content import Content, starts_s
from sepp_ground.report.markup import Html, tag
from sepp_ground.report.pictures import Pictures
from sepp_ground.timeline import Topic
from sepp_ground.wording import period

_STYLE_PATH = Path(__file__).with_name("style.css")
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MOST_OPEN_NOTICES = 4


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
    header = [_origin(content), heading, answer.summary(content), answer.tiles(content)]
    main = tag(
        "main",
        _notices("bad", "Trouble in this run", _failures(content)),
        _notices("warning", "Warnings", list(dict.fromkeys(content.warnings))),
        answer.overview(content, pictures),
        answer.all_fixes(content, pictures),
        answer.onboard_fixes(content),
        answer.against_truth(content),
        evidence.signals(content, pictures),
        evidence.cancellation(content, pictures),
        evidence.downlink(content),
        history.timeline(content.timeline),
    )
    title = " ".join(headline) + " (simulated)" * (content.truth is not None)
    return document(title, header, main, CREDIT if pictures.maps else "")


def _origin(content: Content) -> Html:
    times_s = [time_s for observation in content.passes for time_s in starts_s(observation)]
    times_s = times_s or [entry.time_us / 1e6 for entry in content.timeline]
    return tag(
        "p.origin",
        None if content.truth is None else tag("span.simulated", "Simulation"),
        tag("span", period(min(times_s), max(times_s))) if times_s else None,
    )


def _failures(content: Content) -> list[str]:
    failed = [entry for entry in content.timeline if not entry.ok]
    if len(failed) > 1 and failed[-1].topic is Topic.NOTE and failed[-2].detail:
        # The note of a script's failure repeats its cause, and adds the line.
        failed = [e for e in failed if e is not failed[-2] or e.detail not in failed[-1].detail]
    return list(dict.fromkeys(": ".join(filter(None, (e.label, e.detail))) for e in failed))


def _notices(kind: str, title: str, lines: list[str]) -> Html | None:
    """Long lists fold, so that the map stays near the top."""
    if not lines:
        return None
    items = [tag("li", line) for line in lines]
    first, rest = items[:_MOST_OPEN_NOTICES], items[_MOST_OPEN_NOTICES:]
    more = tag("details", tag("summary", f"{len(rest):,} more"), tag("ul", *rest)) if rest else None
    return tag(f"aside.{kind}", tag("b", title), tag("ul", *first), more)
