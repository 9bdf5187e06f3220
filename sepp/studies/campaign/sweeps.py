"""Settings as a command line gives them, and the points that their sweeps span."""

import itertools
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from qdg.choices import suggestion
from qdg.errors import InputError
from sepp.options import split_list
from sepp_protocol.mission import PARAMETERS
from sepp_sim.scenario import Scenario
from sepp_sim.toml_text import parse_value
from sepp_sim.validation import keys_of

BUDGET = "downlink_budget"
MAX_RUNS = 100_000

_ALIASES = {"budget": BUDGET}
_SCENARIO_TWINS = {
    "center_frequency": "receiver.center_hz",
    "sample_rate": "receiver.sample_rate_hz",
    "gain": "receiver.gain_db",
}

Point = dict[str, str]
"""One value of each setting, as it was typed."""


@dataclass(frozen=True)
class Sweeps:
    fixed: Point
    swept: dict[str, list[str]]

    @classmethod
    def parse(cls, assignments: Sequence[str], sweeps: Sequence[str]) -> "Sweeps":
        fixed = [_split("--set", text, "plan.count=9") for text in assignments]
        listed = [_split("--sweep", text, "budget=1kB,10kB,100kB") for text in sweeps]
        keys = [key for key, _ in fixed + listed]
        if twice := next((key for key in keys if keys.count(key) > 1), None):
            raise InputError(f"{twice} is given twice among --set and --sweep: keep one")
        swept = {key: _values(key, text) for key, text in listed}
        if math.prod(map(len, swept.values())) > MAX_RUNS:
            raise InputError(f"the sweeps span over {MAX_RUNS:,} points: give fewer values")
        return cls(dict(fixed), swept)

    def points(self) -> list[Point]:
        """Of the swept settings alone. The first sweep changes fastest."""
        backwards = itertools.product(*reversed(self.swept.values()))
        return [dict(zip(self.swept, reversed(values), strict=True)) for values in backwards]


def parameters_of(settings: Point) -> dict[str, Any]:
    return {key: PARAMETERS[key].parse(text) for key, text in settings.items() if key in PARAMETERS}


def scenario_of(base: Scenario, settings: Point) -> Scenario:
    changes = {key: parse_value(text) for key, text in settings.items() if key not in PARAMETERS}
    return base.changed(changes) if changes else base


def number_of(key: str, text: str, scenario: Scenario | None) -> float | None:
    """A setting in its own unit, for the axis of a plot, or None if it is no number."""
    value: Any = parse_value(text)
    if key in PARAMETERS:
        # Zero stands for "no limit" or "automatic", which has no place on an axis.
        value = PARAMETERS[key].parse(text) or None
    elif scenario:
        with suppress(LookupError, StopIteration, TypeError):
            value = _look_up(scenario.as_table(), key.split("."))
    return float(value) if type(value) in (int, float) else None


def _look_up(table: Any, path: Sequence[str]) -> Any:
    for part in path:
        if isinstance(table, Mapping):
            table = table[part]
        elif part.isdecimal():
            table = table[int(part)]
        else:
            table = next(entry for entry in table if entry["name"].lower() == part)
    return table


def _split(option: str, text: str, example: str) -> tuple[str, str]:
    typed, _, value = text.partition("=")
    if not value.strip():
        raise InputError(f"{option} is {text!r}, with no value: write it like {example}")
    key = typed.strip().lower().replace("-", "_")
    key = _ALIASES.get(key, key)
    if key == "seed":
        raise InputError(f"{option} cannot set the seed: use --seed and --seeds")
    if key in _SCENARIO_TWINS:
        raise InputError(f"{option}: the scenario tunes the radio; write {_SCENARIO_TWINS[key]}")
    known = [*PARAMETERS, *_ALIASES, *keys_of(Scenario)]
    if "." not in key and key not in known:
        raise InputError(
            f"{option}: {key!r} is no payload parameter, and no scenario key such as "
            f"emitters.0.eirp_w; {suggestion(key, known)}"
        )
    return key, value.strip()


def _values(key: str, text: str) -> list[str]:
    values = [value.strip() for value in split_list(text)]
    if "" in values or len(set(values)) < len(values):
        raise InputError(f"--sweep {key} has an empty or a repeated value: list each one once")
    return values
