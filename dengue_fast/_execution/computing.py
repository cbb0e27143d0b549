"""The work of computing a job's members, with a step for each chunk."""

from __future__ import annotations

import functools
import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from dengue_fast._execution.chunks import Chunk, ChunkOrder, ChunkReport
from dengue_fast._execution.engines import Engine, Step, Work
from dengue_fast._execution.plan import ChunkPlan
from dengue_fast._job import Job, Part

Advance: TypeAlias = Callable[[int], None]  # It is told that so many more members are stored.
Keep: TypeAlias = Callable[[Part], None]  # It stores a part, and may be called from several threads at once.
_MOST_BYTES_SENT = 2**25  # In a chunk that crosses the network.


class Computing(Work):
    """Compute all members outside the ranges that are `done`. A subclass says what becomes of their values."""

    def __init__(
        self,
        job: Job,
        engine: Engine,
        done: Sequence[tuple[int, int]],
        chunk_size: int | None,
        advance: Advance,
        most_members: float = math.inf,
    ) -> None:
        has_one_thread = engine.is_local and engine.threads == 1
        self._plan = ChunkPlan(job, done, chunk_size, alone=has_one_thread, most_members=most_members)
        self._orders: dict[Step, ChunkOrder] = {}
        self._advance = advance

    @abstractmethod
    def _step_for(self, order: ChunkOrder) -> Step:
        """Return a step that computes the chunk, and returns its `ChunkReport` and something for `_receive`."""

    @abstractmethod
    def _receive(self, start: int, stop: int, payload: Any) -> None:
        """Take in what the step for these members returned beside its report."""

    def _next_order(self, threads: int) -> ChunkOrder | None:
        return self._plan.next_order(threads)

    def next_step(self, threads: int) -> Step | None:
        """Return the step that computes the next chunk, or None if there is none to hand out now."""
        order = self._next_order(threads)
        if order is None:
            return None
        step = self._step_for(order)
        self._orders[step] = order
        return step

    def finished(self, step: Step, result: Any) -> None:
        """Take in a step's result: tell the plan how far the chunk came, pass its values on, and count the progress."""
        order, report = self._orders.pop(step), ChunkReport(*result[0])
        self._plan.finished(order, report)
        self._receive(order.start, report.reached, result[1])
        self._advance(report.reached - order.start)

    def withdraw(self, step: Step) -> None:
        self._plan.withdraw(self._orders.pop(step))


class Collecting(Computing):
    """Bring every part to this process, and give it to `keep`."""

    def __init__(
        self,
        job: Job,
        engine: Engine,
        done: Sequence[tuple[int, int]],
        chunk_size: int | None,
        advance: Advance,
        keep: Keep,
    ) -> None:
        self._keep = keep
        self._is_local = engine.is_local
        self._member_bytes = job.bytes / job.size
        most_members = math.inf if engine.is_local else max(_MOST_BYTES_SENT / self._member_bytes, job.chunk)
        super().__init__(job, engine, done, chunk_size, advance, most_members)

    def _step_for(self, order: ChunkOrder) -> Step:
        return functools.partial(_compute_chunk, order, self._keep if self._is_local else None)

    def _receive(self, start: int, stop: int, payload: Any) -> None:
        for part in payload:
            self._keep(Part(*part))

    def result_bytes(self, step: Step) -> float:
        order = self._orders[step]
        return self._member_bytes * (order.stop - order.start)


def _compute_chunk(order: ChunkOrder, keep: Keep | None, job: Job) -> tuple[tuple[Any, ...], list[tuple[Any, ...]]]:
    """Compute a chunk, and return its report and its parts. With `keep`, the parts go there instead.

    All is returned in plain tuples, since Dask sends the arrays in those without a copy.
    """
    chunk = Chunk(job, order)
    parts = []
    for part in chunk:
        if keep:
            keep(part)
        else:
            parts.append(tuple(part))
    return tuple(chunk.report), parts
