"""Gives acquisitions their receiver, and makes sure that none of them counts twice."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np

from qdg.arrays import Floats
from qdg.bins import KeptBins
from qdg.errors import InputError, warn
from qdg.io.text.decoding import blame
from qdg.io.text.quantities import format_quantity
from qdg.orbits.logged import receiver_from_bins
from qdg.orbits.propagated import REACH_S, PropagatedOrbit
from qdg.orbits.tle import Sgp4Orbit
from qdg.passes import LONGEST_GAP_S, split_at_gaps
from qdg.problem import Observation
from qdg.receiver import PRETTY_BASELINE_M, Orbit, OrbitSigma, Receiver

if TYPE_CHECKING:
    # The readers are slow to import, and a rehearsal needs none.
    from qdg.io.orbit.quaternions import AttitudeLog, Convention
    from qdg.io.orbit.reader import OrbitFile

_SAME_SATELLITE_M = 2000.0
_WORRYING_ORBIT_ERROR_M = 3000.0


@dataclass(frozen=True, eq=False)
class Batch:
    """The acquisitions of one product or one recording."""

    name: str
    acquisitions: Sequence[KeptBins]
    orbit: "OrbitFile | Orbit | None" = None
    """None leaves it to the navigation data that the acquisitions carry."""
    satellite: str = ""
    """Its name, where several flew together."""

    @property
    def orbit_file(self) -> "OrbitFile | None":
        return cast("OrbitFile", self.orbit) if hasattr(self.orbit, "near") else None


@dataclass(frozen=True)
class ReceiverOptions:
    orbit_sigma_m: float | None = None
    baseline_m: float = PRETTY_BASELINE_M
    attitude: "AttitudeLog | None" = None
    array_axis: str | None = None
    convention: "Convention | None" = None

    def __post_init__(self) -> None:
        if self.orbit_sigma_m is not None and not 0 <= self.orbit_sigma_m <= 1e6:
            raise InputError(f"--orbit-sigma is {self.orbit_sigma_m:g} m: give 0 to 1000 km")
        if not 0.001 <= self.baseline_m <= 10:
            raise InputError(f"--baseline is {self.baseline_m:g} m: give 1mm to 10m, such as 105mm")
        if self.array_axis is not None and self.attitude is None:
            raise InputError("--array-axis names an axis of an attitude log: add --attitude FILE")


@dataclass(eq=False)
class _Run:
    """Acquisitions by one satellite, with no long gap."""

    batch: Batch
    acquisitions: list[KeptBins]
    orbit: Orbit | None

    def __post_init__(self) -> None:
        self.first_s = min(bins.grid.start_s for bins in self.acquisitions)
        self.last_s = max(bins.grid.end_s for bins in self.acquisitions)

    @cached_property
    def is_logged(self) -> bool:
        return self.orbit is None and any(bins.navigation for bins in self.acquisitions)

    def join(self, other: "_Run") -> None:
        self.acquisitions += other.acquisitions
        self.first_s = min(self.first_s, other.first_s)
        self.last_s = max(self.last_s, other.last_s)


def observe(batches: Sequence[Batch], options: ReceiverOptions) -> list[Observation]:
    """One observation for each satellite and each stretch of time."""
    runs: list[_Run] = []
    # Runs with navigation data go first, so that those without can join them.
    pieces = [run for batch in batches for run in _runs(batch)]
    for piece in sorted(pieces, key=lambda run: (_logged_orbit(run) is None, run.first_s)):
        if run := next((run for run in runs if _same_flight(run, piece)), None):
            run.join(piece)
        else:
            runs.append(piece)
    kept = _without_repeats(runs)
    observations = [
        Observation(acquisitions, _receiver(run, options))
        for run, acquisitions in zip(runs, kept, strict=True)
        if acquisitions
    ]
    if options.orbit_sigma_m is None:
        _warn_of_old_elements(runs)
    return observations


def _runs(batch: Batch) -> Iterator[_Run]:
    for group in split_at_gaps(batch.acquisitions):
        file = batch.orbit_file
        orbit = file.near(group[0].grid.start_s) if file else cast(Orbit | None, batch.orbit)
        yield _Run(batch, group, orbit)


def _logged_orbit(run: _Run) -> PropagatedOrbit | None:
    fixes = [bins.navigation for bins in run.acquisitions if bins.navigation]
    with blame(run.batch.name):
        return PropagatedOrbit(fixes) if fixes and run.orbit is None else None


def _same_flight(run: _Run, piece: _Run) -> bool:
    if max(piece.first_s - run.last_s, run.first_s - piece.last_s) > LONGEST_GAP_S:
        return False
    ours, theirs = _logged_orbit(run), _logged_orbit(piece)
    if ours is None or theirs is None:
        return run.orbit is piece.orbit and run.batch.satellite == piece.batch.satellite
    fix = theirs.fixes[0]
    if min(abs(own.time_us - fix.time_us) for own in ours.fixes) > 1e6 * REACH_S:
        return False
    position_m, _ = ours.states(np.array([fix.time_us / 1e6]))
    return math.dist(position_m[0], fix.position_ecef_m) < _SAME_SATELLITE_M


def _without_repeats(runs: Sequence[_Run]) -> list[list[KeptBins]]:
    """Each run's acquisitions in time order. Of two copies of one, the fuller is kept."""
    kept: list[tuple[_Run, KeptBins]] = []
    everything = sorted(
        ((run, bins) for run in runs for bins in run.acquisitions), key=lambda p: p[1].grid.start_s
    )
    open_from = 0
    for run, bins in everything:
        while open_from < len(kept) and kept[open_from][1].grid.end_s < bins.grid.start_s:
            open_from += 1
        for position, (other_run, other) in enumerate(kept[open_from:], open_from):
            if _overlap(bins, other) and _may_repeat(run, bins, other_run, other):
                if _fullness(bins) > _fullness(other):
                    kept[position] = run, bins
                break
        else:
            kept.append((run, bins))
    if repeats := len(everything) - len(kept):
        warn(
            f"{repeats} of the {len(everything)} acquisitions repeat the time and tuning of "
            "others, and are left out. If they are another satellite's, give each input its --orbit"
        )
    by_run: dict[_Run, list[KeptBins]] = {run: [] for run in runs}
    for run, bins in kept:
        by_run[run].append(bins)
    return list(by_run.values())


