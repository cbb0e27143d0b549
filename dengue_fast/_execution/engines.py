"""Run the steps of some work on local threads or on a cluster, with a bounded number in flight."""

from __future__ import annotations

import concurrent.futures
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import dask.system

from dengue_fast._execution.stopping import POLL_SECONDS, DaskTask
from dengue_fast._job import Job
from dengue_fast._progress import CURRENT_CHUNK, ChunkProgress
from dengue_kernels.arrays import Array
from dengue_kernels.compiling import cancelling

Step: TypeAlias = Callable[[Job], Any]  # For a cluster, it must pickle by name.


class Work(ABC):
    """A source of steps, which may depend on what earlier steps gave. Its methods are called from one thread."""

    @abstractmethod
    def next_step(self, threads: int) -> Step | None:
        """Return a step, or None if another must finish first. With no step in flight, None ends the work."""

    @abstractmethod
    def finished(self, step: Step, result: Any) -> None:
        """Take in what a step returned."""

    @abstractmethod
    def withdraw(self, step: Step) -> None:
        """Take back a step that was not run after all, so that its work is given out again."""

    def result_bytes(self, step: Step) -> float:
        """Estimate how many bytes the step returns."""
        return 0


class _ListedSteps(Work):
    """Steps that are all known beforehand."""

    def __init__(self, steps: Sequence[Step]) -> None:
        self._waiting = list(reversed(steps))
        self.results: dict[Step, Any] = dict.fromkeys(steps)

    def next_step(self, threads: int) -> Step | None:
        return self._waiting.pop() if self._waiting else None

    def finished(self, step: Step, result: Any) -> None:
        self.results[step] = result

    def withdraw(self, step: Step) -> None:
        self._waiting.append(step)


class Engine(ABC):
    """A place where steps run."""

    is_local: bool  # Whether steps run in this process.

    @property
    @abstractmethod
    def threads(self) -> int:
        """How many steps can run at once."""

    @abstractmethod
    def run(self, job: Job, work: Work) -> None:
        """Run steps until the work gives no more. If this is interrupted, the running steps are stopped."""

    @abstractmethod
    def share(self, folder: Path) -> None:
        """Announce that steps are going to write in this folder, and refuse to go on if some could not."""

    @abstractmethod
    def running(self) -> list[ChunkProgress]:
        """Return the progress of the steps in flight, without waiting. The progress display's thread calls this."""

    def map(self, job: Job, steps: Sequence[Step]) -> list[Any]:
        """Run these steps, and return their results in the same order."""
        if not steps:
            return []
        work = _ListedSteps(steps)
        self.run(job, work)
        return list(work.results.values())


class _RunningStep(NamedTuple):
    """A step that has been given to a thread, with the means to stop it and to read its progress."""

    step: Step
    cancel_flag: Array
    progress: ChunkProgress

    def perform(self, job: Job) -> Any:
        """Run the step in this thread, where its kernels find the flag and its reports find the progress."""
        cancelling.FLAG.set(self.cancel_flag)
        CURRENT_CHUNK.set(self.progress)
        return self.step(job)


class Threads(Engine):
    """Threads of this process: `workers` of them, or one for each core."""

    is_local = True

    def __init__(self, workers: int | None) -> None:
        self._count: int = workers or dask.system.CPU_COUNT
        self._in_flight: dict[concurrent.futures.Future[Any], _RunningStep] = {}

    @property
    def threads(self) -> int:
        return self._count

    def share(self, folder: Path) -> None:
        """Do nothing, since threads see what their process sees."""

    def running(self) -> list[ChunkProgress]:
        return [running.progress for running in self._in_flight.copy().values()]

    def run(self, job: Job, work: Work) -> None:
        """Keep each thread busy with a step of the work until none is left. An error stops the steps in flight."""
        pool = concurrent.futures.ThreadPoolExecutor(self.threads, "dengue-fast")
        in_flight = self._in_flight
        enclosing_task = DaskTask.current()
        try:
            while True:
                while len(in_flight) < self.threads:
                    step = work.next_step(self.threads)
                    if step is None:
                        break
                    running = _RunningStep(step, cancelling.new_flag(), ChunkProgress())
                    in_flight[pool.submit(running.perform, job)] = running
                if not in_flight:
                    return
                # Without a timeout, Windows would not notice Ctrl-C.
                for future in concurrent.futures.wait(in_flight, POLL_SECONDS, concurrent.futures.FIRST_COMPLETED).done:
                    work.finished(in_flight.pop(future).step, future.result())
                if enclosing_task is not None:
                    enclosing_task.check()
        finally:
            for running in in_flight.values():
                running.cancel_flag[0] = 1
            in_flight.clear()
            pool.shutdown(wait=False, cancel_futures=True)  # A thread may be deep in the compiler.
