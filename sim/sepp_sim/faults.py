"""Faults, as a scenario or a script states them."""

from collections.abc import Mapping
from typing import Literal, Self

from pydantic import Field, model_validator

from sepp_sim.fields import Count, Name, Probability, Seconds, Section, UtcMicroseconds
from sepp_sim.validation import validate

FaultKind = Literal[
    "loss", "burst", "corruption", "duplicate", "delay", "outage",
    "radio", "navigation", "storage", "reboot",
]  # fmt: skip
Direction = Literal["down", "up", "both"]

_LINK_KEYS = ("start", "duration_s", "direction")
KEYS_BY_KIND: Mapping[str, tuple[str, ...]] = {
    "loss": ("probability", *_LINK_KEYS),
    "burst": ("probability", "length", *_LINK_KEYS),
    "corruption": ("probability", *_LINK_KEYS),
    "duplicate": ("probability", *_LINK_KEYS),
    "delay": ("delay_s", "jitter_s", "probability", *_LINK_KEYS),
    "outage": _LINK_KEYS,
    "radio": ("start", "duration_s"),
    "navigation": ("start", "duration_s"),
    "storage": ("start", "duration_s"),
    "reboot": ("start",),
}
_REQUIRED_KEY = {
    "loss": "probability",
    "burst": "probability",
    "corruption": "probability",
    "duplicate": "probability",
    "delay": "delay_s",
}


class Fault(Section):
    """One thing that goes wrong. By default it starts at once and never ends."""

    kind: FaultKind
    start_us: UtcMicroseconds | None = Field(default=None, alias="start")
    duration_s: Seconds | None = Field(default=None, gt=0, le=1e9)
    probability: Probability = 1.0
    """The chance that a packet is hit, or that a burst begins with it."""
    length: Count = Field(default=10, ge=1, le=1_000_000)
    """Packets lost in each burst."""
    delay_s: Seconds = Field(default=0.0, ge=0, le=86_400)
    jitter_s: Seconds = Field(default=0.0, ge=0, le=86_400)
    """A further delay, uniform up to this, which reorders packets."""
    direction: Direction = "down"
    """Which way of the link is hit. An outage hits both, unless it says otherwise."""
    satellite: Name | None = None
    """In a scenario, the satellite that has the fault. By default, every one has it."""

    @model_validator(mode="before")
    @classmethod
    def _outage_cuts_both_ways(cls, table: object) -> object:
        if isinstance(table, dict) and table.get("kind") == "outage":
            return {"direction": "both", **table}
        return table

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        allowed = KEYS_BY_KIND[self.kind]
        for name in sorted(self.model_fields_set - {"kind", "start_us", "satellite", *allowed}):
            if getattr(self, name) != Fault.model_fields[name].default:
                raise ValueError(f"a {self.kind} fault takes {', '.join(allowed)}, but no {name}")
        required = _REQUIRED_KEY.get(self.kind)
        if required and required not in self.model_fields_set:
            raise ValueError(f"a {self.kind} fault needs a value for {required}")
        return self

    @property
    def on_link(self) -> bool:
        return "direction" in KEYS_BY_KIND[self.kind]

    @property
    def end_us(self) -> int | None:
        if self.start_us is None or self.duration_s is None:
            return None
        return self.start_us + round(self.duration_s * 1e6)

    def starting_by(self, now_us: int) -> "Fault":
        """This fault, starting at `now_us` unless it names its own start."""
        return self if self.start_us is not None else self.model_copy(update={"start_us": now_us})

    def active(self, time_us: int) -> bool:
        started = self.start_us is None or self.start_us <= time_us
        return started and (self.end_us is None or time_us < self.end_us)


def parse_fault(table: Mapping[str, object]) -> Fault:
    """A fault from its keys, whose values may be text. An error raises `InputError`."""
    return validate(Fault, table)
