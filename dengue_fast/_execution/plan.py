"""Cut the members that are left into chunks of a few seconds, by the pace of those before."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Iterable

from dengue_fast._execution.chunks import FEWEST_MEMBERS, FIRST_PIECE, OVERHEAD_MULTIPLE, ChunkOrder, ChunkReport
from dengue_fast._job import Job

_CHUNK_SECONDS = 8.0  # Handing a chunk out takes a thousandth of that, and a kill loses no more than this.
_SECONDS_FOR_EACH_THREAD = 0.01  # On a larger cluster chunks last longer: 100 end in a second, and at last 200.
_LAST_CHUNK_SECONDS = 1.0  # The last chunks shrink to this time,
_LEAST_CHUNKS_FOR_EACH_THREAD = 8  # or further, in a job so short that a thread would get fewer chunks than this.
_GRAINS_FOR_EACH_THREAD = 32  # Chunks then shrink below a grain only in the last sixteenth of the work.
_BRIEF_SECONDS = 0.5  # Even in a short job, no thread waits long for a chunk that takes less.
_CHUNKS_AHEAD_FOR_EACH_REPORT = 32  # The better the pace is known, the further it is trusted.


class ChunkPlan:
    """Gives out orders until each member outside the ranges that are `done` has been computed once."""

    def __init__(
        self,
        job: Job,
        done: Iterable[tuple[int, int]],
        chunk_size: int | None,
        *,
        alone: bool,
        most_members: float = math.inf,
    ) -> None:
        """Without a `chunk_size`, chunks are timed, up to `most_members`. `alone` says that one thread does all."""
        edges = [0, *(edge for span in sorted(done) for edge in span), job.size]
        self._gaps = [(start, stop) for start, stop in zip(edges[::2], edges[1::2]) if start < stop]  # A heap.
        self.members_left = sum(stop - start for start, stop in self._gaps)  # Those that are in no order yet.
        self._job = job
        self._fixed_size = chunk_size
        self._most_members = most_members
        # A lone thread keeps no other waiting, so it can spare itself the small pieces.
        self._fewest = min(FIRST_PIECE if alone else FEWEST_MEMBERS, job.chunk)
        self._rate = 0.0  # Members a second, in the last report.
        self._overhead = 0.0
        self._open_orders = 0
        self._reports = 0

    def next_order(self, threads: int, align: Callable[[int, int], int] | None = None) -> ChunkOrder | None:
        """Return an order, or None if nothing is left or a report must come first.

        `align` is given the start and the stop that are planned, and returns a stop that suits the output better.
        """
        most_open = threads
        if self._rate or self._fixed_size:
            most_open = 2 * threads + _CHUNKS_AHEAD_FOR_EACH_REPORT * self._reports
        if not self._gaps or self._open_orders >= most_open:
            return None
        size = self._fixed_size or self._timed_size(threads)
        start, end_of_gap = heapq.heappop(self._gaps)
        too_few_for_a_chunk = 0 if self._fixed_size else size // 4
        if start + size + too_few_for_a_chunk >= end_of_gap:
            stop = end_of_gap
        else:
            stop = min(align(start, start + size) if align else start + size, end_of_gap)
        if not self._fixed_size:
            stop = min(self._job.rounded_up(stop), end_of_gap)
        if stop < end_of_gap:
            heapq.heappush(self._gaps, (stop, end_of_gap))
        self.members_left -= stop - start
        self._open_orders += 1
        if self._fixed_size:
            return ChunkOrder(start, stop)
        seconds = max((stop - start) / self._rate if self._rate else 0, _LAST_CHUNK_SECONDS)
        return ChunkOrder(start, stop, seconds, self._rate, self._fewest)

    def finished(self, order: ChunkOrder, report: ChunkReport) -> None:
        """Learn the pace from a report, and take back the members that the chunk did not reach."""
        self._rate, self._overhead = report.rate, report.overhead
        self._reports += 1
        self.withdraw(order._replace(start=report.reached))

    def withdraw(self, order: ChunkOrder) -> None:
        """Close an order, and plan its members again."""
        self._open_orders -= 1
        if order.start < order.stop:
            heapq.heappush(self._gaps, (order.start, order.stop))
            self.members_left += order.stop - order.start

    def grain(self, threads: int) -> int | None:
        """Return a number of members that all but the last few chunks reach, or None until the pace is known."""
        smallest = self._smallest_size(threads)
        if self._fixed_size or not smallest:
            return smallest
        return max(int(min(self._usual_size(threads), self._job.size / (_GRAINS_FOR_EACH_THREAD * threads))), smallest)

    def _timed_size(self, threads: int) -> int:
        """Return the members for the next chunk, where the clock decides."""
        smallest = self._smallest_size(threads)
        if smallest is None:
            # A short job is done with one chunk for each thread. In a long one, they hand most of theirs back.
            return max(min(self._job.chunk, math.ceil(self._job.size / threads)), self._fewest)
        size = self._usual_size(threads)
        if threads > 1:  # Guided self-scheduling: all threads end together.
            size = min(size, self.members_left / (2 * threads))
        return int(min(max(size, smallest), self._most_members))

    def _usual_size(self, threads: int) -> float:
        """Return the members in a chunk while the end is still far."""
        seconds = max(_CHUNK_SECONDS, self._job.piece_seconds)
        return self._rate * max(seconds, _SECONDS_FOR_EACH_THREAD * threads, OVERHEAD_MULTIPLE * self._overhead)

    def _smallest_size(self, threads: int) -> int | None:
        """Return the members in the last and smallest chunks, or None until the pace is known."""
        if self._fixed_size or not self._rate:
            return self._fixed_size
        seconds = max(_LAST_CHUNK_SECONDS, _SECONDS_FOR_EACH_THREAD * threads / 2, OVERHEAD_MULTIPLE * self._overhead)
        return max(int(min(self._rate * seconds, self._balanced_size(threads))), self._fewest)

    def _balanced_size(self, threads: int) -> float:
        """Return the most members that a last chunk may have, if the threads of a short job are to end together."""
        for_each_thread = self._job.size / threads
        if threads == 1:
            return for_each_thread
        return max(for_each_thread / _LEAST_CHUNKS_FOR_EACH_THREAD, min(self._rate * _BRIEF_SECONDS, for_each_thread))
