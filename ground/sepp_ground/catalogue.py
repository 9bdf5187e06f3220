"""One catalogue from everything that a session located."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from qdg.bins import KeptBins, StftGrid
from qdg.emitter import Emitter, Unplaced
from qdg.geodesy import distance_m
from qdg.problem import Observation, Solution
from sepp_ground.geolocation import MOST_DOPPLER_RATIO, Located, locate_observations

_SAME_WITHIN_ELLIPSES = 2.0
_Identity = tuple[str, StftGrid]


def catalogue(results: Sequence[Located]) -> Located:
    """Every emitter of these results, which come oldest first, and each emitter once.

    Results with the same settings are searched again together, so that an emitter's passes give
    one joint fix. Where an acquisition was located twice, the later result counts, but an emitter
    or an unplaced signal that only the earlier one has stays in the list.
    """
    groups: list[list[Located]] = []
    for located in reversed(results):
        if group := next((each for each in groups if _alike(each[0], located)), None):
            group.append(located)
        else:
            groups.append([located])
    joints, superseded = zip(*map(_joint, groups), strict=True)
    whole: Located = joints[0]
    for other in (*joints[1:], *(located for each in superseded for located in each)):
        whole = _with_rest_of(whole, other)
    return whole


def _identity(observation: Observation, bins: KeptBins) -> _Identity:
    """The satellites of a formation acquire on the same grid."""
    return observation.receiver.name, bins.grid


def _alike(one: Located, other: Located) -> bool:
    return (one.solution.settings, one.terrain) == (other.solution.settings, other.terrain)


def _joint(newest_first: Sequence[Located]) -> tuple[Located, list[Located]]:
    """One search of each acquisition's latest copy, and the results that held an earlier copy."""
    seen: set[_Identity] = set()
    passes, superseded = [], []
    for located in newest_first:
        fresh = [
            Observation(bins, each.receiver)
            for each in located.solution.passes
            if (bins := [one for one in each.acquisitions if _identity(each, one) not in seen])
        ]
        seen.update(_identity(each, bins) for each in fresh for bins in each.acquisitions)
        passes += fresh
        if sum(len(each.acquisitions) for each in fresh) < located.acquisition_count:
            superseded.append(located)
    newest = newest_first[0]
    if len(passes) == len(newest.solution.passes):
        return newest, superseded
    sizes = {n: size for each in reversed(newest_first) for n, size in each.product_bytes.items()}
    passes.sort(key=lambda each: (each.acquisitions[0].grid.start_us, each.receiver.name))
    settings = newest.solution.settings
    joint = locate_observations(passes, newest.terrain, settings, sum(sizes.values()))
    return replace(joint, product_bytes=sizes), superseded


def _with_rest_of(whole: Located, other: Located) -> Located:
    """`whole`, with the passes, the emitters and the unplaced signals that only `other` has."""
    ours, theirs = whole.solution, other.solution
    known = {
        _identity(each, bins): at
        for at, each in enumerate(ours.passes)
        for bins in each.acquisitions
    }
    passes, new_index = list(ours.passes), {}
    for at, each in enumerate(theirs.passes):
        shared = (
            known[key] for bins in each.acquisitions if (key := _identity(each, bins)) in known
        )
        new_index[at] = next(shared, len(passes))
        if new_index[at] == len(passes):
            passes.append(each)
    added = {
        at: emitter
        for at, emitter in enumerate(_renumbered(each, new_index) for each in theirs.emitters)
        if not any(_same(emitter, listed) for listed in ours.emitters)
    }
    signals = (replace(each, pass_index=new_index[each.pass_index]) for each in theirs.unplaced)
    unplaced = [signal for signal in signals if not _accounts_for(ours, signal)]
    if not (added or unplaced) and len(passes) == len(ours.passes):
        return whole

    entries = [(whole, *pair) for pair in enumerate(ours.emitters)]
    entries += [(other, *pair) for pair in added.items()]
    entries.sort(key=lambda entry: -entry[2].snr_db)
    rank = {(source, at): place for place, (source, at, _) in enumerate(entries)}
    new_passes = {at: index for at, index in new_index.items() if index >= len(ours.passes)}
    rounds = [replace(step, emitter_index=rank[whole, step.emitter_index]) for step in ours.rounds]
    rounds += [
        replace(
            step,
            pass_index=new_passes[step.pass_index],
            emitter_index=rank[other, step.emitter_index],
        )
        for step in theirs.rounds
        if step.pass_index in new_passes and step.emitter_index in added
    ]
    sizes = {**other.product_bytes, **whole.product_bytes}
    solution = replace(
        ours,
        emitters=[emitter for _, _, emitter in entries],
        passes=passes,
        rounds=rounds,
        unplaced=[*ours.unplaced, *unplaced],
        decisions=[*ours.decisions, *(f"In another search: {each}" for each in theirs.decisions)],
    )
    settings = {
        place: source.other_settings.get(at, source.solution.settings)
        for (source, at), place in rank.items()
    }
    return Located(solution, sum(sizes.values()), whole.terrain, sizes, settings)


def _accounts_for(solution: Solution, signal: Unplaced) -> bool:
    """Whether it lists anything in that signal's band and pass, placed or not."""
    at = signal.pass_index
    bands_hz = [(each.low_hz, each.high_hz) for each in solution.unplaced if each.pass_index == at]
    for emitter in solution.emitters:
        if any(track.pass_index == at for track in emitter.tracks):
            reach_hz = emitter.bandwidth_hz / 2 + MOST_DOPPLER_RATIO * emitter.carrier_hz
            bands_hz.append((emitter.carrier_hz - reach_hz, emitter.carrier_hz + reach_hz))
    return any(low <= signal.high_hz and signal.low_hz <= high for low, high in bands_hz)


def _renumbered(emitter: Emitter, index: Mapping[int, int]) -> Emitter:
    pairs = (
        replace(each, pass_indices=(index[each.pass_indices[0]], index[each.pass_indices[1]]))
        for each in emitter.pair_tracks
    )
    return replace(
        emitter,
        pair_tracks=tuple(pairs),
        tracks=tuple(replace(each, pass_index=index[each.pass_index]) for each in emitter.tracks),
        passes=tuple(replace(each, pass_index=index[each.pass_index]) for each in emitter.passes),
    )


def _same(one: Emitter, other: Emitter) -> bool:
    """Two fixes of one emitter share a pass, and agree on a place on either side of the track."""
    if not {each.pass_index for each in one.tracks} & {each.pass_index for each in other.tracks}:
        return False
    reach_m = _SAME_WITHIN_ELLIPSES * (one.ellipse95.semi_major_m + other.ellipse95.semi_major_m)
    return any(
        distance_m(here.lat_deg, here.lon_deg, there.lat_deg, there.lon_deg) < reach_m
        for here in (one, one.mirror)
        for there in (other, other.mirror)
        if here and there
    )
