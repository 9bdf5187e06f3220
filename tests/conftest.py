import gc
import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pytest
from hypothesis import settings

from sepp import cli
from sepp.emulator import launch

# The workers fill the cores, so threads would only wait for one another, here and in every child.
# Tests of threads ask for them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("SEPP_THREADS", "1")
gc.set_threshold(100_000)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


# CI never leaves them out: there, a missing library must fail.
LACKS_LIBIIO = not shutil.which("iio_info") and not os.environ.get("CI")


def pytest_ignore_collect(collection_path):
    return (LACKS_LIBIIO and collection_path.name == "pluto") or None


def pytest_terminal_summary(terminalreporter):
    if LACKS_LIBIIO:
        terminalreporter.write_line("The PlutoSDR tests were left out: install libiio-utils.")


def pytest_addoption(parser):
    parser.addoption("--pluto-uri", help="run the receive tests on this real PlutoSDR too")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """In CI, a skip is a failure, unless the test needs a physical radio."""
    report = yield
    if report.skipped and os.environ.get("CI") and not item.get_closest_marker("radio"):
        report.outcome = "failed"
        report.longrepr = f"no test may skip in CI: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def outside_data():
    """The folder of recordings, orbits and packets that other people's tools made."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the outside test data is not beside the checkout")
    return folder


FRESH_COMMAND_LINE = launch._command_line


@pytest.fixture(scope="session", autouse=True)
def warm_payloads():
    """Payloads are forked from a loaded process. Those of `sepp` as a subprocess start afresh."""
    program = Path(__file__).with_name("warm_start.py")

    @cache
    def address():
        path = str(Path(stack.enter_context(tempfile.TemporaryDirectory())) / "socket")
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        server = subprocess.Popen([sys.executable, "-P", program, "serve", path], **pipes)
        assert stack.enter_context(server).stdout.readline()
        return path

    def command_line(options):
        fresh = FRESH_COMMAND_LINE(options)
        arguments = fresh[fresh.index("sepp") + 1 :]
        return [sys.executable, "-IS", str(program), "relay", address(), *arguments]

    with ExitStack() as stack, pytest.MonkeyPatch.context() as patch:
        if sys.platform == "linux":
            patch.setattr(launch, "_command_line", command_line)
        yield


@pytest.fixture
def fresh_payloads(monkeypatch):
    """For tests of the process itself: its start, its signals and its death."""
    monkeypatch.setattr(launch, "_command_line", FRESH_COMMAND_LINE)


@dataclass
class CommandResult:
    code: int
    out: str
    err: str


@pytest.fixture
def run_sepp(capsys):
    """Run a `sepp` command line in this process, which spares its start-up."""

    def run(*arguments):
        capsys.readouterr()
        code = cli.run([str(argument) for argument in arguments])
        return CommandResult(code, *capsys.readouterr())

    return run
