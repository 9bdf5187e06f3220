"""Navigation logs: the platform's states, and the direction of its array, row by row."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from qdg.arrays import Flags, Floats
from qdg.errors import InputError, warn
from qdg.io.orbit import log_columns
from qdg.io.orbit.entry import NO_HINTS, Hints, LeftOut, OrbitEntry, Reading
from qdg.io.orbit.log_times import has_time_heading, refuse_shared_times, timed_rows
from qdg.io.output import write_atomically
from qdg.io.text.decoding import blame, read_text
from qdg.io.text.table import Table, find_table, words
from qdg.orbits.attitude import LoggedAttitude
from qdg.orbits.dynamics import LOWEST_RADIUS_M, describe_unphysical, is_orbit
from qdg.orbits.frames import Frame, InertialFrame, rotate
from qdg.orbits.propagated import (
    REACH_S,
    PropagatedOrbit,
    agreeing_fixes,
    stray_positions,
    velocities_between,
)
from qdg.receiver import NavigationFix, Orbit, Vector
from qdg.utc import format_utc

FILE_NAME = "navigation.csv"
VERSION = 1

_BASELINE = ("baselinex", "baseliney", "baselinez")
_HEADER = (
    "time_utc,x_ecef_m,y_ecef_m,z_ecef_m,vx_ecef_m_s,vy_ecef_m_s,vz_ecef_m_s,sigma_m,"
    "baseline_ecef_x,baseline_ecef_y,baseline_ecef_z"
)
_FIX_HEADING = re.compile(r"(fix(type|status|quality|mode|ok)?|valid)$")
_NO_FIX = {"0", "0.0", "false", "no", "no fix", "nofix", "no_fix", "invalid"}
_FILLERS = {"ecef", "itrf", "m", "km", "pos", "position"}
# In the wrong frame, the Coriolis term parts two states this far apart by 10 m/s.
_TELLING_SPAN_S = 10.0


@dataclass(frozen=True)
class NavigationLog:
    """In time order. `baselines` has one entry for each fix."""

    fixes: Sequence[NavigationFix]
    baselines: Sequence[Vector | None]

    @property
    def attitude_times_s(self) -> Floats:
        rows = zip(self.fixes, self.baselines, strict=True)
        return np.array([fix.time_us / 1e6 for fix, baseline in rows if baseline])

    def attitude(self, orbit: Orbit | None = None) -> LoggedAttitude | None:
        """If any row has a baseline. With no orbit, the log's own serves."""
        if not (baselines := [each for each in self.baselines if each]):
            return None
        orbit = orbit or PropagatedOrbit(self.fixes)
        return LoggedAttitude(orbit, self.attitude_times_s, np.array(baselines))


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


def read_navigation_csv(path: Path, hints: Hints = NO_HINTS) -> NavigationLog:
    text = read_text(path)
    with blame(path):
        if (log := parse_navigation(text, hints)) is None:
            raise InputError("no row of headings names the columns time, x, y and z")
        return log


def parse_navigation(text: str, hints: Hints = NO_HINTS) -> NavigationLog | None:
    """The log in a text, or None if the text has no such table."""
    table = _find_table(text)
    return _read_log(table, hints, Reading("navigation log")) if table else None


def parse_csv(text: str, hints: Hints) -> list[OrbitEntry]:
    table = _find_table(text)
    return [log_entry(table, hints, Reading("navigation log"))] if table else []


def log_entry(table: Table, hints: Hints, reading: Reading) -> OrbitEntry:
    """The orbit through the rows of any table that has a time and a position."""
    log = _read_log(table, hints, reading)
    return OrbitEntry("", (), lambda: PropagatedOrbit(log.fixes), reading)


def _find_table(text: str) -> Table | None:
    version = re.search(r"sepp navigation\W+version ([0-9]{1,9})", text[:1000], re.IGNORECASE)
    if version and int(version[1]) > VERSION:
        raise InputError(f"version {version[1]} of the navigation log is newer: upgrade sepp-qdg")
    return find_table(text, log_columns.has_position_headings, has_time_heading)


