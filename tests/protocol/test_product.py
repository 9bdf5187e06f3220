import tracemalloc
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice, takewhile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qdg.bins import KeptBins, Kind, StftGrid
from qdg.errors import InputError
from sepp_protocol.product.bits import BitWriter
from sepp_protocol.product.body import CODECS
from sepp_protocol.product.indices import pack_indices, unpack_indices
from sepp_protocol.product.packets import (
    MIN_BUDGET_BYTES,
    decode_science,
    encode_product,
    merge_parts,
)
from sepp_protocol.product.sections import Section, pack_sections
from sepp_protocol.pus import MAX_PACKET_BYTES, TM_OVERHEAD_BYTES
from tests.protocol.product_skies import cells, made_up_bins, made_up_pass

SAMPLE = Path(__file__).parents[1] / "samples" / "product-v1.hex"


def encode(acquisitions, budget_bytes=None):
    return encode_product(acquisitions, product_id=7, budget_bytes=budget_bytes)


def decode(packets):
    return merge_parts(map(decode_science, packets))


def head(sections, counts):
    """A packet's bytes up to its indices."""
    out = BitWriter()
    out.flag(False)
    pack_sections(out, sections, counts)
    out.bits(0, len(CODECS))
    return bytes.fromhex("03 0007 00000000 0000 0001") + out.padded()


def size(packets):
    return sum(len(packet) + TM_OVERHEAD_BYTES for packet in packets)


@pytest.fixture(scope="module")
def sky():
    return made_up_pass()


@pytest.fixture(scope="module")
def packets(sky):
    return encode(sky)


@pytest.mark.parametrize("kind", Kind)
def test_an_unlimited_product_keeps_every_bin_within_half_a_step(kind):
    sent = made_up_pass(4, kind, tracks=[(4000, 1e11), (-90_000, 30)])
    for before, after in zip(sent, decode(encode(sent)), strict=True):
        assert (after.grid, after.kind, after.timing_sigma_s) == (before.grid, kind, 0.005)
        np.testing.assert_array_equal([after.frame, after.index], [before.frame, before.index])
        assert np.abs(10 * np.log10(after.power / before.power)).max() < 0.251
        assert np.abs(np.angle(after.values / before.values, deg=True)).max() < 0.704
        assert (
            np.degrees(np.arccos(min(1, np.dot(after.baseline_ecef, before.baseline_ecef)))) < 0.02
        )


def test_each_packet_decodes_alone_with_navigation_near_all_its_bins(sky, packets):
    seen = 0
    for number, packet in enumerate(packets):
        part = decode_science(packet)
        assert (part.product_id, part.number, part.count) == (7, number, len(packets))
        fixes_us = np.array([b.navigation.time_us for b in part.acquisitions if b.navigation])
        for ordinal, bins in zip(part.ordinals, part.acquisitions, strict=True):
            assert cells(bins) <= cells(sky[ordinal])
            assert np.abs(fixes_us - bins.grid.start_us).min() < 100e6
            if fix := bins.navigation:
                sent = sky[ordinal].navigation
                assert fix.position_ecef_m == pytest.approx(sent.position_ecef_m, abs=0.126)
                assert fix.velocity_ecef_m_s == pytest.approx(sent.velocity_ecef_m_s, abs=0.0011)
            seen += len(bins)
    assert seen == sum(map(len, sky))


def test_order_and_repeats_do_not_matter(sky, packets):
    assert list(map(cells, decode(packets[::-1] + packets[:3]))) == list(map(cells, sky))


def test_a_thousand_bytes_hold_peaks_of_strong_and_weak_tracks_across_the_pass():
    merged = decode(encode(made_up_pass(tracks=[(4000, 1e6), (-90_000, 50)]), 1000))
    assert len(merged) == 27
    assert all(np.sum(bins.index > -5000) >= 2 <= np.sum(bins.index < -85_000) for bins in merged)


