"""What the search reports of each emitter."""

from dataclasses import asdict, dataclass, field, replace
from enum import StrEnum
from typing import Any

from qdg.arrays import Floats
from qdg.ellipse import Ellipse
from qdg.utc import parse_utc_us


class Waveform(StrEnum):
    CW = "cw"
    CHIRP = "chirp"
    DRIFTING_CHIRP = "drifting_chirp"
    HOPPING = "hopping"
    NOISE = "noise"
    BPSK = "bpsk"
    QPSK = "qpsk"
    SWEEP = "sweep"
    DME = "dme"


class Method(StrEnum):
    """The measurement that placed an emitter."""

    DOPPLER = "doppler"
    PHASE = "phase"
    TDOA = "tdoa"
    """Differences in time of arrival between satellites, with those in frequency."""
    FDOA = "fdoa"
    """Differences in frequency between satellites, with none in time."""


@dataclass(frozen=True)
class Mirror:
    """The rival solution across the ground track."""

    lat_deg: float
    lon_deg: float
    probability: float
    ellipse95: Ellipse
    ellipse95_steady: Ellipse | None = None


@dataclass(frozen=True)
class PassRecord:
    """What one pass that had the site in sight heard of an emitter. Times are ISO 8601."""

    pass_index: int
    start: str
    end: str
    """The span in which it was heard, or else the span in which the site was in sight."""
    snr_db: float | None
    """None if the pass heard nothing."""
    waveform: Waveform | None
    carrier_hz: float | None

    @property
    def heard(self) -> bool:
        return self.snr_db is not None


@dataclass(frozen=True)
class Unplaced:
    """A signal that was heard and not placed. Times are ISO 8601."""

    pass_index: int
    low_hz: float
    high_hz: float
    first_heard: str
    last_heard: str
    snr_db: float
    """Power over noise in one STFT bin, at its strongest."""
    reason: str

    @property
    def span_s(self) -> tuple[float, float]:
        """From first to last heard, in seconds since 1970."""
        return parse_utc_us(self.first_heard) / 1e6, parse_utc_us(self.last_heard) / 1e6


@dataclass(frozen=True, eq=False)
class Track:
    """The evidence from one pass, one entry for each look of about a second, for plots.

    NaN marks a quantity that was not measured.
    """

    pass_index: int
    times_s: Floats
    fitted_hz: Floats
    """Radio frequency that the fix predicts."""
    residual_hz: Floats
    """Measured less fitted."""
    fitted_phase_rad: Floats
    """Phase of Y0·conj(Y1) that the fix predicts, with the array's offset."""
    residual_phase_rad: Floats
    snr_db: Floats


@dataclass(frozen=True, eq=False)
class PairTrack:
    """The evidence from two satellites at once, one entry for each look, for plots.

    Each difference is the second satellite's less the first's. NaN marks one that was not measured.
    """

    pass_indices: tuple[int, int]
    times_s: Floats
    positions_ecef_m: Floats
    """Of the two satellites, shaped (2, looks, 3)."""
    range_difference_m: Floats
    """As measured, less the clocks' fitted offset. Each gives a line of equal delay."""
    residual_m: Floats
    """Measured less fitted."""
    residual_hz: Floats


@dataclass(frozen=True)
class Emitter:
    """One emitter's fix on WGS 84, from every pass that heard it."""

    lat_deg: float
    lon_deg: float
    height_m: float
    carrier_hz: float
    """As the receiver's oscillator counts it, unless a reference emitter calibrated that."""
    snr_db: float
    """Power over noise in one STFT bin, in the strongest look."""
    ellipse95: Ellipse
    """Assumes nothing good of either oscillator, unless its class was given."""
    mirror: Mirror | None
    """None when the other side of the track is ruled out."""
    waveform: Waveform
    bandwidth_hz: float
    method: Method
    height_sigma_m: float
    phase_offset_deg: float | None
    """The array's offset, eq. (22), or None where phases were not used."""
    tracks: tuple[Track, ...] = field(default=(), compare=False, repr=False)
    ellipse95_steady: Ellipse | None = None
    """If both oscillators are TCXOs or better. None where a report does not carry it."""
    drift_hz_s: float | None = None
    """Of the carrier against the receiver, in the strongest pass. None if none was detected."""
    first_heard: str | None = None
    last_heard: str | None = None
    """ISO 8601."""
    passes: tuple[PassRecord, ...] = field(default=(), repr=False)
    """Every pass that had the site in sight and the carrier in its band."""
    pair_tracks: tuple[PairTrack, ...] = field(default=(), compare=False, repr=False)
    """Empty unless several satellites heard it at once."""

    @property
    def heard_pass_count(self) -> int:
        """How many of its `passes` heard it."""
        return sum(record.heard for record in self.passes)

    def as_json(self) -> dict[str, Any]:
        """Every field but the tracks, as plain values."""
        plain = asdict(replace(self, tracks=(), pair_tracks=()), dict_factory=_plain)
        del plain["tracks"], plain["pair_tracks"]
        return plain | {"passes": list(plain["passes"])}


def _plain(items: list[tuple[str, Any]]) -> dict[str, Any]:
    return {name: str(value) if isinstance(value, StrEnum) else value for name, value in items}
