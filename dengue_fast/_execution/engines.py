"""Run chunks as Dask tasks, on local threads or on a cluster, with a bounded number in flight."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol, TypeAlias

import dask.system
import dask.threaded

from dengue_fast._execution.job import Job, Part
from dengue_kernels.compiling import cancelling

Ranges: TypeAlias = Iterator[tuple[int, int]]
Deliver: TypeAlias = Callable[[Part], None]  # It may be called from several threads at once.


class Engine(Protocol):
    @property
    def threads(self) -> int: ...

    def run(self, job: Job, ranges: Ranges, deliver: Deliver) -> None: ...


class Threads:
    def __init__(self, workers: int | None) -> None:
        self.threads = workers or dask.system.CPU_COUNT

    def run(self, job: Job, ranges: Ranges, deliver: Deliver) -> None:
        flag = cancelling.new_flag()

        def work(start: int, stop: int) -> None:
            cancelling.FLAG.set(flag)
            part = Part(start, stop, job.compute(start, stop))
            cancelling.check()
            deliver(part)

        pool = ThreadPoolExecutor(self.threads, "dengue-fast")
        try:
            while wave := list(itertools.islice(ranges, 256 * self.threads)):
                graph = {("chunk", start): (functools.partial(work, start, stop),) for start, stop in wave}
                dask.threaded.get(graph, list(graph), pool=pool)
        finally:
            flag[0] = 1
            pool.shutdown(wait=False, cancel_futures=True)  # A thread may be deep in the compiler.
