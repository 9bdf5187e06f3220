"""The payload's own searches, from its reports. What a report does not carry is NaN or None."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from qdg.ellipse import Ellipse
from qdg.emitter import Emitter, Method, Mirror, Unplaced, Waveform
from qdg.utc import format_utc
from sepp_protocol.mission import Report

_UNKNOWN = Ellipse(math.nan, math.nan, math.nan)
_AXES = ("semi_major_m", "semi_minor_m", "azimuth_deg")

Values = Mapping[str, Any]


@dataclass(frozen=True)
class OnboardSearch:
    """One GEOLOCATE, as far as its reports have come down."""

    product: int
    fixes: list[dict[str, Any]]
    """The values of each FIX with those of its FIX_DETAIL, strongest first."""
    unplaced: list[Unplaced]
    """Their `pass_index` is 0: the payload does not report it."""

    @property
    def emitters(self) -> list[Emitter]:
        return [onboard_emitter(fix) for fix in self.fixes]


def onboard_searches(reports: Iterable[Report]) -> list[OnboardSearch]:
    """Oldest first. The reports of one search share their time and product."""
    grouped: defaultdict[tuple[int, int], list[Report]] = defaultdict(list)
    for report in reports:
        grouped[report.time_us, report.values["product"]].append(report)
    return [_search(product, grouped[time_us, product]) for time_us, product in sorted(grouped)]


def onboard_emitter(fix: Values) -> Emitter:
    """From a FIX, or from an entry of `OnboardSearch.fixes`."""
    lat_deg, lon_deg, chance = (fix[f"mirror_{k}"] for k in ("lat_deg", "lon_deg", "probability"))
    plain = ("lat_deg", "lon_deg", "height_m", "carrier_hz", "snr_db", "bandwidth_hz")
    emitter = Emitter(
        **{name: fix[name] for name in plain},
        ellipse95=Ellipse(*(fix[name] for name in _AXES)),
        mirror=Mirror(lat_deg, lon_deg, chance, _UNKNOWN) if chance else None,
        waveform=Waveform(fix["waveform"]),
        method=Method(fix["method"]),
        height_sigma_m=math.nan,
        phase_offset_deg=None,
        drift_hz_s=fix.get("drift_hz_s"),
        first_heard=fix.get("first_heard"),
        last_heard=fix.get("last_heard"),
    )
    if not fix.get("steady_semi_major_m"):
        return emitter
    return replace(emitter, ellipse95_steady=Ellipse(*(fix[f"steady_{name}"] for name in _AXES)))


def has_ellipse(place: Emitter | Mirror) -> bool:
    """The mirror of an on-board fix has none."""
    return not math.isnan(place.ellipse95.semi_major_m)


def _search(product: int, reports: list[Report]) -> OnboardSearch:
    def named(name: str) -> list[Values]:
        return [report.values for report in reports if report.name == name]

    fixes = {fix["emitter"]: dict(fix) for fix in named("FIX")}
    for detail in named("FIX_DETAIL"):
        # A detail whose FIX was lost has no place to go with.
        if fix := fixes.get(detail["emitter"]):
            fix |= {**detail, **_times(detail), "drift_hz_s": detail["drift_hz_s"] or None}
    unplaced = [
        Unplaced(
            pass_index=0,
            **{name: signal[name] for name in ("low_hz", "high_hz", "snr_db", "reason")},
            **_times(signal),
        )
        for signal in named("UNPLACED")
    ]
    return OnboardSearch(product, [fixes[rank] for rank in sorted(fixes)], unplaced)


def _times(values: Values) -> dict[str, Any]:
    """To the millisecond, since a packet's times are in steps of 15 µs."""
    return {name: format_utc(round(values[name], -3)) for name in ("first_heard", "last_heard")}
