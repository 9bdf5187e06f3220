"""RTKLIB's solution files, in which one heading stands over the two cells of a time."""

import re

from qdg.errors import InputError
from qdg.io.orbit.entry import Hints, OrbitEntry, Reading
from qdg.io.orbit.navigation_csv import log_entry
from qdg.io.text.table import Table, limited_lines

SIGNATURE = re.compile(
    r"^ *%[ \t]*(GPST|UTC|JST)[ \t,;]+(x-ecef\(|latitude\(|e-baseline\()", re.MULTILINE | re.I
)

_SEPARATOR = re.compile(r"[\s,;]+")


def parse_pos(text: str, hints: Hints) -> list[OrbitEntry]:
    lines = [line.strip() for line in limited_lines(text)]
    headers = {tuple(_SEPARATOR.split(line[1:].strip())) for line in lines if SIGNATURE.match(line)}
    if len(headers) != 1:
        raise InputError("it joins solutions with different columns: give them one at a time")
    scale, *names = headers.pop()
    if "baseline" in names[0] or "'" in names[0] or "height=Tokyo" in text:
        raise InputError(
            "its positions are baselines, degrees with minutes, or not on WGS 84: "
            "set RTKLIB's out-solformat to xyz"
        )
    if "WGS84/geodetic" in text:
        names = [name.replace("height", "height MSL") for name in names]
    table = Table([], [], [])
    for number, line in enumerate(lines, 1):
        if line and not line.startswith("%"):
            cells = _SEPARATOR.split(line)
            if len(cells) != len(names) + 2:
                raise InputError(
                    f"line {number}: {len(cells)} cells, where the header has {len(names) + 2}: "
                    "fix or delete it"
                )
            table.rows.append(cells)
            table.line_numbers.append(number)
    if not table.rows:
        raise InputError("no rows follow the header: give a solution with some")
    parts = ("week", "tow") if table.rows[0][0].isdecimal() else ("date", "time")
    table.headings.extend([*(f"{scale} {part}" for part in parts), *names])
    # A quality of 0 is no solution.
    table.headings[:] = ["fix quality" if name == "Q" else name for name in table.headings]
    return [log_entry(table, hints, Reading("RTKLIB solution"))]
