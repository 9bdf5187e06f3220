import hashlib
import json
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
import sigmf

from qdg.acquisition import Acquisition
from qdg.errors import InputError, SeppWarning
from qdg.io.iq.recording import RecordingOptions, open_recording
from qdg.io.iq.sigmf_writer import write_sigmf
from qdg.utc import parse_utc_us

pytestmark = pytest.mark.filterwarnings("error::qdg.errors.SeppWarning")

START = "2025-09-12T11:36:36Z"
START_US = parse_utc_us(START)
SAMPLES = np.random.default_rng(1).integers(-128, 128, (1000, 2, 2)).astype(np.int16)
FIRST = {"core:sample_start": 0, "core:frequency": 1176.45e6, "core:datetime": START}


def pair(folder, data=SAMPLES, captures=(FIRST,), name="a", **header):
    fields = {"datatype": "ci16_le", "sample_rate": 1e4, "num_channels": 2, "version": "1.2.0"}
    document = {
        "global": {f"core:{key}": value for key, value in (fields | header).items()},
        "captures": captures,
        "annotations": [],
    }
    (folder / header.get("dataset", f"{name}.sigmf-data")).write_bytes(bytes(data))
    (path := folder / f"{name}.sigmf-meta").write_text(json.dumps(document))
    return path


def antenna(channel):
    return SAMPLES[:, channel].tobytes()


@pytest.mark.parametrize("dtype", [np.int16, np.float32])
def test_what_we_write_is_valid_for_the_sigmf_library_and_reads_back(tmp_path, dtype):
    written = Acquisition(START_US + 123_456, 1e4, 1176.45e6, SAMPLES.astype(dtype), 0.02)
    path = write_sigmf(tmp_path, written, description="A test.")
    theirs = sigmf.fromfile(path, autoscale=False)
    theirs.validate()
    assert np.array_equal(theirs.read_samples(), written.as_complex())
    (read,) = open_recording(tmp_path)
    assert (read.start_us, read.timing_sigma_s) == (written.start_us, 0.02)
    assert (read.sample_rate_hz, read.center_hz) == (1e4, 1176.45e6)
    assert read.samples.dtype == dtype
    assert np.array_equal(read.samples, SAMPLES)
    with pytest.raises(InputError, match="already exists"):
        write_sigmf(tmp_path, written, description="Again.")


@pytest.mark.parametrize("order", ["le", "be"])
@pytest.mark.parametrize("kind", ["i8", "u8", "i16", "u16", "i32", "u32", "f32", "f64"])
def test_every_complex_datatype(tmp_path, kind, order):
    bits = int(kind[1:])
    middle = 2 ** (bits - 1) if kind[0] == "u" else 0
    dtype = f"{'<' if order == 'le' else '>'}{kind[0]}{bits // 8}"
    stored = (SAMPLES.astype(np.int64) + middle).astype(dtype)
    datatype = f"c{kind}" + (f"_{order}" if bits > 8 else "")
    (read,) = open_recording(pair(tmp_path, stored.tobytes(), datatype=datatype))
    assert np.array_equal(read.samples, SAMPLES)


def test_several_captures_with_headers_and_long_fractions(tmp_path):
    data = b"HEAD!" + SAMPLES[:300].tobytes() + b"H2" + SAMPLES[300:].tobytes() + b"END"
    second = {
        "core:sample_start": 300,
        "core:header_bytes": 2,
        "core:datetime": "2025-09-12T11:36:45.123456789123Z",
    }
    captures = [
        FIRST | {"core:header_bytes": 5},
        second,
        {"core:sample_start": 800, "core:frequency": 1e9},
    ]
    pair(tmp_path, data, captures, dataset="other.dat", trailing_bytes=3)
    read = list(open_recording(tmp_path))
    assert [a.start_us - START_US for a in read] == [0, 9_123_457, 9_173_457]
    assert [(len(a.samples), a.center_hz) for a in read] == [
        (300, 1176.45e6),
        (500, 1176.45e6),
        (200, 1e9),
    ]
    assert np.array_equal(np.concatenate([a.samples for a in read]), SAMPLES)


