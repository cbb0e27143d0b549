"""Cut the members that are left into chunks of a few seconds, by the pace of those before."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Iterable

from dengue_fast._execution.chunks import FEWEST, FIRST_PIECE, OVERHEADS, Order, Report
from dengue_fast._job import Job

_SECONDS = 8.0  # For a chunk. Handing one out takes a thousandth of that, and a kill loses no more than this.
_SECONDS_FOR_EACH_THREAD = 0.01  # On a larger cluster chunks last longer: 100 end in a second, and at last 200.
_LAST_SECONDS, _LAST_SHARES = 1.0, 8  # The last chunks shrink to this time, or to this many for each thread.
_GRAINS = 32  # For each thread. Chunks then shrink below a grain only in the last sixteenth of the work.
_BRIEF = 0.5  # Seconds. Even in a short job, no thread waits long for a chunk that takes less.
_AHEAD_FOR_EACH_REPORT = 32  # Chunks. The more that the pace is known, the further it is trusted.


class Plan:
    """Orders that, with what their reports hand back, cover all that is not `done`."""

    def __init__(
        self, job: Job, done: Iterable[tuple[int, int]], chunk_size: int | None, *, alone: bool, most: float = math.inf
    ) -> None:
        """`alone` says that one thread does it all, and `most` bounds the members in a timed chunk."""
        edges = [0, *(edge for span in sorted(done) for edge in span), job.size]
        self._gaps = [(start, stop) for start, stop in zip(edges[::2], edges[1::2]) if start < stop]
        self.left = sum(stop - start for start, stop in self._gaps)  # Members that are in no order yet.
        self._job, self._fixed, self._most = job, chunk_size, most
        # A lone thread keeps no other waiting, so it can spare itself the small pieces.
        self._fewest = min(FIRST_PIECE if alone else FEWEST, job.chunk)
        self._rate, self._overhead, self._open, self._reports = 0.0, 0.0, 0, 0

    def _shortest(self, threads: int) -> int | None:
        """The members in the shortest chunks to come, once that is known."""
        if self._fixed or not self._rate:
            return self._fixed
        seconds = max(_LAST_SECONDS, _SECONDS_FOR_EACH_THREAD * threads / 2, OVERHEADS * self._overhead)
        return max(int(min(self._rate * seconds, self._share(threads))), self._fewest)

    def grain(self, threads: int) -> int | None:
        """As many members as all but the last few chunks have at least, once that is known."""
        shortest = self._shortest(threads)
        if self._fixed or not shortest:
            return shortest
        return max(int(min(self._usual(threads), self._job.size / (_GRAINS * threads))), shortest)

    def _usual(self, threads: int) -> float:
        return self._rate * max(_SECONDS, _SECONDS_FOR_EACH_THREAD * threads, OVERHEADS * self._overhead)

    def _share(self, threads: int) -> float:
        each = self._job.size / threads
        return max(each / _LAST_SHARES, min(self._rate * _BRIEF, each)) if threads > 1 else each

    def next(self, threads: int, edge: Callable[[int, int], int] = lambda _, stop: stop) -> Order | None:
        """None if nothing is left, or a report must come first. `edge` may move the stop of a range."""
        known = self._rate or self._fixed
        if not self._gaps or self._open >= (2 * threads + _AHEAD_FOR_EACH_REPORT * self._reports if known else threads):
            return None
        size = self._fixed or self._size(threads)
        start, end = heapq.heappop(self._gaps)
        crumb = 0 if self._fixed else size // 4  # So few members are not worth a chunk of their own.
        stop = end if start + size + crumb >= end else min(edge(start, start + size), end)
        if stop < end:
            heapq.heappush(self._gaps, (stop, end))
        self.left, self._open = self.left - (stop - start), self._open + 1
        if self._fixed:
            return Order(start, stop)
        seconds = max((stop - start) / self._rate if self._rate else 0, _LAST_SECONDS)
        return Order(start, stop, seconds, self._rate, self._fewest)

    def _size(self, threads: int) -> int:
        if (shortest := self._shortest(threads)) is None:
            # A short job is done with one chunk for each thread. In a long one, they hand most of theirs back.
            return max(min(self._job.chunk, math.ceil(self._job.size / threads)), self._fewest)
        size = self._usual(threads)
        if threads > 1:  # Guided self-scheduling: all threads end together.
            size = min(size, self.left / (2 * threads))
        return int(min(max(size, shortest), self._most))

    def finished(self, order: Order, report: Report) -> None:
        self._rate, self._overhead, self._reports = report.rate, report.overhead, self._reports + 1
        self.withdraw(order._replace(start=report.reached))

    def withdraw(self, order: Order) -> None:
        self._open -= 1
        if order.start < order.stop:
            heapq.heappush(self._gaps, (order.start, order.stop))
            self.left += order.stop - order.start