def _read_log(table: Table, hints: Hints, reading: Reading) -> NavigationLog:
    columns = log_columns.choose_columns(table)
    used = columns.position + columns.velocity
    for role, own in (("position", columns.position), ("velocity", columns.velocity)):
        reading.columns |= {role: [table.headings[column] for column in own]} if own else {}
    table = table.without(_lacks_fix(table, columns), "no fix", reading.leave_out)
    table, times_us = timed_rows(table, hints, reading)
    refuse_shared_times(table, times_us, used)
    times_s = times_us / 1e6
    frame = Frame.ITRF if columns.geodetic else log_columns.stated_frame(table, used)
    frame = hints.frame_for(frame)
    reading.frame = frame or Frame.ITRF
    inertial = hints.inertial(reading.frame)
    states = _earth_fixed(times_s, log_columns.read_states(table, columns), inertial)
    if not columns.velocity:
        distinct_s, first, which = np.unique(times_s, return_index=True, return_inverse=True)
        stray = stray_positions(distinct_s, states[first])[which]
        table = table.without(stray, "off the path of the others", reading.leave_out)
        times_us, states = times_us[~stray], states[~stray]
        states = np.hstack([states, _velocities_m_s(table, times_us / 1e6, states)])
    if 2 * (wild := ~is_orbit(states)).sum() >= len(wild):
        raise table.refusal(int(wild.argmax()), describe_unphysical(states[wild.argmax()]))
    table = table.without(wild, "no orbit", reading.leave_out)
    keys = ["".join(w for w in words(heading) if w not in _FILLERS) for heading in table.headings]
    fixes = []
    for time_us, (x, y, z, vx, vy, vz), sigma_m in zip(
        times_us[~wild].tolist(), states[~wild].tolist(), _sigmas_m(table, keys), strict=True
    ):
        turn_m = inertial.earth.sigma_m(time_us / 1e6, math.hypot(x, y)) if inertial else 0
        fixes.append(NavigationFix(time_us, (x, y, z), (vx, vy, vz), math.hypot(sigma_m, turn_m)))
    baselines = dict(zip((fix.time_us for fix in fixes), _baselines(table, keys), strict=True))
    kept = agreeing_fixes(fixes)
    if len(kept) < len(baselines):
        reading.left_out.append(LeftOut("contradicted by neighbours", len(baselines) - len(kept)))
    if frame is None:
        _note_assumed_frame(kept, reading)
    return NavigationLog(kept, [baselines[fix.time_us] for fix in kept])


def _lacks_fix(table: Table, columns: log_columns.StateColumns) -> Flags:
    """With no fix, receivers write blanks, zeros, a flag, or their last position again."""
    lacking = table.lacks(columns.position + columns.velocity)
    for column, heading in enumerate(table.headings):
        flagged = np.array([row[column].lower() in _NO_FIX for row in table.rows])
        # Where every row has it, 0 must mean that all is well.
        if _FIX_HEADING.search("".join(words(heading))) and not flagged.all():
            lacking |= flagged
    if not lacking.all():
        position_m = log_columns.read_states(table.subset(~lacking), columns)[:, :3]
        low = np.linalg.norm(position_m, axis=1) < LOWEST_RADIUS_M
        # If all are too low, the units are at fault, and a later check says so.
        unusable = low if not low.all() else ~position_m.any(axis=1)
        rows = table.subset(~lacking).rows
        moved_on = np.array([before != after for before, after in pairwise(rows)], bool)
        frozen = np.append(False, moved_on & ~np.diff(position_m, axis=0).any(axis=1))
        lacking[~lacking] = unusable | frozen
    return lacking


def _earth_fixed(times_s: Floats, states: Floats, inertial: InertialFrame | None) -> Floats:
    if inertial is None:
        return states
    if states.shape[1] == 3:
        return rotate(inertial.to_ecef(times_s), states)
    return np.hstack(inertial.earth_fixed_states(times_s, *np.hsplit(states, 2)))


def _note_assumed_frame(fixes: Sequence[NavigationFix], reading: Reading) -> None:
    """States that lead to one another have proved their frame. A lone one cannot."""
    times_s = np.array([fix.time_us / 1e6 for fix in fixes])
    later = np.minimum(np.searchsorted(times_s, times_s + _TELLING_SPAN_S), len(fixes) - 1)
    spans_s = times_s[later] - times_s
    if not ((spans_s >= _TELLING_SPAN_S) & (spans_s <= REACH_S)).any():
        reading.assumed.append("frame")
        warn(
            "the navigation log names no frame, and its states are too few to show it, so it is "
            "assumed to be Earth-fixed. If it is inertial, the fix is thousands of kilometres "
            "off: state the frame with --orbit-frame itrf, j2000 or teme, "
            "or in headings such as x_ecef"
        )


def _velocities_m_s(table: Table, times_s: Floats, position_m: Floats) -> Floats:
    distinct_s, first, which = np.unique(times_s, return_index=True, return_inverse=True)
    velocity_m_s = velocities_between(distinct_s, position_m[first])[which]
    if len(distinct_s) < 3 or np.isnan(velocity_m_s).any():
        raise table.refusal(
            int(np.isnan(velocity_m_s).any(axis=1).argmax()),
            "positions alone need three rows or more, spanning a minute, with no gap over ten "
            "minutes: add the columns vx, vy and vz",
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
    filled = table.subset(~table.lacks(columns))
    vectors = np.clip(filled.numbers(columns), -2, 2)
    if len(bad := np.flatnonzero(np.abs(np.linalg.norm(vectors, axis=1) - 1) > 0.02)):
        raise filled.refusal(bad[0], "the baseline must be a vector of length 1, or be left empty")
    by_line = dict(zip(filled.line_numbers, map(tuple, vectors.tolist()), strict=True))
    return [by_line.get(number) for number in table.line_numbers]
