"""Stop the kernels of a Dask task whose result nobody waits for any more.

Dask cannot interrupt a running task. After Ctrl-C it merely stops waiting, and a long member would keep its thread
busy. So each task polls for that, and raises the flag that the kernels poll.
"""

from __future__ import annotations

import concurrent.futures
import contextlib
import contextvars
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from dengue_fast._errors import RunError
from dengue_kernels.compiling import cancelling

POLL_SECONDS = 0.25
Result = TypeVar("Result")
_interrupts = 0  # How often Ctrl-C has ended a computation of Dask's local schedulers.


class DaskTask:
    """The task that a thread of a dask.distributed worker is running."""

    def __init__(self, worker: Any, key: Any) -> None:
        self.worker = worker
        self.key = key

    @classmethod
    def current(cls) -> DaskTask | None:
        """Return this thread's task, or None if the thread does not belong to a worker."""
        if "distributed" not in sys.modules:  # It is slow to import, and a worker has done so.
            return None
        import distributed

        try:
            worker = distributed.get_worker()
            return cls(worker, worker.get_current_task())
        except (ValueError, KeyError):
            return None

    def is_abandoned(self) -> bool:
        """Whether the task was cancelled, its client has left, or its worker is closing."""
        task = self.worker.state.tasks.get(self.key)
        return task is None or task.state == "cancelled" or self.worker.status.name in ("closing", "closed")

    def check(self) -> None:
        """End the task if it is abandoned."""
        if self.is_abandoned():
            raise self.giving_up()

    @staticmethod
    def giving_up() -> Exception:
        """Return the exception that ends a task without failing it. Should it be wanted after all, it runs again."""
        import distributed

        error: Exception = distributed.Reschedule()
        return error


@contextlib.contextmanager
def seceded() -> Iterator[None]:
    """Let the worker run other tasks in this one's place, while this one waits for them."""
    import distributed

    try:
        distributed.secede()
    except KeyError:  # The task has seceded before, and rejoins by itself.
        yield
        return
    yield
    distributed.rejoin()


def stoppable(work: Callable[[], Result]) -> Result:
    """Do the work of a task, under any of Dask's schedulers, and stop it if the task is given up."""
    task = DaskTask.current()
    interrupts_before = _interrupts
    flag = cancelling.new_flag()
    outcome: concurrent.futures.Future[Result] = concurrent.futures.Future()

    def attempt() -> None:
        cancelling.FLAG.set(flag)
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    # The work has a thread of its own, so that this one is free to poll, and to get Ctrl-C if it is the main thread.
    threading.Thread(target=contextvars.copy_context().run, args=[attempt], name="dengue-fast").start()
    try:
        while not concurrent.futures.wait([outcome], POLL_SECONDS).done:
            if task is not None:
                task.check()
            elif _interrupts != interrupts_before:
                raise RunError("The computation was stopped by Ctrl-C.")
    finally:
        flag[0] = 1
    return outcome.result()


def notice_local_interrupts() -> None:
    """Have Dask's local schedulers tell `stoppable` when Ctrl-C ends a computation."""
    from dask.callbacks import Callback

    Callback(finish=_count_interrupt).register()  # Equal callbacks are registered once.


def _count_interrupt(graph: object, state: object, failed: bool) -> None:
    """Count a computation that Ctrl-C has ended.

    Dask calls this at the end of each computation, while the exception that ended it is still being raised.
    """
    global _interrupts
    if failed and isinstance(sys.exception(), KeyboardInterrupt):
        _interrupts += 1
