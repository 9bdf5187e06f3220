"""The script of `sepp demo`: examples/nominal-pass.sepp, at the times of the scenario's plan."""

from qdg.utc import format_utc
from sepp.operations.timing import snippet_s
from sepp_sim.scenario import Scenario

_MINUTE_US = 60_000_000
_PROCESSING_US = 15_000_000


def demo_script(scenario: Scenario) -> str:
    plan = scenario.plan
    stored_us = plan.start_us + round(plan.span_s * 1e6) + _PROCESSING_US
    capture = f"count={plan.count} period={plan.period_s:.12g}s duration={plan.duration_s:.12g}s"
    snippet = f" snippet={snippet_s(scenario):.3g}s" if scenario.companions else ""
    return f"""\
PING
SET downlink_budget=760kB{snippet}
at {format_utc(plan.start_us)} ACQUIRE {capture}
wait until {format_utc(stored_us + -stored_us % _MINUTE_US)}
DOWNLINK
wait for contact
wait for PRODUCT_SENT timeout=10min
locate
check miss <= 1km
"""
