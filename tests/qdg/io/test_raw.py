"""Bare samples, described by their name, by an ION sidecar or by options."""

import re
import shutil

import numpy as np
import pytest

from qdg.errors import InputError, SeppWarning
from qdg.io.iq import recording
from qdg.io.iq.capture import TimeSource
from qdg.io.iq.ion import read_sidecar
from qdg.io.iq.recording import RecordingOptions, open_recording
from qdg.io.iq.samples import ByteSource
from qdg.utc import format_utc, parse_utc_us

pytestmark = pytest.mark.filterwarnings("error::qdg.errors.SeppWarning")

START_US = parse_utc_us("2025-09-12T11:36:36Z")
SAMPLES = np.random.default_rng(1).integers(-127, 128, (1000, 2, 2)).astype(np.int16)
NAME = "sdr_20250912_113636_1176450000_10000_12.cs16"
TOLD = {"sample_rate_hz": 1e4, "center_hz": 1176.45e6, "start_us": START_US}


def sidecar(path, *, time="2025-09-12T11:36:36Z", streams=2, block="", order="IQ", **changes):
    values = {
        "bits": 16,
        "endian": "Little",
        "encoding": "TC",
        "translated": 0,
        "rate_khz": 10,
    } | changes
    stream = (
        "<stream><ratefactor>1</ratefactor><quantization>{bits}</quantization>"
        f"<packedbits>{2 * values['bits']}</packedbits><format>{order}</format>"
        '<encoding>{encoding}</encoding><band id="L5"/></stream>'
    ).format(**values)
    path.with_suffix(".xml").write_text(
        f"""<metadata xmlns="http://www.ion.org/standards/sdrwg/schema/metadata.xsd">
        <system id="s"><freqbase format="kHz">{values["rate_khz"]}</freqbase></system>
        <band id="L1"><centerfreq format="MHz">1575.42</centerfreq></band>
        <band id="L5"><centerfreq format="GHz">1.17645</centerfreq>
          <translatedfreq format="kHz">{values["translated"]}</translatedfreq></band>
        <lane id="l"><system id="s"/><block>{block}<chunk>
          <sizeword>{max(1, values["bits"] // 8)}</sizeword><countwords>{2 * streams}</countwords>
          <endian>{values["endian"]}</endian><lump>{stream * streams}</lump></chunk></block></lane>
        <file><url>{path.name}</url><timestamp>{time}</timestamp><lane id="l"/></file>
        </metadata>"""
    )
    return path


def saved(path, data=SAMPLES):
    path.write_bytes(data if isinstance(data, bytes) else data.tobytes())
    return path


def only(path, **options):
    (acquisition,) = open_recording(path, RecordingOptions(**options))
    return acquisition


def test_the_name_alone_describes_a_file(tmp_path):
    read = only(saved(tmp_path / NAME))
    assert (read.start_us, read.center_hz, read.sample_rate_hz) == (START_US, 1176.45e6, 1e4)
    assert np.array_equal(read.samples, SAMPLES)


@pytest.mark.parametrize(
    ("name", "stored"),
    [
        ("cs16", SAMPLES),
        ("cs8", SAMPLES.astype(np.int8)),
        ("cu8", (SAMPLES + 128).astype(np.uint8)),
        ("cf32", SAMPLES.astype(np.float32)),
    ],
)
def test_raw_formats_by_suffix_or_option(tmp_path, name, stored):
    by_suffix = only(saved(tmp_path / f"x.{name.upper()}", stored), **TOLD, channel_count=2)
    headed = saved(tmp_path / "x.bin", b"RIFF!" + stored.tobytes())
    by_option = only(headed, **TOLD, channel_count=2, sample_format=name, header_bytes=5)
    assert np.array_equal(by_suffix.samples, SAMPLES)
    assert np.array_equal(by_option.samples, SAMPLES)
    assert by_option.start_us == START_US


