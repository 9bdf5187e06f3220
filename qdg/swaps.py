"""Mixed-up wiring, as it shows in bins whose samples are no longer at hand."""

from dataclasses import replace

import numpy as np

from qdg.bins import KeptBins, Kind


def swap_iq(bins: KeptBins) -> KeptBins:
    """Exchanging I and Q gives j·conj(x), whose spectrum is j·conj(Y) read backward."""
    half = bins.grid.fft_size // 2
    index = ((half - bins.index.astype(np.int64)) % (2 * half) - half).astype(bins.index.dtype)
    values = np.conj(bins.values) * np.complex64(1 if bins.kind is Kind.CROSS else 1j)
    parts = {name: part.swapped_iq() for name, part in bins.parts.items()}
    return replace(bins, index=index, values=values, **parts).subset(
        np.lexsort((index, bins.frame))
    )


def swap_antennas(bins: KeptBins) -> KeptBins:
    values = np.conj(bins.values) if bins.kind is Kind.CROSS else bins.values[:, ::-1].copy()
    parts = {name: part.swapped_antennas() for name, part in bins.parts.items()}
    return replace(bins, values=values, **parts)


def looks_interleaved(bins: KeptBins) -> bool:
    """Two antennas read as one repeat each line half a band away, and nowhere between."""
    if bins.kind is not Kind.SINGLE or not len(bins):
        return False
    peak, size = bins.power.argmax(), bins.grid.fft_size
    shifts = (bins.index[bins.frame == bins.frame[peak]] - bins.index[peak]) % size
    return size // 2 in shifts and not np.isin([size // 4, 3 * size // 4], shifts).any()
