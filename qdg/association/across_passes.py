"""Which signals of different passes are one emitter: those that share a band and a place."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qdg.arrays import Floats
from qdg.detection.detection import Detection
from qdg.emitter import Method
from qdg.estimation.differences import PairHearing
from qdg.estimation.fit import PositionSolution
from qdg.estimation.least_squares import Place
from qdg.estimation.measurements import MeasurementSet
from qdg.estimation.priors import CARRIER_STEP

# Two fixes of one emitter lie this many squared sigmas apart once in a thousand times. It is
# doubled, since one error of height pushes the fixes of passes on opposite sides apart.
_SAME_PLACE = 2 * -2 * np.log(1e-3)
# A pairing of sides that is this much less likely than the best one is dropped.
_LOG_HOPELESS = np.log(1e-6)


@dataclass(frozen=True, eq=False)
class Fix:
    """One signal of one pass, fitted alone. Passes that were flown together count as the first."""

    pass_index: int
    detection: Detection
    measured: MeasurementSet
    """The detection's own measurements, or their differences from a reference."""
    sides: Sequence[PositionSolution]
    members: Sequence["Fix"] = ()
    """If several satellites heard it at once, what each of them did. Some have no sides."""
    pairs: Sequence[PairHearing] = ()
    joint_method: Method | None = None

    @property
    def parts(self) -> Sequence["Fix"]:
        """One for each pass."""
        return self.members or [self]

    def __str__(self) -> str:
        return f"pass {self.pass_index + 1}: {self.detection}"


@dataclass(frozen=True, eq=False)
class _Belief:
    """A Gaussian on the ground, for one choice of side in each pass so far."""

    place: Place
    covariance_m2: Floats
    log_weight: float
    parts: tuple["_Belief", ...] = ()
    """The single passes that it is made of."""

    def seen_from(self, origin: Place) -> tuple[Floats, Floats]:
        """Its mean and covariance, east and north of another place."""
        turn = origin.axes[:2] @ self.place.axes[:2].T
        return origin.axes[:2] @ (
            self.place.ecef_m - origin.ecef_m
        ), turn @ self.covariance_m2 @ turn.T

    def times(self, other: "_Belief") -> "_Belief | None":
        """Both together, or None if they disagree."""
        reach_2 = _SAME_PLACE * np.trace(self.covariance_m2 + other.covariance_m2)
        if np.sum((self.place.ecef_m - other.place.ecef_m) ** 2) > reach_2:
            return None
        apart_m, its_m2 = other.seen_from(self.place)
        inverse = np.linalg.inv(self.covariance_m2 + its_m2)
        if (distance_2 := apart_m @ inverse @ apart_m) > _SAME_PLACE:
            return None
        gain = self.covariance_m2 @ inverse
        # Halved for the same reason that the gate is doubled.
        log_weight = self.log_weight + other.log_weight - distance_2 / 4
        return _Belief(
            self.place.moved(np.append(gain @ apart_m, 0)),
            gain @ its_m2,
            log_weight + np.linalg.slogdet(inverse)[1] / 2,
            (*(self.parts or [self]), other),
        )


@dataclass(frozen=True, eq=False)
class Group:
    """The fixes of one emitter, in time order."""

    fixes: Sequence[Fix]
    beliefs: Sequence[_Belief]
    """The likeliest first."""

    @property
    def starts_m(self) -> list[Floats]:
        """Where the joint fit should look."""
        return [each.place.ecef_m for each in self.beliefs]


def _alone(fix: Fix) -> Group:
    # A side that one pass rules out may still be where the others agree.
    log_weights = [np.log(max(side.probability, np.exp(_LOG_HOPELESS / 2))) for side in fix.sides]
    sides = zip(fix.sides, log_weights, strict=True)
    return Group([fix], [_Belief(side.place, side.covariance_m2, w) for side, w in sides])


def agree(one: Fix, other: Fix) -> bool:
    """Whether the two may be at one place, on any of their sides."""
    return any(a.times(b) for a in _alone(one).beliefs for b in _alone(other).beliefs)


def share_a_band(one: Detection, other: Detection) -> bool:
    (low_hz, high_hz), (its_low_hz, its_high_hz) = one.window_hz, other.window_hz
    return bool(low_hz <= its_high_hz and its_low_hz <= high_hz)


