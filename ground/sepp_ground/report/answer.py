"""The top of the page: what was found, where, and how surely."""

from qdg.emitter import Emitter, Waveform
from sepp_ground import wording
from sepp_ground.report.content import Content, Truth
from sepp_ground.report.drawing import colour
from sepp_ground.report.markup import Html, image, section, tag
from sepp_ground.report.pairs import has_delays
from sepp_ground.report.pictures import SMALL, Pictures
from sepp_ground.summary import findings
from sepp_ground.surface import probably_moves, surface_of
from sepp_ground.timeline import Topic
from sepp_ground.wording import axes_of, counted, length, percent, position, rounded

_DOUBTFUL_MIRROR = 0.05
_NARROW_MAP = "(max-width: 520px), (min-width: 761px) and (max-width: 960px)"
"""The screens on which the style sheet leaves a map under 500 pixels."""


def badge(index: int) -> Html:
    return tag("span.badge", str(index + 1), style=f"background:{colour(index)}")


def headline(content: Content) -> list[str]:
    """In parts, each of which a line should not break."""
    found = content.answer
    unplaced = content.unplaced if content.located else content.onboard_unplaced
    where = "" if content.located else " on board"
    if len(found) == 1 and not wording.is_beacon(found[0]):
        return [f"One emitter found{where}, at", position(found[0])]
    if where and found and content.onboard_search_count > 1:
        # Each search stands alone, so several of its fixes may be of one emitter.
        return [f"{counted(len(found), 'fix', 'fixes')} made on board"]
    if found or unplaced:
        return [findings(found, () if found else unplaced) + where]
    if content.located and (content.onboard or content.onboard_unplaced):
        heard = findings(content.onboard, content.onboard_unplaced)
        return ["No fix on the ground,", f"but on board {heard}"]
    searched = content.located or content.onboard_search_count
    return [f"No emitter found{where}" if searched else "No fix in this run"]


def summary(content: Content) -> Html:
    """A few sentences under the headline."""
    unplaced = len(content.unplaced) + len(content.onboard_unplaced)
    if not content.answer:
        text = "No downlinked bins were searched, and no fix came from the payload."
        if unplaced or content.onboard:
            text = "The band was not clear. What was heard is listed below."
        elif content.located or content.onboard_search_count:
            text = (
                "No signal in the kept bins fits a place that was searched. That does not rule "
                "out an emitter that was too weak, silent at the time, or outside the band."
            )
        return tag("p.summary", text)
    first = content.answer[content.order[0]]
    parts: list[str] = []
    if len(content.answer) > 1:
        parts += ["The strongest is at ", tag("span.whole", f"{position(first)}."), " "]
    parts += ["Its 95% ellipse has semi-axes of ", tag("span.whole", axes_of(first.ellipse95))]
    if steady := first.ellipse95_steady:
        parts += [", or ", tag("span.whole", axes_of(steady)), f" {wording.STEADY}"]
    parts.append(".")
    if first.mirror and (chance := first.mirror.probability) >= _DOUBTFUL_MIRROR:
        parts.append(f" With a chance of {percent(chance)}, it is at its mirror instead.")
    if unplaced:
        parts += [" ", tag("b", f"Heard but not placed: {counted(unplaced, 'signal')}.")]
    return tag("p.summary", *parts)


def tiles(content: Content) -> Html | None:
    figures: list[tuple[str, str, bool]] = []
    if (located := content.located) and content.passes:
        passes, count = len(content.passes), located.acquisition_count
        where = "one pass" if passes == 1 else f"{passes:,} passes"
        figures.append((f"{count:,}", f"acquisition{'s' * (count != 1)} in {where}", True))
        if sent := located.downlink_bytes:
            budget = content.budget_bytes
            of = f", of a budget of {rounded(budget, 'B')}" if budget else ""
            figures.append((rounded(sent, "B"), f"downlinked{of}", True))
    if content.located and content.truth:
        found = sum(truth.found for truth in content.truth)
        wrong = sum(truth.on_wrong_side for truth in content.truth)
        if len(content.truth) == 1 and content.truth[0].emitter_index is not None:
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
    """A lone map stands beside the strongest fix. Several stand beside each other."""
    if not pictures.maps:
        return None
    cards = [_map_card(content, pictures, name) for name in pictures.maps]
    if len(cards) > 1:
        left_out = f"{counted(pictures.maps_left_out, 'more region')}: see fixes.kml."
        note = tag("p.note", left_out) if pictures.maps_left_out else None
        return tag("div.maps", *cards, note)
    if content.answer:
        cards.append(_fix_card(content, pictures, content.order[0]))
    elif len(content.passes) == 1 and not content.unplaced:
        caption = tag("figcaption", "A steady carrier would draw a falling S-shaped curve here.")
        cards.append(
            tag("figure.card", image(pictures.png["pass-1-bins"], "All kept bins"), caption)
        )
    return tag("div.hero", *cards)


