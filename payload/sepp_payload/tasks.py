"""Runs activities: resumes each when its time has come or its work is done.

Work starts only in `run_due` and its results enter only in `collect`. The caller chooses those
moments, so in lockstep nothing depends on how fast the threads are.
"""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Protocol

from sepp_payload.activity import Activity, StepDone, Until, Work
from sepp_payload.failure import CommandError

MAX_TASKS = 16
"""Overflow policy: a further command that needs a task is refused."""


@dataclass(eq=False)
class Task:
    name: str
    activity: Activity
    request: bytes | None
    """The telecommand's packet, or None if no command asked for this."""
    done: int = 0
    waiting: Until | Work | None = None
    future: Future[object] | None = None


class Listener(Protocol):
    def stepped(self, task: Task) -> None: ...

    def ended(self, task: Task, error: Exception | None) -> None: ...


class Tasks:
    def __init__(self, listener: Listener, on_work_done: Callable[[], None]) -> None:
        """`on_work_done` is called on a worker's thread."""
        self.running: list[Task] = []
        self.current: Task | None = None
        """The task whose steps are running at this moment."""
        self._listener, self._on_work_done = listener, on_work_done
        # The radio has a thread of its own, so that other work never makes a capture late.
        self._workers = {uses_radio: ThreadPoolExecutor(1) for uses_radio in (False, True)}
        self._unfinished: set[Future[object]] = set()

    @property
    def working(self) -> bool:
        """Whether a thread is busy, even with work whose task was aborted."""
        return bool(self._unfinished)

    def check_room(self) -> None:
        if len(self.running) >= MAX_TASKS:
            raise CommandError("queue_full", f"{MAX_TASKS} commands are running: wait for them")

    def start(self, task: Task) -> None:
        self.running.append(task)
        self._resume(task)

    def next_event_us(self, now_us: int) -> int | None:
        waits = [task.waiting for task in self.running if task.future is None]
        return min((w.time_us if isinstance(w, Until) else now_us for w in waits), default=None)

    def run_due(self, now_us: int) -> None:
        for task in list(self.running):
            if isinstance(task.waiting, Until) and task.waiting.time_us <= now_us:
                self._resume(task)
            if isinstance(task.waiting, Work) and task.future is None:
                task.future = self._workers[task.waiting.uses_radio].submit(task.waiting.call)
                self._unfinished.add(task.future)
                task.future.add_done_callback(self._finished)

    def collect(self) -> bool:
        """Resume the tasks whose work is done, and tell whether there were any."""
        ready = [task for task in self.running if task.future and task.future.done()]
        for task in ready:
            self._resume(task)
        return bool(ready)

    def abort(self, reason: str, which: Callable[[Task], bool]) -> None:
        for task in [task for task in self.running if which(task)]:
            if task.future:
                task.future.cancel()
            task.future = None
            self._resume(task, CommandError("aborted", reason))

    def close(self) -> None:
        for worker in self._workers.values():
            worker.shutdown(wait=False, cancel_futures=True)

    def _finished(self, future: Future[object]) -> None:
        self._unfinished.discard(future)
        self._on_work_done()

    def _resume(self, task: Task, error: BaseException | None = None) -> None:
        if task not in self.running:
            return
        steps, future = task.activity.steps, task.future
        task.waiting = task.future = None
        error = error or (future.exception() if future else None)
        interrupted, self.current = self.current, task
        try:
            wait = steps.throw(error) if error else steps.send(future.result() if future else None)
            while isinstance(wait, StepDone):
                task.done = wait.done
                self._listener.stepped(task)
                wait = next(steps)
            task.waiting = wait
        except Exception as end:
            self.running.remove(task)
            self._listener.ended(task, None if isinstance(end, StopIteration) else end)
        finally:
            self.current = interrupted