def _may_be_one(earlier: Fix, later: Fix) -> bool:
    """By their bands and times alone."""
    one, other = earlier.detection, later.detection
    if not share_a_band(one, other):
        return False
    ours, theirs = ({part.pass_index for part in fix.parts} for fix in (earlier, later))
    if ours & theirs and (earlier.members or later.members):
        return False
    if earlier.pass_index == later.pass_index:
        # Only the two ends of a broken track. Two signals at once are two emitters.
        return not np.isin(one.readings.look, other.readings.look).any() and bool(
            abs(one.carrier_hz - other.carrier_hz) < CARRIER_STEP * one.carrier_hz
        )
    hearing = later.measured.hearing
    gap_s = abs(hearing.middle_s - earlier.measured.hearing.middle_s)
    least_sigma_m = np.sqrt(np.linalg.eigvalsh(later.sides[0].covariance_m2)[0])
    return bool(hearing.settings.emitter_speed_m_s * gap_s < least_sigma_m)


def _joined(group: Group, newcomer: Group) -> tuple[float, Group] | None:
    """A score for the two as one emitter, and the group that they would make."""
    latest, (fix,) = group.fixes[-1], newcomer.fixes
    if not _may_be_one(latest, fix):
        return None
    products = (one.times(other) for one in group.beliefs for other in newcomer.beliefs)
    if not (beliefs := sorted(filter(None, products), key=lambda each: -each.log_weight)):
        return None
    best = beliefs[0].log_weight
    beliefs = [replace(each, log_weight=each.log_weight - best) for each in beliefs[:2]]
    # Of two emitters on one mast, each goes with the nearer carrier.
    step = abs(fix.detection.carrier_hz / latest.detection.carrier_hz - 1) / CARRIER_STEP
    kept = [each for each in beliefs if each.log_weight > _LOG_HOPELESS]
    return best - np.log1p(step**2), Group([*group.fixes, fix], kept)


def _split_where_moved(group: Group) -> Iterator[Group]:
    """A short move hides within any one pass's ellipse, but shows between two runs of passes."""
    belief = group.beliefs[0]
    if len(belief.parts) > 2:
        means_m, covariances_m2 = zip(
            *(p.seen_from(belief.place) for p in belief.parts), strict=True
        )
        weights = np.linalg.inv(covariances_m2)
        pulls = weights @ np.array(means_m)[..., None]
        weight, pull = np.cumsum(weights, axis=0), np.cumsum(pulls, axis=0)
        before, after = np.linalg.inv(weight[:-1]), np.linalg.inv(weight[-1] - weight[:-1])
        apart_m = before @ pull[:-1] - after @ (pull[-1] - pull[:-1])
        distance_2 = np.sum(apart_m * np.linalg.solve(before + after, apart_m), axis=(1, 2))
        if distance_2.max() > _SAME_PLACE + 2 * np.log(len(distance_2)):
            cut = int(np.argmax(distance_2)) + 1
            for run in (slice(cut), slice(cut, None)):
                parts = belief.parts[run]
                own = replace(parts[0], parts=parts)
                yield from _split_where_moved(Group(group.fixes[run], [own]))
            return
    yield group


def associate(passes: Sequence[Sequence[Fix]]) -> tuple[list[Group], list[str]]:
    """The emitters among each pass's fixes, and a line on each decision."""
    groups: list[Group] = []
    decisions = []
    for fixes in passes:
        waiting = [_alone(fix) for fix in fixes]
        while waiting:
            pairs = [
                (*joined, number, newcomer)
                for newcomer in waiting
                for number, group in enumerate(groups)
                if (joined := _joined(group, newcomer))
            ]
            if pairs:
                _, grown, number, newcomer = max(pairs, key=lambda pair: pair[0])
                groups[number] = grown
                decisions.append(
                    f"{grown.fixes[-1]} shares a band and a place with {grown.fixes[0]}"
                )
            else:
                groups.append(newcomer := waiting[0])
                if len(passes) > 1:
                    decisions.append(f"{newcomer.fixes[0]} fits no earlier emitter")
            waiting.remove(newcomer)
    settled = []
    for group in groups:
        first, *later = _split_where_moved(group)
        settled += [first, *later]
        decisions += [f"{each.fixes[0]} has moved from its earlier place" for each in later]
    return settled, decisions