def test_captures_without_a_gap_join_and_dropped_samples_part_them(tmp_path):
    data = b"".join(b"H" + SAMPLES[at : at + 250].tobytes() for at in range(0, 1000, 250))
    captures = [{"core:sample_start": at, "core:header_bytes": 1} for at in range(0, 1000, 250)]
    captures[0] |= FIRST
    captures[3]["core:global_index"] = 10_000
    first, second = open_recording(pair(tmp_path, data, captures))
    assert np.array_equal(first.samples, SAMPLES[:750])
    assert np.array_equal(second.samples, SAMPLES[750:])
    assert second.start_us == START_US + 1_000_000


def test_indices_count_from_the_offset(tmp_path):
    (read,) = open_recording(
        pair(tmp_path, captures=[FIRST | {"core:sample_start": 510}], offset=500)
    )
    assert np.array_equal(read.samples, SAMPLES[10:])


@pytest.mark.parametrize("suffix", [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"])
def test_archives_of_the_sigmf_library(tmp_path, suffix):
    sigmf.fromfile(pair(tmp_path)).archive(tmp_path / f"packed{suffix}")
    (read,) = open_recording(tmp_path / f"packed{suffix}")
    assert read.start_us == START_US
    assert np.array_equal(read.samples, SAMPLES)


@pytest.mark.parametrize("streams", [[{"name": "z"}, {"name": "a"}], [["z", "00"], ["a", "00"]]])
@pytest.mark.parametrize("given", ["both.sigmf-collection", ".", "../packed.sigmf"])
def test_a_collection_sets_the_order_of_the_antennas(tmp_path, streams, given):
    (folder := tmp_path / "pass").mkdir()
    pair(folder, antenna(0), name="z", num_channels=1)
    pair(folder, antenna(1), name="a", num_channels=1)
    collection = {"collection": {"core:version": "1.2.0", "core:streams": streams}}
    (folder / "both.sigmf-collection").write_text(json.dumps(collection))
    with tarfile.open(tmp_path / "packed.sigmf", "w") as tar:
        tar.add(folder, "pass")
    (read,) = open_recording(folder / given)
    assert np.array_equal(read.samples, SAMPLES)


def test_either_file_or_both_name_the_recording_once(tmp_path):
    meta = pair(tmp_path)
    data = meta.with_suffix(".sigmf-data")
    assert [len(open_recording(paths)) for paths in (meta, data, [data, meta])] == [1, 1, 1]


def test_a_copy_is_not_taken_for_a_second_antenna(tmp_path):
    pair(tmp_path, antenna(0), num_channels=1)
    pair(tmp_path, antenna(0), name="a copy", num_channels=1)
    with pytest.warns(SeppWarning, match="counts once"):
        (read,) = open_recording(tmp_path)
    assert read.channel_count == 1


def test_a_cut_off_file_keeps_what_is_whole(tmp_path):
    later = {"core:sample_start": 900, "core:datetime": "2025-09-12T11:37:00Z"}
    path = pair(tmp_path, SAMPLES.tobytes()[: 500 * 8 + 3], [FIRST, later])
    with pytest.warns(SeppWarning, match="cut off"), pytest.warns(SeppWarning, match="ends early"):
        (read,) = open_recording(path)
    assert np.array_equal(read.samples, SAMPLES[:500])


def test_options_supply_what_the_metadata_lacks(tmp_path):
    path = pair(tmp_path, captures=[], sample_rate=None)
    options = {}
    for key, value, option in (
        ("sample_rate_hz", 1e4, "--rate"),
        ("center_hz", 1e9, "--center"),
        ("start_us", START_US, "--start"),
    ):
        with pytest.raises(InputError, match=f"a.sigmf-.*add {option}"):
            open_recording(path, RecordingOptions(**options))
        options[key] = value
    (read,) = open_recording(path, RecordingOptions(**options))
    assert (read.sample_rate_hz, read.center_hz, read.start_us) == (1e4, 1e9, START_US)


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ({"datatype": "rf32_le", "num_channels": 1}, "not a complex type"),
        ({"num_channels": 4}, "4 channels"),
        ({"sample_rate": 1e30}, "outside the limits"),
        ({"sample_rate": "fast"}, "must be a number"),
        ({"version": "2.0.0"}, "newer"),
        ({"metadata_only": True}, "no samples"),
    ],
)
def test_refusals_name_the_file(tmp_path, header, cause):
    with pytest.raises(InputError, match=f"a.sigmf-meta: .*{cause}"):
        open_recording(pair(tmp_path, **header))