def close_ups(content: Content, pictures: Pictures) -> Html | None:
    """Of the fixes that do not stand beside the map."""
    shown = pictures.close_ups[len(pictures.maps) == 1 :]
    if not shown:
        return None
    lead = None
    if len(pictures.close_ups) < len(content.answer):
        lead = f"Of the first {len(pictures.close_ups)} in the list. fixes.kml has every ellipse."
    cards = (_fix_card(content, pictures, index) for index in shown)
    return section("Close-ups", lead, tag("div.grid", *cards))


def verdict(truth: Truth) -> str:
    if truth.emitter_index is None:
        miss_m = truth.onboard_miss_m
        return "not found" if miss_m is None else f"{length(miss_m)}, from a fix made on board"
    text = f"{length(truth.miss_m)}, {'inside' if truth.held else 'outside'} the ellipse"
    if truth.mirror_miss_m is None:
        return text
    return f"{text}, and {length(truth.mirror_miss_m)} from its mirror"


def signal_of(emitter: Emitter) -> str:
    name = wording.waveform_name(emitter.waveform)
    carrier = f"{emitter.carrier_hz / 1e6:.4f}\N{NO-BREAK SPACE}MHz"
    if emitter.waveform is Waveform.CW:
        return f"{name} at {carrier}"
    width = rounded(emitter.bandwidth_hz, "Hz")
    return f"{name[0].upper()}{name[1:]}, {width} wide, at {carrier}"


def sea_caution(content: Content) -> str | None:
    numbers = [
        str(index + 1)
        for index, emitter in enumerate(content.answer)
        if probably_moves(emitter) and (not content.located or content.located.held_still(index))
    ]
    name = "Each of emitters" if len(numbers) > 1 else "Emitter"
    return f"{name} {', '.join(numbers)}: {wording.MAY_MOVE}" if numbers else None


def _fix_card(content: Content, pictures: Pictures, index: int) -> Html:
    emitter = content.answer[index]
    facts = {"95% ellipse": wording.shape_of(emitter.ellipse95)}
    if emitter.ellipse95_steady:
        facts["If steady"] = wording.shape_of(emitter.ellipse95_steady)
    facts["Lies"] = surface_of(emitter).phrase
    facts["Height"] = wording.height_of(emitter)
    facts["Signal"] = tag(
        "span", f"{signal_of(emitter)}, ", tag("span.whole", f"{emitter.snr_db:.0f} dB")
    )
    if emitter.drift_hz_s is not None:
        facts["Drift"] = wording.drift_of(emitter.drift_hz_s)
    facts["Mirror"] = "ruled out"
    if mirror := emitter.mirror:
        surface = surface_of(emitter, mirror).phrase
        facts["Mirror"] = f"{percent(mirror.probability)}, at {position(mirror)}, {surface}"
    facts["Placed by"] = wording.method_name(emitter.method)
    if truth := content.truth_of(index):
        facts["Simulated truth"] = f"{truth.name}: {verdict(truth)}"
    name = wording.emitter_name(index, emitter)
    return tag(
        "article.card",
        tag("h3", badge(index), position(emitter)),
        image(pictures.png[f"emitter-{index + 1}"], f"Close-up of {name} and its ellipse"),
        tag("dl", *(tag("div", tag("dt", key), tag("dd", text)) for key, text in facts.items())),
    )


def _map_card(content: Content, pictures: Pictures, name: str) -> Html:
    shown = content.answer
    keys = {
        "fix": "fix" if shown else None,
        "mirror": "its mirror" if any(e.mirror for e in shown) else None,
        "track": "satellite, with times in UTC" if content.passes else None,
        "delay": "equal delay" if any(map(has_delays, shown)) else None,
        "truth": "simulated truth" if content.truth else None,
    }
    items = (tag("span", tag(f"i.{kind}"), text) for kind, text in keys.items() if text)
    ruled_out = name in pictures.glowing and any(e.mirror is None for e in content.emitters)
    note = "A glow with no ring is a mirror that the fit ruled out." if ruled_out else None
    if any(has_delays(e) and e.mirror is None for e in content.emitters):
        note = "A crossing or a glow with no ring is a mirror that the fit ruled out."
    narrow = (_NARROW_MAP, pictures.png[name + SMALL])
    return tag(
        "figure.card",
        image(pictures.png[name], "Map of the search", narrow),
        tag("figcaption.legend", *items, tag("span", note) if note else None),
    )
