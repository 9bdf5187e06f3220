"""What the times of a script count from: its start, the chosen pass and the next contact."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from qdg.errors import RunError
from qdg.utc import DAY_US
from sepp_ground.time_expressions import Moment, Pass

PASS_SEARCH_DAYS = 7

PassPredictor = Callable[[float, float, int, int], Sequence[Pass]]
"""The passes over a latitude and longitude, between two times."""


@dataclass(frozen=True)
class PassFilter:
    lat_deg: float
    lon_deg: float
    min_peak_deg: float


@dataclass
class Anchors:
    start_us: int
    predict_passes: PassPredictor
    chosen: Pass | None = None

    def time_us(self, moment: Moment, now_us: int, contact_us: Sequence[int] | None) -> int:
        """`contact_us` is the start and the end of the present contact, or else of the next."""
        anchors_us = {None: 0, "now": now_us, "start": self.start_us}
        if each := self.chosen:
            anchors_us |= {
                "pass.rise": each.rise_us,
                "pass.peak": each.peak_us,
                "pass.set": each.set_us,
            }
        if contact_us:
            anchors_us |= {"contact.start": contact_us[0], "contact.end": contact_us[1]}
        if moment.anchor not in anchors_us:
            kind = str(moment.anchor).partition(".")[0]
            raise RunError(f"{moment.anchor} is unknown: no {kind} is predicted")
        return anchors_us[moment.anchor] + moment.offset_us

    def next_pass(self, wanted: PassFilter, now_us: int) -> Pass:
        """The first that peaks after both now and the chosen one."""
        after_us = max(now_us, self.chosen.peak_us if self.chosen else 0)
        for found in self.passes(wanted, after_us, after_us + PASS_SEARCH_DAYS * DAY_US):
            return found
        raise RunError(
            f"no pass peaks above {wanted.min_peak_deg:g}° there in {PASS_SEARCH_DAYS} days"
        )

    def passes(self, wanted: PassFilter, after_us: int, until_us: int) -> Iterator[Pass]:
        """Those that peak between the times. A day is predicted only when it is reached."""
        for start_us in range(after_us, until_us, DAY_US):
            end_us = min(start_us + DAY_US, until_us)
            for each in self.predict_passes(wanted.lat_deg, wanted.lon_deg, start_us, end_us):
                if (
                    start_us < each.peak_us <= end_us
                    and each.peak_elevation_deg >= wanted.min_peak_deg
                ):
                    yield each