def test_one_message_lists_all_the_options_that_are_needed(tmp_path):
    with pytest.raises(InputError, match=r"x\.cs16: .* --rate HZ --center HZ --start TIME, and"):
        only(saved(tmp_path / "x.cs16"))


def test_an_option_that_contradicts_the_file_wins_aloud(tmp_path):
    with pytest.warns(SeppWarning, match="--rate 20000 Hz replaces"):
        assert only(saved(tmp_path / NAME), sample_rate_hz=2e4).sample_rate_hz == 2e4
    with pytest.warns(SeppWarning, match="--start replaces"):
        assert only(tmp_path, start_us=START_US + 5).start_us == START_US + 5


def test_integers_read_as_floats_are_refused(tmp_path):
    with pytest.raises(InputError, match="check the sample format"):
        only(saved(tmp_path / NAME), sample_format="cf32")


@pytest.mark.parametrize(
    "names",
    [
        (NAME.replace("_12.", "_1."), NAME.replace("_12.", "_2.")),
        ("pass_rx9.cs16", "pass_rx10.cs16"),
        ("rear.cs16", "front.cs16"),
    ],
)
def test_one_file_for_each_antenna(tmp_path, names):
    for channel, name in enumerate(names):
        saved(tmp_path / name, SAMPLES[:, channel])
    assert np.array_equal(only(tmp_path, **TOLD).samples, SAMPLES)


def test_a_period_dates_files_in_the_order_of_their_names(tmp_path):
    for number in (8, 9, 10):
        saved(tmp_path / f"take{number}.cs16", SAMPLES[number:, 0])
    with pytest.raises(InputError, match="add --period"):
        only(tmp_path, **TOLD)
    captures = open_recording(tmp_path, RecordingOptions(**TOLD, period_s=9)).captures
    assert [(c.start_us - START_US, c.sample_count) for c in captures] == [
        (0, 992),
        (9_000_000, 991),
        (18_000_000, 990),
    ]


def test_a_link_under_another_time_is_another_acquisition(tmp_path):
    (tmp_path / NAME.replace("113636", "113645")).symlink_to(saved(tmp_path / NAME))
    assert len(open_recording(tmp_path)) == 2


def test_antennas_of_unequal_length_end_with_the_shorter(tmp_path):
    paths = [
        saved(tmp_path / "b.cs16", SAMPLES[:, 0]),
        saved(tmp_path / "a.cs16", SAMPLES[:900, 1]),
    ]
    with pytest.warns(SeppWarning, match="differ in length"):
        assert np.array_equal(only(paths, **TOLD, join="antennas").samples, SAMPLES[:900])


def test_a_cut_off_last_sample_and_an_empty_file_are_left_out(tmp_path):
    saved(tmp_path / NAME, SAMPLES.tobytes()[:-3])
    saved(tmp_path / NAME.replace("113636", "113645"), b"")
    saved(tmp_path / f"._{NAME}", b"what macOS leaves behind")
    with pytest.warns(SeppWarning, match="5 of its 8 bytes"), pytest.warns(match="no samples"):
        assert np.array_equal(only(tmp_path).samples, SAMPLES[:-1])


def test_the_two_swaps(tmp_path):
    path = saved(tmp_path / NAME)
    assert np.array_equal(only(path, swap_iq=True).samples, SAMPLES[:, :, ::-1])
    assert np.array_equal(only(path, swap_antennas=True).samples, SAMPLES[:, ::-1])


def test_a_long_capture_is_read_in_equal_parts(tmp_path, monkeypatch):
    monkeypatch.setattr(recording, "MAX_ACQUISITION_SAMPLES", 300)
    parts = list(open_recording(saved(tmp_path / NAME)))
    assert [part.start_us - START_US for part in parts] == [0, 25_000, 50_000, 75_000]
    assert np.array_equal(np.concatenate([part.samples for part in parts]), SAMPLES)


def test_too_many_acquisitions_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(recording, "MAX_ACQUISITION_SAMPLES", 10)
    monkeypatch.setattr(recording, "MAX_ACQUISITIONS", 99)
    with pytest.raises(InputError, match="limit of 99 acquisitions"):
        open_recording(saved(tmp_path / NAME))


