import resource
from contextlib import contextmanager

import pytest

from qdg.errors import InputError, RunError
from sepp_ground.archive import Archive
from sepp_ground.journal import log_file
from sepp_ground.timeline import Entry, Topic


@contextmanager
def files_no_larger_than(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_packets_are_in_the_file_before_it_is_closed(tmp_path):
    archive = Archive(tmp_path / "a.tlm")
    archive.append([b"one", b"two"])
    assert archive.path.read_bytes() == b"onetwo"
    archive.close()


def test_an_earlier_archive_is_left_alone(tmp_path):
    (tmp_path / "a.tlm").write_bytes(b"earlier")
    with pytest.raises(InputError, match="already exists"):
        Archive(tmp_path / "a.tlm")
    assert (tmp_path / "a.tlm").read_bytes() == b"earlier"


def test_a_full_disk_is_a_clear_error_and_leaves_whole_packets(tmp_path):
    archive = Archive(tmp_path / "a.tlm")
    archive.append([b"a" * 60])
    refusal = pytest.raises(RunError, match=r"a\.tlm: cannot archive .* first 60 bytes are safe")
    with files_no_larger_than(100), refusal:
        archive.append([b"b" * 60])
    archive.append([b"c"])
    archive.close()
    assert archive.path.read_bytes() == b"a" * 60 + b"c"


def test_a_log_that_cannot_grow_is_named(tmp_path):
    with log_file(tmp_path / "run.log") as log, files_no_larger_than(0):
        with pytest.raises(RunError, match=r"run\.log: cannot log any more: .*make room"):
            log(Entry(Topic.NOTE, 0, "a line"))
        assert not (tmp_path / "run.log").read_bytes()
