import pytest

from benchmarks import fuzz
from benchmarks.fuzz_targets import TARGETS


@pytest.mark.parametrize("name", TARGETS)
def test_a_short_fuzz_run_finds_nothing(name):
    outcome = fuzz.fuzz(TARGETS[name], 100)
    assert outcome.findings == {}
    assert outcome.accepted > 0


def test_crashes_and_hangs_are_findings(monkeypatch):
    def parse(data):
        while len(data) > 100:
            pass
        int(data)

    monkeypatch.setattr(fuzz, "HANG_CPU_S", 0.02)
    findings = fuzz.fuzz(lambda _: ([b"12345"], parse), 100).findings
    assert {place.split()[0] for place in findings} == {"ValueError", "_Hang"}