def test_overlapping_files_point_to_a_wrong_rate(tmp_path):
    for time in ("113636", "113637"):
        saved(tmp_path / f"sdr_20250912_{time}_1176450000_1000_1.cs16", np.tile(SAMPLES, 2))
    with pytest.raises(InputError, match=r"runs until .* sample rate"):
        open_recording(tmp_path)


@pytest.mark.parametrize(
    ("layout", "stored"),
    [
        ({}, SAMPLES),
        ({"endian": "Big"}, SAMPLES.astype(">i2")),
        ({"order": "QI"}, SAMPLES[..., ::-1]),
        ({"order": "IQn"}, SAMPLES * np.array([1, -1], np.int16)),
        ({"bits": 8}, SAMPLES.astype(np.int8)),
        ({"bits": 8, "encoding": "OB"}, (SAMPLES + 128).astype(np.uint8)),
        ({"bits": 32, "encoding": "FP"}, SAMPLES.astype(np.float32)),
        ({"block": "<cycles>0</cycles><sizeheader>3</sizeheader>"}, b"abc" + SAMPLES.tobytes()),
        (
            {"block": "<cycles>300</cycles><sizeheader>2</sizeheader><sizefooter>1</sizefooter>"},
            b"F".join(b"HH" + SAMPLES[at : at + 300].tobytes() for at in range(0, 1000, 300)),
        ),
    ],
    ids=lambda value: str(value)[:40] if isinstance(value, dict) else "",
)
def test_sidecar_layouts(tmp_path, layout, stored):
    path = sidecar(saved(tmp_path / "x.dat", stored), **layout)
    for given in (path, path.with_suffix(".xml"), tmp_path):
        read = only(given)
        assert (read.start_us, read.center_hz, read.sample_rate_hz) == (START_US, 1176.45e6, 1e4)
        assert np.array_equal(read.samples, SAMPLES)


def test_a_translated_band_moves_the_centre(tmp_path):
    assert only(sidecar(saved(tmp_path / "x.dat"), translated=-50)).center_hz == 1176.5e6


@pytest.mark.parametrize(
    ("layout", "cause"),
    [
        ({"bits": 2}, "2-bit values"),
        ({"order": "IF"}, "complex samples"),
        ({"streams": 3}, "3 streams"),
        ({"streams": 1}, "its name gives a count of antennas of 2"),
    ],
)
def test_sidecars_that_cannot_be_followed(tmp_path, layout, cause):
    with pytest.raises(InputError, match=cause):
        only(sidecar(saved(tmp_path / NAME), **layout))


def test_the_user_chooses_between_the_names_time_and_the_sidecars(tmp_path):
    path = sidecar(saved(tmp_path / NAME), time="2025-09-12T11:36:45Z")
    with pytest.warns(SeppWarning, match="9 s after .* --time-from"):
        (capture,) = open_recording(path).captures
    assert (capture.start_us, capture.timing_sigma_s) == (START_US, 9)
    assert only(path, time_from=TimeSource.NAME).start_us == START_US
    assert only(path, time_from=TimeSource.SIDECAR).start_us == START_US + 9_000_000


def test_the_finer_of_two_agreeing_times_counts(tmp_path):
    path = saved(tmp_path / NAME)
    assert only(sidecar(path, time="2025-09-12T11:36Z")).start_us == START_US
    assert only(sidecar(path, time="2025-09-12T11:36:36.25Z")).start_us == START_US + 250_000


def test_other_xml_in_the_folder_is_passed_over(tmp_path, outside_data):
    shutil.copy(outside_data / "orbits" / "32275.xml", tmp_path)
    saved(tmp_path / NAME)
    assert np.array_equal(only(tmp_path).samples, SAMPLES)


