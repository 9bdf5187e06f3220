"""What SDR programs write: containers, file names, and the ways in which they get misread."""

import gzip
import io
import json
import struct
import tarfile
import tracemalloc
import wave
import zlib
from dataclasses import replace

import numpy as np
import pytest
from scipy.io import savemat, wavfile
from sigmf.convert.wav import wav_to_sigmf

from qdg.errors import InputError, SeppWarning
from qdg.io.iq import recording
from qdg.io.iq.recording import RecordingOptions, open_recording
from qdg.io.iq.sigmf_writer import write_sigmf
from qdg.io.text.decoding import read_bytes
from tests.qdg.io.test_raw import NAME, SAMPLES, START_US, TOLD, only, saved, sidecar

pytestmark = pytest.mark.filterwarnings("error::qdg.errors.SeppWarning")

ONE = SAMPLES[:, :1]
IQ = np.ascontiguousarray(SAMPLES[:, 0])
SHARP = "SDRSharp_20250912_113636Z_1176450000Hz_IQ.wav"
PLUS = "baseband_1176450000Hz_13-36-36_12-09-2025.wav"
UNTIMED = {"center_hz": 1176.45e6, "start_us": START_US}


def chunk(name, body, size=None):
    return (
        name + struct.pack("<I", len(body) if size is None else size) + body + bytes(len(body) % 2)
    )


