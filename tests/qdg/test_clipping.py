"""The share of samples that clipped, from the samples to the ground."""

from dataclasses import replace

import numpy as np
import pytest

from qdg.acquisition import Acquisition
from qdg.compression.pipeline import CompressionSettings, compress
from qdg.kept.clipping import Clipping
from sepp.studies.direct_run import through_packets
from sepp_payload.storage.records import pack_bins, unpack_bins
from tests.protocol.product_skies import made_up_pass


def clipping(sigma, rail, dtype=np.int16, **settings):
    noise = np.rint(np.random.default_rng(1).normal(0, sigma, (2**16, 2, 2)))
    samples = np.clip(noise, -rail, rail).astype(dtype)
    return compress(Acquisition(0, 1e5, 1e9, samples), CompressionSettings(**settings)).clipping


@pytest.mark.parametrize("dtype", [np.int16, np.float32])
@pytest.mark.parametrize("rail", [40, 2047])
def test_noise_cut_at_two_sigma_has_its_share_on_the_rails(rail, dtype):
    assert clipping((rail - 0.5) / 2, rail, dtype).share == pytest.approx(0.0455, abs=0.005)


def test_rare_clipping_and_coarse_samples_are_not_reported():
    assert clipping(600, 2047) is clipping(3, 7) is clipping(100, 2047, bit_depth=2) is None


@pytest.mark.parametrize("dtype", [np.int16, np.float32])
def test_coarse_samples_are_not_reported_however_they_were_scaled(dtype):
    noise = np.random.default_rng(1).normal(size=(2**16, 2, 2))
    two_bits, limited = 128 * np.clip(np.floor(noise), -2, 1) + 64, 192 * np.sign(noise)
    coarse, clipped = (
        compress(Acquisition(0, 1e5, 1e9, each.astype(dtype))).clipping
        for each in (two_bits, limited)
    )
    assert coarse is None and clipped.share == 1


def test_the_worst_share_is_stored_and_goes_in_the_smallest_product():
    shares = 0.012 * 1.17 ** np.arange(len(sky := made_up_pass()))
    sky = [replace(bins, clipping=Clipping(float(s))) for bins, s in zip(sky, shares, strict=True)]
    assert unpack_bins(pack_bins(sky[3])).clipping.share == shares[3]
    assert [bins.clipping.share for bins in through_packets(sky, None)] == pytest.approx(
        shares, 0.1
    )
    sent = [bins.clipping.share for bins in through_packets(sky, 200) if bins.clipping]
    assert max(sent) == pytest.approx(shares[-1], 0.1)
