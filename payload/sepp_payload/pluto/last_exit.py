"""Runs an action before the process ends, where a `finally` block would not be reached."""

import atexit
import signal
import threading
from collections.abc import Callable
from types import FrameType

_ENDING_SIGNALS = [
    signal.Signals[name]
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT")
    if hasattr(signal, name)
]


def before_any_exit(action: Callable[[], None]) -> Callable[[], None]:
    """Run `action` at exit, and before each ending signal takes its former effect.

    Returns the function that cancels this. Python lets only the main thread handle signals.
    """
    former = {number: signal.getsignal(number) for number in _ENDING_SIGNALS}

    def handle(number: int, frame: FrameType | None) -> None:
        try:
            action()
        finally:
            handler = former[signal.Signals(number)]
            if callable(handler):
                handler(number, frame)
            else:
                signal.signal(number, signal.SIG_DFL)
                signal.raise_signal(number)

    def cancel() -> None:
        atexit.unregister(action)
        if threading.current_thread() is threading.main_thread():
            for number, handler in former.items():
                if signal.getsignal(number) is handle:
                    signal.signal(number, handler)

    for number, handler in former.items():
        if handler is not signal.SIG_IGN:
            signal.signal(number, handle)
    atexit.register(action)
    return cancel
