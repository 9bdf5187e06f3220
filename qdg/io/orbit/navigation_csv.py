"""`navigation.csv`: the platform's states, and the direction of its array, row by row."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from qdg.arrays import Floats
from qdg.errors import InputError
from qdg.io.output import write_atomically
from qdg.io.text.decoding import blame, read_text
from qdg.io.text.table import Table, find_table, words
from qdg.orbits import frames
from qdg.orbits.dynamics import describe_unphysical, is_orbit
from qdg.orbits.propagated import agreeing_fixes, velocities_between
from qdg.receiver import NavigationFix, Vector
from qdg.utc import format_utc

FILE_NAME = "navigation.csv"
VERSION = 1

_STATE = ("x", "y", "z", "vx", "vy", "vz")
_BASELINE = ("baselinex", "baseliney", "baselinez")
_HEADER = (
    "time_utc,x_ecef_m,y_ecef_m,z_ecef_m,vx_ecef_m_s,vy_ecef_m_s,vz_ecef_m_s,sigma_m,"
    "baseline_ecef_x,baseline_ecef_y,baseline_ecef_z"
)
_CELESTIAL = {"eci", "j2000", "eme2000", "gcrs", "gcrf", "icrf"}
_KILOMETRES = {"km", "kms", "kmps", "kilometres", "kilometers"}
_METRES = {"m", "ms", "mps", "metres", "meters"}
_FILLERS = {
    *("ecef", "itrf", "itrs", "wgs84", "teme", "pos", "position", "r", "sat", "satellite"),
    *("s", "sec", "second", "per"),
}
_SYNONYMS = {
    spelling.format(axis): name.format(axis)
    for axis in "xyz"
    for name, spellings in (
        ("{}", ("p{}", "r{}", "pos{}")),
        ("v{}", ("vel{}", "velocity{}", "{}vel", "{}velocity", "{}dot")),
    )
    for spelling in spellings
}


@dataclass(frozen=True)
class NavigationLog:
    """In time order. `baselines` has one entry for each fix."""

    fixes: Sequence[NavigationFix]
    baselines: Sequence[Vector | None]


def write_navigation_csv(
    path: Path,
    fixes: Sequence[NavigationFix],
    baselines: Sequence[Vector | None],
    *,
    overwrite: bool = False,
) -> None:
    lines = [f"# sepp navigation, version {VERSION}", _HEADER]
    for fix, baseline in zip(fixes, baselines, strict=True):
        cells = [
            format_utc(fix.time_us),
            *(f"{value:.4f}" for value in fix.position_ecef_m),
            *(f"{value:.6f}" for value in fix.velocity_ecef_m_s),
            f"{fix.sigma_m:.6g}",
            *([""] * 3 if baseline is None else [f"{value:.8f}" for value in baseline]),
        ]
        lines.append(",".join(cells))
    write_atomically(path, "\n".join(lines) + "\n", overwrite=overwrite)


def read_navigation_csv(path: Path) -> NavigationLog:
    text = read_text(path)
    with blame(path):
        if (log := parse_navigation(text)) is None:
            raise InputError("no row of headings names the columns time, x, y and z")
        return log


def parse_navigation(text: str) -> NavigationLog | None:
    """The log in a text, or None if the text has no such table."""
    version = re.search(r"sepp navigation\W+version ([0-9]{1,9})", text[:1000], re.IGNORECASE)
    if version and int(version[1]) > VERSION:
        raise InputError(f"version {version[1]} of the navigation log is newer: upgrade sepp-qdg")
    table = find_table(text, lambda cells: set(_STATE[:3]) <= set(map(_key, cells)))
    if table is None:
        return None
    keys = [_key(heading) for heading in table.headings]
    wanted = _STATE if set(_STATE[3:]) & set(keys) else _STATE[:3]
    for key in wanted:
        if keys.count(key) != 1:
            raise InputError(f"{keys.count(key)} columns are headed {key}: there must be one")
    columns = [keys.index(key) for key in wanted]
    table = table.filled(columns)
    if not table.rows:
        raise InputError("no row holds a position: give a log from when the receiver had a fix")
    times_us = table.times_us()
    states = _earth_fixed_states(table, columns, np.array(times_us) / 1e6)
    fixes = [
        NavigationFix(time_us, (x, y, z), (vx, vy, vz), sigma_m)
        for time_us, (x, y, z, vx, vy, vz), sigma_m in zip(
            times_us, states.tolist(), _sigmas_m(table, keys), strict=True
        )
    ]
    baselines = dict(zip(times_us, _baselines(table, keys), strict=True))
    kept = agreeing_fixes(fixes)
    return NavigationLog(kept, [baselines[fix.time_us] for fix in kept])


def _words(heading: str) -> list[str]:
    """Also parts the frame from the axis, as in EcefX."""
    return words(re.sub(r"(?i)(ecef|eci|teme)", r" \1 ", heading))


def _key(heading: str) -> str:
    noise = _FILLERS | _CELESTIAL | _KILOMETRES | _METRES
    key = "".join(word for word in _words(heading) if word not in noise)
    return _SYNONYMS.get(key, key)


def _earth_fixed_states(table: Table, columns: list[int], times_s: Floats) -> Floats:
    values = np.clip(table.numbers(columns), -1e30, 1e30)
    names = [set(_words(table.headings[column])) for column in columns]
    # With no unit in the heading, the size tells: no orbit is the same in metres and kilometres.
    sizes = np.median(np.linalg.norm(values.reshape(len(values), -1, 3), axis=2), axis=0)
    looks_small = np.repeat(sizes < [1e6, 12][: len(sizes)], 3)
    states = values * [
        1e3 if name & _KILOMETRES or (small and not name & _METRES) else 1
        for name, small in zip(names, looks_small, strict=True)
    ]
    if frame := set().union(*names) & (_CELESTIAL | {"teme"}):
        to_ecef = frames.teme_to_ecef if "teme" in frame else frames.gcrs_to_ecef
        if len(columns) == 3:
            states = frames.rotate(to_ecef(times_s), states)
        else:
            states = np.hstack(frames.earth_fixed_states(to_ecef(times_s), *np.hsplit(states, 2)))
    if len(columns) == 3:
        states = np.hstack([states, _velocities_m_s(table, times_s, states)])
    if len(bad := np.flatnonzero(~is_orbit(states))):
        raise table.refusal(bad[0], describe_unphysical(states[bad[0]]))
    return np.asarray(states)


def _velocities_m_s(table: Table, times_s: Floats, position_m: Floats) -> Floats:
    distinct_s, first, which = np.unique(times_s, return_index=True, return_inverse=True)
    velocity_m_s = velocities_between(distinct_s, position_m[first])[which]
    if len(distinct_s) < 3 or np.isnan(velocity_m_s).any():
        raise table.refusal(
            int(np.isnan(velocity_m_s).any(axis=1).argmax()),
            "positions alone need three rows or more, that span a minute with no gap of ten: "
            "add the columns vx, vy and vz",
        )
    return np.asarray(velocity_m_s)


def _sigmas_m(table: Table, keys: list[str]) -> list[float]:
    if "sigma" not in keys:
        return [NavigationFix.sigma_m] * len(table.rows)
    column = keys.index("sigma")
    factor = 1e3 if "km" in words(table.headings[column]) else 1.0
    sigmas = table.numbers([column])[:, 0]
    if len(bad := np.flatnonzero((sigmas < 0) | (sigmas > 1e6 / factor))):
        raise table.refusal(bad[0], "sigma must be from 0 to 1000 km")
    return [factor * float(sigma) for sigma in sigmas]


def _baselines(table: Table, keys: list[str]) -> list[Vector | None]:
    if not set(_BASELINE) <= set(keys):
        return [None] * len(table.rows)
    columns = [keys.index(key) for key in _BASELINE]
    filled = table.filled(columns)
    vectors = np.clip(filled.numbers(columns), -2, 2)
    if len(bad := np.flatnonzero(np.abs(np.linalg.norm(vectors, axis=1) - 1) > 0.02)):
        raise filled.refusal(bad[0], "the baseline must be a vector of length 1, or be left empty")
    by_line = dict(zip(filled.line_numbers, map(tuple, vectors.tolist()), strict=True))
    return [by_line.get(number) for number in table.line_numbers]
