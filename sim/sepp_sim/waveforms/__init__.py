"""What each kind of emitter sends, as much of it as falls in the sampled band.

A waveform is a function from a `Reception` to a `Signal`. It modulates `reception.carrier`, which
has the delay, the Doppler and both oscillators in it already, and it applies the passband. It must
depend on the time of sending alone, so that every satellite hears the same signal. To add one,
enter it in `_WAVEFORMS` here, and give its name and keys to `emitter_keys.Emitter`.
"""

from collections.abc import Callable

from sepp_sim.blocks import Signal
from sepp_sim.waveforms import pulses, spread, sweeps, tones
from sepp_sim.waveforms.reception import Reception

_WAVEFORMS: dict[str, Callable[[Reception], Signal | None]] = {
    "cw": tones.cw,
    "drifting-cw": sweeps.drifting_cw,
    "chirp": sweeps.chirp,
    "drifting-chirp": sweeps.drifting_chirp,
    "cheap-chirp": pulses.cheap_chirp,
    "hopping": tones.hopping,
    "noise": spread.noise,
    "bpsk": spread.code,
    "qpsk": spread.code,
    "dme": pulses.dme,
}


def received_signal(reception: Reception) -> Signal | None:
    """The modulated signal. It may be None if nothing of it is in the band."""
    return _WAVEFORMS[reception.emitter.waveform](reception)