def test_a_track_costs_under_three_bytes_a_peak_headers_included():
    peaks = [bins.subset(bins.power > 7000) for bins in made_up_pass(noise_bins=0)]
    bare = [replace(bins, navigation=None, baseline_ecef=None) for bins in peaks]
    assert size(encode(bare)) < 3 * sum(map(len, peaks))


@settings(max_examples=25)
@given(budget=st.integers(MIN_BUDGET_BYTES, 14_000))
def test_the_budget_is_nearly_spent_and_never_exceeded(sky, budget):
    packets = encode(sky, budget)
    assert min(budget, 9000) - 110 < size(packets) <= budget
    assert max(map(len, packets)) + TM_OVERHEAD_BYTES <= MAX_PACKET_BYTES


@pytest.mark.parametrize("budget", [-1, 0, MIN_BUDGET_BYTES - 1])
def test_too_small_a_budget_names_the_minimum(sky, budget):
    with pytest.raises(InputError, match=f"at least {MIN_BUDGET_BYTES} bytes"):
        encode(sky, budget)


@pytest.mark.parametrize("count", [0, 1, 27, 400])
def test_an_empty_sky_is_one_packet_that_says_where_it_looked(count):
    (packet,) = encode(made_up_pass(count, tracks=[], noise_bins=0))
    looked = decode([packet])
    assert len(looked) >= min(count, 27)
    assert not any(map(len, looked))


def test_products_that_share_an_id_are_told_apart(packets):
    with pytest.raises(InputError, match="different products"):
        decode([packets[0], encode(made_up_pass(2))[0]])


def test_memory_follows_the_budget_and_not_the_pass():
    crowded = made_up_bins(0, noise_bins=4000)

    class Lazy(Sequence):
        def __init__(self, count):
            self.starts_us = range(0, count * 9_000_000, 9_000_000)

        def __len__(self):
            return len(self.starts_us)

        def __getitem__(self, n):
            grid = replace(crowded.grid, start_us=self.starts_us[n], center_hz=1e9 + 1e5 * n)
            return replace(crowded, grid=grid, values=crowded.values.copy())

    def peak_bytes(count):
        tracemalloc.start()
        encode(Lazy(count), 20_000)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    encode(Lazy(2))
    assert peak_bytes(100) < 1.5 * peak_bytes(10)


