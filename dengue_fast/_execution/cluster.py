"""The engine for dask.distributed. Workers get the recipe, and return parts; only the client writes files."""

from __future__ import annotations

import contextlib
import itertools
import json
import logging
import os
import pickle
import threading
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

import distributed

from dengue_fast import __version__
from dengue_fast._errors import InputError, RunError
from dengue_fast._execution.engines import Deliver, Ranges
from dengue_fast._execution.job import Job, Part

_PATIENCE = 10  # Seconds to reach a scheduler.
_log = logging.getLogger("dengue_fast")


@contextlib.contextmanager
def connected(address: str | None, file: str | os.PathLike[str] | None) -> Iterator[distributed.Client]:
    source = f"the scheduler at {address}" if file is None else f"the scheduler in {file}"
    try:
        target = address if file is None else _address_in(Path(file))
        client = distributed.Client(target, timeout=_PATIENCE, set_as_default=False)
    except InputError:
        raise
    except (OSError, ValueError, TimeoutError) as error:
        raise InputError(
            f"Cannot reach {source} ({error}). Check that 'dask scheduler' runs there, and that the address is its own."
        ) from None
    with contextlib.closing(client):
        yield client


def _address_in(file: Path) -> str:
    """A scheduler that is just starting may not have written its file yet."""
    deadline = time.monotonic() + _PATIENCE
    while True:
        try:
            return str(json.loads(file.read_text())["address"])
        except (OSError, ValueError, KeyError, TypeError):
            if time.monotonic() > deadline:
                raise InputError(
                    f"{file} is missing or has no address. Start 'dask scheduler --scheduler-file {file}'."
                ) from None
            time.sleep(0.2)


def _task(version: str) -> Any:
    """The function that workers run. It travels by value, so that one with another version, or none, can say so."""

    def chunk(sent: bytes, start: int, stop: int) -> Any:
        from distributed import get_worker

        try:
            from dengue_fast import __version__ as theirs
        except ImportError:
            return f"The worker at {get_worker().address} does not have dengue-fast"
        if theirs != version:
            return f"The worker at {get_worker().address} has dengue-fast {theirs}"
        return start, stop, pickle.loads(sent).compute(start, stop)

    return chunk


class Cluster:
    def __init__(self, client: distributed.Client) -> None:
        self._client = client

    @property
    def threads(self) -> int:
        return max(sum(self._client.nthreads().values()), 1)

    def run(self, job: Job, ranges: Ranges, deliver: Deliver) -> None:
        try:
            self._run(job, ranges, deliver)
        except distributed.KilledWorker as error:
            raise RunError(
                f"One chunk ended {error.allowed_failures + 1} workers, perhaps for lack of memory. Lower --chunk-size."
            ) from None
        except (CancelledError, distributed.comm.CommClosedError, distributed.client.ClosedClientError) as error:
            raise RunError(f"Lost the Dask scheduler ({type(error).__name__}). Start it again.") from None

    def _run(self, job: Job, ranges: Ranges, deliver: Deliver) -> None:
        client, chunk, name = self._client, _task(__version__), uuid.uuid4().hex
        # As a task's result, and not as scattered data, the recipe outlives the workers that hold it.
        sent = client.submit(bytes, pickle.dumps(job), key=f"recipe-{name}")
        flying: set[distributed.Future] = set()
        window, checked, landed = 0, 0.0, threading.Event()
        try:
            while True:
                if time.monotonic() > checked + 1:
                    threads = sum(client.nthreads().values())
                    if not threads and window != 2:
                        _log.warning("Waiting for workers to join the scheduler.")
                    window, checked = 2 * threads + 2, time.monotonic()
                for start, stop in itertools.islice(ranges, max(window - len(flying), 0)):
                    flying.add(future := client.submit(chunk, sent, start, stop, key=f"chunk-{name}-{start}"))
                    future.add_done_callback(lambda _: landed.set())
                if not flying:
                    return
                landed.wait(1)
                landed.clear()
                done = [future for future in flying if future.done()]
                for result in client.gather(done):
                    if isinstance(result, str):
                        raise RunError(f"{result}, and this run has {__version__}. Install the same version on all.")
                    deliver(Part(*result))
                flying.difference_update(done)
        finally:
            for future in (*flying, sent):
                future.release()
