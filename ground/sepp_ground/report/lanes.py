"""Charts against time that are built of the page's own elements, so their text fits any screen."""

from dataclasses import dataclass

from qdg.utc import DAY_US, format_utc
from sepp_ground.report.markup import Html, tag


@dataclass(frozen=True)
class TimeAxis:
    start_us: int
    end_us: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "end_us", max(self.end_us, self.start_us + 1_000_000))

    def share(self, time_us: float) -> float:
        """How far along the axis a time lies, from 0 to 1."""
        return min(max((time_us - self.start_us) / (self.end_us - self.start_us), 0), 1)

    def place(self, start_us: float, end_us: float) -> str:
        """The style that lays a mark over a span."""
        left = self.share(start_us)
        return f"left:{left:.1%};width:{max(self.share(end_us) - left, 0):.1%}"

    def clock(self, time_us: int) -> str:
        """With the month and day, if the axis runs over midnight."""
        dated = self.start_us // DAY_US != self.end_us // DAY_US
        return format_utc(time_us)[5 if dated else 11 : 19].replace("T", " ")

    def chart(self, *lanes: Html) -> Html:
        span_us = self.end_us - self.start_us
        ticks = [self.clock(self.start_us + span_us * n // 4) for n in range(5)]
        if len(ticks[0]) > len("00:00:00"):
            ticks = [tick[:-3] for tick in ticks]
        scale = tag("div", tag("span"), tag("div.ticks", *(tag("span", tick) for tick in ticks)))
        return tag("div.lanes", *lanes, scale)


def lane(name: str, *marks: Html, tall: bool = False) -> Html:
    return tag("div", tag("span", name), tag("div.lane.tall" if tall else "div.lane", *marks))
