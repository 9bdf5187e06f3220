"""Text, quantities and safe output."""

import errno
import os

import pytest

from qdg.errors import InputError, RunError, SeppWarning
from qdg.io.output import prepare_folder, write_atomically
from qdg.io.text import decoding as text
from qdg.io.text.documents import parse_json, parse_xml
from qdg.io.text.quantities import format_quantity, parse_coordinate_deg, parse_quantity
from qdg.io.text.table import parse_number

TEXT = "Andøya 69°\nline two\n"


@pytest.mark.filterwarnings("ignore:.*read as Windows-1252")
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    (path := tmp_path / "a.txt").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert text.read_text(path) == TEXT


@pytest.mark.filterwarnings("error")
def test_letters_from_a_guessed_code_page_draw_a_warning(tmp_path):
    (path := tmp_path / "a.txt").write_bytes("69° 9 µs\n".encode("cp1250"))
    assert text.read_text(path) == "69° 9 µs\n"
    path.write_bytes("69°\nname = Łeba\nŁódź".encode("cp1250"))
    with pytest.warns(SeppWarning, match="a.txt, line 2: .* name = £eba"):
        text.read_text(path)


def test_odd_spaces_and_signs_become_plain():
    assert text.decode_text("a\u00a0b\u202fc\u200b \u22121\x1a".encode()) == "a b c -1"


def test_a_pasted_fence_goes_and_lines_keep_their_numbers():
    assert text.decode_text(b"```csv\r\na,b\r\n```\r\n") == "\na,b\n"


def test_unreadable_files_are_named(tmp_path, monkeypatch):
    (binary := tmp_path / "binary").write_bytes(bytes(range(256)))
    with pytest.raises(InputError, match="binary: this is binary data"):
        text.read_text(binary)
    with pytest.raises(InputError, match="absent: No such file"):
        text.read_text(tmp_path / "absent")
    monkeypatch.setattr(text, "MAX_TEXT_BYTES", 255)
    with pytest.raises(InputError, match="limit of 255 bytes"):
        text.read_text(binary)


def test_a_terminal_gets_no_control_codes():
    assert text.printable("ø\x1b[2J\n") == "ø\\x1b[2J\\n"


@pytest.mark.parametrize(
    ("typed", "unit", "value"),
    [
        ("10min", "s", 600),
        ("1h 30min", "s", 5400),
        ("01:30:00", "s", 5400),
        ("250 ms", "s", 0.25),
        ("760kB", "B", 760_000),
        ("760,000", "B", 760_000),
        ("760 000 bytes", "B", 760_000),
        ("1 KiB", "B", 1024),
        ("1176.45 MHz", "Hz", 1_176_450_000),
        ("1176,45mhz", "Hz", 1_176_450_000),
        ("1.17645e9", "Hz", 1_176_450_000),
        ("5 Msps", "Hz", 5e6),
        ("−1.5km", "m", -1500),
        ("2 Mbit/s", "bit/s", 2e6),
        ("69.3°", "deg", 69.3),
        ("-3 dB", "dB", -3),
        ("40dBm", "W", 10),
        ("5 mW", "W", 0.005),
    ],
)
def test_quantities(typed, unit, value):
    assert parse_quantity(typed, unit) == value
    assert parse_quantity(format_quantity(value, unit), unit) == pytest.approx(value)


@pytest.mark.parametrize(
    ("typed", "unit"),
    [("1,500km", "m"), ("5 MW", "W"), ("nan", "m"), ("1e999", "s"), ("3 kB", "s"), ("1h 30", "s")],
)
def test_doubtful_quantities_are_refused(typed, unit):
    with pytest.raises(InputError, match=r"could be|not a quantity"):
        parse_quantity(typed, unit)


@pytest.mark.parametrize(
    "cell",
    ["-1234567.5", "-1234567,5", "-1.234.567,5", "-1,234,567.5", "-1 234 567,5", "-1.2345675D6"],
)
def test_numbers_in_tables(cell):
    assert parse_number(cell) == -1234567.5


def test_nesting_and_entities_are_refused():
    with pytest.raises(InputError, match="nests deeper"):
        parse_json("[" * 100_000)
    with pytest.raises(InputError, match="nests deeper"):
        parse_xml("<a>" * 100 + "</a>" * 100)
    with pytest.raises(InputError, match="DOCTYPE"):
        parse_xml('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>')
    assert parse_json('["' + "[" * 100 + '"]') == ["[" * 100]


def test_nothing_is_overwritten_unasked(tmp_path):
    path = tmp_path / "new" / "a"
    write_atomically(path, "one", overwrite=False)
    with pytest.raises(InputError, match="--force"):
        write_atomically(path, "two", overwrite=False)
    with pytest.raises(InputError, match="--force"):
        prepare_folder(path.parent, overwrite=False)
    with pytest.raises(InputError, match="a file stands"):
        prepare_folder(path, overwrite=True)
    assert path.read_text() == "one"
    write_atomically(path, b"two", overwrite=True)
    assert path.read_text() == "two"


def test_a_full_disk_keeps_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    (path := tmp_path / "a").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(RunError, match="No space left"):
        write_atomically(path, "new", overwrite=True)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("a", "old")]


@pytest.mark.parametrize(
    ("typed", "degrees"),
    [("-33.9", -33.9), ("33.9S", -33.9), ("33,9° s", -33.9), ("N 33.9", 33.9), ("12 degrees", 12)],
)
def test_a_latitude_takes_a_sign_or_a_letter(typed, degrees):
    assert parse_coordinate_deg(typed, "NS") == degrees
