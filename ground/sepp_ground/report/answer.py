"""The top of the page: what was found, where, and how surely."""

from collections.abc import Sequence

from qdg.emitter import Emitter, Method, Waveform
from sepp_ground.geolocation import format_place
from sepp_ground.report.content import Content, Truth
from sepp_ground.report.drawing import colour
from sepp_ground.report.markup import Html, image, section, table, tag
from sepp_ground.report.pictures import Pictures
from sepp_ground.timeline import Topic
from sepp_ground.wording import axes_of, length, percent, position, rounded

_DOUBTFUL_MIRROR = 0.05
_METHODS = {Method.DOPPLER: "its Doppler curve", Method.PHASE: "phase difference alone: coarse"}


def badge(index: int) -> Html:
    return tag("span.badge", str(index + 1), style=f"background:{colour(index)}")


def headline(content: Content) -> list[str]:
    """In parts, each of which a line should not break."""
    found, where = content.answer, "" if content.located else " on board"
    if len(found) == 1:
        return [f"One emitter found{where},", f"at {position(found[0])}"]
    if found:
        return [f"{len(found)} emitters found{where}"]
    return ["No emitter found" if content.located else "No fix in this run"]


def summary(content: Content) -> Html:
    """One or two sentences under the headline."""
    found = content.answer
    if not found:
        text = "No downlinked bins were searched, and no fix came from the payload."
        if content.located:
            text = (
                "No signal in the kept bins fits a place that was searched. That does not rule "
                "out an emitter that was too weak, silent at the time, or outside the band."
            )
        return tag("p.summary", text)
    first, axes = found[0], tag("span.whole", axes_of(found[0].ellipse95))
    opening = f"The strongest is at {position(first)}. " if len(found) > 1 else ""
    doubt = None
    if first.mirror and first.mirror.probability >= _DOUBTFUL_MIRROR:
        doubt = (
            f" With a chance of {percent(first.mirror.probability)}, it is at its mirror instead."
        )
    return tag("p.summary", opening, "Its 95% ellipse has semi-axes of ", axes, ".", doubt)


def tiles(content: Content) -> Html | None:
    figures: list[tuple[str, str, bool]] = []
    if (located := content.located) and content.passes:
        passes, count = len(content.passes), located.acquisition_count
        where = "one pass" if passes == 1 else f"{passes} passes"
        figures.append((f"{count:,}", f"acquisition{'s' * (count != 1)} in {where}", True))
        if sent := located.downlink_bytes:
            budget = content.budget_bytes
            of = f", of a budget of {rounded(budget, 'B')}" if budget else ""
            figures.append((rounded(sent, "B"), f"downlinked{of}", True))
    if content.located and content.truth:
        found = sum(truth.emitter_index is not None for truth in content.truth)
        wrong = sum(truth.on_wrong_side for truth in content.truth)
        if len(content.truth) == found == 1:
            text = "from the simulated truth" + ", on the wrong side" * wrong
            figures.append((length(content.truth[0].miss_m), text, not wrong))
        else:
            text = "simulated emitters found" + f", {wrong} on the wrong side" * (wrong > 0)
            figures.append((f"{found} of {len(content.truth)}", text, not wrong))
    if checks := [entry.ok for entry in content.timeline if entry.topic is Topic.CHECK]:
        figures.append((f"{sum(checks)} of {len(checks)}", "checks passed", all(checks)))
    cells = (
        tag("div" if ok else "div.bad", tag("b", value), tag("span", text))
        for value, text, ok in figures
    )
    return tag("div.tiles", *cells) if figures else None


def overview(content: Content, pictures: Pictures) -> Html | None:
    """The map beside the strongest fix, then any maps of passes elsewhere."""
    if not pictures.maps:
        return None
    cards = [
        tag("figure.card", image(pictures.png[name], "Map of the search"), _legend(content))
        for name in pictures.maps
    ]
    if content.answer:
        cards.insert(1, _fix_card(content, pictures, 0))
    elif len(content.passes) == 1:
        caption = tag("figcaption", "A steady carrier would draw a falling S-shaped curve here.")
        cards.append(
            tag("figure.card", image(pictures.png["pass-1-bins"], "All kept bins"), caption)
        )
    return tag("div.hero", *cards)


def all_fixes(content: Content, pictures: Pictures) -> Html | None:
    if len(content.emitters) < 2:
        return None
    cards = (_fix_card(content, pictures, index) for index in range(1, len(content.emitters)))
    return section(
        "All fixes", "Strongest first.", _table(content.emitters), tag("div.grid", *cards)
    )


