from dataclasses import replace

import numpy as np
import pytest

from qdg import swaps
from qdg.acquisition import Acquisition
from qdg.bins import Kind
from qdg.compression.pipeline import CompressionSettings, compress


@pytest.mark.parametrize(
    ("swap", "axis", "kind"),
    [(swaps.swap_iq, 2, kind) for kind in Kind]
    + [(swaps.swap_antennas, 1, kind) for kind in (Kind.CROSS, Kind.PAIR)],
)
def test_swapping_bins_equals_swapping_samples(swap, axis, kind):
    samples = np.random.default_rng(1).normal(0, 100, (20_000, 2, 2)).astype(np.int16)
    acquisition = Acquisition(0, 1e4, 1e9, samples)
    every_bin = CompressionSettings(kind, false_alarm_rate=1, fft_size=256, max_bins=None)
    ours = swap(compress(acquisition, every_bin))
    true = compress(replace(acquisition, samples=np.flip(samples, axis).copy()), every_bin)
    assert np.array_equal(ours.frame, true.frame)
    assert np.array_equal(ours.index, true.index)
    # The noise floor's blocks do not mirror exactly, so the scale differs a little.
    assert np.abs(ours.values / true.values - 1).max() < 0.2
    assert np.abs(np.angle(ours.values / true.values)).max() < 1e-3
