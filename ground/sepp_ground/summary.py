"""A result as text for the terminal."""

from collections.abc import Iterator, Sequence

from qdg.emitter import Emitter, Method, PassRecord, Unplaced, Waveform
from qdg.io.text.decoding import printable
from sepp_ground import wording
from sepp_ground.surface import probably_moves, surface_of
from sepp_ground.wording import counted, format_place, period_of, waveform_name

_MOST_LINES = 24
"""Of one emitter's passes, and of the signals that were not placed."""


def findings(emitters: Sequence[Emitter], unplaced: Sequence[Unplaced]) -> str:
    """A clause such as "2 emitters found". It says "No emitter found" only if none was heard."""
    beacons = sum(map(wording.is_beacon, emitters))
    found = [counted(len(emitters) - beacons, "emitter")] * (len(emitters) > beacons)
    found += [counted(beacons, "DME beacon")] * (beacons > 0)
    clauses = [f"{' and '.join(found)} found"] if found else []
    if unplaced:
        clauses.append(f"{counted(len(unplaced), 'signal')} heard but not placed")
    return ", and ".join(clauses) or "No emitter found"


def listing_order(emitters: Sequence[Emitter]) -> list[int]:
    """Strongest first, but with DME beacons after all the others."""
    return sorted(range(len(emitters)), key=lambda index: wording.is_beacon(emitters[index]))


def describe(title: str, emitter: Emitter, *, held_still: bool, by_pass: bool) -> str:
    """`held_still` tells that the fit took the emitter to be at rest."""
    surface = surface_of(emitter)
    rows = [
        ("position", f"{format_place(emitter.lat_deg, emitter.lon_deg)}, {surface.phrase}"),
        ("height", wording.height_of(emitter)),
        ("95% ellipse", f"semi-axes {wording.shape_of(emitter.ellipse95)}"),
    ]
    if steady := emitter.ellipse95_steady:
        rows.append(("if steady", f"semi-axes {wording.shape_of(steady)}, {wording.STEADY}"))
    rows.append(("signal", _signal(emitter)))
    if emitter.drift_hz_s is not None:
        rows.append(("drift", wording.drift_of(emitter.drift_hz_s)))
    rows.append(("mirror", _mirror(emitter)))
    if held_still and probably_moves(emitter):
        rows.append(("caution", wording.MAY_MOVE))
    if emitter.first_heard and emitter.last_heard:
        share = f", {wording.heard_in(emitter)}" if by_pass else ""
        rows.append(("heard", period_of(emitter.first_heard, emitter.last_heard) + share))
    if by_pass:
        rows += _pass_rows(emitter.passes)
    return "\n".join([title, *(f"  {name:<13}{text}" for name, text in rows)])


def describe_unplaced(title: str, signals: Sequence[Unplaced]) -> str:
    strongest = sorted(signals, key=lambda signal: -signal.snr_db)[:_MOST_LINES]
    lines = [
        f"  {wording.band_of(signal)}, SNR {signal.snr_db:.1f} dB, "
        f"{period_of(signal.first_heard, signal.last_heard)}: {printable(signal.reason)}"
        for signal in sorted(strongest, key=lambda signal: signal.first_heard)
    ]
    if weaker := len(signals) - len(strongest):
        lines.append(f"  and {weaker:,} weaker, which --json lists")
    return "\n".join([title, *lines])


def _signal(emitter: Emitter) -> str:
    parts = [waveform_name(emitter.waveform), f"{emitter.carrier_hz / 1e6:.6f} MHz"]
    if emitter.waveform is not Waveform.CW:
        parts.append(f"{wording.rounded(emitter.bandwidth_hz, 'Hz')} wide")
    parts.append(f"SNR {emitter.snr_db:.1f} dB")
    if emitter.method is not Method.DOPPLER:
        parts.append(f"located by {wording.method_name(emitter.method)}")
    return ", ".join(parts)


def _mirror(emitter: Emitter) -> str:
    if not (mirror := emitter.mirror):
        return "ruled out"
    place, surface = format_place(mirror.lat_deg, mirror.lon_deg), surface_of(emitter, mirror)
    return f"{place}, {surface.phrase}, probability {mirror.probability:.2g}"


def _pass_rows(records: Sequence[PassRecord]) -> Iterator[tuple[str, str]]:
    if (earlier := len(records) - _MOST_LINES) > 0:
        yield "", f"{counted(earlier, 'earlier pass', 'earlier passes')}, which --json lists"
    for record in records[-_MOST_LINES:]:
        heard = "nothing heard"
        if record.snr_db is not None:
            waveform = f"{waveform_name(record.waveform)}, " if record.waveform else ""
            heard = f"{waveform}SNR {record.snr_db:.1f} dB"
        yield f"pass {record.pass_index + 1}", f"{period_of(record.start, record.end)}: {heard}"
