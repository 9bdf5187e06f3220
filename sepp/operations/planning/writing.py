"""A plan as a script, as a summary and as JSON."""

import textwrap
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from qdg.io.text.decoding import printable
from qdg.utc import format_utc, format_utc_s
from sepp.operations.planning.opportunities import Opportunity, Satellite, Target
from sepp.operations.planning.resources import (
    HOUSEKEEPING_S,
    MARGIN_US,
    ContactPlan,
    Observation,
    Series,
)
from sepp.operations.planning.selection import ENOUGH, TOO_LOW, Plan
from sepp_ground.wording import counted

_WIDTH = 100


def script_text(plan: Plan, preamble: Sequence[str]) -> str:
    """One script for all the plan's satellites. `preamble` opens its first comment."""
    used = [
        (satellite, each)
        for satellite, contacts in plan.contacts.items()
        for each in contacts
        if each.uplinked or each.downlinked
    ]
    used.sort(key=lambda pair: pair[1].contact.rise_us)
    lines, waited_us = _comment(*preamble, "", *summary_lines(plan)), 0
    ready: list[Satellite] = []
    for satellite, each in used:
        lines += ["", *_comment(_whose(plan, satellite) + _contact_text(each))]
        if not each.uplinked:
            continue
        # Another satellite's commands may outlast so short a wait. These then wait by themselves.
        if each.contact.rise_us > waited_us + MARGIN_US:
            # Rounded up, so that the contact has begun.
            lines.append(f"wait until {format_utc_s(each.contact.rise_us // 10**6 + 1)}")
            waited_us = each.contact.rise_us
        commands = [] if satellite in ready else _settings(plan, satellite)
        commands += [line for one in each.uplinked for line in _commands(one, plan.limits.series)]
        lines += _addressed(plan, [satellite], commands)
        ready += [satellite] * (satellite not in ready)
    end_us = max(each.contact.set_us for _, each in used)
    lines.append(f"wait until {format_utc_s(end_us // 10**6)}")
    lines += _addressed(plan, ready, ["resend missing", "locate product=all"])
    if told := [
        f"{_whose(plan, each.satellite)}{_pass_text(each)}: {why}"
        for each, why in _worth_telling(plan)
    ]:
        lines += ["", *_comment("Left out:", *told)]
    return "\n".join(lines) + "\n"


def summary_lines(plan: Plan) -> list[str]:
    times = f"from {format_utc_s(plan.start_us / 1e6)} to {format_utc_s(plan.end_us / 1e6)}"
    lines = [f"{counted(plan.series_count, 'observation')} {times}"]
    for target in plan.targets:
        passes = plan.passes_of(target)
        sides = Counter(each.side for each in passes)
        where = "".join(f", {count} to the {side}" for side, count in sorted(sides.items()))
        if plan.named:
            together = {each for each in plan.escorts.values() if each.target is target}
            where += f", {len(together)} with several satellites"
        lines.append(f"{target.name}: {counted(len(passes), 'pass', 'passes')}{where}")
        lines += [f"  {count} left out: {why}" for why, count in reasons(plan, target).items()]
    return [printable(line) for line in lines]


def reasons(plan: Plan, target: Target) -> Counter[str]:
    return Counter(why for each, why in plan.left_out.items() if each.target is target)


def plan_json(plan: Plan) -> dict[str, Any]:
    return {
        "start": format_utc(plan.start_us),
        "end": format_utc(plan.end_us),
        "observations": [
            {
                "start": format_utc(observation.start_us),
                "end": format_utc(observation.start_us + plan.limits.series.span_us),
                "satellite": observation.serves[0].satellite.name,
                "center_hz": observation.center_hz,
                "passes": [_pass_json(each) for each in observation.serves],
            }
            for observation in plan.observations
        ],
        "left_out": [_pass_json(each) | {"reason": why} for each, why in plan.left_out.items()],
    }


def _pass_json(each: Opportunity) -> dict[str, Any]:
    return {
        "satellite": each.satellite.name,
        "target": each.target.name,
        "peak": format_utc_s(each.peak_us / 1e6),
        "peak_elevation_deg": round(each.peak_elevation_deg, 2),
        "azimuth_deg": round(each.azimuth_deg, 1),
        "side": each.side,
    }


def _whose(plan: Plan, satellite: Satellite) -> str:
    return f"{satellite.name}: " * plan.named


def _addressed(plan: Plan, satellites: Sequence[Satellite], lines: Sequence[str]) -> list[str]:
    if not plan.named:
        return list(lines)
    names = ", ".join(each.name for each in satellites)
    return [f"on {names}", *(f"  {line}" for line in lines), "end"]


def _worth_telling(plan: Plan) -> Iterator[tuple[Opportunity, str]]:
    return ((each, why) for each, why in plan.left_out.items() if why not in (TOO_LOW, ENOUGH))


def _settings(plan: Plan, satellite: Satellite) -> list[str]:
    series = plan.limits.series
    return [
        f"SET downlink_budget={series.budget_bytes} "
        f"contact_budget={plan.limits.contact_budget_bytes} max_bins={series.max_bins} "
        f"storage_limit={satellite.storage_bytes} storage_policy=delete_sent",
        *[f"SET snippet={series.snippet_s:.6g}s"] * bool(series.snippet_s),
        f"HOUSEKEEPING_INTERVAL {HOUSEKEEPING_S}s",
    ]


def _commands(observation: Observation, series: Series) -> list[str]:
    start_us = observation.start_us
    capture = (
        f"count={series.count} period={series.period_s:.12g}s duration={series.duration_s:.12g}s"
    )
    tuning = (
        f"at {format_utc(observation.first_command_us)} "
        f"SET center_frequency={observation.center_hz / 1e6:.12g}MHz"
    )
    return [
        *_comment(*map(_pass_text, observation.serves)),
        *[tuning] * series.retunes,
        f"at {format_utc(start_us)} ACQUIRE {capture}",
        f"at {format_utc(start_us + series.busy_us)} DOWNLINK",
    ]


def _pass_text(each: Opportunity) -> str:
    peak = f"{each.peak_elevation_deg:.0f}° in the {each.side}"
    return f"{each.target.name}, {peak} at {format_utc_s(each.peak_us / 1e6)}"


def _contact_text(plan: ContactPlan) -> str:
    contact = plan.contact
    rise, fall = (format_utc_s(time_us / 1e6) for time_us in (contact.rise_us, contact.set_us))
    work = [
        *[f"{counted(len(plan.uplinked), 'observation')} up"] * bool(plan.uplinked),
        *[f"{counted(len(plan.downlinked), 'product')} down"] * bool(plan.downlinked),
    ]
    return f"Contact with {contact.name}, {rise} to {fall[11:]}: {', '.join(work)}"


def _comment(*lines: str) -> list[str]:
    """Names are the user's text, and must not start a line of their own."""
    wrapped = (
        textwrap.wrap(printable(line), _WIDTH - 2, subsequent_indent="    ", break_on_hyphens=False)
        for line in lines
    )
    return [f"# {part}".rstrip() for parts in wrapped for part in parts or [""]]
