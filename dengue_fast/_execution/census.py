"""Count a cluster's threads now and then, and see that no wait for it is silent or endless."""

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

_SHORTEST_POLL, _LONGEST_POLL = 2.0, 30.0  # Seconds between counts. Each count costs as much as a step.
_FIRST_NOTICE = 120.0  # Seconds without a result before the user is told. The time then doubles.
_NO_WORKERS = "12 hours"  # A batch queue may well take hours.
_log = logging.getLogger("dengue_fast")


class Census:
    def __init__(self, client: distributed.Client) -> None:
        self._client, self._threads = client, -1  # Not yet counted.
        self._began = self._due = self._staffed = time.monotonic()
        self.note_result()

    def threads(self) -> int:
        if time.monotonic() >= self._due:
            self._due = math.inf
            before, self._threads = self._threads, sum(self.awaited(self._client.nthreads).values())
            now = time.monotonic()
            self._due = now + min(max(now - self._began if self._threads else 0, _SHORTEST_POLL), _LONGEST_POLL)
            if self._threads or before:
                self._staffed = now
            if before and not self._threads:
                _log.warning("Waiting for workers to join the scheduler.")
        return self._threads

    @property
    def seconds_to_sleep(self) -> float:
        """Until a count or a notice is due. Waking more often would cost as much as the results do."""
        return max(min(self._due, self._last_result + self._notice) - time.monotonic(), 0)

    def awaited(self, method: Callable[..., Any], *arguments: object) -> Any:
        """What a method of the client returns."""
        self._check_open()
        answer = asyncio.run_coroutine_threadsafe(method(*arguments, asynchronous=True), self._client.loop.asyncio_loop)
        try:
            while not concurrent.futures.wait([answer], 1).done:
                self.threads()
                self.note_silence()
            return answer.result()
        finally:
            answer.cancel()

    def note_result(self) -> None:
        self._last_result, self._notice = time.monotonic(), _FIRST_NOTICE

    def _check_open(self) -> None:
        if self._client.status in ("closing", "closed"):
            raise concurrent.futures.CancelledError

    def note_silence(self) -> None:
        self._check_open()
        now, limit = time.monotonic(), dask.config.get("distributed.scheduler.no-workers-timeout", None) or _NO_WORKERS
        if now - self._staffed > dask.utils.parse_timedelta(limit) and (self._threads <= 0 or self._due == math.inf):
            raise RunError(f"The scheduler has shown no worker for {limit}. Start some, and check that it still runs.")
        if (silence := now - self._last_result) > self._notice:
            self._notice *= 2
            state = "does not answer" if self._due == math.inf else f"has {self._threads} thread(s)"
            _log.warning("No chunk has finished for %.0f minutes. The scheduler %s.", silence / 60, state)
