"""How changes, from a file or from dotted keys, are laid over a scenario's tables."""

from collections.abc import Mapping
from typing import Any

from qdg.choices import suggestion
from sepp_sim.emitter_keys import keys_of_other_waveforms
from sepp_sim.sections import CIRCULAR_ORBIT_KEYS
from sepp_sim.validation import BadKey, KeyPath

TomlTable = dict[str, Any]

# Ways of saying one thing: setting one key drops the others from the base.
_ALTERNATIVES = (
    ("start", "pass_near"),
    ("eirp_w", "cn0_dbhz"),
    ("steps_db", "ramp_db"),
    ("tle", "orbit_file", "altitude_m"),
)
_LISTS = ("emitters", "companions", "stations", "faults", "spurs", "waypoints")
_MAX_DEPTH = 8


def nested(dotted_key: str, value: object) -> TomlTable:
    """`plan.count` and 3 as {"plan": {"count": 3}}."""
    first, *rest = dotted_key.split(".", _MAX_DEPTH)
    for part in reversed(rest):
        value = {part: value}
    return {first: value}


def merged(base: TomlTable, changes: Mapping[str, object], path: KeyPath = ()) -> TomlTable:
    """The base with the changes laid over it.

    Tables merge key by key, and None restores a default. A list replaces the base's list. A table
    in a list's place changes the entries that it numbers or names.
    """
    if len(path) > _MAX_DEPTH:
        raise BadKey(path, "no key of a scenario is nested this deeply")
    spelt = {_normal_key(key): value for key, value in changes.items()}
    if len(spelt) < len(changes):
        raise BadKey(path, "one key is given twice, in two spellings; remove one")
    table = _without_superseded(base, spelt, path)
    for key, value in spelt.items():
        here = (*path, key)
        if key == "oscillator" and isinstance(value, str):
            value = {"preset": value}
        if value is None:
            table.pop(key, None)
        elif isinstance(value, Mapping) and key in _LISTS:
            table[key] = _with_entries_changed(table.get(key, []), value, here)
        elif isinstance(value, Mapping):
            old = table.get(key)
            table[key] = merged(old if isinstance(old, dict) else {}, value, here)
        elif isinstance(value, list | tuple):
            table[key] = [
                merged({}, entry, (*here, index)) if isinstance(entry, Mapping) else entry
                for index, entry in enumerate(value)
            ]
        elif key in ("waveform", "kind", "direction", "preset", "sweep_shape") and isinstance(
            value, str
        ):
            table[key] = _normal_choice(value)
        else:
            table[key] = value
    return table


def _normal_key(key: object) -> str:
    # Python's attributes of time end in _us, and the same keys in a file do not.
    return str(key).strip().lower().replace("-", "_").removesuffix("_us")


def _normal_choice(value: object) -> str:
    return "-".join(str(value).lower().replace("_", " ").split())


def _without_superseded(base: TomlTable, changes: TomlTable, path: KeyPath) -> TomlTable:
    """The base, less the keys that would contradict the changes."""
    dropped: set[str] = set()
    for keys in _ALTERNATIVES:
        given = [key for key in keys if changes.get(key) is not None]
        if len(given) > 1:
            raise BadKey((*path, given[1]), f"give either {given[0]} or {given[1]}, not both")
        if given:
            dropped.update(keys)
    if "tle" in dropped and not ("altitude_m" in base and "altitude_m" in changes):
        dropped.update(("name", "made_up", *CIRCULAR_ORBIT_KEYS))
    if "waveform" in changes:
        dropped.update(keys_of_other_waveforms(_normal_choice(changes["waveform"])))
    return {key: value for key, value in base.items() if key not in dropped}


def _with_entries_changed(base: object, changes: Mapping[str, object], path: KeyPath) -> list[Any]:
    entries = list(base) if isinstance(base, list) else []
    for label, change in changes.items():
        if not isinstance(change, Mapping):
            key = ".".join(map(str, path))
            remedy = f"head each entry with [[{key}]], or change one as {key}.0.{label}"
            raise BadKey((*path, label), f"{key} is a list; {remedy}")
        names = [str(e.get("name", "")).lower() if isinstance(e, dict) else "" for e in entries]
        if label.isdecimal() and len(label) < 9 and int(label) <= len(entries):
            index = int(label)
        elif label.lower() in names:
            index = names.index(label.lower())
        else:
            known = [*filter(None, names), *map(str, range(len(entries) + 1))]
            raise BadKey((*path, label), f"no such entry; {suggestion(label.lower(), known)}")
        old = entries[index] if index < len(entries) and isinstance(entries[index], dict) else {}
        entries[index : index + 1] = [merged(old, change, (*path, index))]
    return entries
