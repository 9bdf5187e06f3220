"""Start a payload process, and make sure that it ends with us. Light to import."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from typing import IO

from qdg.errors import InputError, RunError, warn

_STOP_TIMEOUT_S = 10.0


@dataclass(frozen=True)
class Launched:
    url: str
    """For `sepp_protocol.link.client.GroundLink`."""
    tcp_port: int | None
    """Of the bare packet link, if the options asked for one."""
    process: "subprocess.Popen[str]"


class PayloadProcess:
    """`sepp payload --lockstep` on a free loopback port, with further `options`.

    `--speed` or `--tcp-port` among them makes it paced. The process loads its code at once, and
    touches no radio, storage or port before `serve`. So make it early.
    """

    def __init__(self, *options: object) -> None:
        self._errors = tempfile.TemporaryFile("a+", errors="replace")  # noqa: SIM115
        self._is_serving = False
        self._process = subprocess.Popen(
            _command_line([str(option) for option in options]),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
            text=True,
            # Ctrl-C must reach only us, so that we can still finish the archive and the report.
            start_new_session=True,
        )

    def serve(self, scenario_json: str | None = None) -> Launched:
        """`scenario_json` is the `model_dump_json()` of a scenario, in place of `--scenario`.

        A refusal to start is raised as the process's own `InputError` or `RunError`.
        """
        from qdg.jit import announce_if_cold

        announce_if_cold("the payload's")
        self._is_serving = True
        return _await_start(self._process, self._errors, scenario_json or "")

    def close(self) -> None:
        if self._errors.closed:
            return
        with self._errors:
            _stop(self._process, _STOP_TIMEOUT_S if self._is_serving else 0)
            if self._is_serving:
                _pass_on(_take(self._errors))


@contextmanager
def launch_payload(*options: object) -> Iterator[Launched]:
    """A `PayloadProcess` that serves for the length of a `with` block."""
    with closing(PayloadProcess(*options)) as process:
        yield process.serve()


def _await_start(process: "subprocess.Popen[str]", errors: IO[str], scenario: str) -> Launched:
    assert process.stdin and process.stdout
    with suppress(BrokenPipeError):
        print(scenario, file=process.stdin, flush=True)
    addresses = [word for word in process.stdout.readline().split() if "127.0.0.1:" in word]
    if not addresses:
        kind = InputError if process.wait() == 2 else RunError
        before, _, message = f"\n{_take(errors)}".rpartition("\nerror: ")
        _pass_on(before.strip())
        raise kind(message.strip() or "the payload did not start")
    _pass_on(_take(errors))
    tcp_port = int(addresses[1].rpartition(":")[2]) if addresses[1:] else None
    return Launched(addresses[0], tcp_port, process)


def _take(errors: IO[str]) -> str:
    errors.seek(0)
    said = errors.read()
    errors.truncate(0)
    return said


def _pass_on(said: str) -> None:
    for line in said.splitlines():
        if line.startswith("warning: "):
            warn(line.removeprefix("warning: "))
        else:
            print(line, file=sys.stderr)


def _command_line(options: Sequence[str]) -> list[str]:
    paced = any(option.partition("=")[0] in ("--speed", "--tcp-port") for option in options)
    # -P keeps the user's folder, which may hold a `numpy.py` or the like, off the import path.
    start = [sys.executable, "-P", "-m", "sepp", "payload", "--child", "--port", "0"]
    return [*start, *([] if paced else ["--lockstep"]), *options]


def _stop(process: "subprocess.Popen[str]", patience_s: float) -> None:
    """A child ends when its standard input does, which also happens if we are killed."""
    assert process.stdin and process.stdout
    with suppress(BrokenPipeError):
        process.stdin.close()
    try:
        process.wait(patience_s)
    except subprocess.TimeoutExpired:
        pass
    finally:
        process.kill()
        process.wait()
        process.stdout.close()
