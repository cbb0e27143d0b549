"""Compute a chunk in pieces, against the clock, and hand back the members that would take too long."""

from __future__ import annotations

import contextlib
import math
import threading
import time
import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from dengue_fast._job import Job, Part
from dengue_fast._progress import CURRENT_CHUNK, ChunkProgress
from dengue_kernels.compiling import cancelling

FEWEST_MEMBERS = 16  # In a piece. Fewer would leave lanes empty.
FIRST_PIECE = 1024  # Members. It spares a short job many fixed costs, and is given up if they prove slow.
OVERHEAD_MULTIPLE = 5  # A call lasts at least so many times its fixed cost, or the fixed costs would take over.
_MOST_PIECES = 4  # A piece lasts as long as the job wishes, unless a chunk would then have more than so many.
_STRETCH = 1.5  # The last piece may have so many times the members that were planned, rather than be cut in two.
_GROWTH = 32  # A piece has at most so many times the members of the one before.
_SIGNIFICANT_SECONDS = 0.5  # A shorter time may be mere noise, and shorter work is not worth handing back.
_OVERDUE_MULTIPLE = 5  # A piece is given up after so many times its forecast,
_LEAST_PATIENCE = 3.0  # but not within so many seconds.
_FREE_WASTE_SECONDS = 10.0  # The work that is given up is held to these seconds,
_WASTE_SHARE = 0.1  # plus this share of the useful work.
_TIMED_OUT = 2  # A value of the flag that kernels poll. It stops one piece, whereas 1 stops the whole run.


class ChunkOrder(NamedTuple):
    """An order to compute the members from `start` up to `stop`."""

    start: int
    stop: int
    seconds: float | None = None  # How long it should take. Without this, it is computed as one piece.
    rate: float | None = None  # The forecast, in members a second.
    fewest: int = FEWEST_MEMBERS  # In a piece. Pieces are given up only if this leaves them room to shrink.


class ChunkReport(NamedTuple):
    """How far a chunk came, and how fast."""

    reached: int  # The members from here on are handed back.
    rate: float  # Members a second.
    overhead: float  # Seconds that even the smallest piece takes, or 0 if that is not known.


@dataclass
class _JobTimings:
    """What this process has measured of a job. Threads share it without a lock, since it only steers sizes."""

    is_warm: bool = False  # Whether a piece has finished. Until then, times may include compiling.
    overhead: float = 0.0
    useful_seconds: float = 0.0
    wasted_seconds: float = 0.0


_timings: weakref.WeakKeyDictionary[Job, _JobTimings] = weakref.WeakKeyDictionary()