@st.composite
def scattered_bins(draw):
    fft_size, frames = 1 << draw(st.integers(6, 22)), draw(st.integers(1, 2**24))
    start_us = draw(st.integers(0, 2**32 * 10**6))
    grid = StftGrid(start_us, draw(st.floats(1, 1e10)), draw(st.floats(0, 1e12)), fft_size, frames)
    run = st.tuples(st.integers(0, frames - 1), st.integers(0, fft_size - 1), st.integers(1, 6))
    runs = draw(st.lists(run, max_size=60))
    found = {(frame, (at + n) % fft_size) for frame, at, length in runs for n in range(length)}
    frame, place = np.array(sorted(found), np.int64).reshape(-1, 2).T
    return KeptBins(grid, Kind.CROSS, frame, place - fft_size // 2, np.ones((len(frame), 1), "c8"))


@given(st.lists(scattered_bins(), min_size=1, max_size=5))
def test_any_grid_and_any_bins_come_back_exactly(acquisitions):
    grids, counts = [bins.grid for bins in acquisitions], list(map(len, acquisitions))
    frame = np.concatenate([bins.frame for bins in acquisitions])
    place = np.concatenate([bins.index + bins.grid.fft_size // 2 for bins in acquisitions])
    indices = pack_indices(grids, counts, frame, place)
    np.testing.assert_array_equal(unpack_indices(grids, counts, indices), [frame, place])
    sections = [Section.of(*pair) for pair in enumerate(acquisitions)]
    packet = head(sections, counts) + indices + bytes(2 * len(frame))
    if len(packet) <= MAX_PACKET_BYTES - TM_OVERHEAD_BYTES:
        assert [bins.grid for bins in decode_science(packet).acquisitions] == grids


def plain_cells(grids, counts, data):
    """The indices, read as the manual describes them."""
    bits = iter("".join(f"{byte:08b}" for byte in data))

    def take(width):
        return int("0" + "".join(islice(bits, width)), 2)

    def golomb(order):
        width = order + len(list(takewhile("0".__eq__, bits)))
        return (1 << width) + take(width) - (1 << order)

    tracks, follower, found, last, quarters = (
        {},
        {},
        [],
        0,
        4 * (grids[0].fft_size.bit_length() - 2),
    )
    for grid, stop in zip(grids, np.cumsum(counts), strict=True):
        origin = (grid.start_us - grids[0].start_us) * int(grid.sample_rate_hz) // 10**6 // grid.hop
        frame = free = 0
        while len(found) < stop:
            if take(1):
                frame, free = frame + 1 + golomb(0), 0
            if (expected := take(1)) or take(1):
                slot = follower.get(last, 0) if expected else take(max(tracks).bit_length())
                place, tick, slope = tracks.pop(slot)
                hops = min(max(origin + frame - tick, 0), 2**20)
                folded = golomb(hops.bit_length() // 2)
                miss = -(folded + 1) // 2 if folded % 2 else folded // 2
                place += (slope * hops + 128) // 256 + miss
                slope = min(max(slope + 256 * miss // (hops + 16), -(2**20)), 2**20)
            else:
                gap = golomb(quarters >> 2)
                quarters += (gap >> 1).bit_length() - (quarters >> 2)
                slot = len(tracks) if len(tracks) < 128 else next(iter(tracks))
                tracks.pop(slot, None)
                place, slope, follower[slot] = free + gap, 0, 0
            tracks[slot], follower[last], last = (place, origin + frame, slope), slot, slot
            found += [[frame, place + step] for step in range(golomb(0) + 1)]
            free = found[-1][1] + 2
    return found


def test_the_index_kernels_agree_with_a_plain_reading_of_the_manual():
    sky = made_up_pass(8, tracks=[(4000, 1e4), (4030, 100), (-90_000, 30)])
    grids, counts = [bins.grid for bins in sky], list(map(len, sky))
    frame = np.concatenate([bins.frame for bins in sky], dtype=np.int64)
    place = np.concatenate([bins.index + 2**18 for bins in sky], dtype=np.int64)
    data = pack_indices(grids, counts, frame, place)
    assert plain_cells(grids, counts, data) == np.column_stack([frame, place]).tolist()


def test_index_bits_are_as_the_manual_has_them():
    grid = StftGrid(0, 640.0, 1e9, 64, 4)
    frame, place = np.array([0, 0, 1]), np.array([10, 11, 9])
    # Same frame, new track, gap 10 in order 5, two bins; next frame, expected track, −1, one bin.
    bits = "0 00 101010 010   1 1 1 010 1   00000".replace(" ", "")
    assert pack_indices([grid], [3], frame, place) == int(bits, 2).to_bytes(3)


@settings(max_examples=400)
@given(at=st.integers(0, 700), damage=st.binary(min_size=1, max_size=4), number=st.integers(0, 5))
def test_damaged_data_is_refused_or_decodes_to_sound_bins(packets, at, damage, number):
    packet = packets[number]
    try:
        part = decode_science(packet[:at] + damage + packet[at + len(damage) :])
    except InputError:
        return
    for bins in part.acquisitions:
        keys = bins.frame.astype(np.int64) * bins.grid.fft_size + bins.index
        assert np.all(np.diff(keys) > 0) and np.all(bins.frame < bins.grid.frame_count)
        assert np.all(np.abs(bins.index + 0.5) < bins.grid.fft_size / 2)


def test_a_cut_or_padded_packet_is_refused(packets):
    short = encode(made_up_pass(2), 300)[0]
    for data in [short[:length] for length in range(len(short))] + [short + b"\0", bytes(9000)]:
        with pytest.raises(InputError, match="malformed"):
            decode_science(data)


def test_a_huge_count_is_refused_before_allocating(sky, packets):
    with pytest.raises(InputError, match="too short"):
        decode_science(head([Section.of(0, sky[0])], [2**60]))


def test_a_newer_version_is_refused(packets):
    with pytest.raises(InputError, match=r"version 4.*upgrade"):
        decode_science(b"\x04" + packets[0][1:])


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"baseline_ecef": (0.0, 0.0, 0.0)}, "baseline"), ({"timing_sigma_s": np.nan}, "timing")],
)
def test_what_the_format_cannot_hold_is_refused(sky, change, cause):
    with pytest.raises(InputError, match=f"acquisition 1 .*{cause}"):
        encode([sky[0], replace(sky[1], **change)])


def test_version_1_still_decodes():
    sent = [made_up_bins(n, kind, noise_bins=0) for n, kind in enumerate(Kind)]
    merged = decode(map(bytes.fromhex, SAMPLE.read_text().split()))
    for before, after in zip(sent, merged, strict=True):
        assert (after.grid, after.kind, cells(after)) == (before.grid, before.kind, cells(before))
        np.testing.assert_allclose(after.power, before.power, rtol=0.06)
    assert merged[0].navigation.position_ecef_m == (6.9e6, 0, 0)
    assert np.angle(merged[1].cross, deg=True) == pytest.approx(-90, abs=1.5)


def test_version_2_still_decodes():
    """Three acquisitions of codes, sweeps and snippets, and one among beacons."""
    merged = decode(map(bytes.fromhex, SAMPLE.with_name("product-v2.hex").read_text().split()))
    assert [bins.simulated for bins in merged] == [True] * 4
    bins, beacons = merged[2:]
    assert bins.grid == StftGrid(1_757_677_116_000_000, 5e6, 1176.45e6, 2**19, 18)
    assert bins.baseline_ecef == pytest.approx((0.8964, -0.3229, -0.3036), abs=2e-4)
    assert len(bins) == 20 and bins.index[:3].tolist() == [-119_878, -119_879, -119_881]
    line = max(bins.code_lines.lines, key=lambda line: line.power)
    assert (line.exponent, line.indices[0], line.power) == (2, 1480, pytest.approx(31_190, 0.06))
    (band,) = bins.narrow_bands.bands
    assert (band.low, band.high, band.spacing_bins) == (1924, 2247, pytest.approx(13.107, 1e-4))
    assert np.angle(bins.cross_spectrum.coherence[0, 3]) == pytest.approx(2.62, abs=0.02)
    assert bins.snippet.sample_count == 832
    assert bins.snippet.bands[0].codes[:8].tolist() == [0, 1, 3, 1, 1, 3, 2, 3]
    assert beacons.dme.offsets_hz == (-2.45e6, -1.45e6, -0.45e6, 0.55e6, 1.55e6)


def test_version_3_still_decodes():
    """Three acquisitions that clipped, in a budget with room to say so only of the worst."""
    merged = decode(map(bytes.fromhex, SAMPLE.with_name("product-v3.hex").read_text().split()))
    assert [len(bins) for bins in merged] == [14, 21, 24]
    assert merged[2].index[:3].tolist() == [-979, 0, 3081]
    assert [bins.clipping and bins.clipping.share for bins in merged] == [None, None, 2**-1.5]


@pytest.mark.parametrize("simulated", [False, True])
def test_every_packet_says_whether_it_is_simulated(sky, simulated):
    packets = encode([replace(sky[0], simulated=simulated), *sky[1:]])
    assert len(packets) > 2
    assert {bins.simulated for packet in packets for bins in decode([packet])} == {simulated}
