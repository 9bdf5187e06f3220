"""Service 131: the ground's search, run on board on the bins that the ground would get."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from qdg.emitter import Emitter, Unplaced, Waveform
from qdg.problem import Observation, Region, SearchSettings
from qdg.receiver import Orbit, OrbitSigma
from qdg.terrain import KnownHeight
from qdg.utc import parse_utc_us
from sepp_payload.activity import Activity, Steps, Until, work
from sepp_payload.board import Board, Handler
from sepp_payload.failure import CommandError
from sepp_payload.services.downlink import product_budget, science_of
from sepp_payload.services.parameters import processing_time_s
from sepp_payload.storage.products import Product
from sepp_protocol.database.commands import TERRAIN_HEIGHT_M
from sepp_protocol.product.packets import decode_science, merge_parts

MAX_SEARCH_BYTES = 20_000_000
"""The search holds all of its bins at once, so even an unlimited budget ends here."""
_MOST_UNPLACED = 32
# FIX has only five kinds of waveform. FIX_DETAIL gives the exact one.
_NEAREST_IN_FIX = {
    Waveform.BPSK: Waveform.NOISE,
    Waveform.QPSK: Waveform.NOISE,
    Waveform.SWEEP: Waveform.CHIRP,
    Waveform.DME: Waveform.NOISE,
}


@dataclass(frozen=True)
class _Request:
    product: Product
    budget_bytes: int
    orbit: Orbit | None
    orbit_sigma: OrbitSigma | None
    height: KnownHeight | None
    settings: SearchSettings
    quick_look: bool


@dataclass(frozen=True)
class _Found:
    emitters: Sequence[Emitter]
    unplaced: Sequence[Unplaced]
    quick_look: Mapping[str, Any] | None
    operation_count: int


class GeolocationService:
    def __init__(self, board: Board) -> None:
        self._board = board

    def handlers(self) -> dict[str, Handler]:
        return {"GEOLOCATE": self._geolocate, "LOAD_TLE": self._load_tle}

    def _load_tle(self, line1: str, line2: str) -> None:
        _tle_orbit(line1, line2)
        self._board.database.save("tle", [line1, line2])

    def _geolocate(
        self,
        product: int,
        budget: int,
        orbit: str,
        orbit_sigma: float,
        height: float,
        lat: float,
        lon: float,
        radius: float,
        max_emitters: int,
        quick_look: str,
    ) -> Activity:
        board = self._board
        board.require_mode("standby")
        if (lat or lon) and not radius:
            raise CommandError("bad_argument", "a region needs its radius as well as lat and lon")
        lines = board.database.load("tle", None) if orbit == "tle" else None
        if orbit == "tle" and not lines:
            raise CommandError("no_orbit", "there is no TLE on board: send LOAD_TLE first")
        region = Region(lat, lon, radius) if radius else None
        request = _Request(
            board.closed_product(product),
            min(product_budget(board, budget) or MAX_SEARCH_BYTES, MAX_SEARCH_BYTES),
            _tle_orbit(*lines) if lines else None,
            OrbitSigma.isotropic(orbit_sigma) if orbit_sigma else None,
            None if height == TERRAIN_HEIGHT_M else KnownHeight(height),
            SearchSettings(
                region=region,
                max_emitters=max_emitters,
                emitter_oscillator=board.parameters["emitter_oscillator"],
                receiver_oscillator=board.parameters["receiver_oscillator"],
                emitter_speed_m_s=board.parameters["emitter_speed"],
                attitude_sigma_deg=board.parameters["attitude_sigma"],
            ),
            quick_look == "yes",
        )
        return Activity(self._searching(request), "processing", reads=request.product.number)

    def _searching(self, request: _Request) -> Steps:
        board, number = self._board, request.product.number
        start_us = board.now_us
        found = yield from work(partial(self._search, request))
        time_s = processing_time_s(board, found.operation_count)
        yield Until(start_us + round(time_s * 1e6))
        for rank, emitter in enumerate(found.emitters):
            board.report("FIX", product=number, emitter=rank, **_fix_values(emitter))
            board.report("FIX_DETAIL", product=number, emitter=rank, **_detail_values(emitter))
        for signal in found.unplaced:
            board.report("UNPLACED", product=number, **_unplaced_values(signal))
        if found.quick_look:
            board.report("QUICK_LOOK", product=number, **found.quick_look)
        board.report(
            "GEOLOCATED", product=number, emitters=len(found.emitters), processing_time=time_s
        )

    def _search(self, request: _Request) -> _Found:
        # Most runs never search on board, and need not load the search.
        from qdg.io.terrain.model import default_terrain
        from qdg.orbits.logged import receiver_from_bins
        from qdg.search import locate
        from sepp_payload.quick_look import quick_look

        source_datas = science_of(self._board, request.product, request.budget_bytes)
        acquisitions = merge_parts(map(decode_science, source_datas))
        if request.orbit is None and not any(bins.navigation for bins in acquisitions):
            raise CommandError(
                "no_orbit", "the product has no navigation fix: LOAD_TLE, and give orbit=tle"
            )
        receiver = receiver_from_bins(acquisitions, request.orbit)
        observation = Observation(acquisitions, replace(receiver, orbit_sigma=request.orbit_sigma))
        solution = locate([observation], request.height or default_terrain(), request.settings)
        picture, operation_count = None, 0
        if request.quick_look and solution.emitters:
            picture, operation_count = quick_look(observation, solution.emitters[0])
        loudest = sorted(solution.unplaced, key=lambda signal: -signal.snr_db)[:_MOST_UNPLACED]
        return _Found(
            solution.emitters, loudest, picture, solution.operation_count + operation_count
        )


def _tle_orbit(line1: str, line2: str) -> Orbit:
    from qdg.orbits.tle import TleOrbit

    return TleOrbit(line1, line2)


def _fix_values(emitter: Emitter) -> dict[str, Any]:
    plain = ("lat_deg", "lon_deg", "height_m", "carrier_hz", "snr_db", "bandwidth_hz")
    mirror = emitter.mirror
    return {
        **{name: float(getattr(emitter, name)) for name in plain},
        **{name: float(value) for name, value in vars(emitter.ellipse95).items()},
        **{
            f"mirror_{name}": float(getattr(mirror, name)) if mirror else 0.0
            for name in ("probability", "lat_deg", "lon_deg")
        },
        "waveform": _NEAREST_IN_FIX.get(emitter.waveform, emitter.waveform),
        "method": emitter.method,
    }


def _heard_values(heard: Emitter | Unplaced) -> dict[str, int]:
    return {name: parse_utc_us(getattr(heard, name)) for name in ("first_heard", "last_heard")}


def _detail_values(emitter: Emitter) -> dict[str, Any]:
    steady = vars(emitter.ellipse95_steady)
    return {
        **{f"steady_{name}": float(value) for name, value in steady.items()},
        **_heard_values(emitter),
        "drift_hz_s": emitter.drift_hz_s or 0.0,
        "waveform": emitter.waveform,
    }


def _unplaced_values(signal: Unplaced) -> dict[str, Any]:
    plain = ("low_hz", "high_hz", "snr_db", "reason")
    return {name: getattr(signal, name) for name in plain} | _heard_values(signal)