def onboard_fixes(content: Content) -> Html | None:
    lead = "The payload's own search, as its telemetry reported it."
    return section("Located on board", lead, _table(content.onboard)) if content.onboard else None


def against_truth(content: Content) -> Html | None:
    """A lone emitter that was found has its comparison beside its close-up already."""
    if content.truth is None or content.located is None:
        return None
    matched = {truth.emitter_index for truth in content.truth}
    spare = [index for index in range(len(content.emitters)) if index not in matched]
    if not spare and matched <= {0}:
        return None
    rows: list[tuple[str, ...]] = [
        (
            truth.name,
            format_place(truth.lat_deg, truth.lon_deg),
            "none" if truth.emitter_index is None else badge(truth.emitter_index),
            _verdict(truth),
        )
        for truth in content.truth
    ]
    rows += [("none", "", badge(index), "matches no simulated emitter") for index in spare]
    return section(
        "Against the simulated truth",
        "The search never saw these places. They were compared with the fixes afterwards.",
        tag("div.card", table("stacking", ("Emitter", "True position", "Fix", "Miss"), rows)),
    )


def _table(emitters: Sequence[Emitter]) -> Html:
    rows = (
        (
            badge(index),
            position(emitter),
            axes_of(emitter.ellipse95),
            _signal(emitter),
            f"{emitter.snr_db:.1f} dB",
            percent(emitter.mirror.probability) if emitter.mirror else "ruled out",
        )
        for index, emitter in enumerate(emitters)
    )
    headings = ("Emitter", "Position", "95% semi-axes", "Signal", "SNR", "Mirror")
    return tag("div.card", table("stacking", headings, rows))


def _verdict(truth: Truth) -> str:
    if truth.emitter_index is None:
        return "not found"
    verdict = f"{length(truth.miss_m)}, {'inside' if truth.held else 'outside'} the ellipse"
    if truth.mirror_miss_m is None:
        return verdict
    return f"{verdict}, and {length(truth.mirror_miss_m)} from its mirror"


def _signal(emitter: Emitter) -> str:
    carrier = f"{emitter.carrier_hz / 1e6:.4f}\N{NO-BREAK SPACE}MHz"
    if emitter.waveform is Waveform.CW:
        return f"CW at {carrier}"
    width = rounded(emitter.bandwidth_hz, "Hz")
    return f"{emitter.waveform.replace('_', ' ').capitalize()}, {width} wide, at {carrier}"


def _fix_card(content: Content, pictures: Pictures, index: int) -> Html:
    emitter, name = content.answer[index], f"Emitter {index + 1}"
    doubt = f" ± {emitter.height_sigma_m:.0f}" if content.located else ""
    facts = {
        "95% ellipse": f"{axes_of(emitter.ellipse95)}, at {emitter.ellipse95.azimuth_deg:.0f}°",
        "Height": f"{emitter.height_m:.0f}{doubt} m over WGS 84",
        "Signal": tag(
            "span", f"{_signal(emitter)}, ", tag("span.whole", f"{emitter.snr_db:.0f} dB")
        ),
        "Mirror": "ruled out",
    }
    if mirror := emitter.mirror:
        place = position(mirror)
        facts["Mirror"] = f"{percent(mirror.probability)}, at {place}"
    facts["Placed by"] = _METHODS[emitter.method]
    if truth := content.truth_of(index):
        facts["Simulated truth"] = f"{truth.name}: {_verdict(truth)}"
    return tag(
        "article.card",
        tag("h3", badge(index), position(emitter)),
        image(pictures.png[f"emitter-{index + 1}"], f"Close-up of {name} and its ellipse"),
        tag("dl", *(tag("div", tag("dt", key), tag("dd", text)) for key, text in facts.items())),
    )


def _legend(content: Content) -> Html:
    shown = content.answer
    keys = {
        "fix": "fix" if shown else None,
        "mirror": "its mirror" if any(e.mirror for e in shown) else None,
        "track": "satellite" if content.passes else None,
        "truth": "simulated truth" if content.truth else None,
    }
    items = (tag("span", tag(f"i.{kind}"), text) for kind, text in keys.items() if text)
    ruled_out = any(emitter.mirror is None for emitter in content.emitters)
    note = "A glow with no ring is a mirror that the fit ruled out." if ruled_out else None
    return tag("figcaption.legend", *items, tag("span", note) if note else None)
