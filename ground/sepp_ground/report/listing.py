"""The page's lists: emitters, beacons, what was not placed, and the simulated truth."""

from collections.abc import Sequence

from qdg.emitter import Emitter, Unplaced
from sepp_ground import wording
from sepp_ground.report.answer import badge, signal_of, verdict
from sepp_ground.report.content import Content
from sepp_ground.report.markup import Html, image, section, table, tag, two_lines
from sepp_ground.report.pictures import Pictures
from sepp_ground.surface import surface_of
from sepp_ground.wording import axes_of, format_place, percent, position

_MOST_ROWS = 150
_STEADY = f"“If steady” is the ellipse {wording.STEADY}."


def emitters(content: Content) -> Html | None:
    """A lone fix from one pass needs no list: its card says it all."""
    jammers = [(n, e) for n, e in enumerate(content.answer) if not wording.is_beacon(e)]
    if not jammers or max(len(content.answer), len(content.passes)) < 2:
        return None
    title = "Emitters" if content.located else "Located on board"
    return section(title, f"Strongest first. {_STEADY}", _table(jammers))


def beacons(content: Content) -> Html | None:
    found = [(n, e) for n, e in enumerate(content.answer) if wording.is_beacon(e)]
    lead = "These send the pulses of aviation's distance-measuring equipment, which uses this band."
    return section("DME beacons", lead, _table(found)) if found else None


def onboard_fixes(content: Content) -> Html | None:
    """Beside the ground's fixes. Without those, they lead the page."""
    if not (content.located and content.onboard):
        return None
    lead = "The payload's own searches, as its telemetry reported them."
    return section("Located on board", lead, _table(list(enumerate(content.onboard))))


def unplaced(content: Content, pictures: Pictures) -> Html | None:
    signals = [(content.pass_name(signal.pass_index), signal) for signal in content.unplaced]
    signals += [("on board", signal) for signal in content.onboard_unplaced]
    if not signals:
        return None
    signals.sort(key=lambda pair: -pair[1].snr_db)
    headings = ("Search", "Band", "Heard", "SNR", "Reason")
    rows = (_unplaced_row(*pair) for pair in signals[:_MOST_ROWS])
    spectrograms = [
        tag("figure.card", image(pictures.png[name], "Spectrogram, with unplaced signals boxed"))
        for name in pictures.spectrograms
    ]
    return section(
        "Heard but not placed",
        "These signals were in the band, and the search could not say where they came from.",
        tag("div.card", table("stacking", headings, rows), _rest(len(signals), "unplaced.csv")),
        tag("div.grid", *spectrograms) if spectrograms else None,
    )


def against_truth(content: Content) -> Html | None:
    """A lone emitter that was found has its comparison beside its close-up already."""
    if content.truth is None or not (content.located or content.onboard):
        return None
    matched = {n for truth in content.truth for n in (truth.emitter_index, *truth.further_indices)}
    spare = [index for index in range(len(content.answer)) if index not in matched]
    if not spare and matched <= {0}:
        return None
    rows: list[tuple[str, ...]] = [
        (
            truth.name,
            format_place(truth.lat_deg, truth.lon_deg),
            "none"
            if truth.emitter_index is None
            else tag("span.badges", *map(badge, (truth.emitter_index, *truth.further_indices))),
            verdict(truth),
        )
        for truth in content.truth
    ]
    rows += [("none", "", badge(n), "matches no simulated emitter") for n in spare[:_MOST_ROWS]]
    return section(
        "Against the simulated truth",
        "The search never saw these places. They were compared with the fixes afterwards.",
        tag("div.card", table("stacking", ("Emitter", "True position", "Fix", "Miss"), rows)),
    )


def _table(numbered: Sequence[tuple[int, Emitter]]) -> Html:
    headings = ("Emitter", "Position", "95% semi-axes", "Signal", "Heard (UTC)", "Mirror")
    rows = (_row(index, emitter) for index, emitter in numbered[:_MOST_ROWS])
    return tag("div.card", table("stacking", headings, rows), _rest(len(numbered), "fixes.csv"))


def _row(index: int, emitter: Emitter) -> tuple[str, ...]:
    steady, mirror, drift_hz_s = emitter.ellipse95_steady, emitter.mirror, emitter.drift_hz_s
    drift = "" if drift_hz_s is None else f", drifting {drift_hz_s:+.3g} Hz/s"
    heard = ""
    if emitter.first_heard and emitter.last_heard:
        span = wording.period_of(emitter.first_heard, emitter.last_heard)
        heard = two_lines(
            _unbroken(span.removesuffix(" UTC").replace(" to ", "  to "), "  "),
            wording.heard_in(emitter) if len(emitter.passes) > 1 else None,
        )
    return (
        badge(index),
        two_lines(_unbroken(position(emitter), "  "), surface_of(emitter).phrase),
        two_lines(
            tag("span.nowrap", axes_of(emitter.ellipse95)),
            _unbroken(f"{axes_of(steady)}  if steady", "  ") if steady else None,
        ),
        two_lines(signal_of(emitter), f"SNR {emitter.snr_db:.1f} dB{drift}"),
        heard,
        two_lines(percent(mirror.probability), surface_of(emitter, mirror).phrase)
        if mirror
        else tag("span.nowrap", "ruled out"),
    )


def _unbroken(text: str, gap: str) -> Html:
    """A line may break only at the gap."""
    return tag(
        "span", *(piece for part in text.split(gap) for piece in (tag("span.nowrap", part), " "))
    )


def _unplaced_row(search: str, signal: Unplaced) -> tuple[str, ...]:
    heard = wording.period_of(signal.first_heard, signal.last_heard)
    return search, wording.band_of(signal), heard, f"{signal.snr_db:.1f} dB", signal.reason


def _rest(count: int, file_name: str) -> Html | None:
    text = f"These are the first {_MOST_ROWS} of {count:,}. {file_name} has them all."
    return tag("p.caption", text) if count > _MOST_ROWS else None
