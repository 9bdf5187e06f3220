"""The middle of the page: the signals behind each fix, the rounds, and the bytes."""

import math
from collections.abc import Sequence

from qdg.bins import KeptBins, Kind
from sepp_ground.report.answer import badge
from sepp_ground.report.content import Content
from sepp_ground.report.markup import Html, image, section, tag
from sepp_ground.report.pictures import Pictures
from sepp_ground.wording import counted, emitter_name, percent, period, rounded

PAPER_BYTES_A_BIN = 12
_BYTES_A_SAMPLE = 4
_MOST_DECISIONS = 400
_PLOTS = {
    "doppler": "Kept bins and the fitted Doppler curve",
    "residuals": "Frequency residuals",
    "phases": "Measured and fitted phase differences",
}
_PAIR_PLOTS = {
    "delays": "Measured and fitted differences of range",
    "tdoa": "Residuals of the differences of range",
    "fdoa": "Residuals of the differences of frequency",
}


def differences(content: Content, pictures: Pictures) -> Html | None:
    rows = []
    for index, pair in pictures.pairs:
        first, second = map(content.satellite, pair.pass_indices)
        title = f"{emitter_name(index, content.emitters[index])}, {second} less {first}"
        name = f"emitter-{index + 1}-pair"
        plots = (image(pictures.png[f"{name}-{plot}"], text) for plot, text in _PAIR_PLOTS.items())
        rows.append(tag("article.card", tag("h3", badge(index), title), tag("div.trio", *plots)))
    lead = (
        "Two satellites heard the same signal at once. Its delay between them, shown as a "
        "difference of range, puts the emitter on a line of equal delay. The maps draw some of "
        "those lines, which cross at the fix."
    )
    return section("Between satellites", lead, *rows) if rows else None


def signals(content: Content, pictures: Pictures) -> Html | None:
    rows = []
    for index, track in pictures.signals:
        name = f"emitter-{index + 1}-pass-{track.pass_index + 1}"
        title = emitter_name(index, content.emitters[index])
        if len(content.passes) > 1:
            title += f", {content.pass_name(track.pass_index)}"
        plots = (image(pictures.png[f"{name}-{plot}"], text) for plot, text in _PLOTS.items())
        rows.append(tag("article.card", tag("h3", badge(index), title), tag("div.trio", *plots)))
    lead = (
        "Dots are measured, and lines are what the fix predicts. A good fix leaves residuals of "
        "the oscillator's wander, with no trend. Grey bins belong to other emitters or to noise."
    )
    if len(rows) < (count := sum(len(emitter.tracks) for emitter in content.emitters)):
        lead += f" Of {count:,} detections, these are the best of the first emitters in the list."
    return section("The signals", lead, *rows) if rows else None


def cancellation(content: Content, pictures: Pictures) -> Html | None:
    blocks = []
    for index, rounds in sorted(pictures.rounds.items()):
        name, kept = f"pass-{index + 1}", content.passes[index].acquisitions
        cards = [
            _step(pictures, f"{name}-bins", "At the start", f"{_count(kept):,} bins were kept.")
        ]
        for number, one in enumerate(rounds, 1):
            if f"{name}-round-{number}" not in pictures.png:
                break
            power = _power(one.removed)
            text = (
                f"Cancelling emitter {one.emitter_index + 1} took {_count(one.removed):,} bins, "
                f"and {percent(power / (power + _power(one.left) or 1))} of the power still there."
            )
            cards.append(_step(pictures, f"{name}-round-{number}", f"Round {number}", text))
        if rounds:
            text = f"{_count(rounds[-1].left):,} bins belong to no reported emitter."
            cards.append(_step(pictures, f"{name}-left", "At the end", text))
        if len(content.passes) > 1:
            blocks.append(tag("h3", _pass_title(content, index)))
        blocks.append(tag("div.grid", *cards))
    if not content.emitters:
        return section("Kept bins", None, *blocks) if blocks[1:] else None
    lead = (
        "The search finds an emitter, takes its bins away, and looks again. Each map is the SNR at "
        "that emitter's carrier in what was left: an acquisition draws an arc, and the arcs cross "
        "at the emitter and at its mirror."
    )
    return section("Rounds of cancellation", lead, *blocks) if blocks else None


def decisions(content: Content) -> Html | None:
    lines = content.located.solution.decisions if content.located else ()
    if not lines:
        return None
    title = counted(len(lines), "decision")
    if len(lines) > _MOST_DECISIONS:
        title = f"The first {_MOST_DECISIONS} of {title}. fixes.json has them all"
    items = tag("ul", *(tag("li", line) for line in lines[:_MOST_DECISIONS]))
    return section(
        "The search's decisions",
        "Why each detection was merged with another, kept apart or rejected.",
        tag("div.card", tag("details", tag("summary", title), items)),
    )


def downlink(content: Content) -> Html | None:
    if not (content.located and (sent := content.located.downlink_bytes)):
        return None
    kept = [bins for observation in content.passes for bins in observation.acquisitions]
    sizes = {
        "Their I/Q samples, at 16 bits": sum(map(_sample_bytes, kept)),
        "Budget": content.budget_bytes,
        f"Their {_count(kept):,} bins at {PAPER_BYTES_A_BIN} bytes": PAPER_BYTES_A_BIN
        * _count(kept),
        "Packets received": sent,
    }
    known = {name: size for name, size in sizes.items() if size}
    decades = math.log10(max(known.values())) - 1
    bars = []
    for name, size in sorted(known.items(), key=lambda pair: -pair[1]):
        kind = {"Packets received": "i.sent", "Budget": "i.budget"}.get(name, "i")
        bar = tag(kind, style=f"width:{max(0.01, (math.log10(size) - 1) / decades):.1%}")
        bars.append(
            tag("div", tag("span", name), tag("span.bar", bar), tag("b", rounded(size, "B")))
        )
    lead = f"The search used {sent:,} bytes of science packets, headers included"
    if content.budget_bytes:
        lead += f": {percent(sent / content.budget_bytes)} of the budget"
    return section("Bytes", f"{lead}. Bars are logarithmic.", tag("div.card.bars", *bars))


def _pass_title(content: Content, index: int) -> str:
    return f"{content.pass_title(index)}: {period(*content.passes[index].span_s)}"


def _step(pictures: Pictures, name: str, title: str, text: str) -> Html:
    caption = tag("figcaption", tag("b", title), text)
    return tag("figure.card", image(pictures.png[name], title), caption)


def _count(acquisitions: Sequence[KeptBins]) -> int:
    return sum(map(len, acquisitions))


def _power(acquisitions: Sequence[KeptBins]) -> float:
    return sum(float(bins.power.sum(dtype=float)) for bins in acquisitions)


def _sample_bytes(bins: KeptBins) -> int:
    channels = 1 if bins.kind is Kind.SINGLE else 2
    return (bins.grid.frame_count + 1) * bins.grid.hop * channels * _BYTES_A_SAMPLE
