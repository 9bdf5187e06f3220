"""Where runs are made: in this process, in local ones, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from importlib.metadata import version

from qdg.errors import InputError, RunError, warn
from sepp.studies.campaign.plan import Run
from sepp.studies.campaign.result import Result
from sepp.studies.campaign.work import perform

Task = Sequence[Run]
Finished = Generator[tuple[Task, list[Result]], None, None]

_CONNECT_TIMEOUT_S = 10
_RESUME = "the finished runs are kept, and the same command resumes"


def locally(tasks: Sequence[Task], worker_count: int) -> Finished:
    if min(worker_count, len(tasks)) <= 1:
        yield from ((task, perform(task)) for task in tasks)
        return
    # A fork would copy the state of this process's threads and locks.
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(min(worker_count, len(tasks)), context, _become_worker)
    try:
        futures = {pool.submit(_work, task, version("sepp-qdg")): task for task in tasks}
        for future in as_completed(futures):
            yield futures.pop(future), future.result()
    except BrokenProcessPool:
        raise RunError(f"a worker died, perhaps short of memory: {_RESUME}") from None
    finally:
        pool.shutdown(cancel_futures=True)


def on_cluster(tasks: Sequence[Task], address: str) -> Finished:
    """The scheduler gives a lost worker's tasks to the others."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask: install sepp-qdg with its extra, cluster"
        ) from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except ValueError:
        raise InputError(f"--scheduler is {address!r}: write it like tcp://HOST:8786") from None
    except OSError:
        raise RunError(f"no Dask scheduler answers at {address}: start one there") from None
    with client:
        if not client.nthreads():
            warn(f"the scheduler at {address} has no worker yet, so the runs wait for one")
        futures = {client.submit(_work, t, version("sepp-qdg"), pure=False): t for t in tasks}
        try:
            for future in distributed.as_completed(list(futures), loop=client.loop):
                yield futures.pop(future), future.result()
        except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
            raise RunError(f"the cluster gave up ({type(error).__name__}): {_RESUME}") from None


def _work(task: Task, release: str) -> list[Result]:
    if release != version("sepp-qdg"):
        raise RunError(f"a worker has sepp-qdg {version('sepp-qdg')}: install {release} on it")
    # The workers fill the cores already.
    os.environ.setdefault("SEPP_THREADS", "1")
    return perform(task)


def _become_worker() -> None:
    """End quietly on Ctrl-C, and never outlive the campaign."""

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    os.environ["SEPP_THREADS"] = "1"
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=follow_parent, daemon=True).start()
