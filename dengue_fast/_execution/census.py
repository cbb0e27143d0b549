"""Count a cluster's threads now and then, and see that no wait for the cluster is silent or endless."""

from __future__ import annotations

import asyncio
import concurrent.futures
import logging
import math
import time
from collections.abc import Callable
from typing import Any

import dask.config
import dask.utils
import distributed

from dengue_fast._errors import RunError

_SHORTEST_POLL = 2.0  # The fewest seconds between two counts, each of which costs as much as a step.
_LONGEST_POLL = 30.0  # The most.
_FIRST_NOTICE = 120.0  # Seconds without a result before the user is told. The time then doubles.
_LONGEST_WAIT_FOR_WORKERS = "12 hours"  # A batch queue may well take hours.
_NOT_COUNTED = -1
_log = logging.getLogger("dengue_fast")


class ClusterCensus:
    """Knows how many threads a client's cluster has, and how long it has been silent."""

    def __init__(self, client: distributed.Client) -> None:
        self._client = client
        self._threads = _NOT_COUNTED
        self._began = self._last_had_workers = time.monotonic()
        self._next_count = self._began  # It is infinite while a count waits for its answer.
        self.note_result()

    def threads(self) -> int:
        """Return the cluster's threads, and count them again if that is due."""
        if time.monotonic() >= self._next_count:
            self._count_threads()
        return self._threads

    def _count_threads(self) -> None:
        """Ask the scheduler. Counts are frequent at the start and without workers, and rarer later."""
        self._next_count = math.inf
        before = self._threads
        self._threads = sum(self.call(self._client.nthreads).values())
        now = time.monotonic()
        pause = now - self._began if self._threads else 0
        self._next_count = now + min(max(pause, _SHORTEST_POLL), _LONGEST_POLL)
        if self._threads or before:
            self._last_had_workers = now
        if before and not self._threads:
            _log.warning("Waiting for workers to join the scheduler.")

    @property
    def seconds_to_sleep(self) -> float:
        """The time until a count or a notice is due. Waking more often would cost as much as the results do."""
        return max(min(self._next_count, self._last_result + self._notice_after) - time.monotonic(), 0)

    @property
    def seconds_of_silence(self) -> float:
        """The time since the last result."""
        return time.monotonic() - self._last_result

    def start_call(self, method: Callable[..., Any], *arguments: object, **keys: object) -> concurrent.futures.Future:
        """Call a method of the client, without waiting for its answer."""
        self._check_open()
        call = method(*arguments, **keys, asynchronous=True)
        return asyncio.run_coroutine_threadsafe(call, self._client.loop.asyncio_loop)

    def call(self, method: Callable[..., Any], *arguments: object) -> Any:
        """Call a method of the client, and keep watch while waiting for its answer."""
        answer = self.start_call(method, *arguments)
        try:
            while not concurrent.futures.wait([answer], 1).done:
                self.threads()
                self.note_silence()
            return answer.result()
        finally:
            answer.cancel()

    def note_result(self) -> None:
        """Note that the cluster has just given a result."""
        self._last_result = time.monotonic()
        self._notice_after = _FIRST_NOTICE

    def note_silence(self) -> None:
        """Tell the user of a long silence, and end the run if there has been no worker for too long."""
        self._check_open()
        limit = dask.config.get("distributed.scheduler.no-workers-timeout", None) or _LONGEST_WAIT_FOR_WORKERS
        is_unanswered = self._next_count == math.inf
        shows_no_worker = self._threads <= 0 or is_unanswered
        if shows_no_worker and time.monotonic() - self._last_had_workers > dask.utils.parse_timedelta(limit):
            raise RunError(f"The scheduler has shown no worker for {limit}. Start some, and check that it still runs.")
        if self.seconds_of_silence > self._notice_after:
            self._notice_after *= 2
            state = "does not answer" if is_unanswered else f"has {self._threads} thread(s)"
            _log.warning(
                "No chunk has finished for %.0f minutes. The scheduler %s.", self.seconds_of_silence / 60, state
            )

    def _check_open(self) -> None:
        """Raise CancelledError if the client was closed, since it would then never answer."""
        if self._client.status in ("closing", "closed"):
            raise concurrent.futures.CancelledError
