"""From each pass's findings to emitters: those of one place share one fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qdg.detection.detection import Detection
from qdg.detection.rounds import carrier_window_hz
from qdg.ellipse import Ellipse
from qdg.emitter import Emitter, Method, Mirror, Track
from qdg.estimation.fit import PositionSolution, fit_sides
from qdg.estimation.model import wrapped
from qdg.geodesy import to_geodetic
from qdg.terrain import Terrain

RULED_OUT = 1e-3
# Wide, since one error of height pushes the fixes of passes on opposite sides apart.
_SAME_PLACE_DISTANCE_2 = 50.0
_HOPELESS = 1e-6


@dataclass(frozen=True, eq=False)
class Association:
    members: Sequence[tuple[int, Detection]]
    """Each with the index of its pass."""
    sides: Sequence[PositionSolution]


def _share_a_band(one: Detection, other: Detection) -> bool:
    low_hz, high_hz = np.add(carrier_window_hz(one.rough_carrier_hz), one.band_hz)
    its_low_hz, its_high_hz = np.add(carrier_window_hz(other.rough_carrier_hz), other.band_hz)
    return bool(low_hz <= its_high_hz and its_low_hz <= high_hz)


def _matches(
    sources: list[Association], newcomers: list[Association]
) -> list[tuple[int, int, PositionSolution]]:
    """Every source and newcomer that may be one, closest first, with where they meet."""
    pairs = [
        (distance_2, old, new, min(side, its, key=lambda s: np.trace(s.covariance_m2)))
        for old, source in enumerate(sources)
        for new, newcomer in enumerate(newcomers)
        if _share_a_band(source.members[0][1], newcomer.members[0][1])
        for side in source.sides
        for its in newcomer.sides
        if side.probability * its.probability > _HOPELESS
        and (distance_2 := side.distance_2(its)) < _SAME_PLACE_DISTANCE_2
    ]
    return [pair[1:] for pair in sorted(pairs, key=lambda pair: pair[0])]


def _source(
    members: Sequence[tuple[int, Detection]], start: PositionSolution | None, terrain: Terrain
) -> Association:
    start_m = start.position_ecef_m if start else members[0][1].rough_ecef_m
    return Association(members, fit_sides([each.sighting for _, each in members], start_m, terrain))


def combine(passes: Sequence[Sequence[Detection]], terrain: Terrain) -> list[Association]:
    sources: list[Association] = []
    for pass_index, findings in enumerate(passes):
        newcomers = [_source([(pass_index, finding)], None, terrain) for finding in findings]
        joined: dict[int, int] = {}
        for old, new, meeting in _matches(sources, newcomers):
            if new not in joined and old not in joined.values():
                joined[new] = old
                members = [*sources[old].members, *newcomers[new].members]
                sources[old] = _source(members, meeting, terrain)
        sources += [newcomer for new, newcomer in enumerate(newcomers) if new not in joined]
    return sources


def _track(side: PositionSolution, which: int, pass_index: int) -> Track:
    sighting = side.models[which].sighting
    readings, (miss_hz, _, miss_rad) = sighting.readings, side.residuals(which)
    miss_hz = miss_hz if sighting.use_doppler else np.full_like(miss_hz, np.nan)
    miss_rad = miss_rad if sighting.use_phase else np.full_like(miss_rad, np.nan)
    return Track(
        pass_index=pass_index,
        times_s=readings.time_s,
        fitted_hz=readings.hz - miss_hz,
        residual_hz=miss_hz,
        fitted_phase_rad=wrapped(readings.phase_rad - miss_rad),
        residual_phase_rad=miss_rad,
        snr_db=10 * np.log10(np.maximum(readings.power - 1, 1.0)),
    )


def report(source: Association, side: PositionSolution) -> Emitter:
    """The emitter on one of its sides. The strongest pass speaks for its signal."""
    which = int(np.argmax([finding.snr_db for _, finding in source.members]))
    finding = source.members[which][1]
    rivals = [each for each in source.sides if each is not side and each.probability >= RULED_OUT]
    mirrors = [
        Mirror(*rival.lat_lon_deg, rival.probability, Ellipse.from_covariance(rival.covariance_m2))
        for rival in rivals
    ]
    offset_deg = None
    if finding.sighting.use_phase:
        offset_rad = side.models[which].array_offset_rad(side.own[which])
        offset_deg = float(np.degrees(offset_rad))
    by_doppler = any(each.sighting.use_doppler for _, each in source.members)
    return Emitter(
        *side.lat_lon_deg,
        height_m=float(to_geodetic(side.position_ecef_m)[2]),
        carrier_hz=side.carrier_hz(which) + float(np.mean(finding.band_hz)),
        snr_db=finding.snr_db,
        ellipse95=Ellipse.from_covariance(side.covariance_m2),
        mirror=mirrors[0] if mirrors else None,
        waveform=finding.waveform,
        bandwidth_hz=float(np.ptp(finding.band_hz)),
        method=Method.DOPPLER if by_doppler else Method.PHASE,
        height_sigma_m=side.height_sigma_m,
        phase_offset_deg=offset_deg,
        tracks=tuple(_track(side, n, index) for n, (index, _) in enumerate(source.members)),
    )