def _overlap(bins: KeptBins, other: KeptBins) -> bool:
    shared_s = min(bins.grid.end_s, other.grid.end_s) - max(bins.grid.start_s, other.grid.start_s)
    shorter_s = min(each.grid.end_s - each.grid.start_s for each in (bins, other))
    same_band = abs(bins.grid.center_hz - other.grid.center_hz) < bins.grid.sample_rate_hz / 100
    return same_band and shared_s > shorter_s / 2


def _may_repeat(run: _Run, bins: KeptBins, other_run: _Run, other: KeptBins) -> bool:
    """Runs that their own navigation data keep apart are two satellites', whatever their bins."""
    if run is other_run:
        return True
    return not (run.is_logged and other_run.is_logged) and _same_bins(bins, other)


def _fullness(bins: KeptBins) -> tuple[bool, int, int]:
    snippet_count = bins.snippet.sample_count if bins.snippet else 0
    return bool(snippet_count), len(bins), snippet_count


def _same_bins(bins: KeptBins, other: KeptBins) -> bool:
    """Two satellites see different Doppler and noise, so only copies share most of their bins."""
    keys = [each.frame.astype(np.int64) * each.grid.fft_size + each.index for each in (bins, other)]
    shared = len(np.intersect1d(keys[0], keys[1], assume_unique=True))
    return bins.grid == other.grid and shared > 0.9 * min(len(bins), len(other))


def _times_s(run: _Run) -> Floats:
    return np.array([(bins.grid.start_s, bins.grid.end_s) for bins in run.acquisitions]).ravel()


def _receiver(run: _Run, options: ReceiverOptions) -> Receiver:
    given, times_s = run.batch.orbit_file, _times_s(run)
    with blame(given.path if given else run.batch.name):
        receiver = receiver_from_bins(run.acquisitions, run.orbit)
        position_m, _ = receiver.orbit.states(times_s)
    if options.attitude:
        attitude = options.attitude.attitude(
            receiver.orbit, times_s, options.array_axis, options.convention
        )
        receiver = replace(receiver, attitude=attitude)
    if options.orbit_sigma_m is not None:
        sigma = OrbitSigma.isotropic(options.orbit_sigma_m)
        # However good an inertial orbit is, the Earth's angle beneath it has its own error.
        if given and (inertial := given.inertial(times_s[0])):
            sigma = inertial.widened(sigma, times_s[0], np.hypot(*position_m.T[:2]).max())
        receiver = replace(receiver, orbit_sigma=sigma)
    return replace(receiver, baseline_m=options.baseline_m, name=run.batch.satellite)


def _warn_of_old_elements(runs: Sequence[_Run]) -> None:
    errors = [
        (run.orbit.sigma(run.first_s).along_m, run.orbit.age_days(run.first_s))
        for run in runs
        if isinstance(run.orbit, Sgp4Orbit)
    ]
    along_m, age_days = max(errors, default=(0.0, 0.0))
    if along_m > _WORRYING_ORBIT_ERROR_M:
        warn(
            f"the TLE's epoch is {age_days:.0f} days from the pass. At that age the satellite may "
            f"be {format_quantity(round(along_m, -3), 'm')} along track from where it says, which "
            "widens the ellipse: use fresher elements, or state their error with --orbit-sigma"
        )
