"""The work of computing the members, and its progress bar."""

from __future__ import annotations

import contextlib
import functools
import math
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

from tqdm import tqdm

from dengue_fast._execution.chunks import Chunk, Order, Report
from dengue_fast._execution.engines import Engine, Step, Work
from dengue_fast._execution.plan import Plan
from dengue_fast._job import Job, Part

Advance: TypeAlias = Callable[[int], None]  # So many more members are safe. Any thread may call it.
Keep: TypeAlias = Callable[[Part], None]  # It may be called from several threads at once.
_MOST_SENT = 2**25  # Bytes in a chunk that crosses the network.


@contextlib.contextmanager
def progress(total: int, done: int, *, shown: bool, quiet_for: float) -> Iterator[Advance]:
    in_log = not sys.stderr.isatty() and "ipykernel" not in sys.modules
    lock = threading.Lock()
    with tqdm(
        total=total,
        initial=done,
        unit=" members",
        unit_scale=total >= 1000,
        disable=not shown,
        delay=quiet_for,
        mininterval=2 if in_log else 0.2,
    ) as bar:

        def advance(count: int) -> None:
            with lock:
                bar.update(count)
                if in_log:  # Ever more rarely, so that a log stays short.
                    bar.mininterval = max(2, bar.format_dict["elapsed"] / 10)

        yield advance


class Computing(Work):
    """A step for each order of a plan."""

    def __init__(
        self, job: Job, engine: Engine, done: Sequence[tuple[int, int]], chunk_size: int | None, most: float = math.inf
    ) -> None:
        self.plan = Plan(job, done, chunk_size, alone=engine.is_local and engine.threads == 1, most=most)
        self.orders: dict[Step, Order] = {}

    def withdraw(self, step: Step) -> None:
        self.plan.withdraw(self.orders.pop(step))


class Collecting(Computing):
    """Every part comes to this process."""

    def __init__(
        self, job: Job, engine: Engine, done: Sequence[tuple[int, int]], chunk_size: int | None, keep: Keep
    ) -> None:
        self._keep, self._is_local, self._member_bytes = keep, engine.is_local, job.bytes / job.size
        most = math.inf if engine.is_local else max(_MOST_SENT / self._member_bytes, job.chunk)
        super().__init__(job, engine, done, chunk_size, most)

    def next(self, threads: int) -> Step | None:
        if not (order := self.plan.next(threads)):
            return None
        step = functools.partial(_computed, order, self._keep if self._is_local else None)
        self.orders[step] = order
        return step

    def finished(self, step: Step, result: Any) -> None:
        report, parts = result
        self.plan.finished(self.orders.pop(step), Report(*report))
        for part in parts:
            self._keep(Part(*part))

    def weight(self, step: Step) -> float:
        return self._member_bytes * (self.orders[step].stop - self.orders[step].start)


def _computed(order: Order, keep: Keep | None, job: Job) -> tuple[tuple[Any, ...], list[tuple[Any, ...]]]:
    """The report, and the parts unless they are kept on the spot. Dask sends plain tuples of arrays without a copy."""
    chunk, parts = Chunk(job, order), []
    for part in chunk:
        if keep:
            keep(part)
        else:
            parts.append(tuple(part))
    return tuple(chunk.report), parts
