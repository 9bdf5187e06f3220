"""The payload's capacities, and the limits that its housekeeping is judged by."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, cast

from sepp_protocol.database.parameters import PARAMETERS
from sepp_protocol.database.telemetry import REPORTS

MAX_SCHEDULED = 1000
MAX_PRODUCTS = 1000
MAX_QUEUED_PACKETS = 100_000

Severity = Literal["warning", "critical"]
_HOUSEKEEPING = next(layout for layout in REPORTS if layout.name == "HOUSEKEEPING").fields
_DEFAULT_STORAGE_BYTES = cast(int, next(p for p in PARAMETERS if p.name == "storage_limit").default)


@dataclass(frozen=True)
class Limit:
    """A number is out of limits from these values up, and a choice when it equals one."""

    advice: str
    warning: int | str | None = None
    critical: int | str | None = None

    @property
    def thresholds(self) -> dict[Severity, int | str]:
        """The mildest first."""
        both: dict[Severity, int | str | None] = {
            "warning": self.warning,
            "critical": self.critical,
        }
        return {severity: value for severity, value in both.items() if value is not None}


def _of_capacity(capacity: int, advice: str) -> Limit:
    return Limit(advice, warning=capacity * 80 // 100, critical=capacity * 95 // 100)


HOUSEKEEPING_LIMITS = {
    "mode": Limit("no science is made or sent until STANDBY", critical="safe"),
    "commands_scheduled": _of_capacity(MAX_SCHEDULED, "the schedule is nearly full"),
    "products": _of_capacity(MAX_PRODUCTS, "the catalogue is nearly full, so DELETE products"),
    "storage_used": _of_capacity(
        _DEFAULT_STORAGE_BYTES, "storage is nearly full, so DELETE products"
    ),
    "packets_queued": _of_capacity(MAX_QUEUED_PACKETS, "the downlink queue is nearly full"),
    "packets_dropped": Limit("reports were lost on board, so try LOG_RETRIEVE", warning=1),
    "overruns": Limit("acquisitions were skipped, so lengthen the period", warning=1),
}


@dataclass(frozen=True)
class Violation:
    name: str
    """Of the housekeeping field."""
    severity: Severity
    text: str
    """The value, the limit and what it means, for a log."""


def limit_violations(
    housekeeping: Mapping[str, Any], storage_limit: int | None = None
) -> list[Violation]:
    """The values of a HOUSEKEEPING report that are out of limits, each at its worst severity.

    The limits of `storage_used` are shares of the parameter `storage_limit`, which the report
    does not hold. Give its value if it is not the default.
    """
    limits = dict(HOUSEKEEPING_LIMITS)
    if storage_limit is not None:
        limits["storage_used"] = _of_capacity(storage_limit, limits["storage_used"].advice)
    found = {}
    for name, limit in limits.items():
        value, shown = housekeeping[name], _HOUSEKEEPING[name].format
        for severity, threshold in limit.thresholds.items():
            is_choice = isinstance(threshold, str)
            if value == threshold if is_choice else value >= threshold:
                bound = "" if is_choice else f" ({severity} from {shown(threshold)})"
                text = f"{name} is {shown(value)}{bound}: {limit.advice}"
                found[name] = Violation(name, severity, text)
    return list(found.values())
