"""How results are worded, alike in the terminal, the log and the report."""

import math

from qdg.ellipse import Ellipse
from qdg.emitter import Emitter, Method, Mirror, Unplaced, Waveform
from qdg.io.text.quantities import format_quantity
from qdg.utc import format_utc, parse_utc_us

SIMULATED = "The signals come from a simulator, and tell nothing of any real place."
STEADY = "if both oscillators are TCXOs or better"
ONBOARD_ASSUMPTIONS = (
    "On-board fixes assume what the payload's parameters emitter_speed, attitude_sigma, "
    "emitter_oscillator and receiver_oscillator say."
)
MAY_MOVE = (
    "at sea, unless on an islet, it probably moves, and the ellipse does not allow for that: "
    "give --emitter-speed, or emitter_speed= in a script"
)

_ACRONYMS = (Waveform.CW, Waveform.BPSK, Waveform.QPSK, Waveform.DME)
_METHODS = {
    Method.DOPPLER: "its Doppler curve",
    Method.PHASE: "phase difference alone",
    Method.TDOA: "time and frequency differences between satellites",
    Method.FDOA: "frequency differences between satellites",
}


def rounded(value: float, unit: str) -> str:
    """Three figures and a unit."""
    return format_quantity(float(f"{value:.3g}"), unit)


def length(metres: float) -> str:
    return rounded(round(metres, 0 if metres >= 10 else 1), "m")


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or f'{noun}s'}"


def percent(share: float) -> str:
    """Never 0% or 100% of something that is neither."""
    if 0 < share < 0.001:
        return "under 0.1%"
    if 0.999 < share < 1:
        return "over 99.9%"
    return f"{share:.1%}" if 0 < min(share, 1 - share) < 0.1 else f"{share:.0%}"


def format_place(lat_deg: float, lon_deg: float, decimals: int = 5) -> str:
    north, east = "SN"[int(lat_deg >= 0)], "WE"[int(lon_deg >= 0)]
    return f"{abs(lat_deg):.{decimals}f}° {north}  {abs(lon_deg):.{decimals}f}° {east}"


def position(place: Emitter | Mirror) -> str:
    """With no decimals that a wide ellipse makes meaningless."""
    minor_m = place.ellipse95.semi_minor_m
    decimals = 5 if minor_m < 1e3 else 3 if minor_m < 2e4 else 2
    return format_place(place.lat_deg, place.lon_deg, decimals)


def axes_of(ellipse: Ellipse) -> str:
    return f"{length(ellipse.semi_major_m)} × {length(ellipse.semi_minor_m)}"


def shape_of(ellipse: Ellipse) -> str:
    return f"{axes_of(ellipse)}, azimuth {ellipse.azimuth_deg:.0f}°"


def height_of(emitter: Emitter) -> str:
    """An on-board fix does not report the height's error."""
    doubt = "" if math.isnan(emitter.height_sigma_m) else f" ± {emitter.height_sigma_m:.0f}"
    return f"{emitter.height_m:.0f}{doubt} m above the ellipsoid"


def waveform_name(waveform: Waveform) -> str:
    return waveform.upper() if waveform in _ACRONYMS else waveform.replace("_", " ")


def method_name(method: Method) -> str:
    return _METHODS[method]


def drift_of(drift_hz_s: float) -> str:
    return f"{drift_hz_s:+.3g} Hz/s against the receiver"


def band_of(signal: Unplaced) -> str:
    edges = dict.fromkeys(f"{hz / 1e6:.4f}" for hz in (signal.low_hz, signal.high_hz))
    return f"{' to '.join(edges)} MHz"


def is_beacon(emitter: Emitter) -> bool:
    """Aviation's DME shares the L5 band by right, so it is listed apart from the jammers."""
    return emitter.waveform is Waveform.DME


def emitter_name(index: int, emitter: Emitter) -> str:
    return f"{'DME beacon' if is_beacon(emitter) else 'Emitter'} {index + 1}"


def fix_line(emitter: Emitter) -> str:
    """The place, its ellipses and its mirror."""
    place = format_place(emitter.lat_deg, emitter.lon_deg)
    text = f"{'DME beacon at ' * is_beacon(emitter)}{place}, semi-axes {axes_of(emitter.ellipse95)}"
    if emitter.ellipse95_steady:
        text += f" ({axes_of(emitter.ellipse95_steady)} if steady)"
    if not (mirror := emitter.mirror):
        return f"{text}, mirror ruled out"
    place = format_place(mirror.lat_deg, mirror.lon_deg)
    return f"{text}, or with probability {mirror.probability:.2g} at its mirror, {place}"


def period(start_s: float, end_s: float) -> str:
    start, end = (
        format_utc(int(time_s) * 10**6)[:19].replace("T", " ") for time_s in (start_s, end_s)
    )
    return f"{start} UTC" if start == end else f"{start} to {end.removeprefix(start[:11])} UTC"


def period_of(start: str, end: str) -> str:
    """Between two ISO 8601 times."""
    return period(parse_utc_us(start) / 1e6, parse_utc_us(end) / 1e6)


def heard_in(emitter: Emitter) -> str:
    """Out of the passes that had its site in sight."""
    heard = emitter.heard_pass_count
    return f"in {heard:,} of {counted(len(emitter.passes), 'pass', 'passes')}"
