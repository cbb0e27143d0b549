"""Run the steps of some work on local threads or on a cluster, with a bounded number in flight."""

from __future__ import annotations

import concurrent.futures
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import dask.system

from dengue_fast._job import Job
from dengue_kernels.arrays import Array
from dengue_kernels.compiling import cancelling

Step: TypeAlias = Callable[[Job], Any]  # For a cluster, it must pickle by name.


class Work(ABC):
    """Steps that may depend on what earlier ones gave. Its methods are called from one thread."""

    @abstractmethod
    def next(self, threads: int) -> Step | None:
        """None if there is nothing to do until a step has finished. With none in flight, that ends the work."""

    @abstractmethod
    def finished(self, step: Step, result: Any) -> None: ...

    @abstractmethod
    def withdraw(self, step: Step) -> None:
        """The step was not run after all, and is to be given again."""

    def weight(self, step: Step) -> float:
        """About how many bytes the step returns."""
        return 0


class _Listed(Work):
    def __init__(self, steps: Sequence[Step]) -> None:
        self._waiting, self.results = list(reversed(steps)), dict.fromkeys(steps)

    def next(self, threads: int) -> Step | None:
        return self._waiting.pop() if self._waiting else None

    def finished(self, step: Step, result: Any) -> None:
        self.results[step] = result

    def withdraw(self, step: Step) -> None:
        self._waiting.append(step)


class Engine(ABC):
    is_local: bool  # Whether steps run in this process.

    @property
    @abstractmethod
    def threads(self) -> int: ...

    @abstractmethod
    def run(self, job: Job, work: Work) -> None: ...

    @abstractmethod
    def share(self, folder: Path) -> None:
        """Steps are going to write in this claimed folder. Refuse to go on if some could not."""

    def map(self, job: Job, steps: Sequence[Step]) -> list[Any]:
        if steps:
            self.run(job, work := _Listed(steps))
        return list(work.results.values()) if steps else []


class Threads(Engine):
    is_local = True

    def __init__(self, workers: int | None) -> None:
        self._count: int = workers or dask.system.CPU_COUNT

    @property
    def threads(self) -> int:
        return self._count

    def share(self, folder: Path) -> None:
        """Threads see what their process sees."""

    def run(self, job: Job, work: Work) -> None:
        def perform(step: Step, flag: Array) -> Any:
            cancelling.FLAG.set(flag)
            return step(job)

        pool = concurrent.futures.ThreadPoolExecutor(self.threads, "dengue-fast")
        flying: dict[concurrent.futures.Future[Any], tuple[Step, Array]] = {}
        try:
            while True:
                while len(flying) < self.threads and (step := work.next(self.threads)):
                    flag = cancelling.new_flag()
                    flying[pool.submit(perform, step, flag)] = step, flag
                if not flying:
                    return
                # Without a timeout, Windows would not notice Ctrl-C.
                for future in concurrent.futures.wait(flying, 1, concurrent.futures.FIRST_COMPLETED).done:
                    work.finished(flying.pop(future)[0], future.result())
        finally:
            for _, flag in flying.values():
                flag[0] = 1
            pool.shutdown(wait=False, cancel_futures=True)  # A thread may be deep in the compiler.