def test_metadata_cannot_name_a_file_outside_its_folder(tmp_path):
    (folder := tmp_path / "inner").mkdir()
    with pytest.raises(InputError, match=r"inner/outside\.dat: no such file"):
        open_recording(pair(folder, dataset="../outside.dat"))


def test_a_cut_off_archive_is_refused(tmp_path):
    sigmf.fromfile(pair(tmp_path)).archive(tmp_path / "whole.sigmf")
    cut = shutil.copy(tmp_path / "whole.sigmf", tmp_path / "cut.sigmf")
    cut.write_bytes(cut.read_bytes()[:5000])
    with pytest.raises(InputError, match=r"cut\.sigmf: not a whole SigMF archive"):
        open_recording(cut)


def test_a_recording_may_be_named_without_its_suffix(tmp_path):
    pair(tmp_path, name="pass.v1")
    assert np.array_equal(open_recording(tmp_path / "pass.v1")[0].samples, SAMPLES)


def test_data_that_fails_its_checksum_draws_a_warning(tmp_path):
    checksum = hashlib.sha512(SAMPLES.tobytes()).hexdigest()
    open_recording(pair(tmp_path, sha512=checksum))
    with pytest.warns(SeppWarning, match="a.sigmf-data: does not match its core:sha512"):
        open_recording(pair(tmp_path, SAMPLES + 1, sha512=checksum))


def plain_tar(tmp_path, *stems):
    with tarfile.open(path := tmp_path / "a.tar", "w") as tar:
        for name in (f"{stem}.sigmf-{kind}" for stem in stems for kind in ("data", "meta")):
            tar.add(tmp_path / name, name)
    return path


def test_a_plain_tar_is_held_to_the_checksum_too(tmp_path):
    pair(tmp_path, SAMPLES + 1, sha512=hashlib.sha512(SAMPLES.tobytes()).hexdigest())
    with pytest.warns(SeppWarning, match="does not match its core:sha512"):
        open_recording(plain_tar(tmp_path, "a"))


@pytest.mark.parametrize("names", [("x_rear", "x_front"), ("x_rx2", "x_rx10")])
def test_an_archive_orders_its_antennas_as_a_folder_does(tmp_path, names):
    for channel, name in enumerate(names):
        pair(tmp_path, antenna(channel), name=name, num_channels=1)
    (read,) = open_recording(plain_tar(tmp_path, *names[::-1]))
    assert np.array_equal(read.samples, SAMPLES)


def packed(tmp_path, captures=(FIRST,)):
    pair(tmp_path, captures=captures)
    with tarfile.open(path := tmp_path / "a.sigmf.gz", "w:gz") as tar:
        for name in ("a.sigmf-data", "a.sigmf-meta"):
            tar.add(tmp_path / name, name)
    return path


def test_a_compressed_archive_is_held_to_its_own_check(tmp_path):
    data = bytearray((path := packed(tmp_path)).read_bytes())
    data[-8] ^= 1
    path.write_bytes(data)
    with pytest.raises(InputError, match="CRC check failed"):
        open_recording(path)


def test_a_compressed_archive_is_not_unpacked_anew_for_each_capture(tmp_path, monkeypatch):
    captures = [FIRST] + [
        {"core:sample_start": 100 * n, "core:global_index": 90_000 * n} for n in range(1, 10)
    ]
    recording = open_recording(packed(tmp_path, captures))
    monkeypatch.delattr(tarfile, "open")
    assert len(recording) == 10
    assert np.array_equal(np.concatenate([each.samples for each in recording]), SAMPLES)


def test_version_1_1_of_our_extension_stays_readable():
    (read,) = open_recording(Path(__file__).parents[2] / "samples" / "iq-v1.1.sigmf-meta")
    assert (read.simulated, read.timing_sigma_s) == (True, 0.01)
    assert read.samples.ravel().tolist() == list(range(16))
