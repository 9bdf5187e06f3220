"""Work on a Dask cluster, for campaigns and for the passes of a large archive."""

import os
import pickle
from collections.abc import Callable, Generator, Sequence
from importlib.metadata import version
from typing import Any, TypeVar

from qdg.errors import InputError, RunError, warn

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_CONNECT_TIMEOUT_S = 10


def as_finished(
    work: Callable[[Item], Outcome], items: Sequence[Item], address: str, remedy: str
) -> Generator[tuple[int, Outcome], None, None]:
    """Each item's position and outcome, in the order in which the workers finish.

    The scheduler gives a lost worker's items to the others. `remedy` ends the message of the
    error that is raised if the cluster gives up.
    """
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
            warn(f"the scheduler at {address} has no worker yet, so the work waits for one")
        release = version("sepp-qdg")
        # The work may hold a terrain model, so it travels once and not with each item.
        sent = client.submit(bytes, pickle.dumps(work), pure=False)
        futures = {
            client.submit(_on_worker, sent, item, release, pure=False): position
            for position, item in enumerate(items)
        }
        try:
            for future in distributed.as_completed(list(futures), loop=client.loop):
                yield futures.pop(future), future.result()
        except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
            raise RunError(f"the cluster gave up ({type(error).__name__}): {remedy}") from None


def _on_worker(pickled_work: bytes, item: object, release: str) -> Any:
    if release != version("sepp-qdg"):
        raise RunError(f"a worker has sepp-qdg {version('sepp-qdg')}: install {release} on it")
    # The workers fill the cores already.
    os.environ.setdefault("SEPP_THREADS", "1")
    return pickle.loads(pickled_work)(item)
