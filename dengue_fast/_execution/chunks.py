"""Compute a chunk in pieces, against the clock, and hand back what would take too long."""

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
from dengue_kernels.compiling import cancelling

FEWEST = 16  # Members. Fewer would leave lanes empty.
FIRST_PIECE = 1024  # Members. It spares a short job many fixed costs, and is given up if they prove slow.
OVERHEADS = 5  # A call lasts at least so many times its fixed cost, or the fixed costs would take over.
_PIECE_SECONDS, _PIECES = 2.5, 4  # A piece lasts so long, unless a chunk would then have more than so many.
_GROWTH = 32  # From one piece to the next.
_TELLING = 0.5  # Seconds. A shorter time may be mere noise, and shorter work is not worth handing back.
_OVERDUE, _LEAST_PATIENCE = 5, 3.0  # A piece is given up after so many times its forecast, and so many seconds.
_FREE_WASTE, _WASTE_SHARE = 10.0, 0.1  # Given-up work is held to these seconds, and this share of the useful work.
_TIMED_OUT = 2  # In the flag that kernels poll, where 1 means that the whole run is given up.


class Order(NamedTuple):
    start: int
    stop: int
    seconds: float | None = None  # How long it should take. Without, it is computed at once and whole.
    rate: float | None = None  # The forecast, in members a second.
    fewest: int = FEWEST  # In a piece. Pieces are given up only if this leaves them room to shrink.


class Report(NamedTuple):
    reached: int  # The members from here on are handed back.
    rate: float
    overhead: float  # Seconds that even the smallest piece takes, or 0 if that is not known.


@dataclass
class _Experience:
    """What this process has learnt about a job. Threads share it without a lock, since it only steers sizes."""

    warm: bool = False  # Until then, times may include compiling.
    overhead: float = 0.0
    useful: float = 0.0
    wasted: float = 0.0


_experience: weakref.WeakKeyDictionary[Job, _Experience] = weakref.WeakKeyDictionary()


class Chunk:
    """Iterate to compute the pieces, at least one. Then `report` says how far that came."""

    def __init__(self, job: Job, order: Order) -> None:
        self._job, self._order, self._known = job, order, _experience.setdefault(job, _Experience())
        self._fewest = min(order.fewest, job.chunk)
        self.report = Report(order.start, 0.0, 0.0)

    def __iter__(self) -> Iterator[Part]:
        order, known = self._order, self._known
        if order.seconds is None:
            yield self._computed(order.start, order.stop)
            self.report = Report(order.stop, 0.0, 0.0)
            return
        at, rate = order.start, order.rate or 0.0
        size = self._size(rate) if known.warm and rate else min(FIRST_PIECE, self._job.chunk)
        began, first_timed = time.perf_counter(), at
        while at < order.stop:
            left = order.stop - at
            count = size if size == self._fewest and left > 2 * size else math.ceil(left / math.ceil(left / size))
            count, warm, before = min(count, left), known.warm, time.perf_counter()
            part = self._attempt(at, at + count, count / rate if rate else 0.0)
            took = time.perf_counter() - before
            if part is None:
                known.wasted, size = known.wasted + took * warm, self._fewest
                continue
            known.warm, known.useful = True, known.useful + took
            yield part
            at, rate = part.stop, count / took
            if warm and (count <= FEWEST or took < known.overhead):
                known.overhead = min(known.overhead or math.inf, took)
            size = min(self._size(rate), _GROWTH * count) if warm or took < _TELLING or count > FEWEST else FEWEST
            size = max(size, self._fewest)
            if not warm:
                began, first_timed = time.perf_counter(), at
            elif _is_late(order.seconds, time.perf_counter() - began, took, (order.stop - at) / rate):
                break
        if at == order.stop and at > first_timed:
            rate = (at - first_timed) / (time.perf_counter() - began)
        self.report = Report(at, rate, known.overhead)

    def _size(self, rate: float) -> int:
        seconds = max(_PIECE_SECONDS, (self._order.seconds or 0) / _PIECES, OVERHEADS * self._known.overhead)
        return max(min(int(rate * seconds), self._job.chunk), self._fewest)

    def _computed(self, start: int, stop: int) -> Part:
        part = Part(start, stop, self._job.compute(start, stop))
        cancelling.check()
        return part

    def _attempt(self, start: int, stop: int, forecast: float) -> Part | None:
        """None if these members prove far slower than those before."""
        known, flag = self._known, cancelling.FLAG.get()
        may_shrink = self._fewest <= FEWEST and stop - start > 2 * FEWEST
        if not may_shrink or known.wasted > _FREE_WASTE + _WASTE_SHARE * known.useful:
            return self._computed(start, stop)
        timer = threading.Timer(max(_OVERDUE * forecast, _LEAST_PATIENCE), lambda: flag.fill(flag[0] or _TIMED_OUT))
        timer.daemon, part = True, None
        timer.start()
        try:
            with contextlib.suppress(cancelling.Cancelled):
                part = self._computed(start, stop)
        finally:
            timer.cancel()
            timer.join()
        if flag[0] == _TIMED_OUT:
            flag[0] = 0
        cancelling.check()
        return part


def _is_late(allowed: float, spent: float, last_piece: float, still_needed: float) -> bool:
    will_be = last_piece > _TELLING and spent + still_needed > 2 * allowed
    worth_a_chunk = still_needed > max(_TELLING, allowed / 2)
    return worth_a_chunk and (will_be or spent > 1.5 * allowed)
