"""Finds where a cyclic buffer starts. The radio repeats marker and signal, and tells no time."""

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from qdg.arrays import Complexes64
from sepp_payload.pluto.radio import FULL_SCALE, Samples
from sepp_payload.ports import RadioError

MARKER_LENGTH = 4096
SPARE_COUNT = 2 * MARKER_LENGTH + 2
"""The most by which a capture must be longer than the signal."""

# Chips of two samples keep the marker inside the radio's filters.
_CHIP_LENGTH = 2
_LEAST_COHERENCE = 0.5
_BLOCK_LENGTH = 8 * MARKER_LENGTH


def make_marker(signal: Samples, seed: int) -> Samples:
    """A pseudo-random burst as strong as the signal's peaks, to go before it.

    It differs between channels, which exposes crossed cables, and between seeds, which exposes a
    stale buffer. Its length makes the whole period even, as the DMA needs.
    """
    length = MARKER_LENGTH + len(signal) % 2
    shape = (MARKER_LENGTH // _CHIP_LENGTH + 1, signal.shape[1], 2)
    chips = np.random.default_rng(abs(seed)).choice([-1, 1], shape)
    amplitude = min(max(int(signal.max()), -int(signal.min()), 1), FULL_SCALE)
    return np.asarray(amplitude * np.repeat(chips, _CHIP_LENGTH, axis=0)[:length], np.int16)


def unroll(captured: Samples, marker: Samples) -> Samples:
    """The signal in its order, from a capture of one period and one marker's length more."""
    length = len(marker)
    period = len(captured) - length
    start = _find_marker(captured, marker)
    # The capture's two ends hold the same samples, one period apart.
    first, again = _complex(captured[:length]), _complex(captured[period:])
    if _coherence(first, again) < _LEAST_COHERENCE:
        raise RadioError(
            "the bench signal does not repeat: it is too weak, or samples were lost. "
            "Use less attenuation or more --tx-gain"
        )
    # The signal's end was captured a period early. If the two LOs differ by a hertz, its phase
    # must be carried forward, or the carrier would jump at the seam.
    turn = np.exp(1j * np.angle(np.vdot(first, again))).astype(np.complex64)
    wrapped = (_complex(captured[length:start]) * turn).view(np.float32)
    carried = np.rint(wrapped).astype(np.int16).reshape(-1, *captured.shape[1:])
    return np.concatenate([captured[start + length : start + period], carried])


def _find_marker(captured: Samples, marker: Samples) -> int:
    received, sent = _complex(captured[:, :1])[:, 0], _complex(marker)

    def best_start(channel: int) -> int:
        return int(np.argmax(np.abs(_correlation(received, sent[:, channel]))))

    def is_at(start: int, rx: int, tx: int) -> bool:
        heard = _complex(captured[start : start + len(sent)])[:, rx]
        return _coherence(sent[:, tx], heard) >= _LEAST_COHERENCE

    start = best_start(0)
    for channel in range(sent.shape[1]):
        if is_at(start, channel, channel):
            continue
        if sent.shape[1] == 2 and is_at(best_start(1), 0, 1):
            raise RadioError("the bench cables are crossed: join TX1 to RX1, and TX2 to RX2")
        raise RadioError(
            f"RX{channel + 1} does not hear the marker from TX{channel + 1}. "
            "On a cabled rig, check that cable and its attenuation"
        )
    return start


def _correlation(received: Complexes64, sent: Complexes64) -> Complexes64:
    """At each start, by overlap and save. SciPy's own takes a second to import."""
    step = _BLOCK_LENGTH - len(sent) + 1
    blocks = sliding_window_view(np.pad(received, (0, _BLOCK_LENGTH)), _BLOCK_LENGTH)[::step]
    spectra = scipy.fft.fft(blocks) * scipy.fft.fft(sent, _BLOCK_LENGTH).conj()
    match = scipy.fft.ifft(spectra, overwrite_x=True)[:, :step].ravel()
    return np.asarray(match[: len(received) - len(sent) + 1])


def _complex(samples: Samples) -> Complexes64:
    return samples.astype(np.float32).view(np.complex64)[..., 0]


def _coherence(one: Complexes64, other: Complexes64) -> float:
    """Normalised correlation, without the DC offsets that any two stretches share."""
    one, other = one - one.mean(axis=0), other - other.mean(axis=0)
    scale = float(np.linalg.norm(one)) * float(np.linalg.norm(other))
    return float(abs(np.vdot(one, other))) / scale if scale else 0.0
