"""The payload's FIX reports as emitters. What a report does not carry is NaN."""

import math
from collections.abc import Mapping
from typing import Any

from qdg.ellipse import Ellipse
from qdg.emitter import Emitter, Method, Mirror, Waveform

_UNKNOWN = Ellipse(math.nan, math.nan, math.nan)


def onboard_emitter(fix: Mapping[str, Any]) -> Emitter:
    lat_deg, lon_deg, chance = (fix[f"mirror_{k}"] for k in ("lat_deg", "lon_deg", "probability"))
    plain = ("lat_deg", "lon_deg", "height_m", "carrier_hz", "snr_db", "bandwidth_hz")
    return Emitter(
        **{name: fix[name] for name in plain},
        ellipse95=Ellipse(fix["semi_major_m"], fix["semi_minor_m"], fix["azimuth_deg"]),
        mirror=Mirror(lat_deg, lon_deg, chance, _UNKNOWN) if chance else None,
        waveform=Waveform(fix["waveform"]),
        method=Method(fix["method"]),
        height_sigma_m=math.nan,
        phase_offset_deg=None,
    )


def has_ellipse(place: Emitter | Mirror) -> bool:
    """The mirror of an on-board fix has none."""
    return not math.isnan(place.ellipse95.semi_major_m)
