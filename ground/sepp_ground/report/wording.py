"""Numbers as a reader wants them: three figures and a unit."""

import re

from qdg.ellipse import Ellipse
from qdg.emitter import Emitter, Mirror
from qdg.io.text.quantities import format_quantity
from qdg.utc import format_utc
from sepp_ground.geolocation import format_place


def rounded(value: float, unit: str) -> str:
    return format_quantity(float(f"{value:.3g}"), unit)


def length(metres: float) -> str:
    return rounded(round(metres, 0 if metres >= 10 else 1), "m")


def axes_of(ellipse: Ellipse) -> str:
    return f"{length(ellipse.semi_major_m)} × {length(ellipse.semi_minor_m)}"


def position(place: Emitter | Mirror) -> str:
    """With no decimals that a wide ellipse makes meaningless."""
    minor_m = place.ellipse95.semi_minor_m
    decimals = 5 if minor_m < 1e3 else 3 if minor_m < 2e4 else 2
    text = format_place(place.lat_deg, place.lon_deg)
    return re.sub("[0-9.]+", lambda number: f"{float(number[0]):.{decimals}f}", text)


def percent(share: float) -> str:
    """Never 0% or 100% of something that is neither."""
    if 0 < share < 0.001:
        return "under 0.1%"
    if 0.999 < share < 1:
        return "over 99.9%"
    return f"{share:.1%}" if 0 < min(share, 1 - share) < 0.1 else f"{share:.0%}"


def period(start_s: float, end_s: float) -> str:
    start, end = (
        format_utc(int(time_s) * 10**6)[:19].replace("T", " ") for time_s in (start_s, end_s)
    )
    return f"{start} to {end.removeprefix(start[:11])} UTC"