@pytest.mark.parametrize("name", [".", "20170911_1118Z.dat", "20170911_1118Z.sdrx"])
def test_the_real_bladerf_recording(outside_data, name):
    with pytest.warns(SeppWarning, match="no seconds"):
        read = only(outside_data / "bladerf" / name)
    assert read.samples.shape == (1_000_000, 1, 2)
    assert (np.abs(read.samples).max(), round(float(read.samples.std()), 2)) == (82, 16.5)
    assert (read.sample_rate_hz, read.center_hz) == (5e6, 1575.42e6)
    assert format_utc(read.start_us) == "2017-09-11T11:18:00Z"


def test_the_real_flight_sidecar(outside_data, tmp_path):
    (original,) = (outside_data / "flight").glob("*.xml")
    (described,) = read_sidecar(ByteSource.of(original))
    with pytest.raises(InputError, match=f"describes {described.name}, which is missing"):
        open_recording(original)
    shutil.copy(original, tmp_path)
    saved(tmp_path / described.name, SAMPLES[:, 0])
    with pytest.warns(SeppWarning, match="9 s after"):
        read = only(tmp_path)
    assert (read.sample_rate_hz, read.center_hz) == (2.5e6, 1_295_499_998)
    assert np.array_equal(read.samples, SAMPLES[:, :1])


@pytest.mark.parametrize(
    ("names", "channel_count"),
    [
        (["rx1_0", "rx1_1", "rx2_0", "rx2_1"], 2),
        (["0-rear", "1-rear", "0-front", "1-front"], 2),
        (["chA/0", "chA/1", "chB/0", "chB/1"], 2),
        (["rx1", "rx2", "rx3", "rx4"], 1),
    ],
)
def test_undated_files_of_two_antennas_share_their_turns(tmp_path, names, channel_count):
    parts = [SAMPLES[first : first + 500, channel] for channel in (0, 1) for first in (0, 500)]
    for name, part in zip(names, parts, strict=True):
        (path := tmp_path / f"{name}.cs16").parent.mkdir(exist_ok=True)
        part.tofile(path)
    read = open_recording(tmp_path, RecordingOptions(**TOLD, period_s=9))
    assert [a.start_us - START_US for a in read] == [9e6 * n for n in range(4 // channel_count)]
    assert np.array_equal(read[1].samples, SAMPLES[500:, :channel_count])


def test_a_lump_of_two_antennas_may_fill_two_chunks(tmp_path):
    SAMPLES.tofile(path := tmp_path / NAME)
    sidecar(path)
    xml = path.with_suffix(".xml")
    text, count = re.subn("<countwords>4<", "<countwords>2<", xml.read_text())
    xml.write_text(text)
    assert count == 1
    assert np.array_equal(open_recording(path)[0].samples, SAMPLES)


def test_python_may_give_paths_and_choices_as_text(tmp_path):
    path = sidecar(saved(tmp_path / NAME), time="2025-09-12T11:36:45Z")
    assert only([str(path)], time_from="sidecar").start_us == START_US + 9_000_000
    with pytest.raises(InputError, match="choose from name, sidecar"):
        RecordingOptions(time_from="clock")
    with pytest.raises(InputError, match="no recording was named"):
        open_recording([])


def test_a_period_is_neither_advised_nor_silently_dropped_where_files_have_times(tmp_path):
    with pytest.warns(SeppWarning, match="--period is unused"):
        only(saved(tmp_path / NAME), period_s=9)
    saved(tmp_path / f"next_{NAME}", SAMPLES + 1)
    with pytest.raises(InputError, match="add --join end-to-end"):
        open_recording(tmp_path)


def test_prettys_antennas_keep_their_order_however_the_files_are_given(tmp_path):
    samples = np.random.default_rng(1).integers(-99, 99, (1000, 2, 2), dtype="<i2")
    paths = [tmp_path / f"sdr_20250912_113636_1176450000_78125_{n}.cs16" for n in (1, 2)]
    for channel, path in enumerate(paths):
        samples[:, channel].tofile(path)
    (read,) = open_recording(paths[::-1])
    assert np.array_equal(read.samples, samples)
