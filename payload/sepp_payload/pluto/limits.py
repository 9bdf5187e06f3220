"""What a PlutoSDR can do. The radio answers a breach with a bare errno, or with silence."""

from dataclasses import replace

from qdg.errors import warn
from sepp_payload.ports import RadioError, Tuning

LO_OFFSET_HZ = 100e3
"""The LO sits this far above the wanted centre, to keep a carrier there clear of DC tracking.
At L5 it exceeds the Doppler shift from low orbit (27 kHz) plus the clock's error (29 kHz)."""

LO_RANGE_HZ = (325e6, 3800e6)
BANDWIDTH_RANGE_HZ = (200e3, 56e6)
LOWEST_RATE_HZ = 521e3
HIGHEST_ONE_CHANNEL_RATE_HZ = 61.44e6
BLOCK_BYTES = 64 * 2**20
BYTES_PER_SAMPLE = 4


def gain_range_db(lo_hz: float) -> tuple[float, float]:
    return (-1.0, 73.0) if lo_hz <= 1300e6 else (-3.0, 71.0)


def check_settings(settings: Tuning, channel_count: int) -> None:
    """Refuse settings that the radio cannot take. Their `center_hz` is the LO itself."""
    # The lowest rate reads back a hertz short, and what was read back must be valid to set.
    rate_range_hz = (LOWEST_RATE_HZ - 1, HIGHEST_ONE_CHANNEL_RATE_HZ / channel_count)
    for name, value, (low, high), unit, scale in (
        ("LO", settings.center_hz, LO_RANGE_HZ, "MHz", 1e6),
        ("sample rate", settings.sample_rate_hz, rate_range_hz, "Msps", 1e6),
        ("bandwidth", settings.bandwidth_hz, BANDWIDTH_RANGE_HZ, "MHz", 1e6),
        ("gain", settings.gain_db, gain_range_db(settings.center_hz), "dB", 1.0),
    ):
        if not low <= value <= high:
            raise RadioError(
                f"the Pluto's {name} must be from {low / scale:.4g} to {high / scale:g} {unit}, "
                f"not {value / scale:g} {unit}"
            )


def checked_sample_count(
    duration_s: float, rate_hz: float, channel_count: int, spare_count: int = 0
) -> int:
    """The samples in an acquisition, which must fit one block with `spare_count` more."""
    most = BLOCK_BYTES // (BYTES_PER_SAMPLE * channel_count) - spare_count
    count = round(duration_s * rate_hz)
    if count > most:
        raise RadioError(
            f"{duration_s:g} s would not be gap-free: one buffer of the Pluto holds "
            f"{int(most / rate_hz * 1000) / 1000:g} s at this rate. Shorten it, or lower the rate"
        )
    if count < 1:
        raise RadioError(f"{duration_s:g} s holds no sample: lengthen the acquisition")
    return count


def raised_to_lowest_rate(tuning: Tuning) -> Tuning:
    """A scenario's tuning as the radio's default, so that narrow-band scenarios run unchanged."""
    if tuning.sample_rate_hz >= LOWEST_RATE_HZ:
        return tuning
    warn(
        f"a Pluto cannot sample as slowly as {tuning.sample_rate_hz:,.0f} samples/s, "
        f"so it starts at {LOWEST_RATE_HZ:,.0f}"
    )
    return replace(tuning, sample_rate_hz=LOWEST_RATE_HZ, bandwidth_hz=LOWEST_RATE_HZ)