class Chunk:
    """Iterate over this to compute the pieces of an order, at least one. Then `report` says how far that came."""

    def __init__(self, job: Job, order: ChunkOrder) -> None:
        self._job = job
        self._order = order
        self._timings = _timings.setdefault(job, _JobTimings())
        self._fewest = min(order.fewest, job.chunk)
        self._progress = CURRENT_CHUNK.get() or ChunkProgress()
        self.report = ChunkReport(order.start, 0.0, 0.0)

    def __iter__(self) -> Iterator[Part]:
        order = self._order
        if order.seconds is None:
            yield self._compute(order.start, order.stop)
            self.report = ChunkReport(order.stop, 0.0, 0.0)
        else:
            yield from self._timed_pieces(order.seconds)

    def _timed_pieces(self, allowed_seconds: float) -> Iterator[Part]:
        """Compute pieces, each sized by the pace of the last, until the chunk is done or late."""
        order, timings = self._order, self._timings
        reached, rate = order.start, order.rate or 0.0
        size = self._size_at(rate) if timings.is_warm and rate else min(FIRST_PIECE, self._job.chunk)
        timed_since, first_timed_member = time.perf_counter(), reached
        while reached < order.stop:
            count = self._next_count(size, order.stop - reached)
            count = min(self._job.rounded_up(reached + count), order.stop) - reached
            was_warm, before = timings.is_warm, time.perf_counter()
            part = self._attempt(reached, reached + count, forecast=count / rate if rate else 0.0)
            took = time.perf_counter() - before
            if part is None:
                if was_warm:
                    timings.wasted_seconds += took
                size = self._fewest
                continue
            timings.is_warm = True
            timings.useful_seconds += took
            yield part

            reached, rate = part.stop, count / took
            if was_warm and (count <= FEWEST_MEMBERS or took < timings.overhead):
                timings.overhead = min(timings.overhead or math.inf, took)
            time_may_be_compiling = not was_warm and took >= _SIGNIFICANT_SECONDS and count <= FEWEST_MEMBERS
            size = FEWEST_MEMBERS if time_may_be_compiling else min(self._size_at(rate), _GROWTH * count)
            size = max(size, self._fewest)
            if not was_warm:
                timed_since, first_timed_member = time.perf_counter(), reached
            elif _is_late(allowed_seconds, time.perf_counter() - timed_since, took, (order.stop - reached) / rate):
                break
        if reached == order.stop and reached > first_timed_member:
            rate = (reached - first_timed_member) / (time.perf_counter() - timed_since)
        self.report = ChunkReport(reached, rate, timings.overhead)

    def _next_count(self, size: int, left: int) -> int:
        """Return the members for the next piece: about `size`, and such that those `left` are shared out evenly."""
        if size == self._fewest and left > 2 * size:  # So small a piece only measures the pace.
            return size
        return left if left <= min(_STRETCH * size, self._job.chunk) else math.ceil(left / math.ceil(left / size))

    def _size_at(self, rate: float) -> int:
        """Return the members that a piece should have, at this many members a second."""
        chunk_seconds = self._order.seconds or 0
        seconds = max(self._job.piece_seconds, chunk_seconds / _MOST_PIECES, OVERHEAD_MULTIPLE * self._timings.overhead)
        return max(min(int(rate * seconds), self._job.chunk), self._fewest)

    def _compute(self, start: int, stop: int) -> Part:
        """Compute one piece, or raise `Cancelled` if it was stopped."""
        self._progress.begin_piece(stop - start)
        part = Part(start, stop, self._job.compute(start, stop))
        cancelling.check()
        self._progress.finish_piece()
        return part

    def _attempt(self, start: int, stop: int, forecast: float) -> Part | None:
        """Compute one piece, or give it up and return None if it takes far more than the `forecast` seconds."""
        timings, flag = self._timings, cancelling.FLAG.get()
        may_shrink = self._fewest <= FEWEST_MEMBERS and stop - start > max(2 * FEWEST_MEMBERS, self._job.together)
        may_waste = timings.wasted_seconds <= _FREE_WASTE_SECONDS + _WASTE_SHARE * timings.useful_seconds
        if not (may_shrink and may_waste):
            return self._compute(start, stop)

        def time_out() -> None:
            if not flag[0]:
                flag[0] = _TIMED_OUT

        timer = threading.Timer(max(_OVERDUE_MULTIPLE * forecast, _LEAST_PATIENCE), time_out)
        timer.daemon = True
        timer.start()
        part = None
        try:
            with contextlib.suppress(cancelling.Cancelled):
                part = self._compute(start, stop)
        finally:
            timer.cancel()
            timer.join()
        if flag[0] == _TIMED_OUT:
            flag[0] = 0
        cancelling.check()
        return part


def _is_late(allowed: float, spent: float, last_piece: float, still_needed: float) -> bool:
    """Whether a chunk should hand its remaining members back. All arguments are seconds."""
    is_overdue = spent > 1.5 * allowed
    will_be_overdue = last_piece > _SIGNIFICANT_SECONDS and spent + still_needed > 2 * allowed
    rest_is_worth_a_chunk = still_needed > max(_SIGNIFICANT_SECONDS, allowed / 2)
    return rest_is_worth_a_chunk and (is_overdue or will_be_overdue)
