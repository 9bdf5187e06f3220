"""The scenario, the clock and the contact rule, as every command takes them. Light to import."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from qdg.errors import InputError
from qdg.io.text.decoding import blame

if TYPE_CHECKING:
    from sepp_sim.scenario import Scenario

CONTACTS_HELP = "What waits for a contact: science, all (also strict) or none (also permanent)."
CLOCK_HELP = "When the clock starts: a UTC time, or now."
MADE_UP_ORBIT = "The orbit is made up: no real satellite flies it at this date."
_SLOWEST, _FASTEST = 0.001, 100_000
_CONTACT_RULES = {
    "science": "science",
    **dict.fromkeys(("strict", "all", "everything"), "strict"),
    **dict.fromkeys(("permanent", "none", "nothing"), "permanent"),
}

ScenarioName = Annotated[
    str | None,
    typer.Option(
        "--scenario", metavar="F", help="A TOML file, or a built-in name. bleik unless given."
    ),
]
Assignments = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a key of the scenario, such as plan.count=9."
    ),
]
Seed = Annotated[int | None, typer.Option(metavar="N", help="Replaces the scenario's seed.")]


def contact_rule(text: str) -> str:
    """The rule's own name, from any word that the help gives for it."""
    if text.lower() not in _CONTACT_RULES:
        remedy = "give science, all (also strict) or none (also permanent)"
        raise InputError(f"--contacts is {text!r}: {remedy}")
    return _CONTACT_RULES[text.lower()]


def check_speed(speed: float | None) -> None:
    if speed is not None and not _SLOWEST <= speed <= _FASTEST:
        raise InputError(f"--speed cannot be {speed:g}: give {_SLOWEST} to {_FASTEST:,}")


def option_time_us(option: str, text: str | None) -> int | None:
    """A UTC time, or `now` by this computer's clock. Both take offsets, as in now+2h."""
    if text is None:
        return None
    from sepp_ground.time_expressions import parse_moment

    with blame(option):
        if (word := text.strip().lower()).isalpha() and word != "now":
            raise InputError(f"{word!r} is not a time: give a UTC time, or now")
        moment = parse_moment(text)
        if moment.anchor not in (None, "now"):
            raise InputError(f"{moment.anchor} is a time in scripts only: give a UTC time, or now")
    return moment.offset_us + (time.time_ns() // 10**9 * 10**6 if moment.anchor else 0)


def choose_scenario(
    given: "Scenario | Path | str | None",
    assignments: Sequence[str] | None = None,
    seed: int | None = None,
    start_us: int | None = None,
) -> "Scenario":
    """With `start_us`, the scenario as it is at that date."""
    from sepp_sim.scenario import Scenario, load_scenario

    scenario = given if isinstance(given, Scenario) else load_scenario(given or "bleik")
    if assignments:
        with blame("--set"):
            scenario = scenario.assigned(assignments)
    if seed is not None:
        with blame("--seed"):
            scenario = scenario.changed({"seed": seed})
    return scenario if start_us is None else scenario.moved_to(start_us)
