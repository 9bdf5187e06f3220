"""How hot loops are compiled and spread over cores.

Kernels release the GIL and run on plain threads. Numba's own thread pool is not used: its
default layer aborts the process when two threads enter it, as a paced payload's would.
"""

import logging
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache, cached_property, update_wrapper
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

# Fast arithmetic, but infinities and NaN keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}
_OPTIONS = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}

ZERO = cast(int, np.int64(0))
"""A literal number would compile each kernel that it is passed to a second time."""

_log = logging.getLogger(__name__)
_silent_modules: set[str] = set()


@cache
def _numba() -> Any:
    """Importing it takes longer than a short rehearsal does."""
    import numba.core.event

    import qdg.lanes_llvm  # noqa: F401

    class Announcer(numba.core.event.Listener):
        """Logs the first compilation in each of our modules. A hit in the cache raises no event."""

        def on_start(self, event: Any) -> None:
            module = event.data["dispatcher"].py_func.__module__
            if module in _silent_modules:
                _silent_modules.remove(module)
                _log.info("Compiling %s, on first use only", module)

        def on_end(self, event: Any) -> None:
            """The next line of progress says as much."""

    numba.core.event.register("numba:compile", Announcer())
    return numba


class _Kernel:
    """Stands for a compiled function, so that declaring one does not import Numba."""

    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self.py_func = function

    @cached_property
    def dispatcher(self) -> Any:
        try:
            return _numba().njit(cache=True, **_OPTIONS)(self.py_func)
        except RuntimeError:
            # No folder can be written, so each run compiles for itself.
            return _numba().njit(**_OPTIONS)(self.py_func)

    @cached_property
    def _inner(self) -> Any:
        """For calls from other kernels, which need no way in from Python and no cache."""
        return _numba().njit(no_cpython_wrapper=True, **_OPTIONS)(self.py_func)

    @property
    def _numba_type_(self) -> Any:
        """Numba reads this when one kernel calls another."""
        return self._inner._numba_type_

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.dispatcher(*arguments, **keywords)


def kernel(function: _Function) -> _Function:
    """Compile on first use. The cache is beside the code, or the user's if that is read-only."""
    _silent_modules.add(function.__module__)
    return cast(_Function, _Kernel(function))


def is_cold() -> bool:
    """Whether no kernel has been compiled yet, by any process."""
    beside_code = any(Path(__file__).parent.glob("*/__pycache__/*.nbi"))
    if beside_code and not os.environ.get("NUMBA_CACHE_DIR"):
        return False
    # Another cache has one folder for each of ours, side by side.
    folder = _Kernel(thread_count).dispatcher.stats.cache_path
    return not folder or not any(Path(folder).parent.glob("*/*.nbi"))


def announce_if_cold(whose: str) -> None:
    """For kernels that another process will compile, where nobody sees its log."""
    if _log.isEnabledFor(logging.INFO) and is_cold():
        _log.info("Compiling %s kernels, on first use only", whose)


def thread_count() -> int:
    """The cores that this process may use, unless SEPP_THREADS names another count."""
    wanted = os.environ.get("SEPP_THREADS", "")
    if wanted.isdecimal() and int(wanted) > 0:
        return int(wanted)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def map_threads(function: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
    """Apply `function` to every item on all cores, keeping the order."""
    work = list(items)
    workers = min(thread_count(), len(work))
    if workers <= 1:
        return [function(item) for item in work]
    with ThreadPoolExecutor(workers) as pool:
        return list(pool.map(function, work))


@cache
def _blas_controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def serial_blas() -> AbstractContextManager[Any]:
    """For work on small matrices, where BLAS threads only wait for one another."""
    return cast(AbstractContextManager[Any], _blas_controller().limit(limits=1, user_api="blas"))
