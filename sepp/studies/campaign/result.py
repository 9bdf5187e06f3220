"""What one run found."""

from pydantic import BaseModel, ConfigDict


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Fix(_Record):
    lat_deg: float
    lon_deg: float
    semi_major_m: float
    semi_minor_m: float
    azimuth_deg: float
    mirror_probability: float
    carrier_hz: float
    snr_db: float
    steady_semi_major_m: float | None = None
    steady_semi_minor_m: float | None = None
    """Of the ellipse if both oscillators are steady. Version 1 of the state has neither."""


class Score(_Record):
    """What became of one simulated emitter."""

    name: str
    cn0_dbhz: float | None
    """None for one that is never heard."""
    peak_elevation_deg: float | None
    fix: int | None = None
    """Its place among the fixes, or None if it was not found."""
    miss_m: float | None = None
    """From the fix itself, even if its mirror is on the true side."""
    held: bool = False
    """By the ellipse on the true side, which may be the mirror's."""
    wrong_side: bool = False


class Result(_Record):
    downlink_bytes: int = 0
    fixes: tuple[Fix, ...] = ()
    unplaced: int = 0
    """How many signals were heard and not placed."""
    simulated: bool = False
    scores: tuple[Score, ...] | None = None
    """None where there is no truth."""
    notes: tuple[str, ...] = ()
    error: str | None = None
    """The input could not be used. Such a run is not saved, and so is tried again."""

    @property
    def is_simulated(self) -> bool:
        """An input may carry the simulator's mark, its truth, or both."""
        return self.simulated or self.scores is not None
