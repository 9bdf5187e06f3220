"""Files that start together: copies of one, two antennas, or parts that follow one another."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby

import numpy as np

from qdg.errors import InputError, warn
from qdg.io.iq.capture import Capture, Join
from qdg.io.iq.samples import ByteSource

_ANTENNA_MARK = re.compile(
    r"(?<![a-z])(?:(?:rx|ch|chan|channel|ant|antenna)[-_ ]?(?:[0-9]+|[ab](?![a-z]))|rear|front)",
    re.IGNORECASE,
)
_PART_MARK = re.compile(r"(?:part|seg|segment|chunk|split|take)[-_ ]?[0-9]+", re.IGNORECASE)
_COMPARED_SAMPLES = 16_384


def turns(captures: list[Capture]) -> dict[ByteSource, int]:
    """Each file's place in time. Two names that differ only in the antenna share one."""
    takes = {c.source: _ANTENNA_MARK.sub("", str(c.source)) for c in captures}
    counts = Counter(takes.values())
    single = all(capture.channel_count == 1 for capture in captures)
    marks = set(map(_marks, captures))
    if not (single and len(marks) == 2 and len(counts) > 1 and max(counts.values()) == 2):
        return {source: turn for turn, source in enumerate(takes)}
    places = {take: turn for turn, take in enumerate(counts)}
    return {source: places[take] for source, take in takes.items()}


def join_simultaneous(captures: list[Capture], told: Join | None) -> list[Capture]:
    """Of captures with one time and tuning, drop the copies, and join what belongs together."""

    def moment(capture: Capture) -> tuple[int, float, float]:
        return capture.start_us, capture.center_hz, capture.sample_rate_hz

    joined = []
    for _, same in groupby(sorted(captures, key=moment), key=moment):
        group = _without_copies(list(same))
        if len(group) == 1:
            joined += group
        elif told is Join.END_TO_END:
            joined += join_simultaneous(list(_end_to_end(group)), None)
        else:
            joined.append(_as_antennas(group, told is Join.ANTENNAS))
    return joined


def _marks(capture: Capture) -> tuple[str, ...]:
    return tuple(_ANTENNA_MARK.findall(str(capture.source)))


def _end_to_end(captures: list[Capture]) -> Iterator[Capture]:
    """Where the names mark two antennas, each antenna's files follow one another."""
    two_antennas = len(set(map(_marks, captures))) == 2
    counts = Counter[tuple[str, ...]]()
    for capture in captures:
        antenna = _marks(capture) if two_antennas else ()
        late_us = round(1e6 * counts[antenna] / capture.sample_rate_hz)
        yield replace(capture, start_us=capture.start_us + late_us)
        counts[antenna] += capture.sample_count


def _as_antennas(captures: list[Capture], told: bool) -> Capture:
    if all(each.antenna is not None for each in captures):
        captures = sorted(captures, key=lambda each: each.antenna or 0)
    first, second = captures[:2]
    both = f"{first.source} and {second.source}"
    # --period spaces only the files that state no time.
    spaced = "" if first.dated and second.dated else "--period SPAN, or "
    in_turn = f"if they follow one another, add {spaced}--join end-to-end for no gaps"
    if sum(capture.channel_count for capture in captures) > 2:
        raise InputError(
            f"{both} start at the same time, with more than two antennas among them: {in_turn}; "
            "if they are from two satellites, give each its own --orbit"
        )
    if not told and not _named_as_antennas(first, second):
        parts = [_PART_MARK.findall(str(each.source)) for each in captures]
        exact = all(each.dated and not each.rounded_down for each in captures)
        if not exact or parts[0] != parts[1] or first.antenna is not None:
            raise InputError(
                f"{both} start at the same time, and nothing shows that they are two antennas: "
                f"{in_turn}; if they are antennas, add --join antennas"
            )
        warn(
            f"{both} state the same start, and so are taken as the rear and the front antenna: "
            "confirm that with --join antennas, or give --join end-to-end"
        )
    if first.sample_count != second.sample_count:
        warn(f"{both} differ in length: the shorter one counts")
    return replace(
        first,
        streams=first.streams + second.streams,
        sample_count=min(first.sample_count, second.sample_count),
        simulated=first.simulated or second.simulated,
    )


def _named_as_antennas(first: Capture, second: Capture) -> bool:
    if None not in (first.antenna, second.antenna) and first.antenna != second.antenna:
        return True
    unmarked = {_ANTENNA_MARK.sub("", str(each.source)) for each in (first, second)}
    return _marks(first) != _marks(second) and (len(unmarked) == 1 or first.dated)


def _without_copies(captures: list[Capture]) -> list[Capture]:
    if len(captures) == 1:
        return captures
    count = min(_COMPARED_SAMPLES, *(capture.sample_count for capture in captures))
    distinct: dict[bytes, Capture] = {}
    for capture in captures:
        start = replace(capture, sample_count=count).read().astype(np.float32).tobytes()
        if (twin := distinct.setdefault(start, capture)) is not capture:
            warn(f"{capture.source} repeats {twin.source}, and counts once")
            distinct[start] = max(twin, capture, key=lambda copy: copy.sample_count)
    return list(distinct.values())
