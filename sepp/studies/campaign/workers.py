"""Where runs are made: in this process, in local ones, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing

from qdg.errors import RunError
from sepp import cluster
from sepp.studies.campaign.plan import Run
from sepp.studies.campaign.result import Result
from sepp.studies.campaign.work import perform

Task = Sequence[Run]
Finished = Generator[tuple[Task, list[Result]], None, None]

_RESUME = "the finished runs are kept, and the same command resumes"


def locally(tasks: Sequence[Task], worker_count: int) -> Finished:
    if min(worker_count, len(tasks)) <= 1:
        yield from ((task, perform(task)) for task in tasks)
        return
    # A fork would copy the state of this process's threads and locks.
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(min(worker_count, len(tasks)), context, _become_worker)
    try:
        futures = {pool.submit(perform, task): task for task in tasks}
        for future in as_completed(futures):
            yield futures.pop(future), future.result()
    except BrokenProcessPool:
        raise RunError(f"a worker died, perhaps short of memory: {_RESUME}") from None
    finally:
        pool.shutdown(cancel_futures=True)


def on_cluster(tasks: Sequence[Task], address: str) -> Finished:
    with closing(cluster.as_finished(perform, tasks, address, _RESUME)) as finished:
        yield from ((tasks[position], results) for position, results in finished)


def _become_worker() -> None:
    """End quietly on Ctrl-C, and never outlive the campaign."""

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    os.environ["SEPP_THREADS"] = "1"
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=follow_parent, daemon=True).start()