def wav(body=None, *, size=None, before=b"", after=b"", magic=b"RIFF", bits=16, fmt=None):
    fmt = fmt or struct.pack("<HHIIHH", 1, 2, 10_000, 2500 * bits, bits // 4, bits)
    data = chunk(b"data", IQ.tobytes() if body is None else body, size)
    return chunk(magic, b"WAVE" + before + chunk(b"fmt ", fmt) + data + after)


def auxi(hour=11, ms=250, center_hz=1_176_450_123):
    time = struct.pack("<8H", 2025, 9, 5, 12, hour, 36, 36, ms)
    return chunk(b"auxi", 2 * time + struct.pack("<I", center_hz) + bytes(32))


def sdriq(stamp, bits):
    head = struct.pack("<IQQII", 10_000, 1_176_450_000, stamp, bits, 0)
    return (
        head
        + struct.pack("<I", zlib.crc32(head))
        + IQ.astype(f"<i{bits // 8 + bits // 24}").tobytes()
    )


@pytest.mark.parametrize("kind", ["u1", "i2", "i4", "f4", "f8"])
def test_wav_as_scipy_writes_it(tmp_path, kind):
    wavfile.write(tmp_path / SHARP, 10_000, (IQ + 128 * (kind == "u1")).astype(kind))
    read = only(tmp_path)
    assert (read.start_us, read.center_hz, read.sample_rate_hz) == (START_US, 1176.45e6, 1e4)
    assert np.array_equal(read.samples, ONE)


def test_wav_of_24_bits_and_two_antennas(tmp_path):
    with wave.open(str(tmp_path / SHARP), "wb") as file:
        file.setparams((4, 3, 10_000, 0, "NONE", ""))
        file.writeframes((1000 * SAMPLES.astype("<i4")).view("u1").reshape(-1, 4)[:, :3].tobytes())
    assert np.array_equal(only(tmp_path).samples, 1000.0 * SAMPLES)


@pytest.mark.parametrize(
    "layout",
    [
        {"after": chunk(b"LIST", b"INFO and an odd length.")},
        {"before": chunk(b"JUNK", b"odd")},
        {"size": 0},
        {"size": 2**32 - 1},
        {"fmt": struct.pack("<HHIIHHHHIH14x", 0xFFFE, 2, 10_000, 40_000, 4, 16, 22, 16, 3, 1)},
        {
            "magic": b"RF64",
            "before": chunk(b"ds64", struct.pack("<QQQI", 0, IQ.nbytes, len(IQ), 0)),
            "size": 2**32 - 1,
            "after": chunk(b"LIST", b"INFO"),
        },
    ],
    ids=["LIST after", "odd chunk", "never closed", "streamed", "extensible", "RF64"],
)
def test_wav_layouts_under_any_name(tmp_path, layout):
    saved(tmp_path / "capture", wav(**layout))
    assert np.array_equal(only(tmp_path, **UNTIMED).samples, ONE)


@pytest.mark.parametrize(("size", "doubt"), [(400, "more than its header"), (8000, "bytes early")])
def test_a_wav_of_the_wrong_size_is_read_whole(tmp_path, size, doubt):
    with pytest.warns(SeppWarning, match=doubt):
        assert np.array_equal(only(saved(tmp_path / SHARP, wav(size=size))).samples, ONE)


def test_a_wav_past_4_gb_is_read_in_flat_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(recording, "MAX_ACQUISITION_S", 20)
    with (tmp_path / SHARP).open("wb") as file:
        file.write(wav(b"", size=IQ.nbytes))
        file.seek(2**32, 1)
        file.write(IQ.tobytes() + chunk(b"LIST", b"INFO"))
    opened = open_recording(tmp_path)
    assert opened.sample_bytes == 2**32 + IQ.nbytes
    tracemalloc.start()
    last = opened[-1].samples
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(last[-len(IQ) :], ONE)
    assert peak_bytes < 3 * last.nbytes < 3e6


@pytest.mark.parametrize(
    ("name", "data", "zone", "late_us", "sigma_s"),
    [
        (SHARP, wav(), None, 0, 0.577),
        ("20250912_113636Z_1176450000Hz_IQ.wav", wav(), None, 0, 0.577),
        ("HDSDR_20250912_113636Z_1176450kHz_RF.wav", wav(), None, 0, 0.577),
        ("SDRuno_20250912_063636_1176450kHz.wav", wav(), "-05:00", 0, 0.577),
        (PLUS, wav(), "Europe/Oslo", 0, 0.577),
        ("gqrx_20250912_113636_1176450000_10000_fc.raw", IQ.astype("<f4"), None, 0, 0.577),
        ("2025-09-12_11-36-36_10000SPS_1176450000Hz.s16", IQ, "UTC", 0, 0.577),
        ("2025-09-12_11-36-36-250_10000SPS_1176450000Hz.s8", IQ.astype("i1"), "utc", 250_000, 0),
        (
            "rec_2025-09-12T11_36_36_250.wav",
            wav(before=auxi(13, 250, 1_176_450_000)),
            None,
            250_000,
            0,
        ),
        (SHARP, wav(after=auxi(13, 700, 1_176_450_000)), None, 700_000, 0),
        ("renamed.wav", wav(before=auxi(13, 250, 1_176_450_000)), "+2", 250_000, 0),
        ("a.sdriq", sdriq(START_US // 1000 + 250, 16), None, 250_000, 0),
        ("no suffix", sdriq(START_US // 10**6, 24), None, 0, 0.577),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_recorders_names_and_headers(tmp_path, name, data, zone, late_us, sigma_s):
    for given in (saved(tmp_path / name, data), tmp_path):
        read = only(given, time_zone=zone)
        assert (read.start_us - START_US, read.center_hz) == (late_us, 1176.45e6)
        assert (read.sample_rate_hz, round(read.timing_sigma_s, 3)) == (1e4, sigma_s)
        assert np.array_equal(read.samples, ONE)


def test_a_header_gives_the_centre_that_a_name_rounds(tmp_path):
    path = saved(tmp_path / "HDSDR_20250912_113636Z_1176450kHz_RF.wav", wav(before=auxi()))
    assert only(path).center_hz == 1_176_450_123


def test_local_time_is_never_silently_utc(tmp_path, run_sepp):
    path = saved(tmp_path / PLUS, wav())
    with pytest.raises(InputError, match=r"local time.*--time-zone"):
        only(path)
    assert "as the recorder wrote them" in run_sepp("inspect", path).err
    with pytest.warns(SeppWarning, match="--start replaces"):
        exact = only(path, start_us=START_US)
    assert (exact.start_us, exact.timing_sigma_s) == (START_US, 0)
    with pytest.warns(SeppWarning, match="taken as UTC"):
        only(saved(tmp_path / "2025-09-12_11-36-36_10000SPS_1176450000Hz.cs16", IQ))
    twice = saved(tmp_path / "baseband_1176450000Hz_02-30-00_26-10-2025.wav", wav())
    with pytest.raises(InputError, match="clocks of Europe/Oslo changed"):
        only(twice, time_zone="Europe/Oslo")


def test_audio_beside_the_baseband_is_passed_over(tmp_path):
    saved(tmp_path / SHARP, wav())
    audio = saved(tmp_path / SHARP.replace("_IQ", "_AF"), wav(bytes(4000)))
    assert np.array_equal(only(tmp_path).samples, ONE)
    with pytest.raises(InputError, match="demodulated audio"):
        only(audio)


@pytest.mark.parametrize(
    "option", [{"sample_format": "cu8"}, {"channel_count": 2}, {"header_bytes": 58}]
)
def test_an_option_that_contradicts_a_header_is_named_and_unused(tmp_path, option):
    with pytest.warns(SeppWarning, match="contradicts the WAV header"):
        assert np.array_equal(only(saved(tmp_path / SHARP, wav()), **option).samples, ONE)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("in_place", [False, True])
def test_sigmf_made_from_a_wav_takes_the_wavs_time_and_not_its_own(tmp_path, in_place):
    path = saved(tmp_path / SHARP, wav((IQ + 128).astype("u1").tobytes(), bits=8))
    wav_to_sigmf(path, tmp_path / "made", create_ncd=in_place)
    read = only(tmp_path / "made.sigmf-meta")
    assert (read.start_us, read.center_hz) == (START_US, 1176.45e6)
    assert np.array_equal(read.samples, ONE)


COMPLEX = SAMPLES[..., 0] + 1j * SAMPLES[..., 1]


@pytest.mark.parametrize(
    ("array", "right"),
    [
        (COMPLEX[:, 0], ONE),
        (COMPLEX.astype(">c8"), SAMPLES),
        (COMPLEX.T.copy(), SAMPLES),
        (np.asfortranarray(COMPLEX), SAMPLES),
        (IQ, ONE),
        (SAMPLES, SAMPLES),
    ],
)
def test_npy(tmp_path, array, right):
    np.save(tmp_path / "a.npy", array)
    assert np.array_equal(only(tmp_path, **TOLD).samples, right)


@pytest.mark.parametrize("array", [np.array([{}]), IQ.T.copy(), np.zeros((9, 3), complex)])
def test_npy_that_is_not_iq(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(InputError, match="is not I/Q: save one complex array"):
        only(tmp_path, **TOLD)


def test_prettys_pack_with_its_sidecars(tmp_path):
    (inner := tmp_path / "chg" / "toGround").mkdir(parents=True)
    sidecar(saved(inner / NAME), time="2025-09-12T11:36:36.25Z")
    saved(inner / NAME.replace("113636", "113645"), -SAMPLES)
    saved(inner / "run.log", b"done")
    with tarfile.open(path := tmp_path / "pack-4023_20250912.tar.gz", "w:gz") as tar:
        tar.add(inner, "chg/toGround")
    first, second = open_recording(path)
    assert (first.start_us - START_US, second.start_us - START_US) == (250_000, 9_000_000)
    assert np.array_equal([first.samples, second.samples], [SAMPLES, -SAMPLES])


def test_gzipped_metadata(tmp_path):
    read = only(sidecar(saved(tmp_path / "x.dat")))
    for plain in (tmp_path / "x.xml", write_sigmf(tmp_path / "sigmf", read, description="")):
        saved(plain.with_name(f"{plain.name}.gz"), gzip.compress(plain.read_bytes()))
        plain.unlink()
        assert np.array_equal(only(plain.parent).samples, SAMPLES)


def test_a_nan_costs_only_itself(tmp_path):
    floats, right = IQ.astype("<f4"), ONE.copy()
    floats[5, 0], floats[700:], right[5], right[700:] = np.inf, np.nan, 0, 0
    with pytest.warns(SeppWarning, match="301 of its samples are not numbers"):
        assert np.array_equal(only(saved(tmp_path / "a.cf32", floats), **TOLD).samples, right)


def test_the_simulated_mark_survives_sigmf_old_and_new(tmp_path, run_sepp):
    real = only(saved(tmp_path / NAME))
    old = "Simulated by sepp simulate, not received by a radio."
    for name, given, words in (
        ("a", real, ""),
        ("b", replace(real, simulated=True), ""),
        ("c", real, old),
    ):
        path = write_sigmf(tmp_path / name, given, description=words)
        assert only(path).simulated == (name != "a")
        assert json.loads(run_sepp("inspect", path, "--json").out)["simulated"] == (name != "a")
        done = run_sepp("compress", path, "--fft-size", "256", "--out", tmp_path / f"{name}.tlm")
        assert ("simulated I/Q" in done.out) == (name != "a")


@pytest.mark.parametrize("names", [("a", "b"), ("take_0", "take_1"), ("rx1_part1", "rx1_part2")])
def test_consecutive_files_are_not_two_antennas(tmp_path, names):
    for name, half in zip(names, np.split(IQ, 2), strict=True):
        saved(tmp_path / f"{name}.cs16", half)
    with pytest.raises(InputError, match="nothing shows that they are two antennas"):
        only(tmp_path, **TOLD)
    first, second = open_recording(tmp_path, RecordingOptions(**TOLD, join="end-to-end"))
    assert (first.start_us, second.start_us) == (START_US, START_US + 50_000)
    assert np.array_equal(np.concatenate([first.samples, second.samples]), ONE)


def jammer(noise, tone):
    rng, turns = np.random.default_rng(2), 0.0731 * np.arange(20_000)
    carrier = tone * np.exp(2j * np.pi * turns).view(float).reshape(-1, 2)
    return carrier + rng.normal(0, noise, carrier.shape)


STORED = {
    "cs16": jammer(30, 300).astype("<i2"),
    "ci16_be": jammer(30, 300).astype(">i2"),
    "cs8": jammer(8, 90).astype("i1"),
    "cu8": (jammer(8, 40) + 128).astype("u1"),
    "cf32": (jammer(30, 300) / 2048).astype("<f4"),
    "ci32_le": jammer(3000, 30_000).astype("<i4"),
}


@pytest.mark.parametrize("right", STORED)
def test_a_wrong_format_draws_the_name_of_the_right_one(tmp_path, right):
    path = saved(tmp_path / "x.bin", STORED[right])
    open_recording(path, RecordingOptions(right, **TOLD))
    for wrong in STORED.keys() - {right}:
        with pytest.warns(SeppWarning, match=f"try --format {right}$"):
            open_recording(path, RecordingOptions(wrong, **TOLD))


@pytest.mark.parametrize(
    ("name", "stored"),
    [
        ("cs16", jammer(0.6, 0).round().astype("<i2")),
        ("cs16", jammer(500, 30_000).clip(-32768, 32767).astype("<i2")),
        ("cs16", jammer(3000, 0).clip(-2048, 2047).astype("<i2") << 4),
        ("cs16", (jammer(3, 2000 * (np.arange(20_000)[:, None] % 97 < 3))).astype("<i2")),
        ("cs8", (2 * np.floor(jammer(1, 0).clip(-2, 1.9)) + 1).astype("i1")),
        ("cu8", (jammer(2, 0) + 120).astype("u1")),
        ("cf32", jammer(20, 0).round().astype("<f4") / 128),
        ("cf32", jammer(1e-7, 1e-3).astype("<f4")),
    ],
    ids=["quiet", "full scale", "clipped", "pulsed", "two bits", "letters", "quantised", "faint"],
)
def test_hard_but_sound_samples_draw_no_doubt(tmp_path, name, stored):
    assert len(only(saved(tmp_path / f"x.{name}", stored), **TOLD).samples) == 20_000


@pytest.mark.parametrize(
    ("data", "doubt"),
    [
        (np.random.default_rng(1).bytes(80_000), "uniform random bits"),
        (b"RECORDER=own;RATE=10000\n" + STORED["cs16"].tobytes(), "about 2. bytes of text"),
        ((STORED["cs16"] * [1, 0]).astype("<i2"), "every other word"),
        (b"\1" + STORED["cs16"].tobytes() + bytes(3), "1 byte late"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_bytes_that_are_not_what_they_are_said_to_be(tmp_path, data, doubt):
    with pytest.warns(SeppWarning, match=doubt):
        only(saved(tmp_path / "x.cs16", data), **TOLD)


def matlab():
    savemat(file := io.BytesIO(), {"iq": COMPLEX})
    return file.getvalue()


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("MIDAS BLUE", b"BLUEEEEIEEEI" + bytes(500)),
        ("MATLAB", matlab()),
        ("HDF5", b"\x89HDF\r\n\x1a\n" + bytes(500)),
        ("GNU Radio", b"\x09\x07\x02\x00\x04strt\x0b" + bytes(8) + b"\x09\x07\x02\x00\x07rx_rate"),
        (
            "VITA 49",
            b"".join(struct.pack(">II", 0x1000_0004 | n << 16, 7) + bytes(8) for n in range(5)),
        ),
        ("NovAtel", b"\xaa\x44\x12\x1c" + bytes(100)),
        ("UBX", bytes.fromhex("b5620a0400000e34")),
        ("gzipped", gzip.compress(IQ.tobytes())),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_read_is_refused_by_name(tmp_path, run_sepp, name, data):
    commands = [("inspect", saved(tmp_path / "x.cs16", data))]
    if name != "gzipped":
        path = saved(tmp_path / "x", data)
        commands += [("inspect", path), ("locate", path), ("locate", "x.tlm", "--orbit", path)]
    for command in commands:
        refused = run_sepp(*command)
        assert (refused.code, name in refused.err) == (2, True)


def test_gzip_bombs_are_refused_early(tmp_path):
    gigabytes = gzip.compress(bytes(2**22)) * 2000
    bombs = [saved(tmp_path / "log.gz", gigabytes)]
    for kind in (tarfile.REGTYPE, tarfile.GNUTYPE_LONGNAME):
        member = tarfile.TarInfo(NAME)
        member.size, member.type = 2000 * 2**22, kind
        bombs.append(
            saved(tmp_path / f"pack-{kind[0]}.tar.gz", gzip.compress(member.tobuf()) + gigabytes)
        )
    tracemalloc.start()
    with pytest.raises(InputError, match="200 times its size"):
        read_bytes(bombs[0], 500_000_000)
    for bomb in bombs[1:]:
        with pytest.raises(InputError, match="than the limit"):
            open_recording(bomb)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 50e6
