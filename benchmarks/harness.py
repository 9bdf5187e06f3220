"""What every benchmark shares: a timer, a pool of processes, and the ways to report."""

import os
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

from qdg.jit import thread_count


@dataclass(frozen=True)
class Row:
    work: str
    measured: str
    baseline: str
    result: str
    target: str
    met: bool


def best_seconds(*works: Callable[[], object], repeats: int = 5) -> list[float]:
    """The least time of each work after a warm-up. They take turns, so load hits all alike."""
    for work in works:
        work()
    best = [float("inf")] * len(works)
    for _ in range(repeats):
        for position, work in enumerate(works):
            start = time.perf_counter()
            work()
            best[position] = min(best[position], time.perf_counter() - start)
    return best


def _start_worker():
    os.environ["SEPP_THREADS"] = "1"
    warnings.simplefilter("ignore")


def in_parallel(work, items):
    """One process for each core, or as many as SEPP_THREADS says."""
    with ProcessPoolExecutor(thread_count(), initializer=_start_worker) as pool:
        return list(pool.map(work, items))


def verdict(text, met=True):
    print(f"{text}{'' if met else '  MISSED'}", flush=True)
    return met


def run_studies(*studies, **named):
    """Run those that the command line names, or all. Returns the exit code."""
    by_name = {study.__name__: study for study in studies} | named
    if unknown := set(sys.argv[1:]) - set(by_name):
        print(f"no study {min(unknown)}: choose from {', '.join(by_name)}", file=sys.stderr)
        return 2
    results = [by_name[name]() for name in sys.argv[1:] or by_name]
    return 0 if all(results) else 1
