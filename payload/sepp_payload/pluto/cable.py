"""The rules for transmitting. Nothing turns the transmitter on without a `CableRig`."""

from dataclasses import dataclass

from qdg.errors import InputError

_GNSS_BANDS_MHZ = {
    "L5, E5, L2 and E6": (1164.0, 1300.0),
    "L1, E1 and G1": (1559.0, 1610.0),
    "NavIC S": (2483.5, 2500.0),
}
# The 433 MHz band is left out: the radio's strong third harmonic would fall on the edge of E6.
_ISM_BANDS_MHZ = ((902.0, 928.0), (2400.0, 2483.5))

QUIETEST_TX_GAIN_DB = -89.75
LOUDEST_TX_GAIN_DB = -10.0


def gnss_band(center_hz: float, width_hz: float) -> str | None:
    """The name of a GNSS band that such a signal would touch."""
    low_mhz, high_mhz = _edges_mhz(center_hz, width_hz)
    for name, (band_low_mhz, band_high_mhz) in _GNSS_BANDS_MHZ.items():
        if low_mhz <= band_high_mhz and high_mhz >= band_low_mhz:
            return name
    return None


def _edges_mhz(center_hz: float, width_hz: float) -> tuple[float, float]:
    return (center_hz - width_hz / 2) / 1e6, (center_hz + width_hz / 2) / 1e6


@dataclass(frozen=True)
class CableRig:
    """Permission to transmit into cables. It cannot be made with settings that break a rule."""

    stated_cabled: bool
    frequency_hz: float = 2450e6
    """The default is where the transmit LO powers up."""
    tx_gain_db: float = -20.0

    def __post_init__(self) -> None:
        if objection := self.objection(width_hz=0.0):
            raise InputError(f"--tx-frequency: {objection}")
        if not QUIETEST_TX_GAIN_DB <= self.tx_gain_db <= LOUDEST_TX_GAIN_DB:
            raise InputError(
                f"--tx-gain must be from {QUIETEST_TX_GAIN_DB:g} to {LOUDEST_TX_GAIN_DB:g} dB, "
                f"not {self.tx_gain_db:g} dB"
            )
        if not self.stated_cabled:
            raise InputError(
                "--bench cable transmits. Join each TX port to its RX port through a DC block and "
                "50 to 60 dB of attenuation, remove every antenna, then add --rig-is-cabled"
            )

    def objection(self, width_hz: float) -> str | None:
        """Why a signal of this width may not be sent, if it may not."""
        low_mhz, high_mhz = _edges_mhz(self.frequency_hz, width_hz)
        span = f"{low_mhz:g} to {high_mhz:g} MHz" if width_hz else f"{low_mhz:g} MHz"
        if name := gnss_band(self.frequency_hz, width_hz):
            return (
                f"{span} touches the GNSS band {name}, where transmission is always refused. "
                "Use 2450MHz: the capture still carries the scenario's frequency"
            )
        if not any(low <= low_mhz and high_mhz <= high for low, high in _ISM_BANDS_MHZ):
            bands = " or ".join(f"{low:g} to {high:g} MHz" for low, high in _ISM_BANDS_MHZ)
            return f"{span} is not inside an ISM band. Stay within {bands}"
        return None
